"""The charge that a law reads, the nominal values that it believes, and its restart ramp."""

import numpy as np
import pytest
from support import DATA, event, warned

import tickgrid
from mg_common.errors import InputError
from mg_scenario.resolve.system import resolve

SOC = DATA / "soc.yaml"
TWO = {
    "duration_s": 6,
    "microgrids": [
        {"name": name, "cost": {"a": 1}, "p_max_kw": 100, "load_kw": 50, "droop_kw_per_hz": 50}
        for name in "ab"
    ],
    "events": [event(1, "load_step", "a", 20)],
}


class Peek(tickgrid.Law):
    imbalance_kw: float = 0.0
    soc: float = 0.0
    energy_kwh: float = 0.0

    def step(self, unit, neighbours):
        self.imbalance_kw = unit.imbalance_kw
        self.soc = unit.soc
        self.energy_kwh = unit.energy_kwh


PEEK = {"algorithm": Peek, "compiled": False, "record": ["imbalance_kw", "soc", "energy_kwh"]}


def test_a_law_reads_the_charge_and_the_capacity():
    battery = {"source": "battery", "energy_kwh": 1, "soc": 0.8, "efficiency": 1}
    overrides = {f"microgrids.a.{key}": x for key, x in battery.items()}
    run = tickgrid.simulate(TWO, overrides | {"control": PEEK, "events": [], "duration_s": 2})
    given_kwh = run.generation_kw[-1, 0] * 2 / 3600
    assert given_kwh > 0.02
    np.testing.assert_allclose(run.law_state["soc"][-1], [0.8 - given_kwh, np.nan], atol=1e-3)
    assert run.law_state["energy_kwh"][-1].tolist() == [1, 0]


@pytest.mark.parametrize(("scale", "true_kw_per_hz"), [(1, 50), (2, 25)])
def test_a_law_sees_the_nominal_droop_and_the_plant_keeps_its_own(scale, true_kw_per_hz):
    overrides = {"microgrids.a.nominal": {"droop_kw_per_hz": 100}, "plant.droop_scale": scale}
    run = tickgrid.simulate(TWO, overrides | {"control": PEEK})
    deviation_hz = run.frequency_hz[-1] - 50
    np.testing.assert_allclose(deviation_hz, -10 / true_kw_per_hz, rtol=1e-4)
    seen = run.law_state["imbalance_kw"][-1] / deviation_hz
    np.testing.assert_allclose(seen, [100, true_kw_per_hz], rtol=1e-4)


@pytest.mark.parametrize(
    "keys", [{"droop_kw_per_hz": 100}, {"inertia_kw_s_per_hz": 40}, {"governor_s": 1.5}]
)
def test_automatic_gains_are_those_of_the_nominal_plant(keys):
    def system(overrides):
        machines = {"microgrids.*.source": "machine", "control.algorithm": "dapi"}
        return resolve(tickgrid.load_scenario(TWO, machines | overrides))

    true, mistaken = system({}), system({"microgrids.*.nominal": keys})
    nominal = system({f"microgrids.*.{key}": x for key, x in keys.items()})
    np.testing.assert_array_equal(mistaken.gains["gain"], nominal.gains["gain"])
    assert (mistaken.gains["gain"] != true.gains["gain"]).all()
    assert mistaken.plant.units == true.plant.units


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("nominal.governor_s", 1),
        ("nominal.capacitance_mf", 1),
        ("nominal.p_max_kw", 1),
        ("nominal.droop_kw_per_hz", -1),
        ("restart_ramp_per_s", 0),
        ("restart_ramp_per_s", "fast"),
    ],
)
def test_a_value_that_would_do_nothing_or_harm_is_refused(key, value):
    with pytest.raises(InputError, match=key):
        tickgrid.simulate(TWO, {f"microgrids.a.{key}": value})


def switched_on(ramp, step_kw=40):
    """Droop alone, and then secondary control from 1 s. Returns the run and its settling time."""
    events = [event(0.1, "load_step", "a", step_kw)]
    events += [event(t, f"controller_{x}", n) for t, x in ((0, "off"), (1, "on")) for n in "ab"]
    overrides = {"events": events, "microgrids.*.restart_ramp_per_s": ramp}
    run = tickgrid.simulate(TWO, overrides | {"control.algorithm": "dapi"})
    outside = abs(run.frequency_hz - 50).max(axis=1) > 0.005
    return run, run.time_s[outside].max(initial=1) - 1


@pytest.mark.parametrize(("ramp", "kw_per_s"), [(None, 10.0), (0.05, 5.0)])
def test_a_run_says_when_the_restart_ramp_slowed_it(ramp, kw_per_s):
    run, settling_s = switched_on(ramp)
    rise_kw = np.diff(np.interp([1.5, 2.5], run.time_s, run.setpoint_kw[:, 0]))
    assert rise_kw == pytest.approx(kw_per_s, rel=0.01)
    assert settling_s > 20 / kw_per_s  # each unit has to give 20 kW more
    assert warned(tickgrid.summarize(run), "restart_ramp_per_s")


@pytest.mark.parametrize(("ramp", "step_kw"), [("off", 40), (False, 40), (None, 0.1)])
def test_a_ramp_that_is_off_or_holds_nothing_back_is_not_blamed(ramp, step_kw):
    run, settling_s = switched_on(ramp, step_kw)
    assert settling_s < 1.5
    assert not warned(tickgrid.summarize(run), "restart_ramp_per_s")

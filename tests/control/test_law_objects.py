"""An uncompiled law may keep any Python object on `self`."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from support import checks_of, event, summary_of, unit

import tickgrid
from mg_common.channels import FREQUENCY
from mg_control.runtime import checkpoint
from mg_control.runtime.controllers import Controllers
from mg_scenario.resolve.system import resolve

LAW = """\
import threading
import numpy as np
import tickgrid

class Integrator:
    def __init__(self):
        self.kw = np.zeros(3)
        self.last_kw = self.kw[2:]  # a view, which a copy must keep as one

class Solver:
    def __init__(self):
        self.lock = threading.Lock()  # like a handle to a C library, it cannot be pickled

class Rebuilt(Solver):
    def __reduce__(self):
        return Rebuilt, ()

class Mine(tickgrid.Law):
    gain: float = tickgrid.parameter(50.0)
    calls: int = 0
    past_kw: np.ndarray = tickgrid.array(2)
    {declared}
    def start(self, unit, neighbours):
        self.integrator = Integrator()
        {start}
    def step(self, unit, neighbours):
        self.integrator.kw -= self.gain * unit.deviation_hz * unit.step_s
        unit.setpoint_kw = unit.first_kw + self.integrator.last_kw[0]
        {step}
"""
DROOP_KW_PER_HZ = 100
INERTIA_KW_S_PER_HZ = 10
ONE_UNIT = {
    "duration_s": 1,
    "microgrids": [
        unit(
            "one",
            "ideal",
            load_kw=50,
            timer_hz=20,
            droop_kw_per_hz=DROOP_KW_PER_HZ,
            inertia_kw_s_per_hz=INERTIA_KW_S_PER_HZ,
        )
    ],
}


def control(declared="", start="", step="", **keys):
    Path("mine.py").write_text(LAW.format(declared=declared, start=start, step=step))
    return {"control": {"algorithm": "mine.py", "compiled": False, **keys}}


def test_each_controller_has_its_own_objects_and_a_restart_drops_them():
    step = "self.log = (self.log or []) + [unit.index]; self.calls = self.log.count(unit.index)"
    settings = control("log = None", step=f"{step}; assert len(set(self.log)) == 1", record="calls")
    events = [event(0.2, "controller_off", "mg1"), event(0.3, "controller_on", "mg1")]
    scenario = {"duration_s": 0.5, "events": events, "microgrids.*.timer_hz": 20}
    run = tickgrid.simulate("paper", settings | scenario)
    assert run.law_state["calls"][-1].tolist() == [5, 10, 10, 10, 10, 10]


@pytest.mark.parametrize("start", ["", "self.solver = Rebuilt()"])
def test_a_copy_and_a_pickle_run_on_as_the_original_does(start):
    settings = control(start=start) | {"events": [event(0.1, "load_step", "one", 10)]}
    original = tickgrid.Stepper(ONE_UNIT, settings, controlled=[])
    original.step({}, 0.4)
    twins = [original.copy(), pickle.loads(pickle.dumps(original))]
    wanted_kw = original.step({}, 0.5).setpoint_kw[0]
    assert 52 < wanted_kw < 55
    assert [twin.step({}, 0.5).setpoint_kw[0] for twin in twins] == [wanted_kw] * 2


@pytest.mark.parametrize("gain", [50, -20])
def test_the_stability_test_finds_the_pole_of_an_integrator_that_is_an_object(gain):
    settings = control(start="self.solver = Rebuilt()", gains={"gain": gain})
    check = checks_of(summary_of(ONE_UNIT, settings))["stability"]
    pole_per_s = np.roots([INERTIA_KW_S_PER_HZ, DROOP_KW_PER_HZ, gain]).max()
    assert check["holds"] is (gain > 0)
    assert check["worst"] == pytest.approx(pole_per_s, rel=0.05)


@pytest.mark.parametrize(
    "kept", ["Solver()", "lambda: unit.price", "[unit]", "self", "self.past_kw[1:]"]
)
def test_what_cannot_be_copied_runs_but_leaves_stability_untested_and_is_named(kept):
    settings = control(start=f"self.solver = {kept}")
    summary = summary_of(ONE_UNIT, settings)
    check = checks_of(summary)["stability"]
    assert (summary["status"], summary["verdict"]["holds"]) == ("completed", None)
    assert check["holds"] is None
    assert "self.solver cannot be copied" in check["note"]
    stepper = tickgrid.Stepper(ONE_UNIT, settings)
    for make in (tickgrid.Stepper.copy, pickle.dumps):
        with pytest.raises(tickgrid.TickgridError, match=r"mine\.py: self\.solver.*__reduce__"):
            make(stepper)


def test_the_terminal_names_the_object_that_cannot_be_copied(cli):
    Path("one.yaml").write_text(json.dumps(ONE_UNIT | control(start="self.solver = Solver()")))
    printed = cli("sim", "one.yaml", "--out", "run")
    assert "self.solver cannot be copied" in printed.out + printed.err


def test_an_object_that_cannot_be_built_again_leaves_stability_untested():
    settings = control(
        start="self.solver = Rebuilt(); Rebuilt.__reduce__ = lambda _: (int, ('x',))"
    )
    assert checks_of(summary_of(ONE_UNIT, settings))["stability"]["holds"] is None


class Counting(tickgrid.Law):
    def start(self, unit, neighbours):
        self.times_s = []

    def step(self, unit, neighbours):
        self.times_s.append(unit.time_s)
        unit.price = len(self.times_s)


def test_a_law_that_is_a_class_shares_no_object_with_its_copies():
    settings = {"control": {"algorithm": Counting, "compiled": False}}
    original = tickgrid.Stepper(ONE_UNIT, settings, controlled=[])
    original.step({}, 0.5)
    for stepper in (original.copy(), original):
        stepper.step({}, 0.5)
        assert -stepper.result().setpoints["one"]["mu"][-1] == 20


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ({"step": "self.cals = 1"}, "line 29: there is no field 'cals' here. Did you mean 'calls'"),
        ({"step": "self.integrater = Integrator()"}, "Did you mean 'integrator'"),
        ({"step": "unit.price = self.cals"}, "line 29: AttributeError: there is no field 'cals'"),
        ({"step": "unit.prize = 1"}, "there is no field 'prize'"),
        ({"declared": "log = []"}, "`start` may set self.log"),
        ({"declared": "def resume(self, u, n): pass"}, "a `resume` must set it too"),
        ({"compiled": True}, "control.compiled"),
    ],
)
def test_check_finds_a_mistake_and_gives_the_fix(cli, parts, words):
    errors = cli(
        "check", "paper", "--set", f"control={json.dumps(control(**parts)['control'])}", code=2
    ).err
    assert "mine.py" in errors
    assert words in errors


def test_a_compiled_law_that_keeps_a_list_is_pointed_to_plain_python():
    settings = {"control": {"algorithm": Counting}}
    with pytest.raises(tickgrid.InputError, match=r"'times_s'.*control\.compiled: false"):
        tickgrid.simulate(ONE_UNIT, settings)


def test_an_object_may_be_named_like_a_field_of_a_neighbour_or_the_unit():
    settings = control("call: list", start="self.call = self.weight = self.voltage_offset_pu = []")
    usage = tickgrid.load_scenario(ONE_UNIT, settings).law.usage
    assert usage == (False, False, {"setpoint_kw"})


def test_no_audit_starts_from_a_checkpoint_that_lacks_the_objects():
    system = resolve(tickgrid.load_scenario(ONE_UNIT, control()))
    law = system.scenario.laws[FREQUENCY]
    controller, auditor = (Controllers(system.controllers, system.scenario.laws) for _ in range(2))
    state = json.loads(json.dumps(checkpoint.state_of(controller, law)))
    assert state["objects"] == ["integrator"]
    with pytest.raises(ValueError, match="objects"):
        checkpoint.restore(auditor, law, state)
    del state["objects"]  # as from a law with none
    checkpoint.restore(auditor, law, state)
    assert auditor.objects == [{}]

"""Gains and power limits that are set during a run, in the simulator."""

import copy
import json
from pathlib import Path

import numpy as np
import pytest
from support import EXAMPLES, campaign, checks_of, event, failed, optimum_by_scipy, unit

import tickgrid
from mg_analysis.metrics.audit import verify
from mg_common import wire
from mg_common.errors import InputError
from mg_common.events import SET_PARAMETER, Event

A = np.array([1.0, 2.0, 2.0])
B = np.full(3, 0.01)
RAMP_KW_PER_S = 10.0  # a tenth of 100 kW
CYCLE_S = 0.02


def change(at_s, where, name, value):
    return event(at_s, "set_parameter", where) | {"name": name, "value": value}


def scenario(*events, **keys):
    """Three units that share 120 kW as 60, 30 and 30."""
    units = [
        unit(name, "ideal", cost={"a": a, "b": 0.01}, load_kw=40)
        for name, a in zip("abc", A.tolist(), strict=True)
    ]
    data = {"duration_s": 16, "microgrids": units, "events": list(events)} | keys
    Path("three.yaml").write_text(json.dumps(data))
    return "three.yaml"


def simulate(*events, **keys):
    return tickgrid.simulate(scenario(*events, **keys))


def published(run, name):
    setpoints = run.setpoints[name]
    return wire.stamps_s(setpoints), setpoints["p_kw"]


def at(run, time_s):
    return np.searchsorted(run.time_s, time_s - 1e-9)


def assert_no_jump(run, name):
    assert abs(np.diff(published(run, name)[1])).max() <= RAMP_KW_PER_S * CYCLE_S + 1e-9


@pytest.mark.parametrize("law", ["rtasdpd", "dapi", "reckoning", "agc", "asdpd"])
def test_a_narrower_limit_is_reached_along_a_ramp_and_the_others_take_over(law):
    run = simulate(change(2, "a", "p_max_kw", 40), control={"algorithm": law}, duration_s=20)
    time_s, kw = published(run, "a")
    ramp_kw = 60 - RAMP_KW_PER_S * (time_s - 2 + CYCLE_S)
    np.testing.assert_allclose(kw, ramp_kw.clip(40, 60), atol=0.01)
    assert run.setpoints["a"]["saturation"][-1] == 1
    np.testing.assert_allclose(run.optimal_kw[at(run, 2)], [60, 30, 30], atol=0.01)
    np.testing.assert_allclose(run.optimal_kw[-1], [40, 40, 40], atol=0.01)
    np.testing.assert_allclose(run.generation_kw[-1], [40, 40, 40], atol=0.05)
    assert run.limits_kw[1][[at(run, 2), at(run, 2) + 1], 0].tolist() == [100, 40]
    assert tickgrid.summarize(run)["verdict"]["holds"] is True
    assert verify(run, "run") == (3 * len(kw), None)


@pytest.mark.parametrize("law", ["rtasdpd", "dapi"])
@pytest.mark.parametrize(("name", "kw", "again_kw"), [("p_max_kw", 20, 100), ("p_min_kw", 90, 0)])
def test_a_limit_that_is_widened_again_lets_go_along_a_ramp(law, name, kw, again_kw):
    events = change(2, "a", name, kw), change(14, "a", name, again_kw)
    run = simulate(*events, control={"algorithm": law}, duration_s=28)
    assert_no_jump(run, "a")
    low_kw, high_kw = np.zeros(3), np.full(3, 100.0)
    (high_kw if name == "p_max_kw" else low_kw)[0] = kw
    narrowed_kw = optimum_by_scipy(A, B, low_kw, high_kw, 120)
    np.testing.assert_allclose(run.generation_kw[at(run, 14)], narrowed_kw, atol=0.05)
    np.testing.assert_allclose(run.generation_kw[-1], [60, 30, 30], atol=0.05)
    assert tickgrid.summarize(run)["verdict"]["holds"] is True


def test_a_limit_that_does_not_bind_changes_nothing_and_is_no_deadline():
    step = event(2, "load_step", "b", 20)
    run = simulate(step, change(3.1, "a", "p_max_kw", 95))
    np.testing.assert_array_equal(run.generation_kw, simulate(step).generation_kw)
    summary = tickgrid.summarize(run)
    assert summary["verdict"]["holds"] is True
    assert [x["start_s"] for x in summary["recoveries"]][-1] == 2


@pytest.mark.parametrize(("name", "value"), [("p_max_kw", 99), ("sigma_g", 0.0001)])
def test_idle_changes_buy_no_time_to_settle(name, value):
    events = [change(2.2, "a", name, value), event(2, "load_step", "b", 20)]
    run = simulate(*events, requirements={"settle_within_s": 0.3})
    check = checks_of(tickgrid.summarize(run))["recovery"]
    assert check["holds"] is False
    assert 2.3 <= check["at_s"] < 2.5


@pytest.mark.parametrize(("within_s", "holds"), [(1, True), (0.05, False)])
def test_settling_is_timed_from_the_end_of_the_ramp(within_s, holds):
    run = simulate(change(2, "a", "p_max_kw", 10), requirements={"settle_within_s": within_s})
    check = checks_of(tickgrid.summarize(run))["recovery"]
    assert check["holds"] is holds
    assert holds or check["at_s"] == pytest.approx(2 + 50 / RAMP_KW_PER_S + within_s, abs=0.05)


def test_a_step_during_the_ramp_is_no_deadline_but_the_end_of_the_run_is():
    events = change(2, "a", "p_max_kw", 10), event(4, "load_step", "b", 10)
    assert tickgrid.summarize(simulate(*events))["verdict"]["holds"] is True
    assert "dispatch" in failed(tickgrid.summarize(simulate(*events, duration_s=6)))


def test_limits_that_leave_too_little_power_fail():
    run = simulate(*(change(2, name, "p_max_kw", 35) for name in "abc"))
    summary = tickgrid.summarize(run)
    assert "recovery" in failed(summary)
    assert summary["stages"][-1]["shortfall_kw"] == pytest.approx(15, abs=0.01)


def test_a_limit_that_is_set_while_the_controller_is_off_waits_for_it():
    events = [event(1, "controller_off", "a"), change(2, "a", "p_max_kw", 40)]
    assert "dispatch" in failed(tickgrid.summarize(simulate(*events)))
    run = simulate(*events, event(5, "controller_on", "a"))
    assert_no_jump(run, "a")
    np.testing.assert_allclose(run.setpoint_kw[[at(run, 5), -1], 0], [60, 40], atol=0.01)
    assert verify(run, "run")[1] is None


def test_a_restart_keeps_the_limit():
    off_and_on = event(6, "controller_off", "a"), event(7, "controller_on", "a")
    run = simulate(change(1, "a", "p_max_kw", 40), *off_and_on)
    time_s, kw = published(run, "a")
    assert kw[time_s > 3].max() == 40


def test_the_sources_own_limit_and_the_one_that_was_set_both_hold():
    units = [unit("grid", "ideal", load_kw=90), unit("sun", "pv", cost={"a": 0.01, "b": 0})]
    profile = {"time_s": [0, 8, 9, 16, 17], "series": [{"microgrid": "sun"}]}
    profile["series"][0]["solar_kw"] = [60, 60, 20, 20, 60]
    run = simulate(
        change(1, "sun", "p_max_kw", 40), microgrids=units, profile=profile, duration_s=28
    )
    rows = [at(run, 7), at(run, 15), -1]
    np.testing.assert_allclose(run.setpoint_kw[rows, 1], [40, 20, 40], atol=0.01)
    np.testing.assert_allclose(run.optimal_kw[rows, 1], [40, 20, 40], atol=0.01)
    # What the limit leaves unused counts as curtailed: 20 kW for 6 s and 11 s, and two slopes.
    unused_kwh = (20 + 20 * 5 + 5 + 5 + 20 * 11) / 3600
    assert tickgrid.summarize(run)["tracking"]["curtailed_kwh"] == pytest.approx(
        unused_kwh, rel=0.03
    )


class Offset(tickgrid.Law):
    """Its set-point shows its parameters."""

    extra_kw: float = tickgrid.parameter(0.0, at_least=-5)
    steps: int = tickgrid.parameter(0)

    def step(self, unit, neighbours):
        unit.setpoint_kw = unit.first_kw + self.extra_kw + self.steps


def test_a_gain_moves_to_its_new_value_in_a_second_and_a_whole_number_at_once():
    events = change(2, "a", "law.extra_kw", 5), change(2, "b", "law.steps", 2)
    run = tickgrid.simulate(scenario(*events, duration_s=4), {"control.algorithm": Offset})
    time_s, kw = published(run, "a")
    np.testing.assert_allclose(kw - kw[0], 5 * (time_s - 2 + CYCLE_S).clip(0, 1), atol=1e-9)
    time_s, kw = published(run, "b")
    np.testing.assert_allclose(kw - kw[0], 2 * (time_s >= 2), atol=1e-9)
    assert np.ptp(published(run, "c")[1]) == 0


def test_a_new_gain_answers_a_step_as_if_the_file_had_it():
    step = event(3, "load_step", "b", 20)
    control = {"algorithm": "dapi", "gains": {"gain": 0.2, "averaging_per_s": 5}}
    live = simulate(*(change(1, x, "law.gain", 0.05) for x in "abc"), step, control=control)
    before = simulate(step, control=control)
    control["gains"]["gain"] = 0.05
    np.testing.assert_allclose(
        live.generation_kw, simulate(step, control=control).generation_kw, atol=1e-4
    )
    assert abs(live.generation_kw - before.generation_kw).max() > 1


def test_a_voltage_laws_gain_can_be_set():
    def offsets_pu(*events):
        keys = {"duration_s": 4, "events": list(events)}
        return tickgrid.simulate("voltage_sharing", keys).voltage_offset_pu

    name = tickgrid.load_scenario("voltage_sharing").names[0]
    unchanged, changed = offsets_pu(), offsets_pu(change(1, name, "voltage.law.beta", 1e-3))
    np.testing.assert_array_equal(changed[:50], unchanged[:50])
    assert abs(changed - unchanged).max() > 1e-4


@pytest.mark.parametrize("mended", [False, True])
def test_an_unstable_gain_is_found_though_nothing_disturbs_the_run(mended):
    control = {"algorithm": "dapi", "gains": {"gain": 0.2, "averaging_per_s": 5}}
    events = [change(2, name, "law.gain", 250) for name in "abc"]
    events += [change(3.2, name, "law.gain", 0.2) for name in "abc"] if mended else []
    run = simulate(*events, control=control, duration_s=12 if mended else 3.2)
    assert abs(run.frequency_hz - 50).max() < 0.005
    check = checks_of(tickgrid.summarize(run))["stability"]
    assert (check["holds"], check["at_s"]) == (False, 3.2)


def test_the_audit_finds_a_change_that_is_missing_or_a_cycle_late():
    run = simulate(change(2, "a", "p_max_kw", 40), duration_s=3)
    for events in ([], [Event(2.001, SET_PARAMETER, "a", "p_max_kw", kw=40.0)]):
        recording = copy.copy(run.recording)
        recording.events = events
        difference = verify(tickgrid.Run(recording, run.scenario), "run")[1]
        assert (difference.node, difference.time_s) == ("a", 2.0)


def test_a_stepper_is_held_to_the_limit():
    path = scenario(change(1, "a", "p_max_kw", 40), duration_s=5)
    with tickgrid.Stepper(path, controlled=["a"]) as stepper:
        while not stepper.done:
            stepper.step({"a": 60.0})
        assert stepper.result().setpoint_kw[-1, 0] == 40


EVENT_TRIGGERED = str(EXAMPLES / "event_triggered.py")


@pytest.mark.parametrize(
    ("law", "name", "value", "key", "words"),
    [
        ("rtasdpd", "sigma_nu", 1, "name", "sigma_mu"),
        ("rtasdpd", "cost_a", 1, "name", "no gain or power limit"),
        ("dapi", "gain", 1, "name", "law.gain"),
        ("rtasdpd", "sigma_mu", 0, "value", "above 0"),
        ("rtasdpd", "sigma_mu", "fast", "value", ""),
        ("rtasdpd", "sigma_mu", None, "value", "Add this key"),
        ("rtasdpd", "p_max_kw", 100.5, "value", "0 to 100"),
        ("rtasdpd", "p_min_kw", -1, "value", "0 to 100"),
        ("rtasdpd", "p_min_kw", 71, "value", "above p_max_kw, 70"),
        ("rtasdpd", "gap_burden", 2, "name", "derives"),
        ("asdpd", "cost_scale", 2, "name", "derives"),
        ("sdpd", "cost_scale", 2, "name", "derives"),
        ("agc", "law.hub", 2, "name", "derives"),
        (EVENT_TRIGGERED, "law.heartbeat_s", 2, "name", "deadlines"),
    ],
)
def test_a_change_that_cannot_be_made_is_refused_before_the_run(law, name, value, key, words):
    events = change(3, "a", name, value), change(2, "a", "p_max_kw", 70)
    with pytest.raises(InputError, match=rf"three\.yaml.*events.*0.*{key}") as refused:
        simulate(*events, control={"algorithm": law})
    assert words in str(refused.value)


@pytest.mark.parametrize(
    ("reading", "other_is_live"),
    [
        ('gains["total"]', True),
        ('gains.get("total")', True),
        ('dict(gains)["total"]', False),
        ('gains.copy()["total"]', False),
        ('(gains | {})["total"]', False),
        ("next(iter(gains.values()))", False),
        ("next(iter(gains.items()))[1]", False),
    ],
)
def test_whatever_a_users_derive_reads_is_fixed(reading, other_is_live):
    Path("shared.py").write_text(f"""
import tickgrid

class Shared(tickgrid.Law):
    total: float = tickgrid.parameter(900.0)
    other: float = tickgrid.parameter(1.0)
    own: float = tickgrid.derived()

    def step(self, unit, neighbours):
        unit.setpoint_kw -= self.own * self.other * unit.deviation_hz * unit.step_s

    @staticmethod
    def derive(grid, gains):
        return {{"own": {reading} / grid.count}}
""")
    keys = {"control": {"algorithm": "shared.py"}, "duration_s": 1}
    with pytest.raises(InputError, match="derives"):
        simulate(change(0.5, "a", "law.total", 2), **keys)
    if other_is_live:
        assert simulate(change(0.5, "a", "law.other", 2), **keys).events[0].kw == 2


def test_check_shows_the_optimum_within_a_limit(cli):
    path = scenario(change(2, "a", "p_max_kw", 40), change(9, "a", "p_max_kw", 100))
    stages = json.loads(cli("check", path, "--json").out)["stages"]
    assert [x["optimal_kw"]["a"] for x in stages] == pytest.approx([60, 40, 60])


@campaign(60, few=2)
def test_random_changes_end_at_the_optimum_and_within_the_limits(count):
    for seed in range(count):
        random = np.random.default_rng(seed)
        law = ["rtasdpd", "dapi", "reckoning"][seed % 3]
        units = tickgrid.load_scenario("paper").microgrids
        limits_kw = {m.name: [m.p_min_kw, m.p_max_kw] for m in units}
        events = []
        for at_s in np.sort(random.uniform(0, 12, 8)).round(3).tolist():
            m = units[random.integers(3)]
            own_kw = limits_kw[m.name]
            side = int(random.integers(2))
            bounds_kw = (max(own_kw[0], 40), m.p_max_kw) if side else (m.p_min_kw, own_kw[1])
            own_kw[side] = round(random.uniform(*bounds_kw), 6)
            events.append(change(at_s, m.name, ("p_min_kw", "p_max_kw")[side], own_kw[side]))
            if random.random() < 0.3:
                what = random.choice(["controller", "generator"])
                events += [
                    event(at_s, f"{what}_off", m.name),
                    event(at_s + 0.7, f"{what}_on", m.name),
                ]
        keys = {"events": events, "duration_s": 45, "control.algorithm": law}
        run = tickgrid.simulate("paper", keys)
        low_kw, high_kw = np.transpose(list(limits_kw.values()))
        late_kw = run.setpoint_kw[run.time_s > 25]
        assert (low_kw <= late_kw).all(), seed
        assert (late_kw <= high_kw).all(), seed
        a, b = np.transpose([(m.cost.a, m.cost.b) for m in units])
        optimal_kw = optimum_by_scipy(a, b, low_kw, high_kw, run.generation_kw[-1].sum())
        np.testing.assert_allclose(run.generation_kw[-1], optimal_kw, atol=0.05, err_msg=str(seed))
        np.testing.assert_allclose(run.optimal_kw[-1], optimal_kw, atol=0.05, err_msg=str(seed))
        assert checks_of(tickgrid.summarize(run))["stability"]["holds"], seed
        assert seed > 2 or verify(run, "run")[1] is None


def test_a_battery_that_gives_power_beyond_its_limit_still_runs_empty():
    battery = unit("store", "battery", load_kw=50, p_min_kw=-100, energy_kwh=10, soc=0.5)
    events = event(1, "controller_off", "store"), change(2, "store", "p_max_kw", 0)
    run = simulate(*events, microgrids=[battery, unit("b", "ideal", load_kw=50)], duration_s=5)
    unchanged = simulate(
        events[0], microgrids=[battery, unit("b", "ideal", load_kw=50)], duration_s=5
    )
    lasts_s, expected_s = (
        tickgrid.summarize(x)["verdict"]["endurance_s"] for x in (run, unchanged)
    )
    assert lasts_s == expected_s == pytest.approx(5 / 50 * 3600, rel=0.1)

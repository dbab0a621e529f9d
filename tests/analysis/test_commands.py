"""The check `commands`: a commanded event must take effect in time."""

from dataclasses import replace

import numpy as np
import pytest
from support import FAULTS, checks_of, event, failed, summary_of, unit

import tickgrid

NEVER_RECLOSES = FAULTS / "never_recloses.yaml"
WIDE_CHECK = {"plant.synchro_check.voltage_pu": 0.1}


def two_buses(*microgrids, events, duration_s=50, **keys):
    buses = [{"name": "a", "kv": 0.4, "load_kw": 60}, {"name": "b", "kv": 0.4}]
    lines = [{"between": ["a", "b"], "r_ohm": 0.01, "x_ohm": 0.01}]
    return keys | {
        "duration_s": duration_s,
        "network": {"buses": buses, "lines": lines},
        "microgrids": list(microgrids),
        "events": events,
    }


def pv_on_a_dead_bus(*more_events, **keys):
    """PV cannot energise a bus, so it never comes on."""
    events = [event(1, "generator_off", "sun"), event(4, "line_open", "a b")]
    events += [event(10, "generator_on", "sun"), *more_events]
    units = unit("g", "inverter", bus="a"), unit("sun", "pv", 20, bus="b")
    return two_buses(*units, events=events, **keys)


def commands_of(scenario, overrides=None):
    return checks_of(summary_of(scenario, overrides))["commands"]


@pytest.mark.parametrize("record_hz", [None, 0.02])
def test_a_breaker_that_never_closes_fails(record_hz):
    summary = summary_of(NEVER_RECLOSES, {"record_hz": record_hz})
    row = checks_of(summary)["commands"]
    assert failed(summary) == {"commands"}
    assert (row["where"], row["at_s"], row["worst"], row["limit"]) == ("utility–site", 40, 80, 30)


def test_a_breaker_that_closes_is_timed_against_the_requirement():
    summary = summary_of(NEVER_RECLOSES, WIDE_CHECK)
    took_s = summary["events"][-1]["at_s"] - 40
    assert summary["events"][-1]["type"] == "line_closed"
    assert summary["verdict"]["holds"]
    assert checks_of(summary)["commands"]["worst"] == pytest.approx(took_s, abs=0.021)
    late = commands_of(NEVER_RECLOSES, WIDE_CHECK | {"requirements.command_within_s": took_s / 2})
    assert (late["holds"], late["key"]) == (False, "requirements.command_within_s")
    assert late["worst"] == pytest.approx(took_s, abs=0.021)


@pytest.mark.parametrize(("duration_s", "holds"), [(45, None), (69, None), (70, False)])
def test_a_run_that_ends_before_the_time_is_up_has_no_verdict(duration_s, holds):
    assert summary_of(NEVER_RECLOSES, {"duration_s": duration_s})["verdict"]["holds"] is holds


@pytest.mark.parametrize("record_hz", [None, 0.01])
def test_a_generator_that_never_comes_on_fails(record_hz):
    summary = summary_of(pv_on_a_dead_bus(), {"record_hz": record_hz})
    row = checks_of(summary)["commands"]
    assert (row["holds"], row["where"], row["at_s"]) == (False, "sun", 10)
    assert summary["verdict"]["holds"] is False


def test_repeating_a_command_gains_no_time():
    again = [event(at_s, "generator_on", "sun") for at_s in (30, 49)]
    row = commands_of(pv_on_a_dead_bus(*again))
    assert (row["holds"], row["at_s"]) == (False, 10)


def test_the_opposite_command_cancels_one_only_before_its_time_is_up():
    cancelled = summary_of(pv_on_a_dead_bus(event(20, "generator_off", "sun")))
    assert cancelled["verdict"]["holds"]
    assert any("'generator sun on' at 10 s" in x for x in cancelled["verdict"]["not_checked"])
    assert commands_of(pv_on_a_dead_bus(event(41, "generator_off", "sun")))["holds"] is False


@pytest.mark.parametrize("record_hz", [None, 0.005])
@pytest.mark.parametrize("kind", [{"source": "machine"}, {"source": "battery", "type": "dc"}])
def test_switching_that_works_raises_no_alarm_at_any_recorded_rate(kind, record_hz):
    events = [event(2, "generator_off", "h"), event(50, "generator_on", "h")]
    events += [event(100, "line_open", "a b"), event(140, "line_close", "b a")]
    units = unit("g", "inverter", bus="a"), unit("h", "", bus="b", load_kw=30) | kind
    scenario = two_buses(*units, events=events, duration_s=300)
    settings = {"record_hz": record_hz, "microgrids.*.rate_hz": 100, "plant.step_ms": 2}
    assert commands_of(scenario, settings)["holds"] is True


def test_a_relay_that_recloses_in_vain_fails_too():
    relay = {"name": "r", "watch": "frequency_hz", "at": "tie", "above": 60.0005, "for_s": 0}
    settings = {
        "relays": [relay | {"open": ["utility", "site"], "restore_s": 5}],
        "events": [{"at_s": 2, "type": "load_step", "bus": "site", "kw": -100}],
        "requirements.max_trips": 1,
    }
    summary = summary_of(NEVER_RECLOSES, settings)
    assert [x["type"] for x in summary["events"]] == ["load_step", "line_tripped", "line_restored"]
    assert failed(summary) == {"commands"}


def test_a_scheduled_event_that_the_recording_lacks_is_no_pass():
    run = tickgrid.simulate("paper")
    lacking = replace(run, recording=replace(run.recording, events=run.events[:1]))
    summary = tickgrid.summarize(lacking)
    assert checks_of(summary)["commands"]["holds"] is None
    assert not summary["verdict"]["holds"]


class Switched(tickgrid.Plant):
    """Two units that give a constant power while they are on."""

    def __init__(self, obeys, reports_breakers):
        self.obeys, self.reports_breakers = obeys, reports_breakers
        self.online = np.ones(2, bool)

    def start(self, names):
        return self.advance(0, None)

    def advance(self, to_s, commands):
        online = self.online if self.reports_breakers else None
        return tickgrid.Readings([50, 50], 40.0 * self.online, online=online)

    def apply(self, event):
        if event.type in self.obeys:
            self.online[1] = event.type == "generator_on"


@pytest.mark.parametrize(
    ("obeys", "reports_breakers", "holds", "at_s"),
    [
        (("generator_off", "generator_on"), True, True, 1),
        (("generator_off",), True, False, 5),
        ((), True, False, 1),
        ((), False, False, 1),
        (("generator_off",), False, None, 1),
    ],
)
def test_an_outside_plant_is_judged_on_what_it_reports(obeys, reports_breakers, holds, at_s):
    scenario = {
        "duration_s": 10,
        "microgrids": [unit("g", "ideal"), unit("h", "ideal")],
        "events": [event(1, "generator_off", "h"), event(5, "generator_on", "h")],
        "requirements": {"command_within_s": 2},
    }
    run = tickgrid.simulate(scenario, plant=Switched(obeys, reports_breakers))
    row = checks_of(tickgrid.summarize(run))["commands"]
    assert (row["holds"], row["at_s"]) == (holds, at_s)


def test_an_outside_plant_cannot_show_that_a_line_has_switched():
    units = unit("g", "ideal", bus="a"), unit("h", "ideal", bus="b")
    scenario = two_buses(*units, events=[event(1, "line_open", "a b")], duration_s=3)
    row = checks_of(tickgrid.summarize(tickgrid.simulate(scenario, plant=Switched((), True))))
    assert row["commands"]["holds"] is None
    assert "not recorded" in row["commands"]["note"]

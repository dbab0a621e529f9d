"""The work of the summary and the report grows no faster than the number of events."""

import sys
from pathlib import Path

import pytest
from support import event, unit

import tickgrid
from mg_analysis.report.single_run import write_report

GRID = {
    "network": {
        "buses": [{"name": "a", "kv": 0.4}, {"name": "b", "kv": 0.4, "load_kw": 20}],
        "lines": [{"between": ["a", "b"], "r_ohm": 0.01, "x_ohm": 0.03, "rating_a": 10}],
    },
    "microgrids": [unit(name, "battery", bus="a", load_kw=30, energy_kwh=500) for name in "xy"],
    "events": [event(0.5, "load_step", "x", 15)],
}
OVERLOAD = {"watch": "loading", "at": ["a", "b"], "above": 1.2}
RELAYS = {"sheds": OVERLOAD | {"shed": {"bus": "b"}}, "recloses": OVERLOAD | {"open": ["a", "b"]}}


def lines_run(work):
    """Counts the lines of the package that `work` runs."""
    count = 0

    def trace(frame, kind, _):
        nonlocal count
        count += kind == "line"
        return trace if "mg_analysis" in frame.f_code.co_filename else None

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        work()
    finally:
        sys.settrace(before)
    return count


@pytest.mark.slow
@pytest.mark.parametrize("relay", RELAYS)
@pytest.mark.parametrize("every_s", [0.05, 1.1], ids=["chatters", "hunts"])
def test_the_work_for_each_event_stays_level(relay, every_s):
    relays = [RELAYS[relay] | {"for_s": every_s, "restore_s": every_s}]
    lines_for_each = []
    for actions in (80, 320):
        run = tickgrid.simulate(GRID | {"relays": relays, "duration_s": actions * every_s})
        assert len(run.events) > 0.8 * actions
        lines = lines_run(lambda run=run: write_report(run, Path(), formats=()))
        lines_for_each.append(lines / len(run.events))
    assert lines_for_each[1] < 1.05 * lines_for_each[0]

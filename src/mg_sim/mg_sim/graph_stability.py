"""Tests the stability of a run of the ROS graph, whose processes cannot be copied."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from mg_analysis.scenarios import scenario_from_text
from mg_analysis.signals.parameters import history, restarts_s
from mg_common.events import SCHEDULED, SET_PARAMETER, Event, Initiator
from mg_common.recording import LoopTest, Recording, loop_tests_text
from mg_control.runtime.settable import settables
from mg_scenario.resolve.system import System, resolve
from mg_sim.simulator import run_simulation


def _unscheduled_commands(events: Sequence[Event]) -> list[Event]:
    """Returns the commands that came from services, parameters and Modbus clients."""
    commands = [x for x in events if x.kind.initiator is Initiator.COMMAND]
    return [
        replace(x, type=x.kind.acts_as or x.type)
        for x in commands
        if not x.cause.startswith(SCHEDULED)
    ]


def _after_restarts(run: Recording, system: System) -> Iterator[Event]:
    """Yields the values of the gains and limits with which each restarted process began."""
    for config in system.controllers:
        for time_s in restarts_s(run, config.name):
            for name, settable in settables(config, system.scenario.laws).items():
                steps = history(run, config.name, name, settable.initial)
                if values := [value for at_s, value in steps if at_s == time_s]:
                    yield Event(time_s, SET_PARAMETER, config.name, name, kw=values[-1])


def closed_loop_text(run: Recording, must_stop: Callable[[], bool]) -> str | None:
    """Simulates the run's scenario with the commands that it got, and returns the test's results.

    Returns None for a run that was cut short, or whose plant cannot be copied.
    """
    status = run.status
    if not (run.scenario_text and status and status.time_s > 0):
        return None
    scenario = scenario_from_text(run.scenario_text, None, run.sources)
    was_cut_short = status.status == "interrupted" and scenario.duration_s is not None
    if was_cut_short or scenario.plant.kind.why_not_copied:
        return None
    # A run that failed is simulated as planned, so that it fails again, and after the same rests.
    duration_s = scenario.duration_s or status.time_s
    overrides = {"duration_s": duration_s, "record_hz": 1, "microgrids.*.external": False}
    system = resolve(scenario_from_text(run.scenario_text, overrides, run.sources))
    plant = replace(
        system.plant,
        events=[
            *system.plant.events,
            *_unscheduled_commands(run.events),
            *_after_restarts(run, system),
        ],
        external=[m.name for m in scenario.microgrids if m.external],
    )
    again = run_simulation(replace(system, plant=plant), interrupted=must_stop)
    assert again.status is not None
    if again.status.status == "completed" or again.status.status == status.status == "failed":
        return again.closed_loop_text
    note = f"the simulation for the test {'failed' if again.status.reason else 'was stopped'}"
    return loop_tests_text([LoopTest(again.status.time_s, scenario.names, None, note=note)])

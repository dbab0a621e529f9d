"""Runs a system in one process, and returns what the graph would have recorded."""

import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np

from mg_common import wire
from mg_common.recording import Event, Recording, RunStatus
from mg_control.controllers import Controllers
from mg_control.firing import firing_ns
from mg_plant.plant import CollapseError, Plant
from mg_plant.state import REACHED
from mg_scenario.resolve.system import System
from mg_scenario.schema.scenario import Scenario
from mg_sim import engine

# Beyond this many messages, each topic is recorded at a lower rate.
MESSAGE_BUDGET = 1_000_000
MAX_MESSAGES = 50_000_000
# Work done between two looks at Ctrl-C and the progress bar: about a tenth of a second.
_SLICE_OPERATIONS = 1e7

Key = TypeVar("Key")


def _tape(rates_hz: wire.Floats, duration_s: float, record_hz: float, layout: Any) -> engine.Tape:
    tracks = np.zeros(len(rates_hz), engine.TRACK)
    tracks["stride"] = np.ceil(rates_hz / record_hz - 1e-9) if record_hz else 1
    sizes = (rates_hz * duration_s / tracks["stride"]).astype(int) + 2
    tracks["start"] = np.cumsum(sizes) - sizes
    return engine.Tape(tracks, np.zeros(sizes.sum(), layout))


def _topics(tape: engine.Tape, keys: Iterable[Key]) -> dict[Key, wire.Records]:
    spans = zip(keys, tape.tracks["start"].tolist(), tape.tracks["count"].tolist(), strict=True)
    return {key: tape.messages[start : start + count] for key, start, count in spans}


def _record_hz(system: System, rates_hz: wire.Floats, duration_s: float) -> float:
    """0 if every message is recorded."""
    record_hz = system.scenario.record_hz
    if record_hz is None and rates_hz.sum() * duration_s > MESSAGE_BUDGET:
        record_hz = float(f"{MESSAGE_BUDGET / duration_s / len(rates_hz):.1g}")
    if record_hz is None or record_hz >= rates_hz.max():
        record_hz = 0.0
    if np.minimum(rates_hz, record_hz or np.inf).sum() * duration_s > MAX_MESSAGES:
        problem = f"would record more than {MAX_MESSAGES:,} messages. Lower it."
        raise system.scenario._source.error(("record_hz",), problem)
    return record_hz


def _schedule(controllers: Controllers, links: Sequence[tuple[str, str]]) -> engine.Schedule:
    firsts = [(firing_ns(c.timer_hz, 1), 1, unit) for unit, c in enumerate(controllers.configs)]
    place = {link: index for index, link in enumerate(links)}
    opposite = np.array([place[other, one] for one, other in links], np.int64)
    return engine.Schedule(np.array(sorted(firsts), engine.TIMER), opposite)


def require_duration(scenario: Scenario) -> float:
    if scenario.duration_s is None:
        problem = "`open` is for `tickgrid run`. Give the simulator a number of seconds."
        raise scenario._source.error(("duration_s",), problem)
    return scenario.duration_s


def run_simulation(
    system: System,
    progress: Callable[[float], None] = lambda time_s: None,
    interrupted: Callable[[], bool] = lambda: False,
) -> Recording:
    """A collapse or an interruption is reported in the recording's status."""
    duration_s = require_duration(system.scenario)
    plant, controllers = Plant(system.plant), Controllers(system.controllers)
    bank, names = controllers.bank, system.scenario.names
    links = [(config.name, peer.name) for config, peer in controllers.pairs]
    schedule = _schedule(controllers, links)

    period_ns = system.plant.step_ns * system.plant.measurement_steps
    link_hz = np.array([config.timer_hz for config, _ in controllers.pairs])
    rates_hz = [np.full(len(names), wire.NS_PER_S / period_ns), system.tuning.timer_hz]
    rates_hz += [link_hz, link_hz]
    record_hz = _record_hz(system, np.concatenate(rates_hz), duration_s)
    layouts = (wire.MEASUREMENT, wire.SETPOINT, wire.MU, wire.LINK_STATE)
    tapes = engine.Tapes(
        *(_tape(hz, duration_s, record_hz, x) for hz, x in zip(rates_hz, layouts, strict=True))
    )
    steps_per_s = wire.NS_PER_S / system.plant.step_ns
    operations_per_s = system.tuning.rate_hz.sum() + 3 * len(plant.model.nodes) * steps_per_s
    slice_ns = wire.to_ns(_SLICE_OPERATIONS / operations_per_s) + 1

    engine.run_until(plant.model, bank, schedule, tapes, 0)  # compiles outside the stopwatch
    events: list[Event] = []
    status, reason = "completed", ""
    now_ns, end_ns, started_s = 0, wire.to_ns(duration_s), time.perf_counter()
    try:
        while now_ns < end_ns:
            if interrupted():
                status = "interrupted"
                break
            now_ns = min(end_ns, now_ns + slice_ns)
            while (why := engine.run_until(plant.model, bank, schedule, tapes, now_ns)) != REACHED:
                for event in plant.attend(why):
                    events.append(event)
                    controllers.apply(event)
            progress(now_ns / wire.NS_PER_S)
    except CollapseError as error:
        status, reason, now_ns = "failed", str(error), plant.time_ns
    for peer in range(len(links)):
        engine.deliver(bank, schedule, tapes, peer, now_ns)
    wall_s = time.perf_counter() - started_s

    return Recording(
        scenario_text=system.text,
        measurement=_topics(tapes.measurement, names),
        setpoint=_topics(tapes.setpoint, names),
        mu=_topics(tapes.mu, links),
        link_state=_topics(tapes.link_state, [link[::-1] for link in links]),
        events=events,
        status=RunStatus(
            now_ns / wire.NS_PER_S,
            status,
            reason,
            "simulator",
            system.digest,
            wall_s,
            0.0,
            record_hz,
        ),
    )

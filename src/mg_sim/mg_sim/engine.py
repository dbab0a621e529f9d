"""The simulator's inner loop: every firing of every controller, in order of time."""

from typing import NamedTuple

import numpy as np

from mg_common.jit import Record, kernel
from mg_common.wire import Records
from mg_control.firing import fire, firing_ns
from mg_control.links import next_due_ns, receive, release
from mg_control.sensing import receive_measurement
from mg_control.state import Bank
from mg_plant.state import MEASURED, REACHED, Model
from mg_plant.stepping import advance, receive_setpoint

TIMER = np.dtype([("time_ns", "i8"), ("number", "i8"), ("unit", "i8")])
# One topic's place in a shared array. Every `stride`-th message is kept.
TRACK = np.dtype([("start", "i8"), ("count", "i8"), ("stride", "i8"), ("offered", "i8")])


class Tape(NamedTuple):
    tracks: Records
    messages: Records


class Schedule(NamedTuple):
    timers: Records  # a binary heap, earliest first
    opposite: Records  # for each peer, the same pair as seen from its other end


class Tapes(NamedTuple):
    measurement: Tape
    setpoint: Tape
    mu: Tape
    link_state: Tape


@kernel
def _record(tape: Tape, index: int, message: Record) -> None:
    track = tape.tracks[index]
    if track.offered == track.count * track.stride:
        tape.messages[track.start + track.count] = message
        track.count += 1
    track.offered += 1


@kernel
def _reschedule(timers: Records, timer_hz: float) -> None:
    """Moves the timer that has just fired to its place in the heap."""
    unit, number = timers[0].unit, timers[0].number + 1
    time_ns, place = firing_ns(timer_hz, number), 0
    while 2 * place + 1 < len(timers):
        child = 2 * place + 1
        if child + 1 < len(timers) and timers[child + 1].time_ns < timers[child].time_ns:
            child += 1
        if timers[child].time_ns >= time_ns:
            break
        timers[place] = timers[child]
        place = child
    timers[place].time_ns, timers[place].number, timers[place].unit = time_ns, number, unit


@kernel
def deliver(bank: Bank, schedule: Schedule, tapes: Tapes, peer: int, now_ns: int) -> None:
    while next_due_ns(bank, peer) <= now_ns:
        slot = release(bank, peer)
        _record(tapes.mu, peer, bank.queue[slot])
        receive(bank, schedule.opposite[peer], bank.queue[slot], now_ns)


@kernel
def run_until(model: Model, bank: Bank, schedule: Schedule, tapes: Tapes, end_ns: int) -> int:
    """Returns REACHED, or the reason why the plant needs attention first."""
    while True:
        now_ns, unit = schedule.timers[0].time_ns, schedule.timers[0].unit
        reason = advance(model, min(now_ns, end_ns))
        if reason == MEASURED:
            for index, measurement in enumerate(model.measurements):
                _record(tapes.measurement, index, measurement)
                receive_measurement(bank, index, measurement, now_ns)
            continue
        if reason != REACHED or now_ns > end_ns:
            return reason
        c = bank.controllers[unit]
        for peer in range(c.first_peer, c.end_peer):
            deliver(bank, schedule, tapes, peer, now_ns)
            deliver(bank, schedule, tapes, schedule.opposite[peer], now_ns)
        if fire(bank, unit, now_ns):
            receive_setpoint(model, unit, bank.setpoints[unit], now_ns)
            _record(tapes.setpoint, unit, bank.setpoints[unit])
            for peer in range(c.first_peer, c.end_peer):
                _record(tapes.link_state, peer, bank.link_states[peer])
        _reschedule(schedule.timers, c.timer_hz)

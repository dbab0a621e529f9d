"""The simulator's kernels: every control cycle of every controller, in order of time.

`run_until` fuses them with the built-in plant's. `cosim.py` calls the same ones from Python.
"""

from dataclasses import dataclass

import numpy as np

from mg_common import channels
from mg_common.arrays import Floats, Integers, Records
from mg_common.jit import Struct, kernel, linked_kernel
from mg_common.records import Message, Record, Rows
from mg_common.stamps import set_stamp, stamp_ns
from mg_control.runtime import sensing
from mg_control.runtime.comms.links import copy_values, receive, release
from mg_control.runtime.cycle import cycle_time_ns, run_cycle
from mg_control.runtime.recorded import read_recorded
from mg_control.runtime.state import ControlState
from mg_plant.builtin.reporting import fill_report
from mg_plant.builtin.state import MEASURED, REACHED, Model
from mg_plant.builtin.stepping import advance, receive_frame
from mg_sim.buffers import (
    Buffers,
    NamedBuffer,
    is_kept,
    named_slot,
    next_slot,
    place_of,
    record,
    record_controller_frame,
    record_plant_frame,
)

_MU = place_of(channels.MU)
_LINK_STATE = place_of(channels.LINK_STATE)
_VOLTAGE_MESSAGE = place_of(channels.VOLTAGE_MESSAGE)
_VOLTAGE_LINK_STATE = place_of(channels.VOLTAGE_LINK_STATE)


class Timer(Record):
    """The timer of all the controllers that have one cycle rate."""

    time_ns: int  # of its next cycle
    number: int  # of that cycle, from 1
    first: int  # its controllers are this slice of `Schedule.units`
    end: int


@dataclass(frozen=True)
class Schedule(Struct):
    timers: Rows[Timer]  # a binary heap, with the earliest first
    units: Integers
    opposite: Integers  # for each peer, the same pair as seen from its other end
    published: Integers  # `run_next_cycles` lists here the controllers that have a new frame


@linked_kernel
def take_measurements(control: ControlState, buffers: Buffers, frames: Records) -> bool:
    """Records each unit's measurements in `frames`, and passes them to its controller.

    Returns whether the plant's report on the whole grid is to be recorded at this instant too.
    """
    first = frames[0].measurement
    number = int(first.seq)
    needed = buffers.needed[np.searchsorted(buffers.needed, number)] == number
    for unit, frame in enumerate(frames):
        record_plant_frame(buffers, unit, frame, needed and buffers.keeps_needed_frames)
        sensing.receive_frame(control, unit, frame, stamp_ns(first))
    return is_kept(buffers.reports.tracks[0], needed)


@kernel
def _record_named(
    buffer: NamedBuffer, topic: int, head: Message, values: Floats, count: int
) -> None:
    slot = named_slot(buffer, topic)
    buffer.heads[slot] = head
    copy_values(values, buffer.values[slot], count)


@kernel
def _record_law_state(control: ControlState, buffer: NamedBuffer, unit: int) -> None:
    slot = named_slot(buffer, unit)
    setpoint = control.outputs[unit].setpoint
    set_stamp(buffer.heads[slot], stamp_ns(setpoint))
    buffer.heads[slot].seq = setpoint.seq
    read_recorded(control, unit, buffer.values[slot])


@linked_kernel
def deliver(
    control: ControlState, schedule: Schedule, buffers: Buffers, peer: int, now_ns: int
) -> None:
    """Delivers and records the messages on one directed link that are due by `now_ns`.

    `peer` is the index of the link's sending end in `control.peers`.
    """
    while control.peers[peer].next_due_ns <= now_ns:
        slot = release(control, peer)
        message = control.queue[slot]
        values = control.queue_values[slot]
        count = control.peers[peer].value_count
        if count:
            _record_named(buffers.long_messages, peer, message, values, count)
        elif control.peers[peer].of_voltage_law:
            record(buffers.channels[_VOLTAGE_MESSAGE], peer, message, False)
        else:
            record(buffers.channels[_MU], peer, message, False)
        receive(control, schedule.opposite[peer], message, values, now_ns)


@kernel
def _record_link(control: ControlState, buffers: Buffers, peer: int) -> None:
    """Records a controller's link with one neighbour, after a control cycle.

    It records the incoming link's state and, if `records_sent` is set, any message just sent.
    """
    own = control.peers[peer]
    if own.records_sent and own.sent > buffers.sent.tracks[peer].offered:
        _record_named(buffers.sent, peer, own.sending, own.sending_values, own.value_count)
    if not own.hears:
        return
    if own.of_voltage_law:
        record(buffers.channels[_VOLTAGE_LINK_STATE], peer, control.link_states[peer], False)
    else:
        record(buffers.channels[_LINK_STATE], peer, control.link_states[peer], False)


@kernel
def deliver_all(control: ControlState, schedule: Schedule, buffers: Buffers, now_ns: int) -> None:
    for peer in range(len(control.peers)):
        deliver(control, schedule, buffers, peer, now_ns)


@kernel
def _reschedule(timers: Rows[Timer], timer_hz: float) -> None:
    """Sets the earliest timer to its next cycle, and sifts it down the heap."""
    first = timers[0].first
    end = timers[0].end
    number = timers[0].number + 1
    time_ns = cycle_time_ns(timer_hz, number)
    place = 0
    while 2 * place + 1 < len(timers):
        child = 2 * place + 1
        if child + 1 < len(timers) and timers[child + 1].time_ns < timers[child].time_ns:
            child += 1
        if timers[child].time_ns >= time_ns:
            break
        timers[place] = timers[child]
        place = child
    timers[place].time_ns = time_ns
    timers[place].number = number
    timers[place].first = first
    timers[place].end = end


@linked_kernel
def run_next_cycles(control: ControlState, schedule: Schedule, buffers: Buffers) -> int:
    """Runs one control cycle of each controller on the timer that is due first.

    It lists the controllers that published an output in `schedule.published`, and returns their
    number.
    """
    timer = schedule.timers[0]
    now_ns = timer.time_ns
    count = 0
    for place in range(timer.first, timer.end):
        unit = schedule.units[place]
        c = control.controllers[unit]
        for peer in range(c.first_peer, c.end_peer):
            for sender in (peer, schedule.opposite[peer]):  # the first makes room in its queue
                if control.peers[sender].next_due_ns <= now_ns:
                    deliver(control, schedule, buffers, sender, now_ns)
        if run_cycle(control, unit, now_ns):
            record_controller_frame(buffers, unit, control.outputs[unit], False)
            for peer in range(c.first_peer, c.end_peer):
                _record_link(control, buffers, peer)
            if len(control.recorded):
                _record_law_state(control, buffers.law_state, unit)
            schedule.published[count] = unit
            count += 1
    _reschedule(schedule.timers, control.controllers[schedule.units[timer.first]].timer_hz)
    return count


@kernel
def run_cycles_until(
    control: ControlState,
    schedule: Schedule,
    buffers: Buffers,
    units: Integers,
    frames: Records,
    until_ns: int,
) -> int:
    """Runs the control cycles due by `until_ns`, and returns the number of their outputs.

    Each output goes into `frames`, and its controller's index into `units`. It stops early if those
    arrays have no more room.
    """
    count = 0
    while schedule.timers[0].time_ns <= until_ns and count + len(schedule.units) <= len(units):
        for place in range(run_next_cycles(control, schedule, buffers)):
            units[count] = schedule.published[place]
            frames[count] = control.outputs[units[count]]
            count += 1
    return count


@kernel
def _record_report(model: Model, buffers: Buffers) -> None:
    if fill_report(model):
        row = buffers.reports.messages[next_slot(buffers.reports.tracks[0])]
        for place in range(len(row)):
            row[place] = model.report.words[place]


@kernel
def run_until(
    model: Model, control: ControlState, schedule: Schedule, buffers: Buffers, end_ns: int
) -> int:
    """Runs the plant and the controllers up to `end_ns`.

    Returns REACHED, or else the reason for which the plant must first do something in Python.
    """
    while True:
        now_ns = schedule.timers[0].time_ns
        reason = advance(model, min(now_ns, end_ns))
        if reason == MEASURED:
            if take_measurements(control, buffers, model.frames):
                _record_report(model, buffers)
        elif reason != REACHED or now_ns > end_ns:
            return reason
        else:
            for place in range(run_next_cycles(control, schedule, buffers)):
                unit = schedule.published[place]
                if not model.shared[0].fault:
                    receive_frame(model, unit, control.outputs[unit], now_ns)

"""Moves the plant through time, taking the controllers' frames in and giving measurements out."""

import math

from mg_common.arrays import Integers, Records
from mg_common.jit import kernel, linked_kernel
from mg_common.records import Message
from mg_common.stamps import in_order, stamp_ns
from mg_common.wire import DIVERGED
from mg_plant.builtin.dynamics import take_step
from mg_plant.builtin.extremes import track_extremes
from mg_plant.builtin.measuring import measure
from mg_plant.builtin.protection.criteria import step_criteria
from mg_plant.builtin.protection.frequency_meter import step_frequency_meters
from mg_plant.builtin.protection.power_meter import step_power_meters
from mg_plant.builtin.protection.relays import step_relays
from mg_plant.builtin.state import (
    CHANGED,
    DIVERGED_CONTROLLER,
    EVENT_DUE,
    FAILED,
    MEASURED,
    NO_SOLUTION,
    REACHED,
    Model,
)


@kernel
def receive_frame(model: Model, index: int, frame: Message, now_ns: int) -> None:
    """Takes in the set-point and voltage offset from unit `index`'s controller, clamped to limits.

    They act from the step in progress, or after the unit's delay, and are held until the next. A
    frame that is out of order or not finite is counted as rejected. A frame from a diverged
    controller sets the plant's fault.
    """
    shared = model.shared[0]
    unit = model.units[index]
    setpoint = frame.setpoint
    finite = math.isfinite(setpoint.p_kw + frame.voltage_offset.pu)
    if not (finite and in_order(setpoint, unit.setpoint_ns, now_ns)):
        model.frames[index].measurement.rejected_setpoints += 1
        return
    if setpoint.state == DIVERGED:
        shared.fault = DIVERGED_CONTROLLER
        shared.fault_place = index
        return
    unit.setpoint_ns = stamp_ns(setpoint)
    kw = min(max(setpoint.p_kw, min(unit.p_min_kw, unit.low_kw)), unit.p_max_kw)
    most_pu = unit.max_voltage_offset_pu
    offset_pu = min(max(frame.voltage_offset.pu, -most_pu), most_pu)
    delay = unit.setpoint_delay_steps
    if delay:
        slot = unit.first_delay_slot + (shared.step + delay) % (delay + 1)
        delayed = model.delayed_setpoints[slot]
        delayed.kw = kw
        delayed.voltage_offset_pu = offset_pu
        delayed.waiting = True
    else:
        unit.setpoint_kw = kw
        unit.voltage_offset_pu = offset_pu


@linked_kernel
def advance(model: Model, time_ns: int) -> int:
    """Steps the plant towards `time_ns`, and returns why it stopped.

    That is REACHED, or else MEASURED, EVENT_DUE, CHANGED or FAILED, for the caller to handle. At
    one instant the measurement comes before an event, so it shows the state before that event.
    """
    shared = model.shared[0]
    while not shared.fault:
        if shared.step == shared.measurements * shared.measurement_steps:
            measure(model)
            return MEASURED
        if shared.step >= shared.event_step:
            return EVENT_DUE
        if shared.changed:
            return CHANGED
        if (shared.step + 1) * shared.step_ns > time_ns:
            return REACHED
        take_step(model)
        if shared.held_still:
            continue
        if shared.fault != NO_SOLUTION:
            if len(model.frequency_meters):
                step_frequency_meters(model)
            if len(model.power_meters):
                step_power_meters(model)
            track_extremes(model)
            if len(model.criteria):
                step_criteria(model)
        if len(model.relays) and not shared.fault:
            step_relays(model)
    return FAILED


@kernel
def advance_with(
    model: Model, units: Integers, frames: Records, done: int, time_ns: int
) -> tuple[int, int]:
    """Steps towards a time as `advance` does, and applies each set-point frame at its time stamp.

    `done` counts the frames that are already applied. Returns why it stopped, and the new count.
    """
    while True:
        all_done = done == len(frames)
        until_ns = time_ns if all_done else min(stamp_ns(frames[done].setpoint), time_ns)
        reason = advance(model, until_ns)
        if all_done or reason != REACHED:
            return reason, done
        receive_frame(model, units[done], frames[done], time_ns)
        done += 1

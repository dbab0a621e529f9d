"""Takes frames from the plant, and estimates the power imbalance that the real-time laws act on."""

import math

from mg_common.arrays import Records
from mg_common.jit import kernel
from mg_common.records import Message
from mg_common.stamps import in_order, stamp_ns
from mg_common.units import KJ_PER_MF_V2, NS_PER_S
from mg_common.wire import BREAKER_CLOSED
from mg_control.design.objectives import MIDDLE_SOC
from mg_control.runtime.retuning import update_available
from mg_control.runtime.state import Controller, ControlState

_NOISE_BAND = 10.0  # standard deviations


@kernel
def _use_frame(control: ControlState, unit: int, frame: Message) -> None:
    """Stores a record of the plant's signals as the controller's input, with any valid P limits."""
    c = control.controllers[unit]
    control.inputs[unit] = frame
    c.newest_measurement_ns = stamp_ns(frame.measurement)
    c.moving_limits = frame.has_limits
    if frame.has_limits:
        limits = frame.limits
        if math.isfinite(limits.p_min_kw + limits.p_max_kw) and limits.p_min_kw <= limits.p_max_kw:
            c.source_low_kw = limits.p_min_kw
            c.source_high_kw = limits.p_max_kw
            update_available(c)


@kernel
def release_delayed_frames(control: ControlState, unit: int, now_ns: int) -> None:
    """Passes the controller each queued measurement whose measurement delay has run out.

    If the queue is full, its oldest measurement is passed on early.
    """
    c = control.controllers[unit]
    while c.delay_read < c.delay_written:
        frame = control.delayed_inputs[c.delay_start + c.delay_read % c.delay_size]
        early = stamp_ns(frame.measurement) + c.measurement_delay_ns > now_ns
        if early and c.delay_written - c.delay_read < c.delay_size:
            return
        _use_frame(control, unit, frame)
        c.delay_read += 1


@kernel
def _is_finite(measurement: Message) -> bool:
    """Whether a measurement's fields in `wire.ESSENTIAL_MEASUREMENTS` are all finite."""
    total = measurement.frequency_hz + measurement.deviation_hz + measurement.dc_voltage_v
    total += measurement.p_kw + measurement.setpoint_kw + measurement.demand_kw
    return math.isfinite(total)


@kernel
def receive_frame(control: ControlState, unit: int, frame: Message, now_ns: int) -> None:
    """Takes in a record of the plant's signals, and uses it or queues it for the measurement delay.

    One that is not finite or is out of order is only counted as rejected. The first is never
    delayed, since it stands for the steady state before the run.
    """
    c = control.controllers[unit]
    measurement = frame.measurement
    if not (_is_finite(measurement) and in_order(measurement, c.received_measurement_ns, now_ns)):
        control.outputs[unit].setpoint.rejected_measurements += 1
        return
    c.received_measurement_ns = stamp_ns(measurement)
    if c.delay_size and c.newest_measurement_ns >= 0:
        control.delayed_inputs[c.delay_start + c.delay_written % c.delay_size] = frame
        c.delay_written += 1
        release_delayed_frames(control, unit, stamp_ns(measurement))
    else:
        _use_frame(control, unit, frame)


@kernel
def receive_frames(control: ControlState, frames: Records, now_ns: int) -> None:
    """Calls `receive_frame` for each of the plant's records, for a node's only controller.

    It exists because Python passes an array to compiled code far quicker than single records.
    """
    for frame in frames:
        receive_frame(control, 0, frame, now_ns)


@kernel
def sense_charge(c: Controller, frame: Message) -> None:
    """Copies the state of charge for the law, and moves an equivalent cost that follows it."""
    if frame.has_charge:
        c.soc = frame.charge.soc
        if c.charge_gain and math.isfinite(c.soc):
            c.cost_b = c.charge_gain * (MIDDLE_SOC - c.soc)


@kernel
def sense(c: Controller, measurement: Message, now_ns: int) -> None:
    """Copies a new measurement into the fields that the law reads, and estimates the imbalance.

        AC:  imbalance = M·df/dt + D·Δf
        DC:  imbalance = V·C·dV/dt + K·ΔV

    The derivative is the difference of two measurements, through a first-order filter.
    """
    if c.newest_measurement_ns == c.used_measurement_ns:
        return
    sensed = measurement.dc_voltage_v if c.dc else measurement.frequency_hz
    if c.used_measurement_ns < 0:
        c.sensed = sensed
        c.sensed_per_s = 0.0
    else:
        elapsed_s = (c.newest_measurement_ns - c.used_measurement_ns) / NS_PER_S
        raw_per_s = (sensed - c.sensed) / elapsed_s
        c.sensed_per_s += (raw_per_s - c.sensed_per_s) * elapsed_s / (elapsed_s + c.filter_s)

    if c.dc:
        inertia = c.capacitance_mf * (sensed + c.sensed) / 2.0 * KJ_PER_MF_V2  # V·C, in kW·s/V
    else:
        inertia = c.inertia_kw_s_per_hz
    c.online = measurement.breaker == BREAKER_CLOSED
    imbalance_kw = inertia * c.sensed_per_s + c.droop * (sensed - c.nominal)
    c.imbalance_kw = imbalance_kw if c.online else 0.0
    if abs(sensed - c.nominal) >= _NOISE_BAND * c.sensor_noise:
        c.disturbed_ns = now_ns

    c.demand_kw = measurement.demand_kw
    c.output_kw = measurement.p_kw
    c.voltage_pu = measurement.bus_voltage_pu
    c.reactive_kvar = measurement.q_kvar
    c.deviation_hz = measurement.deviation_hz
    c.dc_voltage_v = measurement.dc_voltage_v
    c.sensed = sensed
    c.used_measurement_ns = c.newest_measurement_ns
    c.measured_at_ns = now_ns

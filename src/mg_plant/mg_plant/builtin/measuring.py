"""Fills in the frame that each controller gets from the plant."""

from mg_common.jit import kernel
from mg_common.reactive import reactive_range_kvar
from mg_common.records import Message
from mg_common.stamps import stamp_plant_frame
from mg_common.wire import BREAKER_OPEN
from mg_plant.builtin.demand import drawn_kw, node_load_kva
from mg_plant.builtin.dispatch_limits import dispatch_limits_kw, lower_minimum_loads
from mg_plant.builtin.dynamics import metered_deviation_hz
from mg_plant.builtin.state import Model
from mg_plant.equipment.unit import UnitState, local_load_kw
from mg_plant.sensor import repeat_reading, round_to_resolution, set_sensor_errors


@kernel
def _local_drawn_kw(model: Model, unit: UnitState) -> float:
    """Returns the power that a unit's local load draws now. On a DC bus it is constant."""
    load_kw = local_load_kw(unit)
    if unit.dc:
        return load_kw if unit.coupled else 0.0
    return drawn_kw(model, model.nodes[unit.node], complex(load_kw))


@kernel
def _total_loads_and_losses(model: Model) -> None:
    """Stores each island's load, without the units' local loads, and its losses.

    The losses are the units' output less all AC load.
    """
    for island in model.islands:
        island.network_load_kw = 0.0
    for node in model.nodes:
        model.islands[node.island].network_load_kw += drawn_kw(model, node, node_load_kva(node))
    for island in model.islands:
        island.loss_kw = -island.network_load_kw
    for unit in model.units:
        ac_load_kw = 0.0 if unit.dc else _local_drawn_kw(model, unit)
        model.islands[unit.island].loss_kw += unit.output_kw - ac_load_kw


@kernel
def _sense(model: Model, unit: UnitState, measurement: Message) -> None:
    """Sets a measurement's frequency and DC voltage as the unit's sensor reads them."""
    shared = model.shared[0]
    last_hz = measurement.frequency_hz
    last_v = measurement.dc_voltage_v
    set_sensor_errors(
        measurement,
        unit.noise_key,
        unit.sensor_bias_hz,
        unit.hz_per_v,
        shared.frequency_noise_hz,
        shared.dc_voltage_noise_v,
    )
    measurement.deviation_hz = metered_deviation_hz(model, unit) + measurement.frequency_noise_hz
    measurement.frequency_hz = shared.nominal_hz + measurement.deviation_hz
    measurement.dc_voltage_v = unit.dc_voltage_v + measurement.dc_voltage_noise_v
    round_to_resolution(measurement, unit.sensor_resolution_hz, unit.hz_per_v, unit.dc_nominal_v)
    if unit.sensor_stuck:
        repeat_reading(measurement, last_hz, last_v)
    # The reading leaves out a synchroniser's bias, so that the controllers do not undo it.
    measurement.frequency_noise_hz -= model.islands[unit.island].bias_hz


@kernel
def _fill_measurement(model: Model, unit: UnitState, measurement: Message) -> None:
    island = model.islands[unit.island]
    node = model.nodes[unit.node]
    _sense(model, unit, measurement)
    measurement.breaker = unit.breaker if node.live else BREAKER_OPEN
    measurement.p_kw = unit.source_kw if unit.dc else unit.output_kw
    measurement.q_kvar = unit.output_kvar
    measurement.setpoint_kw = unit.setpoint_kw
    measurement.demand_kw = _local_drawn_kw(model, unit) + unit.load_share * island.network_load_kw
    measurement.loss_kw = unit.load_share * island.loss_kw
    measurement.bus_voltage_pu = abs(node.voltage)


@kernel
def _fill_reactive_state(unit: UnitState, state: Message) -> None:
    """Writes a unit's present reactive range, and its limiter's voltage correction, to `state`."""
    state.low_kvar, state.high_kvar = reactive_range_kvar(
        unit.q_min_kvar, unit.q_max_kvar, unit.rating_kva, unit.output_kw
    )
    clipped_pu = unit.clipped_kvar * unit.coupling_pu / unit.rating_kw if unit.forms_grid else 0.0
    state.limiter_pu = unit.limiter_pu - clipped_pu if unit.coupled else 0.0
    # A limiter may act before Q reaches those, as an exciter's ceiling does.
    if state.limiter_pu < 0:
        state.high_kvar = min(state.high_kvar, unit.output_kvar)
    elif state.limiter_pu > 0:
        state.low_kvar = max(state.low_kvar, unit.output_kvar)
    state.rating_kva = unit.rating_kva
    state.voltage_offset_pu = unit.voltage_offset_pu


@kernel
def measure(model: Model) -> None:
    """Fills in `model.frames`: for each unit, all that the plant sends to its controller."""
    shared = model.shared[0]
    _total_loads_and_losses(model)
    lower_minimum_loads(model)
    for index, unit in enumerate(model.units):
        frame = model.frames[index]
        stamp_plant_frame(frame, shared.step * shared.step_ns, shared.measurements)
        _fill_measurement(model, unit, frame.measurement)
        frame.limits.p_min_kw, frame.limits.p_max_kw = dispatch_limits_kw(unit)
        frame.charge.soc = unit.soc
        if frame.has_reactive_state:
            _fill_reactive_state(unit, frame.reactive_state)
    shared.measurements += 1

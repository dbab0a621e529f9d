"""Moves the plant through time, taking set-points in and giving measurements out."""

import math

from mg_common.draws import normal
from mg_common.jit import Record, kernel
from mg_common.stamps import in_order, set_stamp, stamp_ns
from mg_common.wire import DIVERGED
from mg_plant.dynamics import deviation_hz, source_kw, take_step
from mg_plant.state import (
    CLOSING,
    DIVERGED_CONTROLLER,
    EVENT_DUE,
    FAILED,
    MEASURED,
    REACHED,
    Model,
)


@kernel
def receive_setpoint(model: Model, index: int, setpoint: Record, now_ns: int) -> None:
    """It acts from the step in progress, and is held until the next one comes."""
    unit = model.units[index]
    if not (math.isfinite(setpoint.p_kw) and in_order(setpoint, unit.setpoint_ns, now_ns)):
        model.measurements[index].rejected_setpoints += 1
    elif setpoint.state == DIVERGED:
        model.grid[0].fault, model.grid[0].fault_place = DIVERGED_CONTROLLER, index
    else:
        unit.setpoint_kw = min(max(setpoint.p_kw, unit.p_min_kw), unit.p_max_kw)
        unit.setpoint_ns = stamp_ns(setpoint)


@kernel
def _measure(model: Model) -> None:
    grid = model.grid[0]
    loss_kw = -grid.network_load_kw
    for unit in model.units:
        loss_kw += unit.output_kw - (0.0 if unit.dc else unit.load_kw + unit.profile_kw)
    for index, unit in enumerate(model.units):
        sample = model.measurements[index]
        set_stamp(sample, grid.step * grid.step_ns)
        sample.seq, sample.breaker = grid.measurements, unit.breaker
        if grid.frequency_noise_hz or grid.dc_voltage_noise_v:
            draw = 2 * grid.measurements
            sample.frequency_noise_hz = grid.frequency_noise_hz * normal(unit.noise_key, draw)
            sample.dc_voltage_noise_v = (
                unit.dc * grid.dc_voltage_noise_v * normal(unit.noise_key, draw + 1)
            )
        # With its generator open, a microgrid's meter reads the grid.
        off_hz = deviation_hz(unit) if unit.coupled else grid.mean_deviation_hz
        sample.deviation_hz = off_hz + sample.frequency_noise_hz
        sample.frequency_hz = grid.nominal_hz + sample.deviation_hz
        sample.dc_voltage_v = unit.level + sample.dc_voltage_noise_v if unit.dc else 0.0
        sample.p_kw = source_kw(unit) if unit.dc else unit.output_kw
        sample.q_kvar, sample.setpoint_kw = unit.output_kvar, unit.setpoint_kw
        sample.demand_kw = unit.load_kw + unit.profile_kw + unit.load_share * grid.network_load_kw
        sample.loss_kw = unit.load_share * loss_kw
        sample.bus_voltage_pu = abs(model.nodes[unit.node].voltage)
    grid.measurements += 1


@kernel
def advance(model: Model, time_ns: int) -> int:
    """Steps towards a time, and comes back early whenever there is something to attend to.

    At one instant the measurement comes before the event, so it closes the stage that ends there.
    """
    grid = model.grid[0]
    while not grid.fault:
        if grid.step == grid.measurements * grid.measurement_steps:
            _measure(model)
            return MEASURED
        if grid.step >= grid.event_step:
            return EVENT_DUE
        if grid.closing >= 0:
            return CLOSING
        if (grid.step + 1) * grid.step_ns > time_ns:
            return REACHED
        take_step(model)
    return FAILED

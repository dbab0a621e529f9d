"""Turns measurements into the imbalance that the real-time laws act on."""

import math

from mg_common.jit import Record, kernel
from mg_common.stamps import in_order, stamp_ns
from mg_common.wire import BREAKER_CLOSED, KW_PER_MW, NS_PER_S
from mg_control.state import Bank


@kernel
def receive_measurement(bank: Bank, unit: int, sample: Record, now_ns: int) -> None:
    c = bank.controllers[unit]
    total = sample.frequency_hz + sample.dc_voltage_v + sample.demand_kw + sample.setpoint_kw
    if math.isfinite(total) and in_order(sample, c.newest_measurement_ns, now_ns):
        bank.measurements[unit] = sample
        c.newest_measurement_ns = stamp_ns(sample)
    else:
        bank.setpoints[unit].rejected_measurements += 1


@kernel
def sense(c: Record, sample: Record, now_ns: int) -> None:
    """M·df/dt + D·Δf in an AC microgrid; V·C·dV/dt and the source's droop in a DC one."""
    if c.newest_measurement_ns == c.used_measurement_ns:
        return
    level = sample.dc_voltage_v if c.dc else sample.frequency_hz
    if c.used_measurement_ns < 0:
        c.level, c.slope_per_s = level, 0.0
    else:
        elapsed_s = (c.newest_measurement_ns - c.used_measurement_ns) / NS_PER_S
        slope_per_s = (level - c.level) / elapsed_s
        c.slope_per_s += (slope_per_s - c.slope_per_s) * elapsed_s / (elapsed_s + c.filter_s)
    # mF·V·V/s is 1e-6 kW.
    storage_kw_s = c.storage * (level + c.level) / 2.0 * 1e-6 if c.dc else c.storage
    c.online = sample.breaker == BREAKER_CLOSED
    imbalance_kw = storage_kw_s * c.slope_per_s + c.droop * (level - c.nominal)
    c.imbalance_mw = imbalance_kw / KW_PER_MW if c.online else 0.0
    c.demand_mw = sample.demand_kw / KW_PER_MW
    c.level, c.used_measurement_ns, c.measured_at_ns = level, c.newest_measurement_ns, now_ns

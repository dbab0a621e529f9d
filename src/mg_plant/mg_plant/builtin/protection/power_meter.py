"""Measures the active power that flows into a branch at one of its ends.

With the π section of `admittance.py`, and the current I in its series impedance:

    P_start = Re[V_start/t · (I + y₀/2·V_start/t)*]
    P_end   = Re[V_end · (−I + y₀/2·V_end)*]

In the phasor model I = y·(V_start/t − V_end). In the dq model it is a state, and the power is read
through a meter's lag of half a cycle.

Reference: MATPOWER's branch flows PF and PT.
"""

from collections.abc import Sequence

import numpy as np

from mg_common.jit import kernel, linked_kernel
from mg_common.records import Rows, zeros
from mg_plant.builtin.dq.circuit import meter_gain
from mg_plant.builtin.network.admittance import branch_table
from mg_plant.builtin.state import Model, PowerMeter
from mg_plant.config import Branch


def power_meters(branches: Sequence[Branch], ends: Sequence[int]) -> Rows[PowerMeter]:
    """Returns a meter at each of these ends, where branch n starts at 2n and ends at 2n + 1."""
    meters = zeros(PowerMeter, len(ends))
    if not ends:
        return meters
    meters["branch"], side = np.divmod(ends, 2)
    meters["at_start"] = side == 0
    table = branch_table([branches[index] for index in meters["branch"]])
    for name in ("start", "end", "series", "half_shunt"):
        meters[name] = getattr(table, name)
    meters["inverse_tap"] = 1 / table.tap
    return meters


@kernel
def _power_pu(model: Model, meter: PowerMeter) -> float:
    if model.shared[0].detailed:
        start = model.dq_buses[meter.start].voltage * meter.inverse_tap
        end = model.dq_buses[meter.end].voltage
        current = model.dq_branches[meter.branch].current
    else:
        start = model.nodes[meter.start].voltage * meter.inverse_tap
        end = model.nodes[meter.end].voltage
        current = meter.series * (start - end)
    voltage, inflow = (start, current) if meter.at_start else (end, -current)
    return (voltage * (inflow + meter.half_shunt * voltage).conjugate()).real


@linked_kernel
def step_power_meters(model: Model) -> None:
    """Sets each meter's `kw`. Call it once in each step."""
    shared = model.shared[0]
    gain = meter_gain(shared) if shared.detailed and shared.step > 1 else 1.0
    for meter in model.power_meters:
        if meter.closed:
            meter.kw += gain * (_power_pu(model, meter) * shared.base_kw - meter.kw)
        else:
            meter.kw = 0.0

"""Synchronises a generator, or a whole island, before its breaker closes."""

import cmath
import math

from mg_common.jit import kernel
from mg_plant.builtin.state import Model
from mg_plant.equipment.unit import UnitState

_GENERATOR_LAG_S = 0.04
_GENERATOR_MATCH_PU = 1e-3

_ISLAND_LAG_S = 0.3
_MOST_BIAS_HZ = 0.1


@kernel
def synchronise_generator(model: Model, unit: UnitState, step_s: float, frame_hz: float) -> None:
    """Moves an open generator's EMF towards its bus's voltage. Sets `synchronised` on a match."""
    island = model.islands[unit.island]
    voltage = model.nodes[unit.node].voltage
    gain = 1.0 - math.exp(-step_s / _GENERATOR_LAG_S)
    drift_hz = island.deviation_hz + island.bias_hz - frame_hz
    unit.angle_rad += gain * cmath.phase(voltage * unit.emf.conjugate())
    unit.angle_rad += 2 * math.pi * drift_hz * step_s
    unit.emf_offset_pu += gain * (abs(voltage) - abs(unit.emf))
    unit.deviation_hz = island.deviation_hz
    if abs(voltage - unit.emf) < _GENERATOR_MATCH_PU:
        unit.synchronised = True
        model.shared[0].changed = True


@kernel
def synchronise_islands(model: Model) -> None:
    """Runs the synchro-check of each line that is waiting to close, and sets `passed` if it may.

    It also biases the smaller island's frequency towards the other's. With Δδ and Δf across the
    line, the bias is Δf + Δδ/(2π·T), so that Δδ decays with the time constant T.
    """
    shared = model.shared[0]
    for island in model.islands:
        island.bias_hz = 0.0
    for check in model.synchro_checks:
        start = model.nodes[check.start]
        end = model.nodes[check.end]
        one = model.islands[start.island]
        other = model.islands[end.island]
        voltage = start.voltage / check.tap
        ahead_rad = cmath.phase(voltage * end.voltage.conjugate())
        ahead_hz = one.deviation_hz + one.bias_hz - other.deviation_hz - other.bias_hz
        above_pu = abs(voltage) - abs(end.voltage)
        if (
            abs(ahead_rad) < shared.synchro_rad
            and abs(ahead_hz) < shared.synchro_hz
            and abs(above_pu) < shared.synchro_pu
        ):
            check.passed = True
            shared.changed = True

        bias_hz = ahead_hz + ahead_rad / (2 * math.pi * _ISLAND_LAG_S)
        bias_hz = min(max(bias_hz, -_MOST_BIAS_HZ), _MOST_BIAS_HZ)
        # An island that waits on several lines follows the first.
        if one.forming_kw < other.forming_kw:
            one.bias_hz = one.bias_hz or -bias_hz
        else:
            other.bias_hz = other.bias_hz or bias_hz

"""Measures a bus's frequency from the phase θ of its voltage, as a relay does.

A relay times the voltage's cycles. Over one cycle, of length T:

    Δf = (θ(t) − θ(t − T)) / (2π·T)

A load step or a switching makes θ jump, which looks like a large Δf in one cycle, or in two
neighbouring ones. So the reading is the median of the last five cycles. The median rejects the
jump, and follows a true change in frequency two and a half cycles later.
"""

import cmath
import math

import numpy as np

from mg_common.arrays import Floats
from mg_common.jit import kernel, linked_kernel
from mg_common.units import NS_PER_S
from mg_plant.builtin.dynamics import frame_hz
from mg_plant.builtin.state import Model
from mg_plant.config import PlantConfig

_CYCLES = 5


def steady_phase_history(config: PlantConfig, meters: int) -> Floats:
    """Returns the meters' past phases, as if the grid had always run at its initial frequency."""
    step_s = config.step_ns / NS_PER_S
    rows = _CYCLES * max(1, round(1 / config.nominal_hz / step_s)) + 1
    steps_ago = -np.arange(rows) % rows
    turns = -config.start.deviation_hz * step_s * steps_ago
    return np.repeat(turns[:, None], meters, axis=1)


@kernel
def _median_of_five(a: float, b: float, c: float, d: float, e: float) -> float:
    """Returns the median of five numbers, without sorting them."""
    one = max(min(a, b), min(c, d))
    other = min(max(a, b), max(c, d))
    return max(min(one, other), min(max(one, other), e))


@kernel
def _cycle_turns(model: Model, meter: int, cycles_ago: int) -> float:
    """Returns the phase, in turns, that a meter's voltage gained on nominal in one past cycle."""
    history = model.phase_history
    rows = len(history)
    cycle_steps = rows // _CYCLES
    end = model.shared[0].step - cycles_ago * cycle_steps
    return history[end % rows, meter] - history[(end - cycle_steps) % rows, meter]


@linked_kernel
def step_frequency_meters(model: Model) -> None:
    """Records each meter's phase, and sets its Δf to the median over the last five cycles."""
    shared = model.shared[0]
    step_s = shared.step_ns / NS_PER_S
    rows = len(model.phase_history)
    for index, meter in enumerate(model.frequency_meters):
        node = model.nodes[meter.node]
        if node.live:
            turned_rad = cmath.phase(node.voltage * meter.last_voltage.conjugate())
            meter.phase_turns += turned_rad / (2 * math.pi) + frame_hz(model) * step_s
        meter.last_voltage = node.voltage
        model.phase_history[shared.step % rows, index] = meter.phase_turns

        turns = _median_of_five(
            _cycle_turns(model, index, 0),
            _cycle_turns(model, index, 1),
            _cycle_turns(model, index, 2),
            _cycle_turns(model, index, 3),
            _cycle_turns(model, index, 4),
        )
        meter.deviation_hz = turns / (rows // _CYCLES * step_s)

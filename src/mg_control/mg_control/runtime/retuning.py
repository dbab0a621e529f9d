"""Brings a controller's gains and power limits to newly set values, with no jump in its outputs."""

import math

from mg_common.jit import kernel
from mg_control.runtime.state import Controller, ControlState

GAIN_RAMP_S = 1.0
LIMIT_RAMP_PER_S = 0.1  # as a share of the unit's range in the scenario


@kernel
def update_available(c: Controller) -> None:
    """Narrows what the source can give by the limits that were set. The source has priority."""
    c.available_high_kw = min(max(c.allowed_high_kw, c.source_low_kw), c.source_high_kw)
    c.available_low_kw = min(max(c.allowed_low_kw, c.source_low_kw), c.available_high_kw)


@kernel
def _next_ceiling_kw(
    ceiling_kw: float, wanted_kw: float, setpoint_kw: float, step_kw: float, highest_kw: float
) -> float:
    """Moves an upper limit one step towards `wanted_kw`, and to infinity once above `highest_kw`.

    On its way down it skips the part above the set-point, where it has no effect.
    """
    if wanted_kw <= ceiling_kw:
        return max(wanted_kw, min(ceiling_kw, setpoint_kw) - step_kw)
    return min(wanted_kw, ceiling_kw + step_kw if ceiling_kw < highest_kw else math.inf)


@kernel
def follow_limits(c: Controller, setpoint_kw: float) -> None:
    """Moves the limits for one cycle towards those that were set, from the last set-point."""
    step_kw = LIMIT_RAMP_PER_S * (c.p_max_kw - c.p_min_kw) * c.step_s
    highest_kw = max(c.p_max_kw, c.source_high_kw)
    lowest_kw = min(c.p_min_kw, c.source_low_kw)
    c.allowed_high_kw = _next_ceiling_kw(
        c.allowed_high_kw, c.wanted_high_kw, setpoint_kw, step_kw, highest_kw
    )
    c.allowed_low_kw = -_next_ceiling_kw(
        -c.allowed_low_kw, -c.wanted_low_kw, -setpoint_kw, step_kw, -lowest_kw
    )
    update_available(c)


@kernel
def follow_gains(control: ControlState, unit: int, seconds: float) -> None:
    """Moves the laws' parameters for so many seconds, along straight lines to their new values."""
    c = control.controllers[unit]
    is_last = seconds >= c.gain_ramp_left_s - 1e-9
    share = 1.0 if is_last else seconds / c.gain_ramp_left_s
    for law in control.laws[c.first_law : c.end_law]:
        for word in range(law.first_word, law.first_state_word):
            wanted = control.wanted_gains[unit, word]
            if not math.isnan(wanted):
                left = wanted - control.law_floats[unit, word]
                control.law_floats[unit, word] = wanted - (1.0 - share) * left
    c.gain_ramp_left_s = 0.0 if is_last else c.gain_ramp_left_s - seconds

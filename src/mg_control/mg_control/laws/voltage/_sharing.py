"""The consensus on reactive power that both voltage laws are built on, and its tuning rule.

With the share qᵢ = Qᵢ/ratingᵢ, the voltage offset eᵢ, and L(q)ᵢ = Σ(qᵢ − qⱼ) over live neighbours:

    deᵢ/dt = −βᵢ·(voltage error)ᵢ − bᵢ·L(q)ᵢ − pᵢ·dL(q)ᵢ/dt

The last term is a proportional action, which cancels the lag of a machine's regulator. It does not
change the steady state.

A unit cannot follow while it is off, at a reactive limit, or at the bound of its offset. If it sent
its true share, the others would match that at any cost in voltage. It sends the share at which its
own equation would be at rest instead. So the consensus passes through it, and the units that are
free still share equally.

A neighbour whose link is overdue still counts for a second, or every short burst of loss would
disturb the voltage. A controller that hears none of its island's neighbours holds its offset.
"""

from typing import Any, NamedTuple

import numpy as np

from mg_common.arrays import Floats
from mg_control.design.tuning import Grid
from mg_control.law import Law, Neighbours, Unit, parameter

_GRACE_S = 1.0
_EXCESS_LAG_S = 0.3  # keeps the share that is sent from jumping as a limit is met or left
_MOST_SHARE = 1.2  # of those sent. With every unit at its limit, they would rise without end

_LEAST_LAG_S = 0.1  # keeps the loops below the grid's oscillatory modes
# Crossover frequency times lag, in radians.
_SHARING_PHASE_LAG = 0.7
_VOLTAGE_PHASE_LAG = 0.2
_DEAD_TIME_WEIGHT = 2.5  # it delays a whole loop, and two units against each other double the gain
_DELAY_WEIGHT = 0.5  # old messages only delay the neighbours' part of a sharing loop
_LEAST_SENSITIVITY = 1.0  # a unit that is alone has none


class Sharing(Law):
    needs_symmetry = True
    sets_voltage_offset = True

    class Memory:
        counts_for_s: float  # for how much longer its last message is used

    sharing: float = parameter(None, "gain b on unequal shares Q/rating, in pu/s", at_least=0)
    proportional: float = parameter(0.0, "proportional gain p on the same, in pu", at_least=0)

    excess_share: float  # by which the share that it sends exceeds its true one
    answered_disagreement: float  # the L(q) that the proportional action has answered so far


def note_who_counts(unit: Unit, neighbours: Neighbours[Any]) -> None:
    """Updates `memory.counts_for_s`, the time for which each neighbour's last message stays in use.

    It is `_GRACE_S` for a live neighbour and 0 for one in another island, and otherwise runs down.
    """
    for other in neighbours:
        if other.live:
            other.memory.counts_for_s = _GRACE_S
        elif other.apart:
            other.memory.counts_for_s = 0.0
        else:
            other.memory.counts_for_s = max(other.memory.counts_for_s - unit.step_s, 0.0)


def _is_cut_off(neighbours: Neighbours[Any]) -> bool:
    """Whether a controller has neighbours in its island, and hears none of them."""
    expects_messages = False
    for other in neighbours:
        if other.memory.counts_for_s > 0:
            return False
        expects_messages |= not other.apart
    return expects_messages


def _within_bounds(unit: Unit, offset_pu: float) -> float:
    return min(max(offset_pu, unit.low_offset_pu), unit.high_offset_pu)


def move_offset(law: Sharing, unit: Unit, neighbours: Neighbours[Any], error_rate: float) -> float:
    """Integrates the voltage offset over one cycle, and sends the unit's share q = Q/rating.

    `error_rate` is the part of the offset's rate, in pu/s, that comes from the voltage error.
    Returns Σ(q − qⱼ) over the neighbours, with q as it was sent.
    """
    share = unit.reactive_kvar / unit.rating_kva if unit.online else 0.0
    degree = 0
    received = 0.0
    for other in neighbours:
        if other.memory.counts_for_s > 0:
            degree += 1
            received += other.received.q
    disagreement = degree * share - received
    rate = error_rate - law.sharing * disagreement
    if law.sharing and _is_cut_off(neighbours):
        rate = 0.0  # or it would fight the others for the voltage of its bus

    wanted_pu = unit.voltage_offset_pu + rate * unit.step_s
    allowed_pu = _within_bounds(unit, wanted_pu)
    is_held = allowed_pu != wanted_pu
    excess_share = 0.0
    if is_held and degree and law.sharing:
        excess_share = (wanted_pu - allowed_pu) / unit.step_s / (law.sharing * degree)
    law.excess_share += (
        (excess_share - law.excess_share) * unit.step_s / (_EXCESS_LAG_S + unit.step_s)
    )

    unit.voltage_offset_pu = allowed_pu
    if degree and law.proportional and not is_held:
        moved_pu = allowed_pu - law.proportional * (disagreement - law.answered_disagreement)
        unit.voltage_offset_pu = _within_bounds(unit, moved_pu)
        # What a bound refuses stays owed, or the offset would ratchet away from that bound.
        law.answered_disagreement += (allowed_pu - unit.voltage_offset_pu) / law.proportional

    sent = min(max(share + law.excess_share, -_MOST_SHARE), _MOST_SHARE)
    for other in neighbours:
        other.sending.q = sent
    return degree * sent - received


class SharingGains(NamedTuple):
    crossover_per_s: float  # of the sharing loops
    age_s: float  # A
    beta: float
    sharing: float
    proportional: Floats


def tuned_gains(grid: Grid) -> SharingGains:
    """Returns a voltage law's sharing gain b, proportional gain p and voltage gain β.

        b = ω/max(d·s),    p = b·T_q,    β = 1/(T/0.2 + A/2),    with ω = 1/(T/0.7 + A/2)

    d is a controller's number of links, and s is `Grid.share_sensitivity`. T is the longest lag
    from an offset to the voltage that is then measured, and A is the mean age of the oldest link's
    messages. So no unit's own sharing loop, d·s·b, has a crossover above ω. T_q is
    `Grid.reactive_lag_s`.
    """
    dead_s = grid.dead_s + 0.5 / grid.timer_hz
    lags_s = np.maximum(_DEAD_TIME_WEIGHT * dead_s + grid.voltage_lag_s, dead_s + _LEAST_LAG_S)
    lag_s = float(lags_s.max())
    age_s = float(grid.age_s.max(initial=0.0))
    crossover_per_s = 1 / (lag_s / _SHARING_PHASE_LAG + _DELAY_WEIGHT * age_s)
    loop_gain = grid.degree * np.maximum(grid.share_sensitivity, _LEAST_SENSITIVITY)
    sharing = crossover_per_s / float(loop_gain.max())
    beta = 1 / (lag_s / _VOLTAGE_PHASE_LAG + _DELAY_WEIGHT * age_s)
    return SharingGains(crossover_per_s, age_s, beta, sharing, sharing * grid.reactive_lag_s)

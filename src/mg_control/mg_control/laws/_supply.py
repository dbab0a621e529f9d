"""The aggregate supply curve, on which a law can cross a jump in the merit order.

At the incremental cost λ, per MWh, the units together supply, in MW,

    S(λ) = Σ clip((λ − bᵢ)/aᵢ, Pᵢ_min, Pᵢ_max)

S is flat at a jump in the merit order, where the cheap units are full and the dear ones have not
started. A law that integrates λ gets no response there, and crosses slowly. So rtasdpd and
reckoning can integrate a position x(λ) in MW, which follows S: a jump has almost no length in x.
All units share the same strictly rising, piecewise linear x(λ), so equal x means equal λ.

A unit that is between its limits has the local loop gain

    γᵢ = (dPᵢ/dx) / (Dᵢ/ΣD) = (dλ/dx) / aᵢ / (Dᵢ/ΣD),    with D the droop in kW/Hz

which is the speed of its own frequency loop over that of the whole grid's. Where a few small units
are marginal, γ is large. `supply_curve` makes x steeper than S there, which slows the law.

Reference: S follows from the dispatch problem in Section III-A of the paper (see _splitting.py).
Its use as the controller's state is Tickgrid's own.
"""

import numpy as np

from mg_common.arrays import Floats
from mg_common.units import KW_PER_MW
from mg_control.design.tuning import Grid
from mg_control.law import Law, Unit, Values, derived, marginal_cost

_MAX_BREAKPOINTS = 32
# A jump keeps this share of the curve's mean slope, so that x(λ) can be inverted.
_JUMP_SLOPE_SHARE = 1e-4
# A segment that is shorter than this share of the curve is lost in rounding.
_NEGLIGIBLE_LENGTH_SHARE = 1e-12
_TRIAL_SLOPES = 48  # in the search for each segment's slope
# The share of a segment's response that may be lost to the limit on the local loop gain.
_PREFERRED_LOSS = 0.25
_TOLERATED_LOSS = 0.4
# The preferred loss may cost at most this many times the slope that the tolerated loss needs.
_MAX_EXTRA_SLOPE = 2


class OnSupplyCurve(Law):
    droop_share: float = derived("this unit's droop over the sum of all units' droops")
    knots: int = derived("number of breakpoints of the aggregate supply curve")
    knot_price: Floats = derived(
        "incremental cost at each breakpoint, per MWh", size=_MAX_BREAKPOINTS
    )
    knot_mw: Floats = derived("position of each breakpoint on the curve", size=_MAX_BREAKPOINTS)


def find_segment(law: OnSupplyCurve, breakpoints: Floats, value: float, guess: int) -> int:
    """Returns the index of the supply curve's segment that holds `value`, searching from `guess`.

    A value beyond either end of `breakpoints` gets the first or the last segment.
    """
    segment = guess
    while segment > 0 and value < breakpoints[segment]:
        segment -= 1
    while segment < law.knots - 2 and value >= breakpoints[segment + 1]:
        segment += 1
    return segment


def price_per_mw(law: OnSupplyCurve, segment: int) -> float:
    """The rise of incremental cost per MW, dλ/dx, along one segment of the supply curve."""
    rise = law.knot_price[segment + 1] - law.knot_price[segment]
    return rise / (law.knot_mw[segment + 1] - law.knot_mw[segment])


def position_mw(law: OnSupplyCurve, price: float) -> float:
    """The position x(λ) of an incremental cost on the supply curve."""
    segment = find_segment(law, law.knot_price, price, 0)
    return law.knot_mw[segment] + (price - law.knot_price[segment]) / price_per_mw(law, segment)


def price_in_segment(law: OnSupplyCurve, segment: int, x_mw: float) -> float:
    return law.knot_price[segment] + (x_mw - law.knot_mw[segment]) * price_per_mw(law, segment)


def price_at(law: OnSupplyCurve, x_mw: float) -> float:
    """The incremental cost λ(x) at a position on the supply curve."""
    return price_in_segment(law, find_segment(law, law.knot_mw, x_mw, 0), x_mw)


def local_loop_gain(law: OnSupplyCurve, unit: Unit) -> float:
    """Returns γ, the speed of the unit's own frequency loop over that of the whole grid's.

    It is taken at the unit's present incremental cost, and is 0 if that puts the unit at a limit.
    """
    if not marginal_cost(unit, unit.low_kw) <= unit.price <= marginal_cost(unit, unit.high_kw):
        return 0.0
    segment = find_segment(law, law.knot_price, unit.price, 0)
    return price_per_mw(law, segment) / unit.cost_a / law.droop_share


def prices_at_limits(grid: Grid) -> Floats:
    """Every unit's incremental cost at its lower limit, and then every unit's at its upper."""
    limits_mw = np.array([grid.p_min_kw, grid.p_max_kw]) / KW_PER_MW
    return np.asarray(grid.cost_a * limits_mw + grid.cost_b).ravel()


def supply_curve(grid: Grid, max_local_gain: float, shorten_jumps: bool = True) -> Values:
    """Builds the aggregate supply curve x(λ), in MW, and returns the fields of `OnSupplyCurve`.

    The curve is made steeper where a unit's local loop gain would be well above `max_local_gain`.
    If `shorten_jumps` is false, all inner segments get the steepest slope dx/dλ, so x is linear in
    the incremental cost λ there.
    """
    droop_share = grid.droop_kw_per_hz / grid.droop_kw_per_hz.sum()
    prices = np.unique(prices_at_limits(grid))
    price_span = float(np.ptp(prices) or abs(prices[0]) or 1.0)
    range_kw = (grid.p_max_kw - grid.p_min_kw).sum() or 1.0
    mean_slope = range_kw / KW_PER_MW / price_span

    slope_at_max_gain = 1 / (grid.cost_a * droop_share * max_local_gain)
    slopes = _segment_slopes(grid, slope_at_max_gain, _JUMP_SLOPE_SHARE * mean_slope)
    if not shorten_jumps:
        slopes = np.full_like(slopes, slopes.max(initial=0))
    prices, slopes = _merge_segments(prices, slopes, _MAX_BREAKPOINTS - 2)

    # One more segment at each end serves the prices at which every unit is at a limit.
    prices = np.array([prices[0] - price_span, *prices, prices[-1] + price_span])
    length_mw = np.diff(prices) * [mean_slope, *slopes, mean_slope]
    has_length = length_mw > _NEGLIGIBLE_LENGTH_SHARE * length_mw.sum()
    kept = np.array([True, *has_length])
    return {
        "droop_share": droop_share,
        "knots": kept.sum(),
        "knot_price": prices[kept],
        "knot_mw": np.cumsum([0.0, *length_mw])[kept],
    }


def _segment_slopes(grid: Grid, slope_at_max_gain: Floats, jump_slope: float) -> Floats:
    """Returns the supply curve's slope dx/dλ between successive costs λ where a unit meets a limit.

    On a slope below its `slope_at_max_gain`, a unit has to cut its own gain, and the share 1 −
    slope/slope_at_max_gain of its response is lost. Each segment gets the lowest slope at which its
    marginal units together lose little, but at least the true supply curve's slope.
    """
    _, breakpoint_of_limit = np.unique(prices_at_limits(grid), return_inverse=True)

    def sum_over_marginal_units(per_unit: Floats) -> Floats:
        """For each segment, sums a quantity over the units that are between their limits there."""
        changes = np.bincount(breakpoint_of_limit, np.concatenate([per_unit, -per_unit]))
        return changes.cumsum()[:-1]

    supply_slope = np.maximum(sum_over_marginal_units(1 / grid.cost_a), jump_slope)
    falling_slopes = np.geomspace(
        slope_at_max_gain.max(), slope_at_max_gain.min() / 2, _TRIAL_SLOPES
    )

    def lowest_slope(allowed_loss: float) -> Floats:
        found = np.full(len(supply_slope), slope_at_max_gain.max())
        for slope in falling_slopes:
            unit_loss = np.maximum(1 - slope / slope_at_max_gain, 0)
            loss = sum_over_marginal_units(unit_loss / grid.cost_a) / supply_slope
            found[loss <= allowed_loss] = slope
        # A segment that passes even at the lowest trial has no marginal unit: it is a jump.
        is_jump = found == falling_slopes[-1]
        return np.where(is_jump, supply_slope, np.maximum(found, supply_slope))

    preferred = lowest_slope(_PREFERRED_LOSS)
    tolerated = lowest_slope(_TOLERATED_LOSS)
    return np.asarray(np.minimum(preferred, _MAX_EXTRA_SLOPE * tolerated))


def _merge_segments(prices: Floats, slopes: Floats, max_breakpoints: int) -> tuple[Floats, Floats]:
    """Joins segments of the supply curve until at most `max_breakpoints` breakpoints are left.

    Returns the new prices and slopes. The pairs that add least to the curve's length in MW go
    first. A joined pair takes the steeper slope of the two, so no unit's local loop gain rises.
    """
    while (excess := len(prices) - max_breakpoints) > 0:
        width = np.diff(prices)
        steeper = np.maximum(slopes[:-1], slopes[1:])
        added_mw = (steeper - slopes[:-1]) * width[:-1] + (steeper - slopes[1:]) * width[1:]
        # One pass joins many pairs. Each must rank before the two pairs that overlap it.
        rank = added_mw.argsort().argsort()
        padded = np.pad(rank, 1, constant_values=len(rank))
        beats_overlapping = rank < np.minimum(padded[:-2], padded[2:])
        pairs = np.flatnonzero(beats_overlapping & (rank <= excess // 2))
        slopes[pairs] = steeper[pairs]
        prices = np.delete(prices, pairs + 1)
        slopes = np.delete(slopes, pairs + 1)
    return prices, slopes

"""RTASDPD, the real-time asynchronous distributed algorithm for power dispatch.

Each controller iterates at its own rate, on the newest messages that it has, and never waits:

    μ̃ = μ + σμ·(g·u − Σ(μ − μⱼ))             over the live neighbours j, by their links' weights
    P̃ = clip(P − σg/g·(a·P + b + 2μ̃ − μ))
    w ← (1 − η)·w + η·w̃                      for each w of μ and P

μ is minus the incremental cost, per MWh, and P is the set-point in MW. _splitting.py explains the
costs and the gains. u is the measured power imbalance in MW: M·df/dt + D·Δf in an AC microgrid, and
V·C·dV/dt plus the source's droop power in a DC one. M is the inertia, D the droop, Δf the frequency
deviation, V the DC voltage and C the capacitance. u takes the place of ASDPD's Lz + P − d, so the
law needs no measurement of demand, and makes up the grid's losses too.

With `gap_burden` above 0, the law iterates on the position x on the aggregate supply curve, in
place of −μ, so that it crosses jumps in the merit order quickly (see _supply.py).

Reference: the paper (see _splitting.py), Section VI-A and Algorithm 2. The DC droop term and the
use of the supply curve are Tickgrid's own.
"""

from collections.abc import Mapping

import numpy as np

from mg_common.arrays import Floats
from mg_common.units import KW_PER_MW
from mg_control.design.tuning import DELAY_SLOWDOWN, Grid
from mg_control.law import Neighbours, Unit, Values, limit_price, parameter
from mg_control.laws import _splitting as splitting
from mg_control.laws import _supply as supply

_HOLD_CYCLES = 2  # the dead time that the control cycle adds to the loop
_MAX_CONSENSUS_STEP = 0.5  # σμ·degree: an iteration goes at most half way to the neighbours' mean
# The merit order has jumps if λ takes this many times as long to cross its range as it would if
# every unit were marginal all the way.
_JUMP_RATIO = 3.0


class Rtasdpd(splitting.Splitting, supply.OnSupplyCurve):
    pace = "iteration"
    reads_weights = True

    class Message:
        mu: float

    gap_burden: float = parameter(
        0.0,
        "local loop gain for which the aggregate supply curve is shaped; 0 uses no curve",
        at_least=0,
    )

    def resume(self, unit: Unit, neighbours: Neighbours[Message]) -> None:
        degree, mu_sum = _neighbour_sums(neighbours)
        if degree > 0:
            unit.price = -mu_sum / degree
        for other in neighbours:
            other.sending.mu = -unit.price

    def step(self, unit: Unit, neighbours: Neighbours[Message]) -> None:
        if self.gap_burden:
            _iterate_on_supply_curve(self, unit, neighbours)
        else:
            degree, mu_sum = _neighbour_sums(neighbours)
            splitting.iterate_real_time(self, unit, degree, mu_sum)
        for other in neighbours:
            other.sending.mu = -unit.price

    @staticmethod
    def tune(grid: Grid) -> Values:
        """Chooses σμ = ω·a/(g·rate), σg = 4·ω·g/(a·rate), η = 1 and g = ΣA / (0.7·Σ 1/(ω·a)).

        A unit integrates its imbalance into its own output at rate·σμ·g/a per second. σμ sets
        that to ω, the `Grid.crossover_per_s` of its loop. σg makes P follow μ four times as fast.
        At a low iteration rate, σμ·degree and σg·a/g are each held to 0.5.

        A smaller g speeds up the consensus. But old messages pull μ back, and slow the recovery
        of frequency by the factor 1 + ΣA/Σ(1/(rate·σμ)), where A is `Grid.lag_s`, the summed age
        of a controller's messages. g sets that factor to 1.7.

        On the supply curve the same rule holds with a = ΣD/D, which is dx/dP for a unit whose
        share of a change is its share of the droop D.
        """
        on_supply_curve = grid.cross_price_gaps and _merit_order_has_jumps(grid)
        droop = grid.droop_kw_per_hz
        a = droop.sum() / droop if on_supply_curve else grid.a_for_tuning
        crossover_per_s = grid.crossover_per_s(_HOLD_CYCLES / grid.timer_hz)
        cost_scale = grid.lag_s.sum() / DELAY_SLOWDOWN / (1 / (crossover_per_s * a)).sum()
        sigma_mu = np.minimum(
            crossover_per_s * a / cost_scale / grid.rate_hz, _MAX_CONSENSUS_STEP / grid.degree
        )
        p_tracking = np.minimum(
            splitting.P_LOOP_SPEEDUP * crossover_per_s / grid.rate_hz, splitting.MAX_P_TRACKING
        )
        if not on_supply_curve:
            return splitting.real_time_gains(grid, sigma_mu, p_tracking, cost_scale)
        # Units at a limit run ahead of the marginal ones until they hear from them. So the older
        # the messages are, the lower the local loop gain must be.
        mean_age_s = (grid.lag_s / grid.degree).mean()
        max_local_gain = 1 + 1 / (crossover_per_s.max() * mean_age_s)
        return {
            "sigma_mu": sigma_mu,
            "sigma_g": p_tracking * cost_scale / grid.cost_a,
            "eta": 1.0,
            "cost_scale": cost_scale,
            "gap_burden": max_local_gain,
        }

    @staticmethod
    def derive(grid: Grid, gains: Mapping[str, Floats]) -> Values:
        max_local_gain = gains["gap_burden"].max()
        return supply.supply_curve(grid, max_local_gain) if max_local_gain else {}


def _merit_order_has_jumps(grid: Grid) -> bool:
    range_mw = (grid.p_max_kw - grid.p_min_kw).sum() / KW_PER_MW
    range_without_limits_mw = np.ptp(supply.prices_at_limits(grid)) * (1 / grid.a_for_tuning).sum()
    return bool(range_without_limits_mw > _JUMP_RATIO * range_mw)


def _neighbour_sums(neighbours: Neighbours) -> tuple[float, float]:
    """Returns Σ weight and Σ weight·μ over the live neighbours. μ is minus the incremental cost."""
    degree = mu_sum = 0.0
    for other in neighbours:
        if other.live:
            degree += other.weight
            mu_sum += other.weight * other.received.mu
    return degree, mu_sum


def _iterate_on_supply_curve(law: Rtasdpd, unit: Unit, neighbours: Neighbours) -> None:
    """Updates the unit's incremental cost and set-point, by iterating along the supply curve.

    With x the position on that curve in MW, and γ the unit's local loop gain, each iteration has:

    x̃ = x − σμ/max(γ, 1)·(g·u + Σ(x − xⱼ))
    P̃ = clip(P − σg/g·(a·P + b − λ(2x̃ − x)))
    """
    degree = x_sum = 0.0
    for other in neighbours:
        if other.live:
            degree += other.weight
            x_sum += other.weight * supply.position_mw(law, -other.received.mu)
    step_size = law.sigma_mu / max(supply.local_loop_gain(law, unit), 1.0)
    balance = law.cost_scale * unit.imbalance_kw / KW_PER_MW
    x_floor = supply.position_mw(law, unit.price_floor)
    x_cap = supply.position_mw(law, unit.price_cap)
    x = supply.position_mw(law, unit.price)
    p_mw = unit.setpoint_kw / KW_PER_MW
    segment = 0
    for _iteration in range(unit.iterations):
        trial_x = x - step_size * (balance + degree * x - x_sum)
        if not x_floor <= trial_x <= x_cap:  # anti-windup
            limited = limit_price(unit, supply.price_at(law, x), supply.price_at(law, trial_x))
            trial_x = supply.position_mw(law, limited)
        extrapolated_x = 2.0 * trial_x - x
        segment = supply.find_segment(law, law.knot_mw, extrapolated_x, segment)
        extrapolated_mu = -supply.price_in_segment(law, segment, extrapolated_x)
        p_mw = splitting.next_p_mw(law, unit, p_mw, extrapolated_mu)
        x = splitting.relax(law, x, trial_x)
    unit.price = supply.price_at(law, x)
    unit.setpoint_kw = p_mw * KW_PER_MW

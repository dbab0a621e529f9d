"""Economic dispatch with quadratic costs, solved exactly by the rule of equal incremental costs.

    minimise Σ(aᵢ/2·Pᵢ² + bᵢ·Pᵢ + cᵢ)    so that ΣPᵢ = demand, and Pᵢ_min ≤ Pᵢ ≤ Pᵢ_max

The cost is per hour, with P in MW and a > 0, although this module takes and returns powers in kW.
At the optimum, every unit that is not at a limit has the same incremental cost λ, per MWh:

    Pᵢ(λ) = clip((λ − bᵢ)/aᵢ, Pᵢ_min, Pᵢ_max)

The aggregate supply curve ΣPᵢ(λ) is piecewise linear, with a breakpoint wherever a unit meets a
limit. So linear interpolation between the sorted breakpoints gives λ, with no λ iteration. A demand
that cannot be met gets the nearest dispatch that can. The grid is not modelled: a caller adds the
losses to the demand, and there are no penalty factors or line limits.

Reference: the paper (see laws/_splitting.py) states the problem in Section III-A, and its
optimality conditions in Section V-B.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mg_common.arrays import Floats
from mg_common.units import KW_PER_MW


def _interpolate_rows(x: Floats, known_x: Floats, known_y: Floats) -> Floats:
    """Interpolates each x linearly on its own curve, which is a row of `known_x` and `known_y`."""
    rows = np.arange(len(x))
    points_passed = (known_x <= x[:, None]).sum(axis=1)
    left = np.maximum(points_passed - 1, 0)
    right = np.minimum(points_passed, known_x.shape[1] - 1)
    start_x, start_y = known_x[rows, left], known_y[rows, left]
    width = np.where(right > left, known_x[rows, right] - start_x, 1.0)
    return start_y + (known_y[rows, right] - start_y) / width * (x - start_x)


@dataclass(frozen=True)
class Optimum:
    p_kw: Floats
    marginal_cost: float  # λ, per MWh


@dataclass(frozen=True)
class DispatchProblem:
    """The units' cost coefficients and limits, from which the economic dispatch is solved.

    Each array has an entry for each unit. If the limits vary over time, they have a row for each
    of the demands that are passed to `price`.
    """

    a: Floats
    b: Floats
    c: Floats
    p_min_kw: Floats
    p_max_kw: Floats

    def cost(self, p_kw: Floats) -> Floats:
        """Each unit's cost per hour."""
        p_mw = p_kw / KW_PER_MW
        return self.a / 2 * p_mw**2 + self.b * p_mw + self.c

    def marginal_cost(self, p_kw: Floats) -> Floats:
        """Each unit's incremental cost, per MWh."""
        return self.a * p_kw / KW_PER_MW + self.b

    def response_kw(self, price: float | Floats) -> Floats:
        """Each unit's output Pᵢ(λ) at one incremental cost, or at each of an array of them."""
        unlimited_kw = (np.asarray(price)[..., None] - self.b) / self.a * KW_PER_MW
        return np.clip(unlimited_kw, self.p_min_kw, self.p_max_kw)

    @cached_property
    def _supply_curve(self) -> tuple[Floats, Floats]:
        """The total supply in kW at each breakpoint, and the incremental cost there."""
        at_lower_limit = self.marginal_cost(self.p_min_kw)
        at_upper_limit = self.marginal_cost(self.p_max_kw)
        prices = np.concatenate([at_lower_limit, at_upper_limit], axis=-1)
        order = np.argsort(prices, kind="stable")
        prices = np.take_along_axis(prices, order, axis=-1)
        # A unit adds 1/a to the slope when it leaves its lower limit, until it meets its upper.
        slope_changes = np.concatenate([1 / self.a, -1 / self.a])[order]
        kw_per_price = np.cumsum(slope_changes, axis=-1) * KW_PER_MW
        rise_kw = np.maximum(kw_per_price[..., :-1], 0.0) * np.diff(prices)
        lowest_kw = self.p_min_kw.sum(axis=-1, keepdims=True)
        supply_kw = np.concatenate([lowest_kw, lowest_kw + np.cumsum(rise_kw, axis=-1)], axis=-1)
        return supply_kw, prices

    def price(self, demand_kw: float | Floats) -> Floats:
        """The optimal incremental cost λ for each demand, clipped first to what can be supplied."""
        if self.p_max_kw.ndim == 1:
            return np.asarray(np.interp(demand_kw, *self._supply_curve))
        return _interpolate_rows(np.asarray(demand_kw), *self._supply_curve)

    def solve(self, demand_kw: float) -> Optimum:
        price = float(self.price(demand_kw))
        return Optimum(self.response_kw(price), price)

    def price_range(self) -> tuple[float, float]:
        """The lowest and the highest incremental cost, beyond which every unit is at a limit."""
        low, high = self.marginal_cost(self.p_min_kw), self.marginal_cost(self.p_max_kw)
        return float(low.min()), float(high.max())

    def of_units(self, units: NDArray[np.bool_]) -> "DispatchProblem":
        """The problem of the chosen units alone."""
        return DispatchProblem(*(getattr(self, x.name)[..., units] for x in fields(self)))

    def with_online(self, online: NDArray[np.bool_]) -> "DispatchProblem":
        """Returns a copy in which each unit that is not `online` has zero output and cost."""
        return replace(
            self,
            p_min_kw=self.p_min_kw * online,
            p_max_kw=self.p_max_kw * online,
            c=self.c * online,
        )

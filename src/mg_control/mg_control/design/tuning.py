"""The whole system as a law's tuning rule sees it, and the quantities that the rules share.

`control.gains: auto` calls the law's `tune`. The built-in rules for laws that measure the grid
treat each frequency loop as an integrator with a dead time T, in seconds:

    loop gain = ω/s · exp(−s·T),    phase margin = 90° − ω·T

They choose the crossover ω, in rad/s, so that ω·T is about half a radian, and turn ω into gains.
The rules for a consensus also use the Laplacian of the communication graph, and the mean age of
the messages in use. Every rule depends only on ratios, so the size of the grid and the currency
do not matter.

These rules and their constants are Tickgrid's own. They are design rules and prove nothing:
theorem.py has the gains for which convergence is proved.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mg_common.arrays import Floats
from mg_common.units import KW_PER_MW

# Old messages may slow a consensus law's recovery of frequency by the factor 1 + this. A higher
# value allows a stronger consensus, so the incremental costs agree sooner.
DELAY_SLOWDOWN = 0.7
# A cost is nearly flat if its incremental cost rises by less than this share of the typical rise.
_FLAT_RISE_SHARE = 0.25
# A range above this many times the rest of the system, such as a slack bus's, stands for no limit.
_UNLIMITED_RANGE_RATIO = 4.0
# A source's lag is inside its droop loop and makes that ring, so it counts as this much dead time.
_SOURCE_LAG_WEIGHT = 2.0
_PHASE_LAG = 0.6  # ω·T of a loop on the measured imbalance, in radians
_MAX_CROSSOVER_OVER_DAMPING = 0.7  # ω over D/M
_LEAST_DELIVERED_SHARE = 0.1  # keeps the mean age finite on a link that loses everything


def _no_values() -> Floats:
    return np.zeros(0)


@dataclass(frozen=True)
class Grid:
    """The whole system before the run, as a law's `tune` and `derive` receive it.

    Attributes, with an entry for each microgrid in the scenario's order:
        cost_a, cost_b: the incremental cost is a·P + b per MWh, with P in MW.
        p_min_kw, p_max_kw: the limits of generation.
        setpoint_kw, demand_kw: the set-point and the local demand in the initial steady state.
        rate_hz: iterations per second, for a law whose `pace` is "iteration".
        timer_hz: control cycles per second.
        droop_kw_per_hz: the droop D.
        inertia_kw_s_per_hz: the inertia M, as in M·df/dt.
        dead_s: the sum of the measurement period, the derivative's filter, and the delays of
            the measurement and the set-point.
        source_lag_s: the source's response time, such as a governor's.

    Attributes of the same shape for voltage control. They are empty unless a law sets voltages:
        rating_kva: the rating.
        forms_grid: false for a grid-following source, whose offset asks for reactive power.
        share_sensitivity: how far a voltage offset of 1 pu at this unit moves the highest and the
            lowest Q/rating apart, in the steady state on this grid.
        voltage_lag_s: the lag from its offset to the voltage of its bus, such as a regulator's.
        reactive_lag_s: the lag from its offset to its reactive power, against the other units.

    Attributes, with a row for each communication link:
        ends: the indices of its two microgrids.
        delay_s: its lowest and its highest delay, before `delay_scale`.
        loss: the share of its messages that are lost, from 0 to 1.
        weights: the weight with which each of its two ends hears the other, which is 0 against a
            one-way link. It is empty if all are 1.

    Other attributes:
        cross_price_gaps: whether the safeguard for jumps in the merit order is on.
        sensor_gain: the most by which a sensor raises the loop gain. It is 1, or 4/π if any
            rounds its readings, which is the peak of a quantiser's describing function.

    Example:
        >>> class Integral(tickgrid.Law):
        ...     gain_kw_per_hz_s: float = tickgrid.parameter()
        ...
        ...     def step(self, unit, neighbours):
        ...         unit.setpoint_kw -= self.gain_kw_per_hz_s * unit.deviation_hz * unit.step_s
        ...
        ...     @staticmethod
        ...     def tune(grid: tickgrid.Grid):
        ...         crossover_per_s = 0.5 / grid.frequency_lag_s
        ...         return {"gain_kw_per_hz_s": crossover_per_s * grid.droop_kw_per_hz}
    """

    cost_a: Floats
    cost_b: Floats
    p_min_kw: Floats
    p_max_kw: Floats
    setpoint_kw: Floats
    demand_kw: Floats
    rate_hz: Floats
    timer_hz: Floats
    droop_kw_per_hz: Floats
    inertia_kw_s_per_hz: Floats
    dead_s: Floats
    source_lag_s: Floats
    cross_price_gaps: bool
    ends: NDArray[np.int64]
    delay_s: Floats
    loss: Floats
    rating_kva: Floats = field(default_factory=_no_values)
    forms_grid: NDArray[np.bool_] = field(default_factory=lambda: np.zeros(0, bool))
    share_sensitivity: Floats = field(default_factory=_no_values)
    voltage_lag_s: Floats = field(default_factory=_no_values)
    reactive_lag_s: Floats = field(default_factory=_no_values)
    sensor_gain: float = 1.0
    weights: Floats = field(default_factory=_no_values)

    @property
    def count(self) -> int:
        """The number of microgrids."""
        return len(self.cost_a)

    def sum_over_links(self, per_link: Floats) -> Floats:
        """For each microgrid, the sum of a quantity over its own links."""
        return np.bincount(self.ends.ravel(), np.repeat(per_link, 2), self.count).astype(float)

    def _weighted_sum(self, per_link: Floats) -> Floats:
        """For each microgrid, the weighted sum of a quantity over the links that it hears."""
        weights = self.weights.ravel() if self.weights.size else 1.0
        terms = weights * np.repeat(per_link, 2)
        return np.bincount(self.ends.ravel(), terms, self.count).astype(float)

    @cached_property
    def a_for_tuning(self) -> Floats:
        """`cost_a`, raised for each unit whose incremental cost is nearly flat.

        Gains from the true value would make such a unit too slow to follow the others.

        Over its range, each unit's incremental cost is taken to rise by at least a quarter of the
        typical rise. That is the median rise, or half the interquartile range of the units'
        incremental costs at mid-range if this is more.
        """
        range_kw = self.p_max_kw - self.p_min_kw
        movable = range_kw > 0
        if not movable.any():
            return self.cost_a
        rest_kw = np.maximum(range_kw.sum() - range_kw, abs(self.demand_kw.sum()))
        widest_kw = np.where(rest_kw > 0, _UNLIMITED_RANGE_RATIO * rest_kw, np.inf)
        range_mw = np.minimum(range_kw, widest_kw) / KW_PER_MW
        unlimited = range_mw < range_kw / KW_PER_MW
        middle_kw = np.where(unlimited, self.setpoint_kw, (self.p_max_kw + self.p_min_kw) / 2)
        middle_price = self.cost_a * middle_kw / KW_PER_MW + self.cost_b

        median_rise = np.median((self.cost_a * range_mw)[movable])
        price_spread = np.ptp(np.percentile(middle_price[movable], [25, 75])) / 2
        least_rise = _FLAT_RISE_SHARE * max(median_rise, price_spread)
        range_mw = np.where(movable, range_mw, range_mw.max())
        return np.asarray(np.maximum(self.cost_a, least_rise / range_mw))

    @cached_property
    def degree(self) -> Floats:
        """Each controller's number of links, or the sum of their weights, but at least 1."""
        return np.maximum(self._weighted_sum(np.ones(len(self.ends))), 1.0)

    @cached_property
    def laplacian(self) -> Floats:
        """The Laplacian matrix L of the communication graph, with a weight of 1 on each link."""
        one, other = self.ends.T
        matrix = np.zeros((self.count, self.count))
        matrix[one, other] = matrix[other, one] = -1.0
        return matrix - np.diag(matrix.sum(axis=1))

    @cached_property
    def spectrum(self) -> tuple[float, float]:
        """The second-smallest and the largest eigenvalue of L. Both are 1 if there is no link."""
        values = np.linalg.eigvalsh(self.laplacian) if len(self.ends) else np.ones(2)
        return float(values[1]), float(values[-1])

    @cached_property
    def age_s(self) -> Floats:
        """For each link, the mean age of the message in use: delay + period/(1 − loss)."""
        period_s = (1 / self.timer_hz)[self.ends].mean(axis=1)
        delivered_share = np.maximum(1 - self.loss, _LEAST_DELIVERED_SHARE)
        return np.asarray(self.delay_s.mean(axis=1) + period_s / delivered_share)

    @cached_property
    def lag_s(self) -> Floats:
        """For each controller, the summed age of its messages: Σ weight·`age_s` over its links.

        The result is at least one control cycle.
        """
        return np.maximum(self._weighted_sum(self.age_s), 1 / self.timer_hz)

    @property
    def quickest_exchange_s(self) -> float:
        """The least time in which all controllers can swap one message with their neighbours.

        It is the slowest link's lowest delay, or the longest control cycle if that is longer.
        """
        slowest_link_s = float(self.delay_s[:, 0].max(initial=0.0))
        slowest_cycle_s = float(1 / self.timer_hz.min())
        return max(slowest_link_s, slowest_cycle_s)

    def crossover_per_s(self, hold_s: float | Floats) -> Floats:
        """Each unit's crossover in rad/s for control of its power imbalance: min(0.6/T, 0.7·D/M).

        T is `dead_s`, plus twice `source_lag_s`, plus the time `hold_s` for which the law holds a
        value. D is the droop and M the inertia. A loop faster than 0.7·D/M could undo the damping
        of the oscillatory modes between microgrids. The result is divided by `sensor_gain`.
        """
        dead_s = self.dead_s + hold_s + _SOURCE_LAG_WEIGHT * self.source_lag_s
        inertia_s = self.inertia_kw_s_per_hz / self.droop_kw_per_hz
        time_constant_s = np.maximum(dead_s / _PHASE_LAG, inertia_s / _MAX_CROSSOVER_OVER_DAMPING)
        return np.asarray(1 / (self.sensor_gain * time_constant_s))

    @cached_property
    def frequency_lag_s(self) -> Floats:
        """For each unit, the lag from its set-point to the frequency that it then measures.

        It is ΣM/ΣD, plus `dead_s`, half a control cycle, and twice `source_lag_s`. The sum is
        multiplied by `sensor_gain`, which lowers the gains that follow from it.
        """
        inertia_s = self.inertia_kw_s_per_hz.sum() / self.droop_kw_per_hz.sum()
        hold_s = 0.5 / self.timer_hz
        lag_s = inertia_s + self.dead_s + hold_s + _SOURCE_LAG_WEIGHT * self.source_lag_s
        return self.sensor_gain * lag_s

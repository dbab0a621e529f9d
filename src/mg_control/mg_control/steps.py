"""Automatic step sizes, derived from the problem. docs/method.md gives the reasoning."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mg_common.wire import Floats
from mg_control.config import DEMAND_DRIVEN

# Delayed neighbours slow rtasdpd's return of frequency by 1 + this. More speeds its consensus.
_DRAG = 0.7
# A unit is flat if its marginal cost rises over its range by less than this share of the usual.
_LEAST_RISE = 0.25
# A lag inside the droop's own loop makes it ring, so it counts as this much dead time.
_LAG_WEIGHT = 2.0


@dataclass(frozen=True)
class Steps:
    """One value for each controller."""

    sigma_mu: Floats
    sigma_z: Floats
    sigma_g: Floats
    eta: Floats
    cost_scale: Floats

    @staticmethod
    def of(count: int, *values: float | Floats) -> "Steps":
        return Steps(*(np.full(count, value, dtype=float) for value in values))


@dataclass(frozen=True)
class TuningProblem:
    algorithm: str
    a: Floats
    range_mw: Floats
    middle_price: Floats  # the marginal cost halfway through the range
    rate_hz: Floats
    timer_hz: Floats
    droop_kw_per_hz: Floats
    inertia_kw_s_per_hz: Floats
    dead_s: Floats  # the measurement period, the derivative's filter, and both delays
    source_lag_s: Floats  # a governor's, for instance
    ends: NDArray[np.int64]  # the two controllers of each link
    delay_s: Floats  # each link's lowest and highest
    loss: Floats

    def sum_over_links(self, per_link: Floats) -> Floats:
        return np.bincount(self.ends.ravel(), np.repeat(per_link, 2), len(self.a)).astype(float)

    @cached_property
    def a_for_tuning(self) -> Floats:
        """A nearly flat cost counts as steeper, or its μ would be too slow to follow the rest."""
        movable = self.range_mw > 0
        if not movable.any():
            return self.a
        usual_rise = np.median((self.a * self.range_mw)[movable])
        usual_gap = np.ptp(np.percentile(self.middle_price[movable], [25, 75])) / 2
        least_rise = _LEAST_RISE * max(usual_rise, usual_gap)
        range_mw = np.where(movable, self.range_mw, self.range_mw.max())
        return np.asarray(np.maximum(self.a, least_rise / range_mw))

    @cached_property
    def degree(self) -> Floats:
        """At least 1, so that a lone controller has steps too."""
        return np.maximum(self.sum_over_links(np.ones(len(self.ends))), 1.0)

    @cached_property
    def laplacian(self) -> Floats:
        matrix = np.zeros((len(self.a), len(self.a)))
        matrix[self.ends[:, 0], self.ends[:, 1]] = matrix[self.ends[:, 1], self.ends[:, 0]] = -1.0
        return matrix - np.diag(matrix.sum(axis=1))

    @cached_property
    def spectrum(self) -> tuple[float, float]:
        """The Laplacian's second-smallest and largest eigenvalues."""
        values = np.linalg.eigvalsh(self.laplacian) if len(self.ends) else np.ones(2)
        return float(values[1]), float(values[-1])

    @cached_property
    def lag_s(self) -> Floats:
        """For each controller, the mean ages of its neighbours' values, added up."""
        period_s = (1 / self.timer_hz)[self.ends].mean(axis=1)
        age_s = self.delay_s.mean(axis=1) + period_s / np.maximum(1 - self.loss, 0.1)
        return np.maximum(self.sum_over_links(age_s), 1 / self.timer_hz)

    @property
    def quickest_exchange_s(self) -> float:
        """The slowest link or timer sets the pace of a synchronous law."""
        return max(float(self.delay_s[:, 0].max(initial=0.0)), float(1 / self.timer_hz.min()))

    def crossover_per_s(self, hold_s: float | Floats) -> Floats:
        """How fast each loop through the plant may be.

        Its dead time allows about 0.6/T. Faster than 0.7·D/M, it could undo the damping of the
        swings between microgrids.
        """
        dead_s = self.dead_s + hold_s + _LAG_WEIGHT * self.source_lag_s
        damping_s = self.inertia_kw_s_per_hz / self.droop_kw_per_hz
        return np.asarray(1 / np.maximum(dead_s / 0.6, damping_s / 0.7))


def auto_steps(problem: TuningProblem) -> Steps:
    tuners = {"rtasdpd": _rtasdpd, "asdpd": _asdpd, "sdpd": _sdpd, "rtsdpd": _rtsdpd}
    a = problem.a_for_tuning
    steps = tuners[problem.algorithm](replace(problem, a=a))
    if problem.algorithm in DEMAND_DRIVEN:
        return steps
    # A flat unit's P integrates the price, as μ integrates the imbalance. A small η turns the
    # look-ahead 2μ̃ − μ into the proportional term that damps that pair critically.
    flat, slope = a > problem.a, a / steps.cost_scale
    return replace(
        steps,
        eta=np.where(flat, steps.sigma_mu / slope / 2, steps.eta),
        sigma_mu=np.where(flat, 2 * slope, steps.sigma_mu),
        sigma_g=np.where(flat, 0.5 / slope, steps.sigma_g),
    )


def _rtasdpd(p: TuningProblem) -> Steps:
    crossover = p.crossover_per_s(2 / p.timer_hz)
    # μ integrates at crossover·a/scale, which gives every local loop its own top speed. The scale
    # trades the speed of the consensus against the drag of delayed neighbours on the common mode.
    scale = p.lag_s.sum() / _DRAG / (1 / (crossover * p.a)).sum()
    sigma_mu = np.minimum(crossover * p.a / scale / p.rate_hz, 0.5 / p.degree)
    following = np.minimum(4 * crossover / p.rate_hz, 0.5)
    return Steps.of(len(p.a), sigma_mu, 0.0, following * scale / p.a, 1.0, scale)


def _rtsdpd(p: TuningProblem) -> Steps:
    round_s = p.quickest_exchange_s
    gain = np.minimum(p.crossover_per_s(2 * round_s) * round_s * 1.5, 0.45)
    # As large as the consensus allows, for the typical unit.
    scale = float(np.median(gain * p.a * (p.degree + 1)))
    sigma_mu = np.minimum(gain * p.a / scale, 1 / (p.degree + 1))
    return Steps.of(len(p.a), sigma_mu, 0.0, 0.5 * scale / p.a, 1.0, scale)


def _asdpd(p: TuningProblem) -> Steps:
    second, _ = p.spectrum
    # With z at a quarter of μ's gain, both modes of the consensus are stable under any delay.
    gain_per_s = min(4 / p.lag_s.mean(), float((0.25 * p.rate_hz / p.degree).min()))
    scale = 0.5 * second / (1 / p.a).mean()
    following = np.minimum(4 * gain_per_s * np.maximum(scale / p.a, second) / p.rate_hz, 0.5)
    sigma_mu = np.minimum(gain_per_s / p.rate_hz, 0.25 * p.a / scale)
    return Steps.of(len(p.a), sigma_mu, sigma_mu / 4, following * scale / p.a, 1.0, scale)


def _sdpd(p: TuningProblem) -> Steps:
    """Nearly the largest steps for which Φ still exceeds half of the forward operator."""
    second, largest = p.spectrum
    scale = second / (1 / p.a).mean()
    sigma_g = 1 / (p.a / scale + 2 / largest)
    return Steps.of(len(p.a), 0.95 / (2 * largest), 1 / largest, sigma_g, 1.0, scale)

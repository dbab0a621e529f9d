"""The paper's convergence theorem: its constants, steps that meet it, and what it covers."""

import math
from dataclasses import dataclass

import numpy as np

from mg_control.config import DEMAND_DRIVEN, SYNCHRONOUS
from mg_control.steps import Steps, TuningProblem


@dataclass(frozen=True)
class Certificate:
    zeta: float
    kappa: float  # the smallest eigenvalue of Φ
    chi_of_delay: float  # iterations of all controllers together in the longest link delay
    chi: float  # the same, counting the timers' hold and asdpd's second hop
    eta_bound: float  # 0 if κ is too small for any η
    max_delay_ms: float | None  # the longest link delay that these steps are certified for
    gaps: list[str]  # why the theorem does not apply; empty if it does


def _zeta(problem: TuningProblem, cost_scale: float) -> float:
    a = problem.a / cost_scale
    return min(1 / problem.spectrum[1] ** 2, float(a.min() / a.max() ** 2))


def _kappa(problem: TuningProblem, sigma_mu: float, sigma_z: float, sigma_g: float) -> float:
    """In L's eigenbasis Φ splits into 3×3 blocks, and L's largest eigenvalue gives the least."""
    largest = problem.spectrum[1]
    block = [[1 / sigma_mu, largest, 1], [largest, 1 / sigma_z, 0], [1, 0, 1 / sigma_g]]
    return float(np.linalg.eigvalsh(block)[0])


def _staleness(problem: TuningProblem) -> tuple[float, float]:
    """The oldest value in use is hops·delay + hold seconds old."""
    hops = 2.0 if problem.algorithm == "asdpd" and len(problem.a) > 2 else 1.0
    return hops, 2 / float(problem.timer_hz.min())


def _chi(problem: TuningProblem) -> float:
    if problem.algorithm in SYNCHRONOUS:
        return 0.0
    hops, hold_s = _staleness(problem)
    return float(problem.rate_hz.sum() * (hops * problem.delay_s.max(initial=0.0) + hold_s))


def eta_bound(zeta: float, kappa: float, chi: float, count: int) -> float:
    if 2 * kappa * zeta <= 1:
        return 0.0
    return (4 * kappa * zeta - 1) / (2 * kappa * zeta) / (1 + 2 * chi / math.sqrt(count))


def certified_steps(problem: TuningProblem) -> Steps:
    count = len(problem.a)
    cost_scale = float(problem.a.max() ** 2 / problem.a.min())  # so that costs do not limit ζ
    zeta = _zeta(problem, cost_scale)
    kappa = 1 / zeta
    sigma = 1 / (kappa + math.hypot(problem.spectrum[1], 1.0))
    eta = min(1.0, 0.99 * eta_bound(zeta, kappa, _chi(problem), count))
    return Steps.of(count, sigma, sigma, sigma, eta, cost_scale)


def certify(problem: TuningProblem, steps: Steps) -> Certificate:
    count, total_rate_hz = len(problem.a), float(problem.rate_hz.sum())
    sigma_mu, eta = float(steps.sigma_mu.max()), float(steps.eta.max())
    sigma_z = float(steps.sigma_z.max()) or sigma_mu
    zeta = _zeta(problem, float(steps.cost_scale.min()))
    kappa = _kappa(problem, sigma_mu, sigma_z, float(steps.sigma_g.max()))
    chi = _chi(problem)
    bound = eta_bound(zeta, kappa, chi, count)

    max_delay_ms = None
    if problem.algorithm not in SYNCHRONOUS:
        max_chi = (eta_bound(zeta, kappa, 0.0, count) / eta - 1) * math.sqrt(count) / 2
        hops, hold_s = _staleness(problem)
        if max_chi / total_rate_hz >= hold_s:
            max_delay_ms = (max_chi / total_rate_hz - hold_s) / hops * 1000

    asynchronous = problem.algorithm not in SYNCHRONOUS
    conditions = {
        f"{problem.algorithm} closes its loop through the plant, which the theorem leaves out": (
            problem.algorithm in DEMAND_DRIVEN
        ),
        "the controllers iterate at unequal rates": not (asynchronous and np.ptp(problem.rate_hz)),
        "lost samples leave the delay unbounded": not (asynchronous and problem.loss.any()),
        "the steps differ between controllers": not any(map(np.ptp, vars(steps).values())),
        "κ is not above 1/(2ζ)": bound > 0,
        "η is above its bound": eta < bound or bound == 0,
    }
    chi_of_delay = total_rate_hz * float(problem.delay_s.max(initial=0.0)) * asynchronous
    gaps = [gap for gap, met in conditions.items() if not met]
    return Certificate(zeta, kappa, chi_of_delay, chi, bound, max_delay_ms, gaps)

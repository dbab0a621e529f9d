"""The paper's convergence theorem for ASDPD: its constants, gains that meet it, and its scope.

With n controllers, the iteration of laws/_splitting.py converges to the economic dispatch if

    κ > 1/(2ζ)    and    0 < η < (4κζ − 1)/(2κζ) / (1 + 2χ/√n),    where

    ζ = min(1/ℓ², a_min/a_max²)
    κ = the least eigenvalue of Φ = [[I/σμ, L, I], [L, I/σz, 0], [I, 0, I/σg]]

L is the Laplacian of the communication graph, and ℓ its largest eigenvalue. a is the slope of a
unit's incremental cost, divided by `cost_scale`. σμ, σz and σg are the step sizes, and η is the
relaxation factor. χ bounds the age of any value in use, counted in the iterations of all
controllers together. It is 0 for a synchronous law. None of these quantities has a unit.

The condition is sufficient, not necessary. It assumes equal iteration rates and equal gains, and
does not model the grid, so it says nothing of a law that measures the frequency.

Reference: the paper (see laws/_splitting.py), Lemma 1 in Section V-A and Theorem 3 in Section V-C.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mg_common.arrays import Floats
from mg_control.design.tuning import Grid
from mg_control.law import Values
from mg_control.laws._splitting import Splitting
from mg_control.runtime.loading.declaration import Declaration

_HOLD_CYCLES = 2  # a value may wait for one control cycle at its sender, and one at its receiver
_SHARE_OF_BOUND = 0.99  # the bound on η is a strict inequality


@dataclass(frozen=True)
class Certificate:
    zeta: float
    kappa: float
    chi_of_delay: float  # χ for the longest link delay alone
    chi: float  # χ with the control cycles' hold and asdpd's second hop
    eta_bound: float  # 0 if κ is too small for any η
    max_delay_ms: float | None  # the longest link delay for which these gains are certified
    gaps: list[str]  # the reasons why the theorem does not apply; empty if it does


def _zeta(grid: Grid, cost_scale: float) -> float:
    a = grid.cost_a / cost_scale
    _, largest_eigenvalue = grid.spectrum
    return min(1 / largest_eigenvalue**2, float(a.min() / a.max() ** 2))


def _kappa(grid: Grid, sigma_mu: float, sigma_z: float, sigma_g: float) -> float:
    """Returns the theorem's κ, the least eigenvalue of the matrix Φ of these step sizes.

    In the Laplacian's eigenbasis, Φ splits into 3×3 blocks. κ is in the block of the Laplacian's
    largest eigenvalue.
    """
    _, largest_eigenvalue = grid.spectrum
    block = [
        [1 / sigma_mu, largest_eigenvalue, 1],
        [largest_eigenvalue, 1 / sigma_z, 0],
        [1, 0, 1 / sigma_g],
    ]
    return float(np.linalg.eigvalsh(block)[0])


def _hops_and_hold_s(grid: Grid, law: Declaration) -> tuple[float, float]:
    """Returns `hops` and `hold_s`, such that the oldest value in use is hops·delay + hold_s old."""
    hops = 2.0 if law.law.two_hops and grid.count > 2 else 1.0
    return hops, _HOLD_CYCLES / float(grid.timer_hz.min())


def _chi(grid: Grid, law: Declaration) -> float:
    if law.traits.pace == "round":
        return 0.0
    hops, hold_s = _hops_and_hold_s(grid, law)
    oldest_s = hops * grid.delay_s.max(initial=0.0) + hold_s
    return float(grid.rate_hz.sum() * oldest_s)


def eta_bound(zeta: float, kappa: float, chi: float, count: int) -> float:
    """Returns the theorem's upper bound on the relaxation factor η, or 0 if κ ≤ 1/(2ζ).

    The module's docstring defines ζ, κ and χ. `count` is the number of controllers.
    """
    if 2 * kappa * zeta <= 1:
        return 0.0
    return (4 * kappa * zeta - 1) / (2 * kappa * zeta) / (1 + 2 * chi / math.sqrt(count))


def _max_delay_ms(
    grid: Grid, law: Declaration, zeta: float, kappa: float, eta: float
) -> float | None:
    """Returns the longest link delay at which the relaxation factor `eta` meets its bound.

    Returns None if `eta` is above the bound even with no delay.
    """
    bound_without_delay = eta_bound(zeta, kappa, 0.0, grid.count)
    max_chi = (bound_without_delay / eta - 1) * math.sqrt(grid.count) / 2
    max_age_s = max_chi / float(grid.rate_hz.sum())
    hops, hold_s = _hops_and_hold_s(grid, law)
    return (max_age_s - hold_s) / hops * 1000 if max_age_s >= hold_s else None


def is_about(law: Declaration) -> bool:
    """Whether the theorem concerns this law, which it does for the operator-splitting laws."""
    return issubclass(law.law, Splitting)


def certified_steps(grid: Grid, law: Declaration) -> Values:
    """Returns gains that meet the convergence theorem, for `control.gains: certified`.

    The three step sizes σ are equal, and chosen so that κ = 1/σ − √(ℓ² + 1) equals 1/ζ. The
    relaxation factor η is just below its bound, and at most 1.
    """
    cost_scale = float(grid.cost_a.max() ** 2 / grid.cost_a.min())  # so that costs do not limit ζ
    zeta = _zeta(grid, cost_scale)
    kappa = 1 / zeta
    _, largest_eigenvalue = grid.spectrum
    sigma = 1 / (kappa + math.hypot(largest_eigenvalue, 1.0))
    bound = eta_bound(zeta, kappa, _chi(grid, law), grid.count)
    return {
        "sigma_mu": sigma,
        "sigma_z": sigma,
        "sigma_g": sigma,
        "eta": min(1.0, _SHARE_OF_BOUND * bound),
        "cost_scale": cost_scale,
    }


def certify(grid: Grid, law: Declaration, gains: Mapping[str, Floats]) -> Certificate:
    """Returns the theorem's constants for these gains, and any reasons why it does not apply.

    If the controllers' gains differ, the least favourable values are used.
    """
    sigma_mu = float(gains["sigma_mu"].max())
    sigma_z = float(gains["sigma_z"].max()) or sigma_mu  # the real-time laws have no z
    sigma_g = float(gains["sigma_g"].max())
    eta = float(gains["eta"].max())
    zeta = _zeta(grid, float(gains["cost_scale"].min()))
    kappa = _kappa(grid, sigma_mu, sigma_z, sigma_g)
    chi = _chi(grid, law)
    bound = eta_bound(zeta, kappa, chi, grid.count)

    asynchronous = law.traits.pace != "round"
    chi_of_delay = 0.0
    max_delay_ms = None
    if asynchronous:
        chi_of_delay = float(grid.rate_hz.sum()) * float(grid.delay_s.max(initial=0.0))
        max_delay_ms = _max_delay_ms(grid, law, zeta, kappa, eta)

    reasons = []
    if law.traits.sees_losses:
        reasons.append(
            f"{law.name} closes its loop through the plant, which the theorem leaves out"
        )
    if asynchronous and np.ptp(grid.rate_hz) > 0:
        reasons.append("the controllers iterate at unequal rates")
    if asynchronous and grid.loss.any():
        reasons.append("lost messages leave the delay unbounded")
    if any(np.ptp(values) > 0 for values in gains.values()):
        reasons.append("the gains differ between controllers")
    if not bound > 0:
        reasons.append("κ is not above 1/(2ζ)")
    elif eta >= bound:
        reasons.append("η is above its bound")
    return Certificate(zeta, kappa, chi_of_delay, chi, bound, max_delay_ms, reasons)

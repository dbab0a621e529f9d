"""ASDPD, the asynchronous distributed algorithm for power dispatch.

Each controller iterates at its own rate, on the newest messages that it has, and never waits:

    μ̃ = μ + σμ·(Lz + g·(P − d) − Lμ)
    Lμ̃ = Lμ + σμ·(L²(z − μ) + g·L(P − d))
    z̃ = z − σz·(2·Lμ̃ − Lμ)
    P̃ = clip(P − σg/g·(a·P + b + 2μ̃ − μ))
    w ← (1 − η)·w + η·w̃                      for each w of μ, z and P

μ is minus the incremental cost and z is an auxiliary variable, both per MWh. P is the set-point and
d the local demand, in MW. _splitting.py explains the Laplacian L, the costs and the gains.
The neighbours' μ̃ is not known yet, so the second line is L applied to the first. Its L² needs
messages from two hops away. Its bracket is zero at the optimum, and is left out while a link nearby
is lost.

Reference: the paper (see _splitting.py), Section IV-B and Algorithm 1. The z update is misprinted
there, so ours follows from the compact form in Section V-A.
"""

import numpy as np

from mg_common.units import KW_PER_MW
from mg_control.design.tuning import Grid
from mg_control.law import Neighbours, Unit, Values
from mg_control.laws import _splitting as splitting

_MAX_GAIN_TIMES_AGE = 4  # the consensus gain, times the summed age of a controller's messages
_MAX_GAIN_PER_ITERATION = 0.25  # of the consensus, σμ·degree, and of the local loop, σμ·g/a
_SIGMA_MU_OVER_SIGMA_Z = 4  # critical damping


class Asdpd(splitting.DemandDriven):
    pace = "iteration"
    two_hops = True

    class Message:
        mu: float
        z: float
        mismatch_kw: float  # P − d
        overdue_links: int  # how many of its direct links the sender has lost

    def start(self, unit: Unit, neighbours: Neighbours[Message]) -> None:
        splitting.start_z(self, neighbours)

    def resume(self, unit: Unit, neighbours: Neighbours[Message]) -> None:
        degree, mu_sum, z_sum = _one_hop_sums(self, neighbours)
        splitting.rejoin(self, unit, degree, mu_sum, z_sum)
        _fill_messages(self, unit, neighbours)

    def step(self, unit: Unit, neighbours: Neighbours[Message]) -> None:
        degree, mu_sum, z_sum = _one_hop_sums(self, neighbours)
        intact, weight_sum, weighted_sum, mismatch_sum = _two_hop_sums(unit, neighbours)
        mu = -unit.price
        z = self.z
        p_mw = unit.setpoint_kw / KW_PER_MW
        cost_scale = self.cost_scale
        for _iteration in range(unit.iterations):
            disagreement = degree * mu - mu_sum
            mismatch = splitting.mismatch_mw(unit, p_mw)
            balance = degree * z - z_sum + cost_scale * mismatch
            trial_mu = splitting.trial_mu(self, unit, mu, disagreement, balance)
            # L²(z − μ). Each row of L² sums to zero, so its diagonal entry is −weight_sum.
            two_hop_term = weighted_sum - weight_sum * (z - mu)
            bracket = two_hop_term + cost_scale * (degree * mismatch - mismatch_sum)
            trial_disagreement = disagreement + (self.sigma_mu * bracket if intact else 0.0)
            z = splitting.next_z(self, z, disagreement, trial_disagreement)
            p_mw = splitting.next_p_mw(self, unit, p_mw, 2.0 * trial_mu - mu)
            mu = splitting.relax(self, mu, trial_mu)
        unit.price = -mu
        self.z = z
        unit.setpoint_kw = p_mw * KW_PER_MW
        _fill_messages(self, unit, neighbours)

    @staticmethod
    def tune(grid: Grid) -> Values:
        """Chooses the gains: σμ = K/rate, σz = σμ/4, η = 1 and g = ℓ₂/2 / mean(1/a).

        K is the consensus gain per second: 4 over the mean of `Grid.lag_s`, or less if the
        iterations are too slow for that. σμ is also held to a/(4g), for the unit's own loop.

        With σz = σμ/4, the μ–z mode of each eigenvalue ℓ of L is critically damped. It then acts
        as a plain consensus, which no delay destabilises, and without delay it decays at K·ℓ/2.
        The total mismatch decays at K·g·mean(1/a). g makes that equal to the rate of the slowest
        mode, whose eigenvalue is ℓ₂. σg makes P follow μ at 4·K·max(g/a, ℓ₂) per second.
        """
        a = grid.a_for_tuning
        second_eigenvalue, _ = grid.spectrum
        delay_limit_per_s = _MAX_GAIN_TIMES_AGE / grid.lag_s.mean()
        rate_limit_per_s = float((_MAX_GAIN_PER_ITERATION * grid.rate_hz / grid.degree).min())
        gain_per_s = min(delay_limit_per_s, rate_limit_per_s)
        cost_scale = 0.5 * second_eigenvalue / (1 / a).mean()
        sigma_mu = np.minimum(gain_per_s / grid.rate_hz, _MAX_GAIN_PER_ITERATION * a / cost_scale)
        outer_loop_per_s = gain_per_s * np.maximum(cost_scale / a, second_eigenvalue)
        p_tracking = np.minimum(
            splitting.P_LOOP_SPEEDUP * outer_loop_per_s / grid.rate_hz, splitting.MAX_P_TRACKING
        )
        return {
            "sigma_mu": sigma_mu,
            "sigma_z": sigma_mu / _SIGMA_MU_OVER_SIGMA_Z,
            "sigma_g": p_tracking * cost_scale / a,
            "eta": 1.0,
            "cost_scale": cost_scale,
        }


def _one_hop_sums(law: Asdpd, neighbours: Neighbours) -> tuple[float, float, float]:
    """Returns the number of live direct neighbours, the sum of their μ, and the sum of their z.

    μ is minus the incremental cost, and z the auxiliary variable. The sum of z also has a term for
    each lost link: see `z_sum_term`.
    """
    degree = mu_sum = z_sum = 0.0
    for other in neighbours:
        if other.adjacent:
            z_sum += splitting.z_sum_term(law, other, other.received.z)
            if other.live:
                degree += 1.0
                mu_sum += other.received.mu
    return degree, mu_sum, z_sum


def _two_hop_sums(unit: Unit, neighbours: Neighbours) -> tuple[bool, float, float, float]:
    """Returns whether all links within two hops are intact, and three sums for the update of z.

    The sums are ΣL²ᵢⱼ and ΣL²ᵢⱼ·(zⱼ − μⱼ) over the controllers within two hops, with L² the squared
    Laplacian, and the direct neighbours' generation less demand, in MW.
    """
    intact = True
    weight_sum = weighted_sum = mismatch_sum = 0.0
    for other in neighbours:
        message = other.received
        has_lost_a_link = other.adjacent and message.overdue_links > 0
        if other.apart or (unit.drop_overdue_links and (other.overdue or has_lost_a_link)):
            intact = False
        weight_sum += other.two_hop_weight
        weighted_sum += other.two_hop_weight * (message.z - message.mu)
        if other.adjacent:
            mismatch_sum += message.mismatch_kw / KW_PER_MW
    return intact, weight_sum, weighted_sum, mismatch_sum


def _fill_messages(law: Asdpd, unit: Unit, neighbours: Neighbours) -> None:
    mismatch_kw = splitting.mismatch_mw(unit, unit.setpoint_kw / KW_PER_MW) * KW_PER_MW
    lost_links = splitting.count_lost_links(neighbours)
    for other in neighbours:
        other.sending.mu = -unit.price
        other.sending.z = law.z
        other.sending.mismatch_kw = mismatch_kw
        other.sending.overdue_links = lost_links

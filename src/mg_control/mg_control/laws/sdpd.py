"""SDPD, the synchronous distributed algorithm for power dispatch.

One iteration is a round of two exchanges, and each waits for every live neighbour (see _rounds.py):

    after the exchange of μ and z:    μ̃ = μ + σμ·(Lz + g·(P − d) − Lμ)
    after the exchange of μ̃:          z̃ = z − σz·(2·Lμ̃ − Lμ)
                                      P̃ = clip(P − σg/g·(a·P + b + 2μ̃ − μ))
                                      w ← (1 − η)·w + η·w̃    for each w of μ, z and P

μ is minus the incremental cost and z is an auxiliary variable, both per MWh. P is the set-point and
d the local demand, in MW. _splitting.py explains the Laplacian L, the costs and the gains.
In the steady state Lμ = 0, so all incremental costs are equal, and the entries of Lz sum to zero,
so ΣP = Σd. The law measures no frequency, and leaves the grid's losses to the droop.

Reference: the paper (see _splitting.py), Section III-B.
"""

from collections.abc import Mapping

from mg_common.arrays import Floats
from mg_common.units import KW_PER_MW
from mg_control.design.tuning import Grid
from mg_control.law import Neighbours, Unit, Values
from mg_control.laws import _rounds as rounds
from mg_control.laws import _splitting as splitting

_SHARE_OF_BOUND = 0.95  # the condition for convergence is a strict inequality


class Sdpd(rounds.Rounds, splitting.DemandDriven):
    class Message:
        mu: float  # μ in an even exchange, and μ̃ in an odd one
        z: float
        previous_mu: float
        previous_z: float
        exchange: int

    previous_z: float = 0.0
    disagreement: float = 0.0  # Lμ, kept from the first half of the round

    def start(self, unit: Unit, neighbours: Neighbours[Message]) -> None:
        splitting.start_z(self, neighbours)
        _enter_round(self, unit, 0)

    def resume(self, unit: Unit, neighbours: Neighbours[Message]) -> None:
        degree, mu_sum, z_sum = _neighbour_sums(self, neighbours)
        splitting.rejoin(self, unit, degree, mu_sum, z_sum)
        _enter_round(self, unit, self.exchange)
        _fill_messages(self, neighbours)

    def step(self, unit: Unit, neighbours: Neighbours[Message]) -> None:
        for other in neighbours:
            if rounds.is_far_ahead(self, other):
                _enter_round(self, unit, other.received.exchange)
        unit.iterations = 0
        if rounds.is_ready(self, unit, neighbours):
            _half_round(self, unit, neighbours)
        _fill_messages(self, neighbours)

    @staticmethod
    def tune(grid: Grid) -> Values:
        """Chooses σμ = 0.95/(2ℓ), σz = 1/ℓ, σg = 1/(a/g + 2/ℓ), η = 1 and g = ℓ₂/mean(1/a).

        ℓ is the largest eigenvalue of L, and ℓ₂ the second-smallest. The splitting converges if
        Φ − diag(L, 0, a/g)/2 is positive definite, with Φ as in theorem.py. That holds if

            1/σμ > ℓ/2 + σz·ℓ² + 1/(1/σg − a/(2g))

        and these σz and σg keep the right side below 2ℓ. g gives the total mismatch the same gain
        as the slowest mode of the consensus: g·mean(1/a) = ℓ₂.
        """
        a = grid.a_for_tuning
        second_eigenvalue, largest_eigenvalue = grid.spectrum
        cost_scale = second_eigenvalue / (1 / a).mean()
        return {
            "sigma_mu": _SHARE_OF_BOUND / (2 * largest_eigenvalue),
            "sigma_z": 1 / largest_eigenvalue,
            "sigma_g": 1 / (a / cost_scale + 2 / largest_eigenvalue),
            "eta": 1.0,
            "cost_scale": cost_scale,
        }

    @staticmethod
    def derive(grid: Grid, gains: Mapping[str, Floats]) -> Values:
        return {**rounds.Rounds.derive(grid, gains), **splitting.DemandDriven.derive(grid, gains)}


def _half_round(law: Sdpd, unit: Unit, neighbours: Neighbours) -> None:
    """Computes one half of an iteration from the neighbours' messages, and moves to the next half.

    The first half computes the trial value μ̃ of μ, minus the incremental cost, to be sent. The
    second updates the auxiliary variable z, the set-point and the incremental cost.
    """
    degree, mu_sum, z_sum = _neighbour_sums(law, neighbours)
    mu = -unit.price
    p_mw = unit.setpoint_kw / KW_PER_MW
    law.previous_z = law.z
    disagreement = degree * law.sent_mu - mu_sum  # Lμ in the first half, and Lμ̃ in the second
    if law.exchange % 2 == 0:
        balance = degree * law.z - z_sum + law.cost_scale * splitting.mismatch_mw(unit, p_mw)
        law.disagreement = disagreement
        trial_mu = splitting.trial_mu(law, unit, mu, disagreement, balance)
        rounds.finish_exchange(law, unit, trial_mu)
    else:
        law.z = splitting.next_z(law, law.z, law.disagreement, disagreement)
        p_mw = splitting.next_p_mw(law, unit, p_mw, 2.0 * law.sent_mu - mu)
        unit.setpoint_kw = p_mw * KW_PER_MW
        unit.price = -splitting.relax(law, mu, law.sent_mu)
        unit.iterations = 1
        rounds.finish_exchange(law, unit, -unit.price)


def _enter_round(law: Sdpd, unit: Unit, exchange: int) -> None:
    """Jumps to the start of the iteration that holds message exchange number `exchange`.

    An iteration has two exchanges, and starts at the even one.
    """
    rounds.enter_exchange(law, unit, exchange - exchange % 2)
    law.previous_z = law.z


def _neighbour_sums(law: Sdpd, neighbours: Neighbours) -> tuple[float, float, float]:
    """Returns the number of live neighbours, and the sums of their μ and z for this half round.

    μ is minus the incremental cost, and z the auxiliary variable. The sum of z also has a term for
    each lost link: see `z_sum_term`.
    """
    degree = mu_sum = z_sum = 0.0
    for other in neighbours:
        other_z = other.received.previous_z if rounds.is_ahead(law, other) else other.received.z
        z_sum += splitting.z_sum_term(law, other, other_z)
        if other.live:
            degree += 1.0
            mu_sum += rounds.neighbour_mu(law, other)
    return degree, mu_sum, z_sum


def _fill_messages(law: Sdpd, neighbours: Neighbours) -> None:
    for other in neighbours:
        rounds.fill_message(law, other)
        other.sending.z = law.z
        other.sending.previous_z = law.previous_z

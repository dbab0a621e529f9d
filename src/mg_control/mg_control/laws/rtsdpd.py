"""RTSDPD, the real-time synchronous distributed algorithm for power dispatch.

This law is RTASDPD, made to wait for every live neighbour before each iteration (see _rounds.py).
It serves to show what the waiting costs. Each round computes

    μ̃ = μ + σμ·(g·u − Σ(μ − μⱼ))             over the live neighbours j
    P̃ = clip(P − σg/g·(a·P + b + 2μ̃ − μ))
    w ← (1 − η)·w + η·w̃                      for each w of μ and P

μ is minus the incremental cost, per MWh, and P is the set-point in MW. u is the measured power
imbalance in MW, as in rtasdpd.py. _splitting.py explains the costs and the gains.

Reference: the paper (see _splitting.py) gives these equations in Section VI-A, for RTASDPD. It has
no synchronous form of them, so this law and its name are Tickgrid's own.
"""

import numpy as np

from mg_control.design.tuning import Grid
from mg_control.law import Neighbours, Unit, Values
from mg_control.laws import _rounds as rounds
from mg_control.laws import _splitting as splitting

_HOLD_ROUNDS = 2  # the dead time that the rounds add to the loop
_CROSSOVER_FACTOR = 1.5  # on `Grid.crossover_per_s`
_MAX_GAIN_PER_ROUND = 0.45


class Rtsdpd(rounds.Rounds):
    class Message:
        mu: float
        previous_mu: float
        exchange: int

    def start(self, unit: Unit, neighbours: Neighbours[Message]) -> None:
        rounds.enter_exchange(self, unit, 0)

    def resume(self, unit: Unit, neighbours: Neighbours[Message]) -> None:
        degree, mu_sum = _neighbour_sums(self, neighbours)
        if degree > 0:
            unit.price = -mu_sum / degree
        rounds.enter_exchange(self, unit, self.exchange)
        for other in neighbours:
            rounds.fill_message(self, other)

    def step(self, unit: Unit, neighbours: Neighbours[Message]) -> None:
        for other in neighbours:
            if rounds.is_far_ahead(self, other):
                rounds.enter_exchange(self, unit, other.received.exchange)
        unit.iterations = 0
        if rounds.is_ready(self, unit, neighbours):
            unit.iterations = 1
            degree, mu_sum = _neighbour_sums(self, neighbours)
            splitting.iterate_real_time(self, unit, degree, mu_sum)
            rounds.finish_exchange(self, unit, -unit.price)
        for other in neighbours:
            rounds.fill_message(self, other)

    @staticmethod
    def tune(grid: Grid) -> Values:
        """Chooses the gains: σμ = min(G·a/g, 1/(degree + 1)), with G = min(1.5·ω·h, 0.45).

        G = σμ·g/a is the share of its imbalance that a unit corrects in one round. h is the
        length of the quickest round, and ω is `Grid.crossover_per_s` with a hold of two rounds.
        At σμ = 1/(degree + 1) a round replaces μ by the mean over the unit and its neighbours, so
        a larger σμ gains nothing. g puts the median unit at that bound.
        """
        a = grid.a_for_tuning
        round_s = grid.quickest_exchange_s
        crossover_per_s = grid.crossover_per_s(_HOLD_ROUNDS * round_s)
        round_gain = np.minimum(crossover_per_s * round_s * _CROSSOVER_FACTOR, _MAX_GAIN_PER_ROUND)
        cost_scale = float(np.median(round_gain * a * (grid.degree + 1)))
        sigma_mu = np.minimum(round_gain * a / cost_scale, 1 / (grid.degree + 1))
        return splitting.real_time_gains(grid, sigma_mu, splitting.MAX_P_TRACKING, cost_scale)


def _neighbour_sums(law: Rtsdpd, neighbours: Neighbours) -> tuple[float, float]:
    """Returns the number of live neighbours, and the sum of their μ for the current round.

    μ is minus the incremental cost.
    """
    degree = mu_sum = 0.0
    for other in neighbours:
        if other.live:
            degree += 1.0
            mu_sum += rounds.neighbour_mu(law, other)
    return degree, mu_sum

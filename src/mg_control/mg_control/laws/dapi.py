"""Distributed averaging proportional-integral control (DAPI), on the incremental cost.

The droop is the proportional part. Each controller integrates its own frequency deviation, and
averages the result with its live neighbours j:

    dλᵢ/dt = −kᵢ·Δfᵢ − wᵢ·Σ(λᵢ − λⱼ)
    Pᵢ = clip((λᵢ − bᵢ)/aᵢ)                  within the unit's limits

λ is the incremental cost per MWh, and a message carries it as mu = −λ. Δf is in Hz, k is `gain` in
cost per MWh, Hz and second, and w is `averaging_per_s`. Pᵢ is the set-point in MW, and aᵢ·P + bᵢ
the unit's incremental cost. In the steady state Δf = 0 and all λ are equal, which is the economic
dispatch. Each term of a sum is multiplied by its link's weight.

A control cycle of h seconds takes a backward Euler step in λᵢ, which is stable for any w:

    λᵢ ← (λᵢ − h·kᵢ·Δfᵢ + h·wᵢ·Σλⱼ) / (1 + h·wᵢ·degree)

Reference, for averaging-based secondary control: F. Dörfler, J. W. Simpson-Porco and F. Bullo,
"Breaking the Hierarchy: Distributed Control & Economic Optimality in Microgrids", arXiv:1401.1767.
"""

import numpy as np

from mg_common.units import KW_PER_MW
from mg_control.design.tuning import DELAY_SLOWDOWN, Grid
from mg_control.law import Law, Neighbours, Unit, Values, limit_price, offer_kw, parameter

# Crossover frequency times lag, in radians. An integrator has 90° of phase margin, less this.
_PHASE_LAG = 0.5
_MAX_LOCAL_GAIN = 1.5  # a unit's own loop may be this many times as fast as the common one


class Dapi(Law):
    reads_weights = True

    class Message:
        mu: float

    gain: float = parameter(None, "integral gain k, in cost per MWh, Hz and second", at_least=0)
    averaging_per_s: float = parameter(None, "averaging weight w of each link", at_least=0)

    def start(self, unit: Unit, neighbours: Neighbours[Message]) -> None:
        """Adopts a live neighbour's incremental cost, as is needed after a restart."""
        for other in neighbours:
            if other.live:
                unit.price = -other.received.mu

    def step(self, unit: Unit, neighbours: Neighbours[Message]) -> None:
        link_weight = self.averaging_per_s * unit.step_s
        gain = self.gain if unit.online else 0.0  # when off, its frequency is not the grid's
        numerator = unit.price - gain * unit.deviation_hz * unit.step_s
        denominator = 1.0
        for other in neighbours:
            if other.live:
                numerator -= link_weight * other.weight * other.received.mu
                denominator += link_weight * other.weight
        unit.price = limit_price(unit, unit.price, numerator / denominator)
        unit.setpoint_kw = offer_kw(unit, unit.price)
        for other in neighbours:
            other.sending.mu = -unit.price

    @staticmethod
    def tune(grid: Grid) -> Values:
        """Chooses the gains: wᵢ = 0.7/Aᵢ and kᵢ = min(ΣD/Σ(s/ω), 1.5·ωᵢ·Dᵢ/sᵢ), ωᵢ = 1.7 · 0.5/Tᵢ.

        w is the averaging weight, and k the integral gain. A is the sum of the ages of the messages
        that a controller receives, to each of which the backward Euler step adds one control cycle.
        In the common loop all controllers move together. Averaging with old values slows it by the
        factor 1 + w·A = 1.7. The target crossover ω makes up for that, so the real one is 0.5/T.

        T is `Grid.frequency_lag_s`, D is the droop in kW/Hz, and s = dP/dλ in kW per unit of
        incremental cost. The first term of k sets the crossover of the common loop, k·Σs/ΣD. The
        second limits that of the unit's own loop, k·s/D.
        """
        droop = grid.droop_kw_per_hz
        crossover_per_s = _PHASE_LAG * (1 + DELAY_SLOWDOWN) / grid.frequency_lag_s
        kw_per_price = KW_PER_MW / grid.cost_a
        common_gain = droop.sum() / (kw_per_price / crossover_per_s).sum()
        highest_gain = _MAX_LOCAL_GAIN * crossover_per_s * droop / kw_per_price
        summed_age_s = grid.lag_s + grid.degree / grid.timer_hz
        return {
            "gain": np.minimum(common_gain, highest_gain),
            "averaging_per_s": DELAY_SLOWDOWN / summed_age_s,
        }

"""Automatic generation control (AGC): centralised integral control of frequency in one area.

One controller, the hub, integrates its frequency deviation into an incremental cost. The others
adopt the newest value that they have heard, and pass it on. Every unit is dispatched at that cost:

    dλ/dt = −k·Δf_hub                        by forward Euler, once in each control cycle
    Pᵢ = clip((λ − bᵢ)/aᵢ)                   within the unit's limits

λ is the incremental cost per MWh, and a message carries it as mu = −λ. Δf is in Hz, and k is `gain`
in cost per MWh, Hz and second. Pᵢ is the set-point in MW, and aᵢ·P + bᵢ the unit's incremental
cost. There are no tie-line schedules, so the area control error is Δf alone. Nothing replaces the
hub: while it is off or cut off, λ stands still and only the droop responds.

Reference: NPTEL course 108101040, Module 3, "Frequency Control in a Power System", Lecture 16,
"Automatic Generation Control (AGC)".
"""

from collections.abc import Mapping

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import dijkstra

from mg_common.arrays import Floats
from mg_common.units import KW_PER_MW
from mg_control.design.tuning import Grid
from mg_control.law import Law, Neighbours, Unit, Values, derived, limit_price, offer_kw, parameter

# Crossover frequency times lag, in radians. An integrator has 90° of phase margin, less this.
_COMMON_PHASE_LAG = 0.5
_HUB_PHASE_LAG = 1.5


class Agc(Law):
    needs_symmetry = True
    needs_common_clock = True

    class Message:
        mu: float
        issued_s: float  # when the hub computed this mu

    gain: float = parameter(None, "integral gain k, in cost per MWh, Hz and second", at_least=0)
    hub: int = parameter(None, "index of the hub among the microgrids, from 0", at_least=0)
    is_hub: bool = derived("whether this controller is the hub")
    issued_s: float = 0.0  # when the hub computed the incremental cost in use

    def step(self, unit: Unit, neighbours: Neighbours[Message]) -> None:
        for other in neighbours:
            if other.live and other.received.issued_s > self.issued_s:
                unit.price = -other.received.mu
                self.issued_s = other.received.issued_s
        if self.is_hub and unit.online:
            wanted = unit.price - self.gain * unit.deviation_hz * unit.step_s
            unit.price = limit_price(unit, unit.price, wanted)
            self.issued_s = unit.time_s
        unit.setpoint_kw = offer_kw(unit, unit.price)
        for other in neighbours:
            other.sending.mu = -unit.price
            other.sending.issued_s = self.issued_s

    @staticmethod
    def tune(grid: Grid) -> Values:
        """Chooses the hub, which integrates the frequency error, and its integral gain k.

        The hub is the unit with the most droop, and k = min(0.5·ΣD/Σ(sᵢ·Tᵢ), 1.5·D/(s·T)).
        D is the droop in kW/Hz, and s = dP/dλ in kW per unit of incremental cost. T is
        `Grid.frequency_lag_s`, plus the message ages on the quickest path from the hub. The first
        term puts the crossover of the whole loop, k·Σs/ΣD, at 0.5 over the weighted mean of T.
        The second term uses the hub's own D, s and T. The hub's unit can oscillate against the
        rest of the grid, and the integral loop must not undo the damping of that mode.
        """
        droop = grid.droop_kw_per_hz
        hub = int(droop.argmax())
        kw_per_price = KW_PER_MW / grid.cost_a
        link_ages_s = coo_matrix((grid.age_s, grid.ends.T), (grid.count, grid.count))
        path_s = dijkstra(link_ages_s.tocsr(), directed=False, indices=hub)
        lag_s = grid.frequency_lag_s + path_s
        common_gain = _COMMON_PHASE_LAG * droop.sum() / kw_per_price.dot(lag_s)
        hub_gain = _HUB_PHASE_LAG * droop[hub] / (kw_per_price[hub] * lag_s[hub])
        return {"gain": min(common_gain, hub_gain), "hub": hub}

    @staticmethod
    def derive(grid: Grid, gains: Mapping[str, Floats]) -> Values:
        is_hub = gains["hub"] == np.arange(grid.count)
        if is_hub.sum() != 1:
            raise ValueError(
                f"needs one hub. Set control.gains.hub to one of 0 to {grid.count - 1}."
            )
        return {"is_hub": is_hub}

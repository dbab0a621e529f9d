"""Distributed averaging that tolerates liars, by the weighted mean-subsequence-reduced rule.

    dλᵢ/dt = −k·Δfᵢ − w·Σ(λᵢ − λⱼ)

The sum leaves out the F highest values above a controller's own λ, and the F lowest below it
(W-MSR: LeBlanc, Zhang, Koutsoukos and Sundaram, 2013). F is `liars`, and with 0 this is plain
averaging. One liar takes a 3-robust graph: a complete one of six is, and a ring is not. The default
gains suit the scenario `paper` with `communication.topology: complete`.
"""

import numpy as np

import tickgrid


class Wmsr(tickgrid.Law):
    class Message:
        price: float

    gain: float = tickgrid.parameter(0.4, "k, in cost per MWh, Hz and second", at_least=0)
    averaging_per_s: float = tickgrid.parameter(3.0, "w", at_least=0)
    liars: float = tickgrid.parameter(1, "F, how many neighbours may lie", at_least=0)

    def step(self, unit: tickgrid.Unit, neighbours: tickgrid.Neighbours[Message]) -> None:
        differences = np.zeros(len(neighbours))
        for place, other in enumerate(neighbours):
            if other.live:
                differences[place] = other.received.price - unit.price
        differences.sort()
        for place in range(min(int(self.liars), len(differences))):
            differences[place] = max(differences[place], 0.0)
            differences[-1 - place] = min(differences[-1 - place], 0.0)

        rate = self.averaging_per_s * differences.sum()
        if unit.online:
            rate -= self.gain * unit.deviation_hz
        unit.price = tickgrid.limit_price(unit, unit.price, unit.price + rate * unit.step_s)
        unit.setpoint_kw = tickgrid.offer_kw(unit, unit.price)
        for other in neighbours:
            other.sending.price = unit.price

"""Averaging in which a unit's own price is as old as its neighbour's.

The disagreement then obeys s + w·λ·exp(−s·τ) = 0, for each eigenvalue λ of the graph's Laplacian.
"""

import tickgrid

SIZE = 4096


class DelayedAveraging(tickgrid.Law):
    class Message:
        price: float

    gain: float = tickgrid.parameter(0.05)
    w: float = tickgrid.parameter(2.0)
    past = tickgrid.array(SIZE)
    cycle: int = 0

    def start(self, unit, neighbours):
        self.past[:] = unit.price

    def step(self, unit, neighbours):
        rate = -self.gain * unit.deviation_hz
        for other in neighbours:
            if other.live:
                then = self.cycle - round(other.age_s / unit.step_s)
                rate += self.w * (other.received.price - self.past[then % SIZE])
        unit.price += rate * unit.step_s
        self.past[self.cycle % SIZE] = unit.price
        self.cycle += 1
        unit.setpoint_kw = tickgrid.offer_kw(unit, unit.price)
        for other in neighbours:
            other.sending.price = unit.price

"""Averaging on a message with an array, whose entries tell who sent it and when."""

import numpy as np

import tickgrid


class Planning(tickgrid.Law):
    class Message:
        price: float
        plan_kw: np.ndarray = tickgrid.array(4)
        count: float

    class Memory:
        counts: np.ndarray = tickgrid.array(2)

    heard_kw: np.ndarray = tickgrid.array(4)  # from the first neighbour

    def step(self, unit, neighbours):
        rate = -0.4 * unit.deviation_hz
        for other in neighbours:
            if other.live:
                rate += 5 * (other.received.price - unit.price)
        unit.price += rate * unit.step_s
        unit.setpoint_kw = tickgrid.offer_kw(unit, unit.price)
        self.heard_kw = neighbours[0].received.plan_kw
        for other in neighbours:
            other.memory.counts[1] += 1
            other.sending.price = unit.price
            other.sending.plan_kw = 100 * unit.index + unit.time_s * np.arange(4)
            other.sending.count = other.memory.counts[1]

"""Event-triggered distributed averaging: a controller sends λ only once it has moved enough.

    dλᵢ/dt = −k·Δfᵢ − w·Σ(λᵢ − λ̂ⱼ)

λ̂ⱼ is the last value that neighbour j sent. A controller sends when its λ is further than
`threshold` from what it last sent (send-on-delta), or after a silence of `heartbeat_s`. With a
threshold of 0 it sends in every control cycle. The default gains suit the scenario `paper`.
"""

import tickgrid


class EventTriggered(tickgrid.Law):
    class Message:
        price: float

    class Memory:
        price: float  # what this neighbour was last sent, and when
        time_s: float

    gain: float = tickgrid.parameter(0.4, "k, in cost per MWh, Hz and second", at_least=0)
    averaging_per_s: float = tickgrid.parameter(5.0, "w", at_least=0)
    threshold: float = tickgrid.parameter(0.0002, "of λ, per MWh", at_least=0)
    heartbeat_s: float = tickgrid.parameter(0.25, "the longest silence", above=0)
    triggers: int = 0  # how many messages it has sent

    def step(self, unit: tickgrid.Unit, neighbours: tickgrid.Neighbours[Message, Memory]) -> None:
        rate = -self.gain * unit.deviation_hz if unit.online else 0.0
        for other in neighbours:
            if other.live:
                rate += self.averaging_per_s * other.weight * (other.received.price - unit.price)
        unit.price = tickgrid.limit_price(unit, unit.price, unit.price + rate * unit.step_s)
        unit.setpoint_kw = tickgrid.offer_kw(unit, unit.price)

        for other in neighbours:
            has_moved = abs(unit.price - other.memory.price) >= self.threshold
            other.send = has_moved or unit.time_s - other.memory.time_s >= self.heartbeat_s
            if other.send:
                other.sending.price = other.memory.price = unit.price
                other.memory.time_s = unit.time_s
                self.triggers += 1

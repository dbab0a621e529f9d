"""Pᵢ = P₀ᵢ + k·Σ(socᵢ − socⱼ), where P₀ integrates the frequency error, and that sum if asked."""

import tickgrid


class ChargeConsensus(tickgrid.Law):
    class Message:
        soc: float

    k_kw: float = tickgrid.parameter(100.0)
    gain_kw_per_hz_s: float = tickgrid.parameter(100.0)
    integral_kw_per_s: float = tickgrid.parameter(0.0)
    base_kw: float = 0.0

    def start(self, unit, neighbours):
        self.base_kw = unit.setpoint_kw

    def step(self, unit, neighbours):
        self.base_kw -= self.gain_kw_per_hz_s * unit.deviation_hz * unit.step_s
        unit.setpoint_kw = self.base_kw
        for other in neighbours:
            if other.live:
                gap = unit.soc - other.received.soc
                unit.setpoint_kw += self.k_kw * gap
                self.base_kw += self.integral_kw_per_s * gap * unit.step_s
            other.sending.soc = unit.soc

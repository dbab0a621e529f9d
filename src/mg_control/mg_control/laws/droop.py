"""Primary control alone: each unit holds its first set-point, and Δf = −ΔP/ΣD."""

from mg_control.law import Law, Neighbours, Unit, marginal_cost


class Droop(Law):
    def step(self, unit: Unit, neighbours: Neighbours) -> None:
        unit.setpoint_kw = min(max(unit.first_kw, unit.low_kw), unit.high_kw)
        unit.price = marginal_cost(unit, unit.output_kw)

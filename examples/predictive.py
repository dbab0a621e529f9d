"""Distributed model predictive control (MPC). It keeps a solver, so set control.compiled: false.

In each control cycle, a controller plans its incremental cost λ over the next N cycles, and sends
that plan to its neighbours j. It chooses the moves u(k) = λ(k) − λ(k − 1), for k = 1 … N, to

    minimise    Σₖ [ w·(a·D·Δf(k))² + Σⱼ (λ(k) − λⱼ(k))² + r·u(k)² ]
    subject to  |u(k)| ≤ a·ramp·T,    with the prediction  a·D·Δf(k) = a·D·Δf + λ(k) − λ(0)

and applies the first. T is the control cycle, which all controllers share. a is the slope of the
unit's incremental cost, and D its droop. The prediction is the droop's steady state if all units
move alike, and the bound limits the ramp of the set-point. Where Δf = 0 and all λ agree, no unit
moves, and that is the least-cost dispatch.
"""

from functools import partial

import numpy as np
from scipy.optimize import lsq_linear

import tickgrid
from tickgrid import Neighbours, Unit

HORIZON = 10  # N
KW_PER_MW = 1000


class Predictive(tickgrid.Law):
    class Message:
        plan: np.ndarray = tickgrid.array(HORIZON)  # λ(1) … λ(N), per MWh

    frequency_weight: float = tickgrid.parameter(1.0, "w", above=0)
    move_weight: float = tickgrid.parameter(20.0, "r", above=0)
    ramp_kw_per_s: float = tickgrid.parameter(20.0, "the set-point's steepest ramp", above=0)
    uses_plans: float = tickgrid.parameter(1, "0 takes each neighbour's λ to stay as it was sent")
    droop_kw_per_hz: float = tickgrid.derived("D")

    @staticmethod
    def derive(grid: tickgrid.Grid, gains: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        return {"droop_kw_per_hz": grid.droop_kw_per_hz}

    def start(self, unit: Unit, neighbours: Neighbours[Message]) -> None:
        self.summing = np.tri(HORIZON)  # takes the moves to λ(k) − λ(0)
        self.solve = partial(lsq_linear, method="bvls")

    def step(self, unit: Unit, neighbours: Neighbours[Message]) -> None:
        # The problem is in kW of this unit's power, (λ − λ(0))/a, so that it is well scaled.
        price_per_kw = unit.cost_a / KW_PER_MW
        ahead_s = unit.step_s * np.arange(HORIZON)
        weight = np.sqrt(self.frequency_weight if unit.online else 0.0)
        rows = [np.sqrt(self.move_weight) * np.eye(HORIZON), weight * self.summing]
        shortfall_kw = -self.droop_kw_per_hz * unit.deviation_hz
        targets_kw = [np.zeros(HORIZON), np.full(HORIZON, weight * shortfall_kw)]
        for other in neighbours:
            if other.live:
                # The part of its plan that the link's delay has left in the past is skipped.
                times_s = self.uses_plans * (ahead_s + other.age_s)
                plan = np.interp(times_s, ahead_s, other.received.plan)
                rows.append(self.summing)
                targets_kw.append((plan - unit.price) / price_per_kw)

        most_kw = self.ramp_kw_per_s * unit.step_s
        moves_kw = self.solve(np.vstack(rows), np.concatenate(targets_kw), (-most_kw, most_kw)).x
        plan = unit.price + price_per_kw * self.summing @ moves_kw
        unit.price = tickgrid.limit_price(unit, unit.price, plan[0])
        unit.setpoint_kw = tickgrid.offer_kw(unit, unit.price)
        for other in neighbours:
            other.sending.plan = plan

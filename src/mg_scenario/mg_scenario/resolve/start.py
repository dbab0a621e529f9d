"""The steady state in which a run starts."""

from dataclasses import dataclass

import numpy as np

from mg_common.wire import Floats
from mg_control.dispatch import DispatchProblem
from mg_plant.config import Network, Profile, Start, Unit
from mg_plant.power_flow import NoPowerFlowError, solve_power_flow
from mg_scenario.files.document import ScenarioError


@dataclass(frozen=True)
class SteadyState:
    plant: Start
    demand_kw: Floats  # what each controller is told
    loss_kw: float
    marginal_cost: float


def _require_feasible(problem: DispatchProblem, total_kw: float, what: str) -> None:
    low_kw, high_kw = problem.p_min_kw.sum(), problem.p_max_kw.sum()
    slack_kw = 1e-9 * (abs(low_kw) + abs(high_kw))
    if not low_kw - slack_kw <= total_kw <= high_kw + slack_kw:
        key, limit_kw = ("p_max_kw", high_kw) if total_kw > high_kw else ("p_min_kw", low_kw)
        raise ScenarioError(
            ("microgrids",),
            f"the start is infeasible: {what} is {total_kw:,.1f} kW, and {key} adds up to "
            f"{limit_kw:,.1f} kW. Change {key}, load_kw or network_load_kw.",
        )


def steady_state(
    problem: DispatchProblem, network: Network, units: list[Unit], profile: Profile, blind: bool
) -> SteadyState:
    """A law that is `blind` to the losses leaves them to the droop, off nominal frequency."""
    local_kw = np.array([unit.load_kw for unit in units])
    local_kw[profile.units] += [np.interp(0.0, profile.time_s, x) for x in profile.net_load_kw]
    ratings_kw = np.array([unit.rating_kw for unit in units])
    demand_kw = local_kw + sum(network.load_kw) * ratings_kw / ratings_kw.sum()
    droop = np.array([unit.droop_kw_per_hz for unit in units])
    _require_feasible(problem, demand_kw.sum(), "demand")

    def share(total_kw: float) -> Floats:
        setpoint_kw = problem.solve(demand_kw.sum() if blind else total_kw).p_kw
        return setpoint_kw + (total_kw - setpoint_kw.sum()) * droop / droop.sum()

    try:
        flow = solve_power_flow(network, units, local_kw, share)
    except NoPowerFlowError as error:
        problem_text = f"{error}. Check the impedances and their units, or lower the load."
        raise ScenarioError(("network",), problem_text) from None
    total_kw = float(flow.generation_kw.sum())
    _require_feasible(problem, total_kw, "demand with losses")
    optimum = problem.solve(demand_kw.sum() if blind else total_kw)
    start = Start(
        flow.magnitude_pu.tolist(),
        flow.angle_rad.tolist(),
        optimum.p_kw.tolist(),
        float((optimum.p_kw.sum() - total_kw) / droop.sum()),
    )
    return SteadyState(start, demand_kw, total_kw - demand_kw.sum(), optimum.marginal_cost)

"""The steady state in which a run starts."""

from dataclasses import dataclass, replace

import numpy as np

from mg_common.arrays import Floats
from mg_common.remembered import remembered_by_value
from mg_control.design.dispatch import DispatchProblem
from mg_plant.builtin.dq.steady import at_speed
from mg_plant.builtin.network.power_flow import (
    NoPowerFlowError,
    ReactiveLimitsError,
    solve_power_flow,
)
from mg_plant.config import Network, Profile, Profiled, Start, UnitConfig
from mg_plant.equipment.loads import drawn_powers
from mg_scenario.document import ScenarioError
from mg_scenario.schema.scenario import Scenario

_BLIND_ROUNDS = 4
_MOST_ROUNDS = 30


@dataclass(frozen=True)
class SteadyState:
    """The plant's state at time 0, and the dispatch that goes with it."""

    plant: Start
    problem: DispatchProblem  # with the limits that the sources have then
    demand_kw: Floats  # what each controller is told
    loss_kw: float
    marginal_cost: float


def _require_feasible(problem: DispatchProblem, total_kw: float, what: str) -> None:
    low_kw, high_kw = problem.p_min_kw.sum(), problem.p_max_kw.sum()
    slack_kw = 1e-9 * (abs(low_kw) + abs(high_kw))
    if not low_kw - slack_kw <= total_kw <= high_kw + slack_kw:
        key = "p_max_kw" if total_kw > high_kw else "p_min_kw"
        limit_kw = high_kw if total_kw > high_kw else low_kw
        raise ScenarioError(
            ("microgrids",),
            f"the start is infeasible: {what} is {total_kw:,.1f} kW, and {key} adds up to "
            f"{limit_kw:,.1f} kW. Change {key}, load_kw or network_load_kw.",
        )


def steady_state(
    scenario: Scenario,
    problem: DispatchProblem,
    network: Network,
    units: list[UnitConfig],
    profile: Profile,
) -> SteadyState:
    """Returns the steady state at time 0, with each unit at its `start_kw` or at the optimum.

    If the set-points do not add up to the demand and the losses, droop supplies the difference, and
    the frequency starts off nominal. That happens under a law that ignores losses, and where
    `start_kw` is given.
    """
    blind = not scenario.law.traits.sees_losses
    given_kw = np.array([m.start_kw for m in scenario.microgrids], float)
    nominal_hz, detailed = scenario.plant.frequency_hz, scenario.plant.detailed
    return _steady_state(problem, network, units, profile, given_kw, blind, nominal_hz, detailed)


@remembered_by_value
def _steady_state(
    problem: DispatchProblem,
    network: Network,
    units: list[UnitConfig],
    profile: Profile,
    given_kw: Floats,
    blind: bool,
    nominal_hz: float,
    detailed: bool,
) -> SteadyState:
    """Returns the steady state, by repeating the power flow until frequency and demand settle.

    `given_kw` is each unit's `start_kw`, or NaN. `blind` says that the law ignores losses, so the
    set-points cover only the demand.
    """
    given_kw = given_kw.clip(problem.p_min_kw, problem.p_max_kw)
    added_kw = profile.at_start_kw(Profiled.LOCAL_LOAD)
    local_kw = np.array([unit.load_kw + added_kw.get(i, 0.0) for i, unit in enumerate(units)])
    added_kw = profile.at_start_kw(Profiled.NODE_LOAD)
    bus_kw = [load_kw + added_kw.get(node, 0.0) for node, load_kw in enumerate(network.load_kw)]
    network = replace(network, load_kw=bus_kw)
    ratings_kw = np.array([unit.rating_kw for unit in units])
    droop = np.array([unit.droop_kw_per_hz for unit in units])
    keeps_limits = np.array([unit.kind.keeps_limits for unit in units])

    mixes = network.load_mixes
    unit_nodes = [unit.node for unit in units]
    dc = [unit.dc for unit in units]

    def demand_at(magnitude_pu: Floats, frequency_pu: float) -> Floats:
        """Returns each unit's local load plus its share, by rating, of the network's load, in kW.

        The loads are those drawn at these voltages and this frequency.
        """
        squared_pu = magnitude_pu[: len(mixes)] ** 2
        grid_kw = drawn_powers(mixes, network.load_kva, squared_pu, frequency_pu).real.sum()
        ac_kva = drawn_powers(
            mixes[unit_nodes], local_kw + 0j, squared_pu[unit_nodes], frequency_pu
        )
        return np.where(dc, local_kw, ac_kva.real) + float(grid_kw) * ratings_kw / ratings_kw.sum()

    def is_settled(used_pu: float, found_pu: float, magnitude_pu: Floats) -> bool:
        """Returns whether the power flow solved at frequency `used_pu` also holds at `found_pu`."""
        if abs(found_pu - used_pu) < 1e-12:
            return True
        squared_pu = magnitude_pu[: len(mixes)] ** 2
        used, found = (drawn_powers(mixes, 1 + 1j, squared_pu, x) for x in (used_pu, found_pu))
        return not detailed and np.array_equal(used, found)  # in dq, reactances follow it too

    def free_droop(setpoint_kw: Floats) -> Floats:
        """Returns each unit's droop gain, or 0 for one at an upper limit that it cannot exceed.

        If that is true of all units, each keeps its gain.
        """
        free = ~(keeps_limits & (setpoint_kw >= problem.p_max_kw))
        return droop * free if free.any() else droop

    def setpoints_kw(total_kw: float) -> Floats:
        optimal_kw = problem.solve(demand_kw.sum() if blind else total_kw).p_kw
        return np.where(np.isnan(given_kw), optimal_kw, given_kw)

    def deviation_hz(total_kw: float) -> float:
        setpoint_kw = setpoints_kw(total_kw)
        return float((setpoint_kw.sum() - total_kw) / free_droop(setpoint_kw).sum())

    def share(total_kw: float) -> Floats:
        setpoint_kw = setpoints_kw(total_kw)
        weights = free_droop(setpoint_kw)
        return setpoint_kw + (total_kw - setpoint_kw.sum()) * weights / weights.sum()

    frequency_pu = 1.0
    demand_kw = demand_at(np.ones(len(mixes)), frequency_pu)
    _require_feasible(problem, demand_kw.sum(), "demand")
    for done in range(1, _MOST_ROUNDS):
        grid = at_speed(network, units, local_kw, frequency_pu if detailed else 1.0)
        try:
            flow = solve_power_flow(*grid, local_kw, share, frequency_pu)
        except ReactiveLimitsError as error:
            problem_text = f"the start is infeasible: {error}. Widen q_min_kvar and q_max_kvar."
            raise ScenarioError(("microgrids",), problem_text) from None
        except NoPowerFlowError as error:
            problem_text = f"{error}. Check the impedances and their units, or lower the load."
            raise ScenarioError(("network",), problem_text) from None
        used_kw, demand_kw = demand_kw, demand_at(flow.magnitude_pu, frequency_pu)
        total_kw = float(flow.generation_kw.sum())
        used_pu, frequency_pu = frequency_pu, 1 + deviation_hz(total_kw) / nominal_hz
        # A blind law's set-points follow the demand, which may follow the voltages.
        follows_demand = blind and done < _BLIND_ROUNDS and not np.array_equal(used_kw, demand_kw)
        if not follows_demand and is_settled(used_pu, frequency_pu, flow.magnitude_pu):
            break
    _require_feasible(problem, total_kw, "demand with losses")
    for index, (unit, kva) in enumerate(zip(units, abs(flow.output_kva), strict=True)):
        if unit.kind.keeps_limits and kva > unit.rating_kva * (1 + 1e-6):
            raise ScenarioError(
                ("microgrids", index, "rating_kva"),
                f"{unit.name} would start at {kva:,.1f} kVA, beyond its {unit.rating_kva:,.1f}. "
                "Raise it, or change emf_pu or voltage_pu so that it carries less reactive power.",
            )
    optimum = problem.solve(demand_kw.sum() if blind else total_kw)
    start = Start(
        flow.magnitude_pu.tolist(),
        flow.angle_rad.tolist(),
        setpoints_kw(total_kw).tolist(),
        deviation_hz(total_kw),
        flow.output_kva.real.tolist(),
        flow.output_kva.imag.tolist(),
        flow.limiter_pu.tolist(),
    )
    return SteadyState(start, problem, demand_kw, total_kw - demand_kw.sum(), optimum.marginal_cost)

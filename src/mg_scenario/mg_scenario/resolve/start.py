"""The steady state in which a run starts."""

from dataclasses import dataclass, replace

import numpy as np

from mg_common.arrays import Floats
from mg_common.channels import LIMITS
from mg_common.remembered import remembered_by_value
from mg_control.design.dispatch import DispatchProblem
from mg_plant.builtin.dq.steady import at_speed
from mg_plant.builtin.network.power_flow import (
    NoPowerFlowError,
    PowerFlow,
    ReactiveLimitsError,
    solve_power_flow,
)
from mg_plant.config import Network, Profile, Profiled, Start, UnitConfig
from mg_plant.equipment.loads import drawn_powers
from mg_plant.equipment.unit import reactive_room_kvar, within_rating_kw
from mg_scenario.document import ScenarioError
from mg_scenario.files.objective import Island, target_function
from mg_scenario.resolve.units import battery_values
from mg_scenario.schema.scenario import Scenario

_BLIND_ROUNDS = 4
_TARGET_ROUNDS = 4  # since the losses follow the dispatch
_MOST_ROUNDS = 30


@dataclass(frozen=True)
class SteadyState:
    """The plant's state at time 0, and the dispatch that goes with it."""

    plant: Start
    problem: DispatchProblem  # with the limits that the sources have then
    local_kw: Floats  # each unit's local load
    demand_kw: Floats  # what each controller is told
    loss_kw: float
    marginal_cost: float


def within_ratings(
    problem: DispatchProblem, units: list[UnitConfig], local_kw: Floats
) -> DispatchProblem:
    """Returns the problem with the limits that the converters' ratings leave at these loads."""
    limits_kw = np.column_stack([problem.p_min_kw, problem.p_max_kw])
    for index, unit in enumerate(units):
        if LIMITS.name in unit.channels and (unit.dc or unit.kind.keeps_limits):
            low_kw, high_kw = limits_kw[index]
            dc_load_kw = local_kw[index] * unit.dc
            limits_kw[index] = within_rating_kw(low_kw, high_kw, unit.rating_kva, dc_load_kw)
    return replace(problem, p_min_kw=limits_kw[:, 0], p_max_kw=limits_kw[:, 1])


def _reactive_limits_kvar(units: list[UnitConfig], flow: PowerFlow) -> Floats:
    """Returns each unit's limits on Q, narrowed for an interlinking converter at its rating."""
    limits_kvar = np.array([(unit.q_min_kvar, unit.q_max_kvar) for unit in units])
    for index, (unit, kva) in enumerate(zip(units, flow.output_kva, strict=True)):
        room_kvar = reactive_room_kvar(unit.rating_kva, kva.real)
        if unit.dc and (abs(kva.imag) > room_kvar or flow.limiter_pu[index]):
            limits_kvar[index] = limits_kvar[index].clip(-room_kvar, room_kvar)
    return limits_kvar


def _require_feasible(problem: DispatchProblem, total_kw: float, what: str) -> None:
    low_kw, high_kw = problem.p_min_kw.sum(), problem.p_max_kw.sum()
    slack_kw = 1e-9 * (abs(low_kw) + abs(high_kw))
    if not low_kw - slack_kw <= total_kw <= high_kw + slack_kw:
        key = "p_max_kw" if total_kw > high_kw else "p_min_kw"
        limit_kw = high_kw if total_kw > high_kw else low_kw
        raise ScenarioError(
            ("microgrids",),
            f"the start is infeasible: {what} is {total_kw:,.1f} kW, and {key} adds up to "
            f"{limit_kw:,.1f} kW. Change {key}, load_kw or network_load_kw, or the rating_kva of "
            "any converter that cannot carry its source's range.",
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

    def start_at(kw: Floats) -> SteadyState:
        return _steady_state(problem, network, units, profile, kw, blind, nominal_hz, detailed)

    start = start_at(given_kw)
    if not scenario.objective.is_users:
        return start
    target_kw = target_function(scenario)
    now = within_ratings(problem, units, start.local_kw)
    soc = battery_values(scenario, "soc")
    for _ in range(_TARGET_ROUNDS):
        total_kw = float(start.demand_kw.sum() + (0.0 if blind else start.loss_kw))
        island = Island(
            0.0, scenario.names, total_kw, start.demand_kw, now.p_min_kw, now.p_max_kw, soc
        )
        start = start_at(np.where(np.isnan(given_kw), target_kw(island), given_kw))
    return start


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
    added_kw = profile.at_start_kw(Profiled.LOCAL_LOAD)
    local_kw = np.array([unit.load_kw + added_kw.get(i, 0.0) for i, unit in enumerate(units)])
    of_sources, problem = problem, within_ratings(problem, units, local_kw)
    given_kw = given_kw.clip(problem.p_min_kw, problem.p_max_kw)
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
    limited = units
    for done in range(1, _MOST_ROUNDS):
        grid = at_speed(network, limited, local_kw, frequency_pu if detailed else 1.0)
        try:
            flow = solve_power_flow(*grid, local_kw, share, frequency_pu)
        except ReactiveLimitsError as error:
            fix = "Widen q_min_kvar and q_max_kvar, or raise a DC unit's rating_kva"
            problem_text = f"the start is infeasible: {error}. {fix}."
            raise ScenarioError(("microgrids",), problem_text) from None
        except NoPowerFlowError as error:
            problem_text = f"{error}. Check the impedances and their units, or lower the load."
            raise ScenarioError(("network",), problem_text) from None
        used_kw, demand_kw = demand_kw, demand_at(flow.magnitude_pu, frequency_pu)
        total_kw = float(flow.generation_kw.sum())
        used_pu, frequency_pu = frequency_pu, 1 + deviation_hz(total_kw) / nominal_hz
        # A blind law's set-points follow the demand, which may follow the voltages.
        follows_demand = blind and done < _BLIND_ROUNDS and not np.array_equal(used_kw, demand_kw)
        used_kvar = [(unit.q_min_kvar, unit.q_max_kvar) for unit in limited]
        limits_kvar = _reactive_limits_kvar(units, flow)
        if not np.allclose(used_kvar, limits_kvar, rtol=1e-9):
            limited = [
                replace(unit, q_min_kvar=low, q_max_kvar=high)
                for unit, (low, high) in zip(units, limits_kvar.tolist(), strict=True)
            ]
        elif not follows_demand and is_settled(used_pu, frequency_pu, flow.magnitude_pu):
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
    loss_kw = total_kw - demand_kw.sum()
    return SteadyState(start, of_sources, local_kw, demand_kw, loss_kw, optimum.marginal_cost)

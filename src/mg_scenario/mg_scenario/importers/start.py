"""Brings an imported grid to the start that its file means, or says why it has none."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from mg_common.arrays import Floats
from mg_common.errors import InputError
from mg_common.units import KW_PER_MW
from mg_control.design.dispatch import DispatchProblem
from mg_plant.builtin.network.power_flow import NoPowerFlowError, emf_setting_pu, solve_power_flow
from mg_plant.config import Network, UnitConfig
from mg_scenario.document import ScenarioError
from mg_scenario.importers.case import Case, listed
from mg_scenario.resolve import grid
from mg_scenario.resolve.costs import dispatch_problem
from mg_scenario.resolve.start import SteadyState, steady_state
from mg_scenario.resolve.units import limits_at_start_kw, plant_units
from mg_scenario.schema.scenario import Scenario

_FOLLOWER = "pv"  # the source that puts in a given power and holds no voltage
_MOST_MOVED = 3


class NoStartError(InputError):
    """An imported grid has no steady state. The message is in the file's own terms already."""


def _carries(network: Network, units: list[UnitConfig], dispatch_kw: Floats) -> bool:
    """Whether the power flow has a solution at this dispatch, with the losses shared by rating."""
    ratings_kw = np.array([unit.rating_kw for unit in units])

    def share(total_kw: float) -> Floats:
        return dispatch_kw + (total_kw - dispatch_kw.sum()) * ratings_kw / ratings_kw.sum()

    try:
        solve_power_flow(network, units, np.zeros(len(units)), share)
    except NoPowerFlowError:
        return False
    return True


def _overload_error(path: Path, case: Case, cheapest_kw: Floats) -> NoStartError:
    moved = sorted(
        zip(case.generators, cheapest_kw, strict=True), key=lambda x: -abs(x[1] - x[0].output_kw)
    )
    moves = [
        f"{x.label} from {x.output_kw / KW_PER_MW:,.6g} to {kw / KW_PER_MW:,.6g} MW"
        for x, kw in moved[:_MOST_MOVED]
    ]
    return NoStartError(
        f"{path}: the network carries the file's own dispatch, but no steady state is found at "
        f"the cheapest one, which takes no account of the lines. That moves {', '.join(moves)}. "
        "Narrow the limits of power towards the file's dispatch."
    )


def _require_capacity(path: Path, case: Case, problem: DispatchProblem, load_kw: float) -> None:
    low_kw, high_kw = problem.p_min_kw.sum(), problem.p_max_kw.sum()
    nearest_kw = min(max(load_kw, low_kw), high_kw)
    if not np.isclose(load_kw, nearest_kw):
        bound, fix = ("most", "upper") if load_kw > high_kw else ("least", "lower")
        raise NoStartError(
            f"{path}: the start is infeasible: the load is {load_kw / KW_PER_MW:,.6g} MW, and the "
            f"units give at {bound} {nearest_kw / KW_PER_MW:,.6g} MW. The grid is islanded, so "
            f"even a slack keeps to its limits. Change the load, or the {fix} limit of power of "
            f"{listed([x.label for x in case.generators])}."
        )


def prepare_start(path: Path, case: Case, scenario: Scenario) -> None:
    """Raises an error if the imported grid has no steady state, and sets some units' `emf_pu`.

    A grid-forming unit for which the file gives reactive power, and no voltage set-point, gets the
    EMF at which it starts with that reactive power.
    """
    network = grid.plant_network(scenario)
    profile = grid.plant_profile(scenario, network)
    units = plant_units(scenario, network)
    limits_kw = np.array([limits_at_start_kw(x, scenario.plant, None) for x in scenario.microgrids])
    problem = replace(
        dispatch_problem(scenario), p_min_kw=limits_kw[:, 0], p_max_kw=limits_kw[:, 1]
    )
    _require_capacity(path, case, problem, sum(network.load_kw))
    given_kvar = {
        index: x.output_kvar
        for index, x in enumerate(case.generators)
        if x.output_kvar is not None and x.kind.forms_grid
    }
    load_kvar, stand_ins = list(network.load_kvar), list(units)
    for index, kvar in given_kvar.items():
        load_kvar[units[index].node] -= kvar
        stand_ins[index] = replace(units[index], source=_FOLLOWER, emf_pu=0.0)
    network = replace(network, load_kvar=load_kvar)
    try:
        start = steady_state(scenario, problem, network, stand_ins, profile).plant
    except ScenarioError as error:
        own_kw = np.array([x.output_kw for x in case.generators])
        if error.path == ("network",) and own_kw.any() and _carries(network, stand_ins, own_kw):
            raise _overload_error(path, case, problem.solve(own_kw.sum()).p_kw) from None
        raise
    for index, kvar in given_kvar.items():
        unit, kva = units[index], complex(start.output_kw[index], kvar)
        emf_pu = emf_setting_pu(unit, start.magnitude_pu[unit.node], kva)
        case.generators[index].keys["emf_pu"] = emf_pu
    case.note_each(
        "These start with the file's reactive power. Unlike there, they then support voltage and "
        "frequency, as every grid-forming source does",
        [case.generators[index].label for index in given_kvar],
    )


def note_binding_guesses(case: Case, start: SteadyState) -> None:
    binding = [
        f"{x.label} at {key}"
        for x, setpoint_kw in zip(case.generators, start.plant.setpoint_kw, strict=True)
        for key in x.assumed
        if np.isclose(setpoint_kw, getattr(x, key))
    ]
    case.note_each("Check these assumed limits, since they decide the dispatch", binding)


def has_room(start: SteadyState, share: float) -> bool:
    """Whether the units could follow a change in all loads by this share."""
    needed_kw = (1 + share) * start.demand_kw.sum() + (1 + 4 * share) * start.loss_kw
    return bool(start.problem.p_min_kw.sum() < needed_kw < start.problem.p_max_kw.sum())

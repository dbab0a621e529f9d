"""A scenario's dispatch problem, with its own costs or with its objective's equivalent ones."""

from dataclasses import replace

import numpy as np

from mg_common.arrays import Floats
from mg_common.units import KW_PER_MW
from mg_control.design.dispatch import DispatchProblem
from mg_control.design.objectives import MIDDLE_SOC
from mg_scenario.resolve.units import battery_values, rating_kw
from mg_scenario.schema.microgrid import Cost
from mg_scenario.schema.scenario import Scenario

FLAT_RISE_SHARE = 0.01


def given_problem(scenario: Scenario) -> DispatchProblem:
    """Returns the dispatch problem with the scenario's exact costs and limits.

    It serves to work out what a dispatch costs. It cannot be solved if a cost is linear.
    """
    costs = [(m, m.cost or Cost()) for m in scenario.microgrids]
    rows = [(cost.a, cost.b, cost.c, m.p_min_kw, m.p_max_kw) for m, cost in costs]
    return DispatchProblem(*np.array(rows).T)


def charge_gains(scenario: Scenario) -> Floats:
    """Returns by how much each unit's λ falls from empty to full. It is 0 without a battery."""
    stores = np.array([m.kind.stores_energy for m in scenario.microgrids])
    return scenario.objective.charge_gain * stores


def at_charge(problem: DispatchProblem, gains: Floats, soc: Floats | float) -> DispatchProblem:
    """Returns the problem at a state of charge, which may be by unit, or by instant and unit."""
    return replace(problem, b=np.where(gains, gains * (MIDDLE_SOC - soc), problem.b))


def _equivalent_problem(scenario: Scenario) -> DispatchProblem:
    """Returns the problem whose optimum is the objective. `design/objectives.py` has its equation.

    It has every battery at the mean charge of the start. A run thus starts with no balancing under
    way, and a law that ignores the charge cannot pass on the set-points that it was given.
    """
    weight_kw = np.array([rating_kw(m) for m in scenario.microgrids])
    zeros = np.zeros_like(weight_kw)
    by_rating = replace(given_problem(scenario), a=KW_PER_MW / weight_kw, b=zeros, c=zeros)
    if not (gains := charge_gains(scenario)).any():
        return by_rating
    stores = gains > 0
    energy_kwh = battery_values(scenario, "energy_kwh")[stores]
    weight_kw[stores] = weight_kw[stores].sum() * energy_kwh / energy_kwh.sum()
    problem = replace(by_rating, a=KW_PER_MW / weight_kw)
    # Unused PV power is lost, so PV is at its limit before any other unit leaves its lower one.
    lowest, _ = at_charge(problem, gains, 1.0).price_range()
    is_pv = [m.kind.follows_pv_profile for m in scenario.microgrids]
    problem = replace(problem, b=np.where(is_pv, lowest - problem.p_max_kw / weight_kw, 0.0))
    mean_soc = np.average(battery_values(scenario, "soc")[stores], weights=energy_kwh)
    return at_charge(problem, gains, float(mean_soc))


def dispatch_problem(scenario: Scenario) -> DispatchProblem:
    """Returns the dispatch problem that the laws solve, with each linear cost made slightly convex.

    The laws need every quadratic coefficient `a` to be above 0.
    """
    if not scenario.objective.has_costs:
        return _equivalent_problem(scenario)
    given = given_problem(scenario)
    rise = FLAT_RISE_SHARE * (max(map(abs, given.price_range())) or 1.0)
    range_mw = (given.p_max_kw - given.p_min_kw) / KW_PER_MW
    # Unused PV power is lost, so PV precedes a battery of the same incremental cost, and fills it.
    first = (given.a == 0) & [m.kind.follows_pv_profile for m in scenario.microgrids]
    a = np.where(given.a, given.a, rise / np.where(range_mw, range_mw, 1.0))
    return replace(given, a=a, b=given.b - 2 * rise * first)

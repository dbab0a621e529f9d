"""A scenario's dispatch problem."""

from dataclasses import replace

import numpy as np

from mg_common.units import KW_PER_MW
from mg_control.design.dispatch import DispatchProblem
from mg_scenario.schema.scenario import Scenario

FLAT_RISE_SHARE = 0.01


def given_problem(scenario: Scenario) -> DispatchProblem:
    """Returns the dispatch problem with the scenario's exact costs and limits.

    It serves to work out what a dispatch costs. It cannot be solved if a cost is linear.
    """
    rows = [(m.cost.a, m.cost.b, m.cost.c, m.p_min_kw, m.p_max_kw) for m in scenario.microgrids]
    return DispatchProblem(*np.array(rows).T)


def dispatch_problem(scenario: Scenario) -> DispatchProblem:
    """Returns the dispatch problem that the laws solve, with each linear cost made slightly convex.

    The laws need every quadratic coefficient `a` to be above 0.
    """
    given = given_problem(scenario)
    rise = FLAT_RISE_SHARE * (max(map(abs, given.price_range())) or 1.0)
    range_mw = (given.p_max_kw - given.p_min_kw) / KW_PER_MW
    # Unused PV power is lost, so PV precedes a battery of the same incremental cost, and fills it.
    first = (given.a == 0) & [m.kind.follows_pv_profile for m in scenario.microgrids]
    a = np.where(given.a, given.a, rise / np.where(range_mw, range_mw, 1.0))
    return replace(given, a=a, b=given.b - 2 * rise * first)

"""A scenario's criteria, as the plant follows them."""

from bisect import bisect_right
from collections.abc import Sequence
from typing import Any

from mg_plant.config import CriterionConfig, Network
from mg_scenario.resolve.relays import plant_conditions
from mg_scenario.schema.scenario import Scenario


def plant_criteria(scenario: Scenario, network: Network) -> list[CriterionConfig]:
    """Returns the criteria for the built-in plant. Any other is judged on its readings."""
    criteria = scenario.requirements.criteria
    if not (criteria and scenario.plant.kind.reports_grid):
        return []
    return [
        CriterionConfig(**vars(condition), during_s=x.during_s, mean_over_s=x.mean_over_s)
        for x, condition in zip(
            criteria, plant_conditions(criteria, scenario, network), strict=True
        )
    ]


def criteria_moved(
    scenario: Scenario, old_s: Sequence[float], new_s: Sequence[float]
) -> list[dict[str, Any]]:
    """Returns the criteria as data, for a run whose events and end move from `old_s` to `new_s`.

    Each time in a `during_s` keeps its distance from the last of those that is not after it.
    """

    def moved(time_s: float) -> float:
        last = bisect_right(old_s, time_s) - 1
        return time_s if last < 0 else float(new_s[last] + (time_s - old_s[last]))

    return [
        x.model_dump() | ({"during_s": list(map(moved, x.during_s))} if x.during_s else {})
        for x in scenario.requirements.criteria
    ]

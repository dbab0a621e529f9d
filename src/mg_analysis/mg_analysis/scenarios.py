"""Loads a scenario, with the requirements that its run is held to."""

from mg_scenario.load import ScenarioLike, load_scenario, scenario_from_text

__all__ = ["ScenarioLike", "load_scenario", "scenario_from_text"]

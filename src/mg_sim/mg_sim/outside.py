"""Simulates a scenario's controllers on an instance of `tickgrid.Plant`, in this process."""

from dataclasses import replace
from functools import partial

from mg_analysis.results import Run
from mg_common.errors import InputError
from mg_plant.kinds import PYTHON
from mg_plant.outside.adapter import OutsidePlant
from mg_plant.outside.interface import Plant
from mg_scenario.resolve.system import resolve
from mg_scenario.schema.scenario import Scenario
from mg_sim.simulator import run_simulation


def simulate_on(plant: Plant, scenario: Scenario) -> Run:
    """Simulates the scenario on the given `Plant`, in place of the plant that it names."""
    if not isinstance(plant, Plant):
        raise InputError("plant must be an instance of a subclass of tickgrid.Plant: `MyPlant()`.")
    no_file = {"model": PYTHON.model, "file": None, "parameters": None, "signals": None}
    scenario = scenario.model_copy(update={"plant": scenario.plant.model_copy(update=no_file)})
    system = resolve(scenario, needs_plant_file=False)
    system = system.described_with(plant=replace(PYTHON, label=type(plant).__name__))
    return Run(run_simulation(system, make_backend=partial(OutsidePlant, plant=plant)), scenario)

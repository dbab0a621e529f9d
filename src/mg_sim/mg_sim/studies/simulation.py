"""One simulator run, ready for analysis."""

from mg_analysis.metrics.run import Run
from mg_scenario.resolve.system import resolve
from mg_scenario.schema.scenario import Scenario
from mg_sim.simulator import run_simulation


def simulate_scenario(scenario: Scenario) -> Run:
    return Run(run_simulation(resolve(scenario)), scenario)

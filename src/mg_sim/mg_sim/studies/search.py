"""Finds a law's best steps for one scenario, by simulation."""

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import differential_evolution

from mg_analysis.metrics.run import Run
from mg_common.wire import Floats
from mg_scenario.load import load_scenario
from mg_scenario.resolve.system import resolve
from mg_scenario.schema.scenario import Scenario
from mg_sim.simulator import run_simulation
from mg_sim.studies.recovery import distance_from_rest, recovery_s, step_overrides

_WIDEST_FACTOR = 4.0
_GENERATIONS = 9
_POPULATION_PER_STEP = 4


def best_steps(scenario: Scenario) -> Scenario:
    """Scales each of the scenario's steps so as to recover soonest, and never does worse."""
    # A coarse plant is enough to rank the candidates.
    system = resolve(load_scenario(scenario, {"plant.step_ms": 5, "record_hz": 25}))
    start = {key: values for key, values in vars(system.steps).items() if values.any()}

    def scaled(logarithms: Floats) -> dict[str, Floats]:
        return {
            key: x * math.exp(log) for (key, x), log in zip(start.items(), logarithms, strict=True)
        }

    def score(logarithms: Floats) -> float:
        steps = scaled(logarithms)
        z_factor = steps["cost_scale"][0] / start["cost_scale"][0]  # z at rest follows the scale
        controllers = [
            replace(
                config,
                **{key: float(values[index]) for key, values in steps.items()},  # type: ignore[arg-type]
                initial_z=config.initial_z * z_factor,
                peers=tuple(replace(x, initial_z=x.initial_z * z_factor) for x in config.peers),
            )
            for index, config in enumerate(system.controllers)
        ]
        run = Run(run_simulation(replace(system, controllers=controllers)), scenario)
        errors = distance_from_rest(run)
        seconds = recovery_s(run, errors)
        return 1e3 + math.log1p(errors[-1]) if seconds is None else seconds

    found = differential_evolution(
        score,
        [(-math.log(_WIDEST_FACTOR), math.log(_WIDEST_FACTOR))] * len(start),
        x0=np.zeros(len(start)),
        maxiter=_GENERATIONS,
        popsize=_POPULATION_PER_STEP,
        seed=scenario.seed,
        polish=False,
    )
    return load_scenario(scenario, step_overrides(scaled(found.x)))

"""Finds a law's best gains for one scenario, by simulation."""

import math

import numpy as np
from scipy.optimize import differential_evolution

from mg_analysis.scenarios import load_scenario
from mg_analysis.signals.run import Run
from mg_common.arrays import Floats
from mg_scenario.resolve.system import resolve
from mg_scenario.schema.scenario import Scenario
from mg_sim.simulator import run_simulation
from mg_sim.studies.recovery import distance_from_rest, gain_overrides, recovery_s

_WIDEST_FACTOR = 4.0
_GENERATIONS = 9
_POPULATION_PER_GAIN = 4


def best_gains(scenario: Scenario) -> Scenario:
    """Minimises the recovery time over the gains, by SciPy's differential evolution.

    The search is over the logarithm of one factor for each gain, from 1/4 to 4, which scales that
    gain in every controller. A candidate costs one simulation. One that never recovers ranks
    behind all that do, by its final error. The scenario's own gains are in the first population,
    so the result is no worse than they are on the coarse plant that the search uses.
    """
    # A coarse plant is enough to rank the candidates.
    system = resolve(load_scenario(scenario, {"plant.step_ms": 5, "record_hz": 25}))
    start = {key: values for key, values in system.gains.items() if values.any()}

    def scaled(logarithms: Floats) -> dict[str, Floats]:
        return system.gains | {
            key: x * math.exp(log) for (key, x), log in zip(start.items(), logarithms, strict=True)
        }

    def score(logarithms: Floats) -> float:
        candidate = system.with_gains(scaled(logarithms))
        run = Run(run_simulation(candidate, tests_stability=False), scenario)
        errors = distance_from_rest(run)
        seconds = recovery_s(run, errors)
        return 1e3 + math.log1p(errors[-1].max()) if seconds is None else seconds

    found = differential_evolution(
        score,
        [(-math.log(_WIDEST_FACTOR), math.log(_WIDEST_FACTOR))] * len(start),
        x0=np.zeros(len(start)),
        maxiter=_GENERATIONS,
        popsize=_POPULATION_PER_GAIN,
        seed=scenario.seed,
        polish=False,
    )
    return load_scenario(scenario, gain_overrides(scaled(found.x)))

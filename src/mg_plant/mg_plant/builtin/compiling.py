"""Which of the plant's kernels a run needs. The others are never compiled."""

from functools import partial

import numpy as np

from mg_common.jit import Job, load
from mg_plant.builtin.dq.circuit import step_circuit
from mg_plant.builtin.dynamics import SOURCE_STEPS, follow_profile, step_sources
from mg_plant.builtin.extremes import track_extremes
from mg_plant.builtin.network.solver import gather_loads, solve_network
from mg_plant.builtin.overload import lower_overloaded_islands
from mg_plant.builtin.protection.criteria import step_criteria
from mg_plant.builtin.protection.frequency_meter import step_frequency_meters
from mg_plant.builtin.protection.power_meter import step_power_meters
from mg_plant.builtin.protection.relays import step_relays
from mg_plant.builtin.reporting import fill_report
from mg_plant.builtin.state import Model
from mg_plant.builtin.stepping import advance


def plant_kernels(model: Model) -> list[Job]:
    """Returns a job to load or compile each Numba function that a run of this model will call."""
    shared = model.shared[0]
    needed = [
        (shared["detailed"], partial(load, step_circuit, model)),
        (True, partial(load, advance, model, 0)),
        (True, partial(load, solve_network, model)),
        (True, partial(load, track_extremes, model)),
        (True, partial(load, fill_report, model)),
        (True, partial(load, step_sources, model, 0.0)),
        (True, partial(load, gather_loads, model)),
        (len(model.relays), partial(load, step_relays, model)),
        (len(model.criteria), partial(load, step_criteria, model)),
        (len(model.power_meters), partial(load, step_power_meters, model)),
        (len(model.frequency_meters), partial(load, step_frequency_meters, model)),
        (len(model.profile_targets), partial(load, follow_profile, model, False)),
        (shared["has_peaks"], partial(load, lower_overloaded_islands, model, 0.0)),
    ]
    jobs: list[Job] = [job for is_needed, job in needed if is_needed]
    for kind in np.unique(model.units["kind"]):
        jobs.append(partial(load, SOURCE_STEPS[kind], model.units[0], 0.0, 0.0))
    return jobs

"""Tickgrid: a testbed for distributed secondary frequency control and economic dispatch.

This package is the whole public Python API. The `mg_*` packages are private.

    to run and judge a scenario:   simulate, load_scenario, load_bag, Run, summarize
    for eigenvalues and matrices:  linearize, LinearModel
    to give set-points yourself:   Stepper, and GridEnv in tickgrid.gym
    to write a control law:        Law, Unit, Neighbour, Neighbours, Grid, parameter, derived,
                                   array, offer_kw, marginal_cost, limit_price
    to bring your own plant:       Plant, Readings, Commands, Event
    errors:                        TickgridError, InputError

The example of each name assumes `import tickgrid`. See also docs/reference/python.md.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from mg_analysis.metrics.summary import summarize
from mg_analysis.results import Run, load_bag
from mg_analysis.scenarios import ScenarioLike, load_scenario
from mg_common.errors import InputError, TickgridError
from mg_common.events import Event
from mg_control.design.tuning import Grid
from mg_control.law import (
    Law,
    Neighbour,
    Neighbours,
    Unit,
    array,
    derived,
    limit_price,
    marginal_cost,
    offer_kw,
    parameter,
)
from mg_plant.outside.interface import Commands, Plant, Readings
from mg_sim.linear.model import LinearModel
from mg_sim.stepper import Stepper

__version__ = "0.4.0"
__all__ = [
    "Commands",
    "Event",
    "Grid",
    "InputError",
    "Law",
    "LinearModel",
    "Neighbour",
    "Neighbours",
    "Plant",
    "Readings",
    "Run",
    "Stepper",
    "TickgridError",
    "Unit",
    "array",
    "derived",
    "limit_price",
    "linearize",
    "load_bag",
    "load_scenario",
    "marginal_cost",
    "offer_kw",
    "parameter",
    "simulate",
    "summarize",
]


def simulate(
    scenario: ScenarioLike,
    overrides: Mapping[str, Any] | None = None,
    *,
    plant: Plant | None = None,
) -> Run:
    """Runs a scenario in the simulator, without ROS, and writes nothing.

    Args:
        scenario: the path of a scenario file, the name of a shipped scenario, a dict with the
            file's keys, or the result of `load_scenario`.
        overrides: values by key path, as `--set` takes them. A key's name ends in its unit.
            A value may be from NumPy, and a law may be a `Law` class.
        plant: a `Plant` of your own, to take the place of the built-in one.

    Returns:
        The `Run`. If the grid collapses, the run ends there, and `summarize` says why.

    Raises:
        InputError: the scenario, an override or the control law is wrong.

    Example:
        >>> run = tickgrid.simulate("paper", {"duration_s": 7, "communication.delay_ms": 40})
        >>> print(f"nadir {run.frequency_hz.min():.1f} Hz, end {run.frequency_hz[-1, 0]:.2f} Hz")
        nadir 49.7 Hz, end 50.00 Hz
    """
    # Imported only here, since Numba is slow to import.
    from mg_sim.outside import simulate_on
    from mg_sim.studies.simulation import simulate_scenario

    loaded = load_scenario(scenario, overrides)
    return simulate_scenario(loaded) if plant is None else simulate_on(plant, loaded)


def linearize(
    scenario: ScenarioLike,
    overrides: Mapping[str, Any] | None = None,
    *,
    at_s: float | None = None,
    open_at: Sequence[str] = (),
) -> LinearModel:
    """Linearises the closed loop: the plant, the laws, their sampling and the links' delays.

    The model is checked against the simulator. Its `notes` say what was approximated.

    Args:
        scenario, overrides: as for `simulate`.
        at_s: a time at which the run is at rest. Events at that time have yet to happen. By
            default it is the steady state at the start, which even an unstable loop has.
        open_at: the microgrids at whose set-points the loop is opened. The plant then gets the
            input NAME/command_kw, in place of the law's output NAME/setpoint_kw.

    Raises:
        InputError: an argument is wrong, or the plant is not the built-in one.
        TickgridError: the run is not at rest then, or no linear model follows it.

    Example:
        >>> model = tickgrid.linearize("paper", at_s=8)
        >>> print(f"{model.eigenvalues[0].real:.1f}/s")
        -1.3/s
    """
    from mg_sim.linear.linearising import linearise  # only here, since Numba is slow to import

    return linearise(load_scenario(scenario, overrides), at_s, open_at)

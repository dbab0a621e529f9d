"""How long a run takes to be back at nominal frequency, at least cost, and at its voltage goals."""

from dataclasses import replace

import numpy as np

from mg_analysis.metrics.summary import settling_s
from mg_analysis.rules.control_errors import ControlError, DispatchError, FrequencyError
from mg_analysis.rules.recovery import due_recoveries
from mg_analysis.rules.voltage_errors import voltage_errors
from mg_analysis.signals.disturbances import timelines
from mg_analysis.signals.moving_demand import motion
from mg_analysis.signals.run import Run
from mg_analysis.signals.timing import PATIENCE_S
from mg_common.arrays import Floats
from mg_common.channels import FREQUENCY
from mg_scenario.resolve.grid import plant_network
from mg_scenario.resolve.units import plant_units
from mg_scenario.schema.requirements import SETTLE_WITHIN_S
from mg_scenario.schema.roles import LAW_KEYS


def _in_bands(run: Run, kind: ControlError, errors: Floats) -> Floats:
    """Returns, by instant and unit, the error as a multiple of its band."""
    within_s = run.requirement(SETTLE_WITHIN_S) or PATIENCE_S
    shares = abs(errors) / kind.band(False)
    for group in timelines(run):
        band = kind.band_at(motion(run, group, run.time_s, within_s))
        shares[:, group.units] = (abs(errors) / band)[:, group.units]
    return np.asarray(shares)


def _worst(run: Run, error_hz: Floats, error_kw: Floats) -> Floats:
    of_frequency = _in_bands(run, FrequencyError(run), error_hz)
    return np.maximum(of_frequency, _in_bands(run, DispatchError(run), error_kw))


def distance(run: Run, *, frequency_only: bool = False) -> Floats:
    """Returns, by instant and unit, the largest control error as a multiple of its tolerance.

    The errors are those in frequency, dispatch and any voltage goals. Up to 1 counts as recovered.
    """
    error_hz = run.frequency_hz - run.nominal_hz
    if frequency_only:
        return _in_bands(run, FrequencyError(run), error_hz)
    everything = slice(0, len(run.time_s))
    of_voltage = [_in_bands(run, x, x.size(everything, slice(None))) for x in voltage_errors(run)]
    if run.optimal_kw is None or run.objective.charge_gain:  # which asks for no given outputs
        return np.max([_in_bands(run, FrequencyError(run), error_hz), *of_voltage], axis=0)
    return np.max([_worst(run, error_hz, run.generation_kw - run.optimal_kw), *of_voltage], axis=0)


def distance_from_rest(run: Run) -> Floats:
    """Returns what `distance` does, but measured from the law's own steady state.

    That differs from the ideal for a law that leaves the network losses to droop, and so settles
    off nominal frequency.
    """
    assert run.scenario is not None and run.problem is not None
    if run.law.sees_losses:
        return distance(run)
    units = plant_units(run.scenario, plant_network(run.scenario))
    rest_hz = run.nominal_hz - run.loss_kw / sum(unit.droop_kw_per_hz for unit in units)
    problem = run.problem
    if run.set_limits_kw and run.limits_kw:
        problem = replace(problem, p_min_kw=run.limits_kw[0], p_max_kw=run.limits_kw[1])
    rest_kw = problem.response_kw(problem.price(run.demand_kw))
    return _worst(run, run.frequency_hz - rest_hz[:, None], run.setpoint_kw - rest_kw)


def recovery_s(run: Run, errors: Floats) -> float | None:
    """Returns the longest time that `errors` take, after any disturbance, to settle at 1 or less.

    `errors` are multiples of the tolerance, as from `distance`. It returns None if they fail to
    settle after some disturbance, or if the run did not complete.
    """
    if run.recording.status is None or run.recording.status.status != "completed":
        return None
    times_s = [
        settling_s(
            run.time_s[stage.rows], errors[stage.rows, units].max(axis=1), 1.0, stage.start_s
        )
        for stage, units in due_recoveries(run)
    ]
    return None if None in times_s else max(filter(None, times_s), default=0.0)


def gain_overrides(gains: dict[str, Floats], role: str = FREQUENCY) -> dict[str, dict[str, float]]:
    """Returns the overrides that fix each controller's gains at these values."""
    return {
        f"microgrids.{index}.{LAW_KEYS[role].own_gains}": dict(
            zip(gains, map(float, values), strict=True)
        )
        for index, values in enumerate(zip(*gains.values(), strict=True))
    }

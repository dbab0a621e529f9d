"""The closed loop's modes, for one scenario or for each value of one key."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mg_analysis.scenarios import load_scenario
from mg_common.errors import InputError, TickgridError
from mg_scenario.schema.scenario import Scenario
from mg_sim.linear.linearising import linearise
from mg_sim.linear.model import LinearModel
from mg_sim.studies.sweep import parse_varied, value_as_typed

_LEAST_SHARE = 0.01  # of a mode, for a state to be named


class Point(NamedTuple):
    value: str  # of the varied key, or ""
    scenario: Scenario
    model: LinearModel | None
    refusal: str = ""  # why it has no model


class Locus(NamedTuple):
    key: str  # "" if none is varied
    points: list[Point]


def scenarios_along(
    scenario: str, overrides: Mapping[str, Any], varied: Sequence[str]
) -> tuple[str, dict[str, Scenario]]:
    """Returns the key of `--vary`, and the scenario for each of its values."""
    axes = parse_varied(varied)
    if len(axes) > 1:
        raise InputError(
            "--vary: a root locus follows one key. For a map of two, use `tickgrid sweep`."
        )
    for key, values in axes.items():
        return key, {
            value_as_typed(x): load_scenario(scenario, {**overrides, key: x}) for x in values
        }
    return "", {"": load_scenario(scenario, overrides)}


def find_locus(
    key: str,
    scenarios: Mapping[str, Scenario],
    at_s: float | None,
    open_at: Sequence[str],
    progress: Callable[[int], None],
) -> Locus:
    """Linearises each scenario. One that is refused is a result, unless all are."""
    points = []
    for value, scenario in scenarios.items():
        try:
            points.append(Point(value, scenario, linearise(scenario, at_s, open_at)))
        except TickgridError as error:
            points.append(Point(value, scenario, None, str(error)))
            if len(points) == len(scenarios) and not any(x.model for x in points):
                raise
        progress(len(points))
    return Locus(key, points)


def rightmost(model: LinearModel, count: int) -> list[int]:
    """Returns the places of the rightmost modes in `eigenvalues`, with one for each pair."""
    return np.flatnonzero(model.eigenvalues.imag >= 0)[:count].tolist()


def _mode(model: LinearModel, place: int) -> dict[str, Any]:
    shares = model.participants(place)
    return {
        "growth_per_s": float(model.eigenvalues[place].real),
        "frequency_hz": float(model.frequencies_hz[place]),
        "damping_ratio": float(model.damping_ratios[place]),
        "participation": {x: round(shares[x], 3) for x in shares if shares[x] >= _LEAST_SHARE},
    }


def _summary_of(point: Point, file: str, count: int) -> dict[str, Any]:
    model = point.model
    if model is None:
        return {"value": point.value, "stable": None, "modes": [], "notes": [point.refusal]}
    return {
        "value": point.value,
        "stable": bool((model.eigenvalues.real < 0).all()),
        "modes": [_mode(model, place) for place in rightmost(model, count)],
        "notes": model.notes,
        "file": file,
        "at_s": model.at_s,
        "dt": model.dt,
        "states": len(model.states),
        "conserved": len(model.conserved),
        "error": model.error,
    }


def summarise_locus(locus: Locus, count: int) -> dict[str, Any]:
    """Returns the content of summary.json. Each point's `file` has yet to get its suffix."""
    points = [
        _summary_of(point, f"model_{number}" if locus.key else "model", count)
        for number, point in enumerate(locus.points, 1)
    ]
    return {"key": locus.key or None, "points": points}

"""A user's objective: a function that gives each unit's target, in a file or from Python."""

import inspect
import os
import uuid
from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mg_common.arrays import Floats
from mg_common.errors import InputError
from mg_common.text import read_text
from mg_control.runtime.loading.mistakes import described
from mg_scenario.document import ScenarioError
from mg_scenario.schema.scenario import FUNCTION_PREFIX, OBJECTIVE_KEY, Scenario

_NAME = "target_kw"
_SLACK_SHARE = 1e-3  # of the island's range, for a solver's tolerance

_references: dict[Callable[..., Any], str] = {}


@dataclass(frozen=True)
class Island:
    """One energised island at one instant. Each array has an entry for each of `names`."""

    time_s: float
    names: list[str]
    demand_kw: float  # its load and losses, as far as the limits can meet them
    load_kw: Floats  # each unit's local load, plus its share by rating of the buses' loads
    low_kw: Floats  # the limits now, which are 0 for a unit that is off
    high_kw: Floats
    soc: Floats  # NaN for a unit without a battery


def reference_to_function(function: Callable[..., Any]) -> str:
    """Registers a function, and returns text that names it in a scenario: function:ID/NAME."""
    name = getattr(function, "__name__", _NAME)
    return _references.setdefault(function, f"{FUNCTION_PREFIX}{uuid.uuid4().hex}/{name}")


def _registered(reference: str) -> Callable[..., Any]:
    for function, own in _references.items():
        if own == reference:
            return function
    problem = f"{os.path.basename(reference)} was a function in another process. Give it again."
    raise ScenarioError(OBJECTIVE_KEY, problem)


def read_objective(name: str, folder: Path) -> tuple[str, str]:
    """Returns the full path of a user's objective, or its reference, and its source."""
    if name.startswith(FUNCTION_PREFIX):
        try:
            return name, inspect.getsource(_registered(name))
        except (OSError, TypeError):
            return name, f"# The source of {name} is not available.\n"
    path = os.path.abspath(folder / os.path.expanduser(name))
    if not os.path.isfile(path):
        problem = f"there is no file {path}. Give a path from the scenario's folder."
        raise ScenarioError(OBJECTIVE_KEY, problem)
    return path, read_text(Path(path))


def _function_in(path: str, source: str) -> Any:
    if path.startswith(FUNCTION_PREFIX):
        return _registered(path)
    found: dict[str, Any] = {"__name__": __name__, "__file__": path}
    try:
        exec(compile(source, path, "exec", dont_inherit=True), found)
    except (Exception, SystemExit) as error:
        raise InputError(described(error, path)) from None
    if not callable(found.get(_NAME)):
        raise InputError(f"{path}: there is no objective in it. Write `def {_NAME}(island):`.")
    return found[_NAME]


def _problem_with(target_kw: Floats, island: Island) -> str:
    """Says why no dispatch could meet a target, or returns ""."""
    if target_kw.shape != island.low_kw.shape or not np.isfinite(target_kw).all():
        return f"must return {len(island.names)} finite numbers, one for each of island.names."
    slack_kw = _SLACK_SHARE * (island.high_kw - island.low_kw).sum() + 1e-6
    beyond_kw = abs(target_kw - target_kw.clip(island.low_kw, island.high_kw))
    if beyond_kw[worst := int(beyond_kw.argmax())] > slack_kw:
        return (
            f"gives {island.names[worst]} {target_kw[worst]:,.6g} kW. Keep within its "
            f"island.low_kw and island.high_kw, {island.low_kw[worst]:,.6g} to "
            f"{island.high_kw[worst]:,.6g}."
        )
    if abs(target_kw.sum() - island.demand_kw) > slack_kw:
        return (
            f"gives {target_kw.sum():,.6g} kW in all. Make that island.demand_kw, "
            f"{island.demand_kw:,.6g}."
        )
    return ""


def target_function(scenario: Scenario) -> Callable[[Island], Floats]:
    """Runs the source of a scenario's objective, and returns its function with checks around it.

    Both raise InputError for a mistake. The source in a bag is never run.
    """
    path, source = scenario.control.objective, scenario.loaded.objective_source
    if source is None:
        problem = (
            f"a bag's objective is never run. Override this key with your own {Path(path).name}."
        )
        raise ScenarioError(OBJECTIVE_KEY, problem)
    function = _function_in(path, source)
    file = function.__code__.co_filename if hasattr(function, "__code__") else path

    def checked(island: Island) -> Floats:
        when = f"That was for control.objective, at {island.time_s:g} s."
        try:
            returned = function(deepcopy(island))
        except Exception as error:
            raise InputError(f"{described(error, file)} {when}") from None
        target_kw = np.zeros(0)
        with suppress(TypeError, ValueError):  # which leaves it the wrong shape
            target_kw = np.asarray(returned, float)
        if problem := _problem_with(target_kw, island):
            raise InputError(f"{file}: {getattr(function, '__name__', _NAME)} {problem} {when}")
        return target_kw

    return checked

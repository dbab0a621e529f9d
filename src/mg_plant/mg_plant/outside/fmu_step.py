"""Chooses an FMU's communication step, from its model description. It runs none of the FMU.

The step matters although the standard lets most FMUs take any. In each `doStep`, OpenModelica's
default export takes one Euler step, however long. A discrete model from Simulink's FMI Kit takes
one step of its own length, whatever it is asked for. Both declare a `DefaultExperiment.stepSize`.
"""

import math
from typing import Any

from mg_common.units import NS_PER_S

# By `generationTool`: exporters that can take only the declared step, and claim otherwise.
_ONLY_THE_DECLARED_STEP = ("grtfmi.tlc",)
_ROUNDING = 1e-4  # of a step such as 1/60 s, as a share


def _seconds(text: str | None) -> float | None:
    """Returns a step from the model description, or None if it is absent or unusable."""
    try:
        seconds = float(text or "nan")
    except ValueError:
        return None
    return seconds if 1 / NS_PER_S <= seconds < math.inf else None


def _internal_step_s(description: Any) -> float | None:
    return _seconds(description.coSimulation.fixedInternalStepSize)


def declared_step_s(description: Any) -> float | None:
    """Returns the FMU's fixed internal step, or else the step that it prefers, or None."""
    experiment = description.defaultExperiment
    return _internal_step_s(description) or _seconds(experiment and experiment.stepSize)


def _takes_only_the_declared_step(description: Any) -> bool:
    return any(name in (description.generationTool or "") for name in _ONLY_THE_DECLARED_STEP)


def can_shorten_a_step(description: Any) -> bool:
    """Returns whether a step may end early, at an event."""
    is_fixed = _internal_step_s(description) or _takes_only_the_declared_step(description)
    return bool(description.coSimulation.canHandleVariableCommunicationStepSize and not is_fixed)


def whole_steps(interval_s: float, step_s: float) -> int:
    """Returns how many whole steps fit into an interval, and at least 1."""
    steps = interval_s / step_s
    return max(1, round(steps) if abs(steps - round(steps)) < _ROUNDING * steps else int(steps))


def required_step_s(description: Any, asked_s: float | None, period_s: float) -> float | None:
    """Returns the step that the FMU's description calls for, or None if `plant.step_ms` applies.

    `asked_s` is that key if the scenario gives it, and `period_s` the time between measurements.
    """
    declared_s = declared_step_s(description)
    if declared_s is None or _takes_only_the_declared_step(description):
        return declared_s
    if _internal_step_s(description):
        return declared_s * whole_steps(asked_s or declared_s, declared_s)
    # Exporters of Modelica declare the interval of a plot, which may be far too long for a step.
    is_too_long = declared_s > period_s * (1 + _ROUNDING) and can_shorten_a_step(description)
    return None if asked_s or is_too_long else declared_s

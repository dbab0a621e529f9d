"""Which variables of an FMU stand for which of Tickgrid's signals. It runs none of the FMU."""

from collections.abc import Iterator
from typing import Any

from mg_common.errors import suggest
from mg_common.events import GENERATOR_OFF, GENERATOR_ON, LOAD_STEP, REACTIVE_STEP, Event
from mg_plant.outside_config import OutsideConfig

OUTPUTS = ("frequency_hz", "p_kw", "q_kvar", "voltage_pu", "dc_voltage_v", "soc", "online")
INPUTS = ("setpoint_kw", "voltage_offset_pu", "load_kw", "load_kvar", GENERATOR_ON)
INPUT_OF_EVENT = {
    LOAD_STEP: "load_kw",
    REACTIVE_STEP: "load_kvar",
    GENERATOR_OFF: GENERATOR_ON,
    GENERATOR_ON: GENERATOR_ON,
}
REAL_TYPES = ("Real", "Float64", "Float32")
_NOT_NUMBERS = ("String", "Binary", "Clock", "Enumeration")

Problem = tuple[tuple[str, ...], str]
"""A key within the scenario's `plant`, and what is wrong with it."""


def event_problem(config: OutsideConfig, event: Event) -> str:
    """Why the FMU cannot take this event. Empty if it can."""
    if not event.kind.disturbs_power_balance:  # it is for the controllers
        return ""
    if event.type not in INPUT_OF_EVENT or not event.microgrid:
        return "an FMU takes only a microgrid's load steps and generator switching. Use those."
    signal = INPUT_OF_EVENT[event.type]
    if signal not in config.signals[event.microgrid]:
        key = f"plant.signals.{event.microgrid}.{signal}"
        return f"the FMU has no input for this {event.type}. Name one as {key}."
    return ""


def parameters_by_key(description: Any) -> dict[str, list[Any]]:
    """Returns the FMU's variables that take a start value, grouped by name in lower case.

    The names are lowered because a scenario's keys ignore letter case.
    """
    found: dict[str, list[Any]] = {}
    for variable in description.modelVariables:
        settable = variable.start is not None and variable.variability != "constant"
        if settable and _is_one_number(variable):
            found.setdefault(variable.name.lower(), []).append(variable)
    return found


def _is_one_number(variable: Any) -> bool:
    return variable.type not in _NOT_NUMBERS and not variable.dimensions


def _variable_problem(signal: str, name: str, variables: dict[str, Any]) -> str:
    is_input = signal in INPUTS
    suitable = [
        x.name
        for x in variables.values()
        if _is_one_number(x)
        and (not is_input or x.causality == "input" or x.variability == "tunable")
    ]
    if name in suitable:
        return ""
    fix = suggest(name, suitable) if suitable else "Export it with such a variable."
    if name not in variables:
        return f"the FMU has no variable '{name}'. {fix}"
    return f"'{name}' is not {'an input that takes ' if is_input else ''}one number. {fix}"


def problems(config: OutsideConfig, description: Any) -> Iterator[Problem]:
    """Yields the key and the reason for each signal or parameter that does not fit the FMU."""
    variables = {x.name: x for x in description.modelVariables}
    written: dict[str, str] = {}
    for microgrid, signals in config.signals.items():
        for signal, variable in signals.items():
            key = ("signals", microgrid, signal)
            if problem := _variable_problem(signal, variable.name, variables):
                yield key, problem
            elif signal in INPUTS and variable.name in written:
                yield key, f"'{variable.name}' is also {written[variable.name]}. Name another."
            elif signal in INPUTS:
                written[variable.name] = f"the {signal} of {microgrid}"
    parameters = parameters_by_key(description)
    for name in config.parameters:
        matches = [x.name for x in parameters.get(name.lower(), [])]
        if not matches:
            fix = suggest(name, parameters) if parameters else "Remove it."
            yield ("parameters", name), f"the FMU has no such parameter. {fix}"
        elif len(matches) > 1:
            yield ("parameters", name), f"may be {' or '.join(matches)}. Rename one in the FMU."

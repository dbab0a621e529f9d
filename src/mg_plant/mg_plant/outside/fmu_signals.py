"""Which variables of an FMU stand for which of Tickgrid's signals. It runs none of the FMU."""

from collections.abc import Iterator, Mapping

from mg_common.errors import suggest
from mg_common.events import GENERATOR_OFF, GENERATOR_ON, LOAD_STEP, REACTIVE_STEP, Event
from mg_plant.outside.fmu_units import Unit
from mg_plant.outside.fmu_variables import Element, parameters_by_key
from mg_plant.outside_config import OutsideConfig

OUTPUTS = ("frequency_hz", "p_kw", "q_kvar", "voltage_pu", "dc_voltage_v", "soc", "online")
INPUTS = ("setpoint_kw", "voltage_offset_pu", "load_kw", "load_kvar", GENERATOR_ON)
INPUT_OF_EVENT = {
    LOAD_STEP: "load_kw",
    REACTIVE_STEP: "load_kvar",
    GENERATOR_OFF: GENERATOR_ON,
    GENERATOR_ON: GENERATOR_ON,
}
UNITS = {
    "frequency_hz": Unit("frequency", 1.0),
    "dc_voltage_v": Unit("voltage", 1.0),
    **dict.fromkeys(["p_kw", "q_kvar", "setpoint_kw", "load_kw", "load_kvar"], Unit("power", 1e3)),
    **dict.fromkeys(["voltage_pu", "voltage_offset_pu", "soc"], Unit("ratio", 1.0)),
}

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


def _variable_problem(signal: str, name: str, elements: Mapping[str, Element]) -> str:
    """Why this variable cannot stand for the signal. Empty if it can."""
    if name in elements and (signal not in INPUTS or elements[name].can_be_written):
        return ""
    suitable = [x.name for x in elements.values() if signal not in INPUTS or x.can_be_written]
    fix = suggest(name, suitable) if suitable else "Export it with such a variable."
    if name in elements:
        return f"'{name}' is not an input. {fix}"
    if of_array := [x.name for x in elements.values() if x.variable.name == name]:
        return f"'{name}' is an array. Name one of its elements, such as '{of_array[0]}'."
    return f"the FMU has no variable '{name}'. {fix}"


def problems(config: OutsideConfig, elements: Mapping[str, Element]) -> Iterator[Problem]:
    """Yields the key and the reason for each signal or parameter that does not fit the FMU."""
    written: dict[object, str] = {}
    for microgrid, signals in config.signals.items():
        for signal, variable in signals.items():
            key = ("signals", microgrid, signal)
            if problem := _variable_problem(signal, variable.name, elements):
                yield key, problem
            elif signal in INPUTS:
                element, use = elements[variable.name], f"the {signal} of {microgrid}"
                if (other := written.setdefault((element.reference, element.index), use)) != use:
                    yield key, f"'{variable.name}' is also {other}. Name another."
    parameters = parameters_by_key(elements)
    for name in config.parameters:
        matches = [x.name for x in parameters.get(name.lower(), [])]
        if not matches:
            known = [own[0].name for own in parameters.values()]
            fix = suggest(name, known) if known else "Remove it."
            yield ("parameters", name), f"the FMU has no such parameter. {fix}"
        elif len(matches) > 1:
            yield ("parameters", name), f"may be {' or '.join(matches)}. Rename one in the FMU."

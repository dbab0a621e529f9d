"""Fits a scenario to what its FMU declares: its variables, their units, and its step."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from mg_common.errors import listing, require_extra
from mg_common.events import Event
from mg_common.units import NS_PER_MS, NS_PER_S, to_ns
from mg_plant.outside import fmu_signals, fmu_step
from mg_plant.outside.fmu_units import ONE, declared_unit, unit_named
from mg_plant.outside.fmu_variables import Element, elements_by_name
from mg_plant.outside_config import OutsideConfig, Variable
from mg_scenario.document import ScenarioError
from mg_scenario.resolve.outside import plant_in_file
from mg_scenario.schema.scenario import PlantSettings, Scenario

_FILE = ("plant", "file")
_SAME = 1e-3  # two rates or steps that differ by a smaller share are not worth a warning


@dataclass(frozen=True)
class Fmu:
    """An FMU as a run uses it, and what the user is told of that."""

    config: OutsideConfig
    settings: PlantSettings  # the scenario's, with a rate of measurements that suits the step
    notes: list[str]
    warnings: list[str]


def _model_description(file: str) -> Any:
    """Returns the FMU's model description, and refuses an FMU that cannot run here."""
    require_extra("fmi", "fmpy", "plant.model: fmu")
    import fmpy

    try:
        description = fmpy.read_model_description(file, validate=False)
        platforms = fmpy.supported_platforms(file)
    except Exception as error:
        raise ScenarioError(_FILE, f"this is not an FMU ({error}). Export it again.") from None
    if description.fmiVersion == "1.0" or description.coSimulation is None:
        raise ScenarioError(_FILE, "Tickgrid needs co-simulation, in FMI 2 or 3. Export it so.")
    if fmpy.platform not in platforms:
        has = ", ".join(platforms) or "no platform"
        raise ScenarioError(_FILE, f"it was built for {has}. Export it for {fmpy.platform}.")
    return description


def _with_whole_steps(settings: PlantSettings, step_s: float) -> PlantSettings:
    """Returns the settings with a period of measurements that is a whole number of the FMU's steps.

    The run's own clock keeps `step_ms`, which times the set-points' delays, if that still fits.
    """
    period_ns = to_ns(step_s) * fmu_step.whole_steps(1 / settings.measurement_hz, step_s)
    changes = {}
    if period_ns != to_ns(1 / settings.measurement_hz):
        changes["measurement_hz"] = NS_PER_S / period_ns
    if period_ns % round(settings.step_ms * NS_PER_MS):
        changes["step_ms"] = to_ns(step_s) / NS_PER_MS
    try:
        PlantSettings(**changes)  # type: ignore[arg-type]
    except ValueError:
        problem = f"a run cannot follow its step of {step_s:g} s. Export it with one such as 1 ms."
        raise ScenarioError(_FILE, problem) from None
    return settings.model_copy(update=changes)


def _with_step(fmu: Fmu, description: Any) -> Fmu:
    """Returns the FMU with its step, and with a warning where that is not what was asked for."""
    given = fmu.settings
    asked_s = given.step_ms / 1000 if "step_ms" in given.model_fields_set else None
    declared_s = fmu_step.declared_step_s(description)
    required_s = fmu_step.required_step_s(description, asked_s, 1 / given.measurement_hz)
    settings = _with_whole_steps(given, required_s) if required_s else given
    step_s = required_s or given.step_ms / 1000
    stepped = f"The FMU is stepped every {1000 * step_s:g} ms"

    warnings = []
    if abs(settings.measurement_hz / given.measurement_hz - 1) > _SAME:
        warnings.append(
            f"{stepped}, so it is measured {settings.measurement_hz:.4g} times a second, and not "
            f"{given.measurement_hz:g}. Set plant.measurement_hz to that, or export it with a step "
            f"that divides {1000 / given.measurement_hz:g} ms."
        )
    if asked_s and abs(step_s / asked_s - 1) > _SAME:
        warnings.append(f"{stepped}, since its own step rules out plant.step_ms. Remove that key.")
    if declared_s and not (required_s or asked_s):
        warnings.append(
            f"{stepped}, since the {1000 * declared_s:g} ms that it prefers is longer than the "
            "time between measurements. Set plant.step_ms to a step that its solver can take."
        )
    declared = f"{1000 * declared_s:g} ms" if declared_s else "no step"
    origin = "by plant.step_ms" if asked_s else "by default"
    source = "as it declares" if step_s == declared_s else f"{origin}. It declares {declared}"
    notes = [*fmu.notes, f"{stepped}, {source}."]
    return Fmu(replace(fmu.config, step_s=step_s), settings, notes, [*fmu.warnings, *warnings])


def _with_declared_units(fmu: Fmu, elements: dict[str, Element], description: Any) -> Fmu:
    """Returns the FMU with a scale from the declared unit for each signal that was given none."""
    signals = {name: dict(own) for name, own in fmu.config.signals.items()}
    converted: dict[str, str] = {}
    unknown: dict[str, str] = {}
    for microgrid, own in (fmu.settings.signals or {}).items():
        for signal, given in own:
            if not given or given.scale is not None or signal not in fmu_signals.UNITS:
                continue
            declared = declared_unit(elements[given.name].variable)
            ours = fmu_signals.UNITS[signal]
            if not (theirs := unit_named(declared, description)):
                if declared and (declared, ours.quantity) != (ONE, "ratio"):
                    unknown[given.name] = f"{given.name} in '{declared}'"
            elif theirs.quantity != ours.quantity:
                problem = (
                    f"'{given.name}' is in {declared}, which does not convert to {signal}. Name "
                    "another variable, or give {name, scale}."
                )
                raise ScenarioError(("plant", "signals", microgrid.lower(), signal), problem)
            elif (scale := theirs.size / ours.size) != 1:
                signals[microgrid][signal] = Variable(given.name, scale, given.offset)
                converted[given.name] = f"{given.name} from {declared}"
    notes, warnings = list(fmu.notes), list(fmu.warnings)
    if converted:
        notes.append(f"Converted by the FMU's units: {listing(list(converted.values()))}.")
    if unknown:
        warnings.append(
            "The FMU has units that are unknown, and so not converted: "
            f"{listing(list(unknown.values()))}. Give each of those signals a scale."
        )
    return Fmu(replace(fmu.config, signals=signals), fmu.settings, notes, warnings)


def fit_fmu(scenario: Scenario) -> Fmu:
    """Reads the model description of the scenario's FMU, and refuses one that does not fit."""
    signals = {
        name: {key: Variable(**x) for key, x in own.model_dump(exclude_none=True).items()}
        for name, own in (scenario.plant.signals or {}).items()
    }
    config = replace(plant_in_file(scenario), signals=signals)
    description = _model_description(config.file)
    elements = elements_by_name(description, config.parameters)
    for path, problem in fmu_signals.problems(config, elements):
        raise ScenarioError(("plant", *(part.lower() for part in path)), problem)
    fmu = _with_step(Fmu(config, scenario.plant, [], []), description)
    return _with_declared_units(fmu, elements, description)


def refuse_events(config: OutsideConfig, events: Sequence[Event]) -> None:
    """Refuses an event that the FMU has no input for."""
    for event in events:
        if problem := fmu_signals.event_problem(config, event):
            raise ScenarioError(("events",), f"at {event.time_s:g} s, {problem}")

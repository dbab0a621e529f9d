"""What was run, and how to run it again."""

import json
import shlex
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from mg_analysis.report.saved_scenario import SavedFile, scenario_files
from mg_analysis.report.settings import as_typed, in_brief, main_settings
from mg_analysis.rules.clients import was_served
from mg_analysis.signals.run import Run
from mg_common.channels import ROLE_PREFIXES
from mg_common.errors import listing
from mg_common.events import SCENARIO_TYPES
from mg_control.runtime.loading.classes import is_class
from mg_scenario.overrides import key_parts
from mg_scenario.resolve.origin import Origin, installed_version, now
from mg_scenario.schema.scenario import FUNCTION_PREFIX, Scenario

_UNKNOWN = "not recorded"
_TITLE = "What was run"
_SAVED_NAME = "scenario.yaml"
_MOST_COMMAND_CHARACTERS = 1000
_MOST_OVERRIDES = 20
_MOST_VALUES = 8
_VERBS = {"realtime": ["run"], "lockstep": ["run", "--clock", "lockstep"]}


@dataclass(frozen=True)
class Provenance:
    title: str
    facts: dict[str, str]
    command: str | None
    files: Sequence[SavedFile] = ()
    folded: bool = False
    needs_files: bool = False  # the command runs those, and not the user's own


def _values_at(data: Any, parts: list[str], path: list[str]) -> Iterator[tuple[str, Any]]:
    """Yields the full path and the value of each entry in `data` that an override's key names.

    `parts` is the key split at its dots, where `*` stands for every item of a list. Raises
    LookupError if the key leads to a list item or a section that `data` does not have.
    """
    if not parts:
        yield ".".join(path), data
        return
    part, *rest = parts
    if isinstance(data, dict):
        found = {part: {key.lower(): value for key, value in data.items()}.get(part)}
    elif not isinstance(data, list):
        raise LookupError(part)
    elif part == "*":
        found = {str(index): item for index, item in enumerate(data)}
    elif part.isdecimal():
        found = {part: data[int(part)]}
    else:
        found = {part: {item["name"].lower(): item for item in data}[part]}
    for step, value in found.items():
        yield from _values_at(value, rest, [*path, step])


def _overrides(origin: Origin, scenario: Scenario | None) -> tuple[dict[str, Any], list[str]]:
    """Returns the run's overrides as values by key, and the keys whose values are unknown."""
    data = scenario.as_given() if scenario and origin.overrides else None
    known: dict[str, Any] = {}
    unknown = []
    for key, given in origin.overrides.items():
        try:
            places = dict(_values_at(data, key_parts(key), [])) if given is None else {}
        except LookupError:
            unknown.append(key)
            continue
        values = [json.loads(given)] if given else list(places.values())
        alike = values and all(value == values[0] for value in values)
        known |= {key: values[0]} if alike else places
    return known, unknown


def _origin_facts(origin: Origin, scenario: Scenario | None) -> dict[str, str]:
    known, unknown = _overrides(origin, scenario)
    overrides = [f"{key}={in_brief(value, key, most=200)}" for key, value in known.items()]
    overrides += [f"{key} (its value is not kept)" for key in unknown]
    return {
        "scenario": origin.file or "not a named file",
        "overrides": listing(overrides, _MOST_OVERRIDES) or "none",
    }


def _arguments(origin: Origin, scenario: Scenario | None) -> list[str] | None:
    """Returns the scenario's file name and the `--set` arguments that repeat a run.

    Returns None if they are unknown or unfit for a command line, so that the run can only be
    repeated from its saved scenario.
    """
    known, unknown = _overrides(origin, scenario)
    if origin.file is None or unknown:
        return None
    arguments = [origin.file]
    for key, value in known.items():
        arguments += ["--set", f"{key}={value if key == 'title' else as_typed(value, key)}"]
    line = " ".join(arguments)
    return arguments if len(line) <= _MOST_COMMAND_CHARACTERS and line.isprintable() else None


def _unscheduled(run: Run, scenario: Scenario) -> int:
    # No service starts an attack, and one may be recorded as several events.
    happened = Counter(
        x.type for x in run.events if x.type in SCENARIO_TYPES and not x.kind.ended_by
    )
    return (happened - Counter(event.type for event in scenario.events)).total()


def _replacement(run: Run, origin: Origin | None) -> str | None:
    """Returns the file that `--scenario` put in place of the run's own, if any."""
    if (own := run.description.origin) is None:
        return None
    same = origin and (own.file, own.overrides) == (origin.file, origin.overrides)
    return None if same else own.file


def of_run(run: Run, label: str = "", number: int = 0) -> Provenance:
    """Describes what was run, and the command that repeats it.

    In a report on several runs, `label` and `number` say which run this is.
    """
    scenario = run.scenario
    status = run.recording.status
    recorded = run.recorded_description
    origin = recorded.origin if recorded else None
    replacement = _replacement(run, origin)
    source = None if replacement else scenario  # of the overrides' values
    facts = dict.fromkeys(["scenario", "overrides"], _UNKNOWN)
    facts |= _origin_facts(origin, source) if origin else {}
    if replacement:
        facts["settings below"] = f"from {replacement}, which was given in place of the bag's"
    facts |= main_settings(scenario) if scenario else {"settings": _UNKNOWN}
    for role, text in recorded.gains.items() if recorded else ():
        if text:
            facts[f"{ROLE_PREFIXES[role]}gains used".replace("_", " ")] = text
    if source and (count := _unscheduled(run, source)):
        facts["not repeated"] = f"{count} of the events, which came from services"
    facts["version"] = f"Tickgrid {origin.version}" if origin else _UNKNOWN
    facts["date"] = origin.date if origin else _UNKNOWN

    name = f"scenario{number}.yaml" if number else _SAVED_NAME
    files = scenario_files(scenario, run.recording.sources, name) if scenario else []
    sections = scenario.law_sections.values() if scenario else ()
    can_be_typed = not any(is_class(section.algorithm) for section in sections)
    can_be_typed &= not (scenario and scenario.control.objective.startswith(FUNCTION_PREFIX))
    as_given = _arguments(origin, source) if origin and can_be_typed else None
    arguments = as_given or ([name] if source else None)
    verb, *options = _VERBS.get(status.clock if status else "", ["sim"])
    verb = "serve" if was_served(run) else verb
    command = shlex.join(["tickgrid", verb, *arguments, *options]) if arguments else None
    if site := run.recording.site:  # no command repeats it, and a stand-in is nobody's cost
        command, files = None, [] if site.unknown_costs else files
        facts.pop("not repeated", None)
        for name in [x for x in facts if x.endswith("gains used")]:  # each host has its own file
            del facts[name]
    title = f"{_TITLE}: {label}" if label else _TITLE
    return Provenance(title, facts, command, files, folded=bool(label), needs_files=not as_given)


def of_runs(runs: Mapping[str, Run]) -> list[Provenance]:
    return [of_run(run, label, number) for number, (label, run) in enumerate(runs.items(), 1)]


def of_study(
    command: str, scenarios: Sequence[Scenario], own: dict[str, str], varied: Sequence[str] = ()
) -> Provenance:
    """Describes what a study ran, and attaches its first scenario as a file.

    A setting that differs between the scenarios is listed with its different values.
    """
    facts = {}
    for first in scenarios[:1]:
        origin = Origin.of(first)
        varied_parts = list(map(key_parts, varied))
        fixed = {k: x for k, x in origin.overrides.items() if key_parts(k) not in varied_parts}
        facts = _origin_facts(replace(origin, overrides=fixed), first)
    each = list(map(main_settings, scenarios))
    for key in dict.fromkeys(key for one in each for key in one):
        values = list(dict.fromkeys(one.get(key, "none") for one in each))
        facts[key] = " | ".join(values[:_MOST_VALUES])
        if len(values) > _MOST_VALUES:
            facts[key] += " | …"
    facts |= own | {"version": f"Tickgrid {installed_version()}", "date": now()}
    name = _SAVED_NAME if len(scenarios) == 1 else "first_point.yaml"
    files = [x for one in scenarios[:1] for x in scenario_files(one, one.sources, name)]
    return Provenance(_TITLE, facts, command, files)

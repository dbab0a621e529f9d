"""Puts the profile and the traces that a scenario names in place of their files' names."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mg_scenario.document import Document, KeyPath, ScenarioError
from mg_scenario.schema.fields import MAX_VALUES
from mg_scenario.schema.files import ProfileFile, TraceFile
from mg_scenario.schema.problems import validated
from mg_scenario.schema.references import placed_columns
from mg_scenario.schema.scenario import Scenario
from mg_scenario.tables.frames import PandasTable


def names_a_file(value: Any) -> bool:
    """Returns whether a profile or a trace is given as a file or a table, and not written out."""
    return isinstance(value, str | os.PathLike | PandasTable) or (
        isinstance(value, dict) and "time_s" not in value
    )


def _keys(value: Any) -> Any:
    return value if isinstance(value, dict) else {"file": value}


def located(name: str | os.PathLike[str], key: KeyPath, folder: Path, document: Document) -> Path:
    """Returns the path of the file `name`, and raises a ScenarioError at `key` if it is missing.

    A relative name starts from the scenario's `folder`. One that an override gave is first looked
    for in the current directory.
    """
    document.require_may_read(key)
    path = Path(os.path.expanduser(name))
    if not (document.is_overridden((*key, "file")) and os.path.isfile(path)):
        path = folder / path
    if not os.path.isfile(path):
        raise ScenarioError(
            key, f"there is no file {path}. Give a path from the scenario's folder."
        )
    return path


def _source(
    value: Any, name: str, key: KeyPath, folder: Path, document: Document
) -> Path | PandasTable:
    frames = [item for item in _keys(value).values() if isinstance(item, PandasTable)]
    return frames[0] if frames else located(name, key, folder, document)


def _note(document: Document, key: KeyPath, path: Path | PandasTable, notes: list[str]) -> None:
    document.notes.update({f"{path.name}: {note}": key for note in notes})


def profile_from_file(value: Any, scenario: Scenario, folder: Path, document: Document) -> Any:
    """Reads the file or pandas table that the key `profile` names, and returns its data."""
    from mg_scenario.tables.profile import read_profile

    options = validated(ProfileFile, _keys(value), ("profile",))
    columns = placed_columns(options.columns or [], scenario)
    path = _source(value, options.file, ("profile",), folder, document)
    profile, notes = read_profile(path, options.model_copy(update={"columns": columns}), scenario)
    _note(document, ("profile",), path, notes)
    return profile


def require_overlap(scenario: Scenario) -> None:
    """Refuses a profile whose times lie wholly outside the run."""
    if scenario.profile is None:
        return
    first_s, last_s = scenario.profile.time_s[0], scenario.profile.time_s[-1]
    if last_s < 0 or (scenario.duration_s and first_s >= scenario.duration_s):
        run = f"ends at {scenario.duration_s:g} s" if last_s >= 0 else "starts at 0 s"
        raise ScenarioError(
            ("profile",),
            f"it runs from {first_s:,.12g} to {last_s:,.12g} s, and the run {run}, so they do not "
            "overlap. Give the profile a `start`, correct its times, or change duration_s.",
        )


def _with_trace(
    section: Any, at: KeyPath, folder: Path, document: Document, read: dict[Any, Any]
) -> Any:
    if not isinstance(section, dict) or section.get("delay_trace") is None:
        return section
    key = (*at, "delay_trace")
    if (*at, "delay_ms") in document.overridden and "delay_ms" in section:
        problem = "has no effect beside delay_trace. Use delay_scale, or set delay_trace to null."
        raise ScenarioError((*at, "delay_ms"), problem)
    if not names_a_file(section["delay_trace"]):
        return section
    from mg_scenario.tables.trace import read_trace

    options = validated(TraceFile, _keys(section["delay_trace"]), key)
    path = _source(section["delay_trace"], options.file, key, folder, document)
    if (path, options.model_dump_json()) not in read:
        read[path, options.model_dump_json()] = read_trace(path, options)
    trace, notes = read[path, options.model_dump_json()]
    _note(document, key, path, notes)
    return section | {"delay_trace": trace}


def _trace_sizes(sections: list[Any]) -> Iterator[int]:
    for section in sections:
        if isinstance(section, dict) and isinstance(trace := section.get("delay_trace"), dict):
            yield sum(len(values) for values in trace.values() if isinstance(values, list))


def with_traces(data: dict[str, Any], folder: Path, document: Document) -> dict[str, Any]:
    """Returns the scenario's data with each delay trace in place of its file's name."""
    read: dict[Any, Any] = {}
    section = _with_trace(data.get("communication"), ("communication",), folder, document, read)
    if not isinstance(section, dict):
        return data
    links = []
    if isinstance(section.get("links"), list):
        links = [
            _with_trace(link, ("communication", "links", index), folder, document, read)
            for index, link in enumerate(section["links"])
        ]
        section = section | {"links": links}
    if sum(_trace_sizes([section, *links])) > MAX_VALUES:
        problem = (
            f"its traces hold over the limit of {MAX_VALUES:,} values. Shorten them, or name a "
            "shared one once, as communication.delay_trace."
        )
        raise ScenarioError(("communication",), problem)
    return data | {"communication": section}

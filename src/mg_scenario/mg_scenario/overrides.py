"""`--set key.path=value`."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from mg_common.errors import InputError, suggest
from mg_scenario.document import Document, KeyPath, ScenarioError
from mg_scenario.files.aliases import GAINS, OLD_GAINS, path_without_alias, without_aliases
from mg_scenario.files.yaml_reader import parse
from mg_scenario.schema.roles import voltage_section
from mg_scenario.tables.frames import PandasTable

_PLANT_PARAMETER = "plant.parameters."


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Returns the overrides for `key.path=value` arguments. Each value is YAML, as in a file."""
    overrides: dict[str, Any] = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not (equals and key.strip()):
            raise InputError(f"--set {assignment}: write key.path=value, as in seed=2.")
        overrides.pop(key, None)  # the last one given is applied last
        overrides[key] = text if key == "title" else parse(text, Document(f"--set {key}"))
    return overrides


def _written_parts(key: str) -> list[str]:
    """Splits a key at dots and brackets, except in a plant's parameter, such as `gen[1].H`."""
    key = key.strip().lower()
    if key.startswith(_PLANT_PARAMETER) and (name := key.removeprefix(_PLANT_PARAMETER)):
        return ["plant", "parameters", name]
    return [part for part in re.split(r"[.\[\]]", key) if part]


def key_parts(key: str) -> list[str]:
    """Splits `key.path` into its parts, in lower case, with `gains` for its older name `steps`."""
    return [str(part) for part in path_without_alias(tuple(_written_parts(key)))]


def _indices(items: list[Any], part: str, path: KeyPath) -> list[int]:
    """Returns the entries of a list that `part` picks: by index, by name, or all by `*`."""
    if part == "*":
        return list(range(len(items)))
    if part.isdecimal() and int(part) < len(items):
        return [int(part)]
    names = [str(item.get("name", "")).lower() if isinstance(item, dict) else "" for item in items]
    if part in names:
        return [names.index(part)]
    fix = suggest(part, names) if any(names) else f"It has {len(items)}, counted from 0."
    raise ScenarioError(path, f"the override names the entry '{part}', which is not there. {fix}")


def _assigned(data: Any, parts: list[str], value: Any, written: KeyPath, document: Document) -> Any:
    """Returns a copy of `data` with `value` set at the path `parts` within it.

    `written` is the path from the top of the scenario to `data`, as the user spelt it. The key that
    is set is recorded in `document` as overridden.
    """
    path = path_without_alias(written)
    if not parts:
        document.overridden.add(path)
        if {GAINS, OLD_GAINS} & set(written):
            document.written_paths.append((path, written))
        return without_aliases(value, path, document)
    part, *rest = parts
    if isinstance(data, list):
        items = list(data)
        for index in _indices(items, part, path):
            items[index] = _assigned(items[index], rest, value, (*written, index), document)
        return items
    if isinstance(data, str | Path | PandasTable) and path[-1] in ("profile", "delay_trace"):
        data = {"file": data}  # its short form
    if path == ("control", "voltage"):
        data = voltage_section(data)
    section = data if isinstance(data, dict) else {}
    key = path_without_alias((*path, part))[-1]
    return section | {key: _assigned(section.get(key), rest, value, (*written, part), document)}


def overridden(data: dict[str, Any], key: str, value: Any, document: Document) -> dict[str, Any]:
    """Returns a copy of a scenario's data with one key set, and notes that key in the document."""
    return dict(_assigned(data, _written_parts(key) or [key], value, (), document))

"""The laws that a scenario names: reads a user's file, and leaves out the gains of another law."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from mg_common.channels import FREQUENCY
from mg_common.text import read_text
from mg_control.runtime.finding import built_in_law, is_path, reload_users_law, users_law
from mg_control.runtime.loading.classes import class_named, is_class, place_of_class
from mg_control.runtime.loading.declaration import Declaration
from mg_control.theorem import is_about
from mg_scenario.document import Document, ScenarioError
from mg_scenario.schema.roles import LAW_KEYS, voltage_section
from mg_scenario.schema.scenario import Scenario

Data = dict[str, Any]


def _section(data: Data, role: str) -> Any:
    control = data.get("control")
    if role == FREQUENCY:
        return control if isinstance(control, dict) else {}
    return voltage_section(control.get("voltage")) if isinstance(control, dict) else None


def _with_section(data: Data, role: str, section: Any) -> Data:
    return data | {
        "control": section if role == FREQUENCY else data["control"] | {"voltage": section}
    }


def named_in(data: Data, role: str) -> str:
    """Returns the name or path of the frequency or the voltage law, by `role`, or "" for none."""
    if not isinstance(section := _section(data, role), dict):
        return ""
    name = section.get("algorithm")
    return str(name).strip() if isinstance(name, str | os.PathLike) else LAW_KEYS[role].built_in[0]


def with_path(data: Data, role: str, path: str) -> Data:
    """Returns the scenario's data with this path as the `algorithm` of the law with this role."""
    return _with_section(data, role, _section(data, role) | {"algorithm": path})


def read_source(path: Path) -> str:
    """Returns the text of a law's file. A wrong guess at its encoding changes no number in it."""
    return read_text(path)


def read_law(name: str, folder: Path, role: str) -> Declaration | None:
    """Returns the built-in law of this name, or runs the user's file at this path to get its law.

    For an unknown name it returns None, and leaves the error to the schema's validation.
    """
    keys = LAW_KEYS[role]
    if not is_path(name):
        return built_in_law(name.lower()) if name.lower() in keys.built_in else None
    if is_class(name):
        return reload_users_law(name, place_of_class(class_named(name)).source)
    path = os.path.abspath(folder / os.path.expanduser(name))
    if not os.path.isfile(path):
        problem = f"there is no file {path}. Give a path from the scenario's folder."
        raise ScenarioError(keys.algorithm, problem)
    return reload_users_law(path, read_source(Path(path)))


def without_foreign_gains(data: Data, role: str, law: Declaration, document: Document) -> Data:
    """Returns the scenario's data without the gains that `law` does not have, and notes them.

    This is for an override that puts `law` in place of the law that the scenario was written for.
    """
    keys = LAW_KEYS[role]
    known = {name.lower() for name in law.parameters}
    dropped: dict[str, None] = {}  # an ordered set

    def cleaned(section: Any, key: str) -> Any:
        gains = section.get(key) if isinstance(section, dict) else None
        if isinstance(gains, dict):
            dropped.update(dict.fromkeys(name for name in gains if str(name).lower() not in known))
            gains = {name: x for name, x in gains.items() if name not in dropped}
        elif str(gains).strip().lower() == "certified" and not is_about(law):
            dropped["certified"] = None
            gains = {}
        else:
            return section
        return section | {key: gains} if gains else {k: x for k, x in section.items() if k != key}

    if section := _section(data, role):
        data = _with_section(data, role, cleaned(section, "gains"))
    if isinstance(data.get("microgrids"), list):
        data = data | {"microgrids": [cleaned(x, keys.own_gains) for x in data["microgrids"]]}
    if dropped and keys.gains not in document.overridden:
        names = ", ".join(map(str, dropped))
        note = f"The scenario's gains {names} are not {law.name}'s, and are left out."
        document.notes[note] = keys.algorithm
    return data


class UsersLaws(Mapping[str, Declaration]):
    """A mapping from role (frequency or voltage) to the user's law, as this process last loaded it.

    It holds only their paths and sources, so that pickling a scenario or a run pickles no law.
    """

    def __init__(self, scenario: Scenario, sources: Mapping[str, str]) -> None:
        sections = scenario.law_sections
        self._places = {role: (sections[role].algorithm, x) for role, x in sources.items()}

    def __getitem__(self, role: str) -> Declaration:
        return users_law(*self._places[role])

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)


def reload_laws(scenario: Scenario) -> None:
    """Runs the sources of the user's laws again, since files that they read may have changed."""
    for role, source in scenario.law_sources.items():
        reload_users_law(scenario.law_sections[role].algorithm, source)

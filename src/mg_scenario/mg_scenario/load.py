"""From a path, a shipped name or plain data to a validated scenario."""

import json
import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from mg_common.errors import InputError
from mg_common.process import without_collection
from mg_scenario.document import Document, ScenarioError
from mg_scenario.files import law as law_file
from mg_scenario.files.aliases import without_aliases
from mg_scenario.files.included import names_a_file, profile_from_file, require_overlap, with_traces
from mg_scenario.files.law_checks import check_laws
from mg_scenario.files.objective import read_objective
from mg_scenario.files.outside import with_plant_path, with_register_maps
from mg_scenario.files.plain import as_plain_data
from mg_scenario.files.shipped import include_network, scenario_path
from mg_scenario.files.yaml_reader import parse, read_yaml
from mg_scenario.overrides import overridden
from mg_scenario.schema.problems import validated
from mg_scenario.schema.references import check_references
from mg_scenario.schema.roles import LAW_KEYS
from mg_scenario.schema.scenario import (
    FORMAT,
    OBJECTIVE,
    OBJECTIVE_KEY,
    Profile,
    Scenario,
    is_users_objective,
)

ScenarioLike = str | os.PathLike[str] | Mapping[str, Any] | Scenario

# The benchmark's own load is far beyond what a few microgrids can supply.
_SHIPPED_LOAD_SHARE = 2 / 3


LawSources = Mapping[str, str]
"""The text of each law of the user's, by its role, and of any objective under "objective"."""

Completion = Callable[[dict[str, Any]], dict[str, Any]]
"""Takes a scenario's data before it is validated, and returns it with missing keys filled in."""


def _overridden(
    data: dict[str, Any], overrides: Mapping[str, Any], document: Document
) -> dict[str, Any]:
    """Returns the data with every override applied except `network`, which is applied earlier."""
    for key, value in overrides.items():
        if key != "network":
            data = overridden(data, key, value, document)
    return data


def _with_laws(
    data: dict[str, Any],
    document: Document,
    folder: Path,
    overrides: Mapping[str, Any],
    kept: LawSources | None,
) -> tuple[dict[str, Any], LawSources]:
    """Returns the data with overrides applied, and the source text of each user's law in it.

    The texts are keyed by role, frequency or voltage. `kept` has the texts of an earlier load, or
    is None at the first. If it is given, only a law that an override names is read from its file.
    """
    changed = _overridden(data, overrides, document)
    sources: dict[str, str] = {}
    paths = {}
    for role, keys in LAW_KEYS.items():
        name = law_file.named_in(changed, role)
        replaced = document.is_overridden(keys.algorithm)
        if kept is not None and not replaced:
            sources |= {role: kept[role]} if role in kept else {}
            continue
        start = Path() if replaced and os.path.isfile(name) else folder
        if (law := law_file.read_law(name, start, role)) is None:
            continue
        # A section that was replaced as a whole has brought its own gains.
        if name != law_file.named_in(data, role) and not document.is_overridden(keys.section):
            data = law_file.without_foreign_gains(data, role, law, document)
            changed = _overridden(data, overrides, document)
        if law.source is not None:
            sources[role] = law.source
            paths[role] = law.reference
    for role, path in paths.items():
        changed = law_file.with_path(changed, role, path)
    return changed, sources


def _with_objective(
    data: dict[str, Any], document: Document, folder: Path, kept: LawSources | None
) -> tuple[dict[str, Any], str | None]:
    """Returns the data with the full path of a user's objective, and its source, as for a law."""
    control = data.get("control")
    name = str(control.get(OBJECTIVE)).strip() if isinstance(control, dict) else ""
    if not is_users_objective(name):
        return data, None
    replaced = document.is_overridden(OBJECTIVE_KEY)
    if kept is not None and not replaced:
        return data, kept.get(OBJECTIVE)
    path, source = read_objective(name, Path() if replaced and os.path.isfile(name) else folder)
    return data | {"control": data["control"] | {OBJECTIVE: path}}, source


def _drop_notes_on_replaced_files(document: Document) -> None:
    """Removes the notes about a profile, a trace or a plant that an override has replaced."""
    for note, key in list(document.notes.items()):
        if key[-1:] in (("profile",), ("delay_trace",), ("model",)) and document.is_overridden(key):
            del document.notes[note]


@without_collection()
def _build(
    data: Any,
    document: Document,
    folder: Path,
    overrides: Mapping[str, Any],
    kept: LawSources | None = None,
    complete: Completion = dict,
) -> Scenario:
    """Applies the overrides to raw data, reads the files that it names, and returns the scenario.

    It raises for invalid data. `kept` has the source texts of the user's laws if the scenario was
    loaded before, and is otherwise None.
    """
    if not isinstance(data, dict):
        raise ScenarioError((), "this is not a scenario. It needs duration_s and microgrids.")
    data = without_aliases(data, (), document)
    overrides = as_plain_data(overrides)
    document.overrides = document.overrides | overrides
    if "network" in overrides:
        name = data["network"] = overrides["network"]
        if isinstance(name, str | Path):  # a path that is typed in a shell starts from there
            data["network"] = os.path.abspath(name) if os.path.isfile(name) else str(name)
    shipped_network = include_network(data, folder, document)
    data, law_sources = _with_laws(data, document, folder, overrides, kept)
    data, objective_source = _with_objective(data, document, folder, kept)
    loaded_before = kept is not None
    if loaded_before:
        _drop_notes_on_replaced_files(document)
    if not re.fullmatch(rf"{FORMAT}(\.0*)?", str(data.get("format", FORMAT))):
        raise ScenarioError(("format",), f"this release reads format {FORMAT}. Upgrade Tickgrid.")
    # A heading with nothing under it, as when all its lines are commented out.
    data = {key: value for key, value in data.items() if value is not None or key == "duration_s"}

    data = with_traces(complete(data), folder, document)
    data = with_register_maps(with_plant_path(data, folder, document), folder, document)
    profile = data.pop("profile") if names_a_file(data.get("profile")) else None
    scenario = validated(Scenario, data)
    if profile is not None:
        profile = validated(
            Profile, profile_from_file(profile, scenario, folder, document), ("profile",)
        )
        scenario = scenario.model_copy(update={"profile": profile})
    if shipped_network and scenario.network and scenario.network_load_kw is None:
        capacity_kw = sum(microgrid.p_max_kw for microgrid in scenario.microgrids)
        full_kw = sum(bus.load_kw for bus in scenario.network.buses)
        load_kw = min(full_kw, _SHIPPED_LOAD_SHARE * capacity_kw)
        scenario = scenario.model_copy(update={"network_load_kw": load_kw})
    changed = {key[0] for key in document.overridden}
    resolved = loaded_before and not changed & {"events", "relays"}
    scenario = check_references(scenario, resolved=resolved)
    # A scenario that was loaded before is exempt: a study may shorten it, and its bag must open.
    if not loaded_before or document.is_overridden(("profile",)):
        require_overlap(scenario)
    users_laws = law_file.UsersLaws(scenario, law_sources)
    scenario = scenario.with_loaded(
        document=document,
        users_laws=users_laws,
        law_sources=law_sources,
        objective_source=objective_source,
    )
    return check_laws(scenario) if scenario.law_is_known else scenario


def load_scenario(
    scenario: ScenarioLike, overrides: Mapping[str, Any] | None = None, complete: Completion = dict
) -> Scenario:
    """Reads and validates a scenario, except for its `requirements`, which are kept as given.

    `mg_analysis.scenarios.load_scenario` validates the requirements too, and describes the
    arguments.
    """
    folder = Path()
    kept = None
    if isinstance(scenario, Scenario):
        if not overrides:
            return scenario
        data = scenario.as_given()
        earlier = scenario.document
        document = Document(earlier.name, overrides=earlier.overrides, notes=dict(earlier.notes))
        kept = scenario.sources
    elif isinstance(scenario, Mapping):
        with (document := Document("scenario")).reporting():
            data = as_plain_data(scenario)
    else:
        path = scenario_path(scenario)
        data, document = read_yaml(path)
        folder = path.parent
    with document.reporting():
        loaded = _build(data, document, folder, overrides or {}, kept, complete)
    if isinstance(scenario, Scenario) and not document.is_overridden(("plant", "file")):
        return loaded.with_loaded(plant_file_from_bag=scenario.loaded.plant_file_from_bag)
    return loaded


def scenario_from_yaml(text: str, name: str) -> Scenario:
    """Returns the validated scenario in YAML text. Errors give `name` as the file, and no line."""
    with (document := Document(name)).reporting():
        return _build(parse(text, Document(name)), document, Path(), {})


def scenario_from_text(
    text: str, overrides: Mapping[str, Any] | None = None, law_sources: LawSources | None = None
) -> Scenario:
    """Returns the validated scenario in the JSON text that a recorded bag keeps.

    No file that the text names is read, and a user's law is not run. A caller who trusts the laws
    passes their source texts as `law_sources`.
    """
    try:
        with (document := Document("scenario", from_bag=True)).reporting():
            return _build(json.loads(text), document, Path(), overrides or {}, law_sources or {})
    except json.JSONDecodeError:
        raise InputError("the scenario in the bag is damaged. Give one with --scenario.") from None

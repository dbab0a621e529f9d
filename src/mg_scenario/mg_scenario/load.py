"""From a path, a shipped name or plain data to a validated scenario."""

import json
import os
import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError

from mg_common.errors import InputError, suggest
from mg_common.share import config_dir
from mg_scenario.files import law as law_file
from mg_scenario.files.document import ScenarioError, Source, parse
from mg_scenario.files.profile import read_profile
from mg_scenario.files.text import read_text
from mg_scenario.overrides import overridden
from mg_scenario.schema.problems import first_problem
from mg_scenario.schema.references import check_references
from mg_scenario.schema.scenario import FORMAT, Scenario
from mg_scenario.schema.steps import check_steps

ScenarioLike = str | os.PathLike[str] | Mapping[str, Any] | Scenario

_NETWORKS = Path(__file__).parent / "data"
# The benchmark's own load is far beyond what a few microgrids can supply.
_SHIPPED_LOAD_SHARE = 2 / 3


class _KeptLaw(NamedTuple):
    """Of a scenario that was loaded before, whose law's file is not to be read again."""

    law_source: str | None


def shipped_scenarios() -> dict[str, Path]:
    return {path.stem: path for path in sorted(config_dir().glob("*.yaml"))}


def _locate(name: str | os.PathLike[str]) -> Path:
    path, shipped = Path(name).expanduser(), shipped_scenarios()
    if not os.path.isfile(path) and str(name).lower() in shipped:
        return shipped[str(name).lower()]
    if not os.path.exists(path):
        fix = "Check the path." if path.suffix else suggest(path.name, shipped)
        raise InputError(f"{name}: no such file or shipped scenario. {fix}")
    if path.suffix.lower() in (".m", ".csv", ".xlsx"):
        raise InputError(f"{name}: this is not a scenario. Make one with `tickgrid import {name}`.")
    return path


def _read_yaml(path: Path) -> tuple[Any, Source]:
    source = Source(str(path))
    return parse(read_text(path), source), source


_read_shipped_network = cache(_read_yaml)


def _include_network(data: dict[str, Any], folder: Path, source: Source) -> bool:
    """Puts the network in place of its name. Returns whether it is a shipped one."""
    name = data.get("network")
    if not isinstance(name, str):
        return False
    shipped = {path.stem: path for path in _NETWORKS.glob("*.yaml")}
    if is_shipped := name.lower() in shipped:
        data["network"], source.included["network"] = _read_shipped_network(shipped[name.lower()])
    elif not os.path.isfile(folder / name):
        fix = f"Give a path from the scenario's folder, or one of: {', '.join(shipped)}."
        raise ScenarioError(("network",), f"there is no file {folder / name}. {fix}")
    elif Path(name).suffix.lower() in (".m", ".json"):
        raise ScenarioError(("network",), f"convert this first, with `tickgrid import {name}`.")
    else:
        data["network"], source.included["network"] = _read_yaml(folder / name)
    source.overridden.discard(("network",))
    return is_shipped


def _validate(data: dict[str, Any]) -> Scenario:
    try:
        return Scenario.model_validate(data)
    except ValidationError as error:
        raise first_problem(Scenario, error) from None


def _overridden(
    data: dict[str, Any], overrides: Mapping[str, Any], source: Source
) -> dict[str, Any]:
    for key, value in overrides.items():
        if key != "network":
            data = overridden(data, key, value, source)
    return data


def _with_law(
    data: dict[str, Any],
    source: Source,
    folder: Path,
    overrides: Mapping[str, Any],
    kept: _KeptLaw | None,
) -> tuple[dict[str, Any], str | None]:
    """Applies the overrides. Also returns the source of a user's law."""
    changed = _overridden(data, overrides, source)
    name = law_file.named_in(changed)
    replaced = bool({("control",), ("control", "algorithm")} & source.overridden)
    if kept and not replaced:
        return changed, kept.law_source
    law = law_file.read_law(name, Path() if replaced and os.path.isfile(name) else folder)
    if law is None:
        return changed, None
    if name != law_file.named_in(data) and ("control",) not in source.overridden:
        changed = _overridden(law_file.without_foreign_steps(data, law, source), overrides, source)
    if law.source is not None:
        changed = changed | {"control": changed["control"] | {"algorithm": law.path}}
    return changed, law.source


def _build(
    data: Any,
    source: Source,
    folder: Path,
    overrides: Mapping[str, Any],
    kept: _KeptLaw | None = None,
) -> Scenario:
    if not isinstance(data, dict):
        raise ScenarioError((), "this is not a scenario. It needs duration_s and microgrids.")
    data = dict(data)
    overrides = {key: x.tolist() if hasattr(x, "tolist") else x for key, x in overrides.items()}
    for key in ("network", "profile"):  # a path that is typed in a shell starts from there
        if isinstance(name := overrides.get(key), str | Path):
            overrides[key] = os.path.abspath(name) if os.path.isfile(name) else str(name)
    if "network" in overrides:
        data["network"] = overrides["network"]
    shipped_network = _include_network(data, folder, source)
    data, law_source = _with_law(data, source, folder, overrides, kept)
    if not re.fullmatch(rf"{FORMAT}(\.0*)?", str(data.get("format", FORMAT))):
        raise ScenarioError(("format",), f"this release reads format {FORMAT}. Upgrade Tickgrid.")
    # A heading with nothing under it, as when all its lines are commented out.
    data = {key: value for key, value in data.items() if value is not None or key == "duration_s"}

    profile = data.pop("profile") if isinstance(data.get("profile"), str) else None
    scenario = _validate(data)
    if profile is not None:
        if not os.path.isfile(folder / profile):
            problem = (
                f"there is no file {folder / profile}. Give a path from the scenario's folder."
            )
            raise ScenarioError(("profile",), problem)
        scenario = _validate(data | {"profile": read_profile(folder / profile, scenario.names)})
    if shipped_network and scenario.network and scenario.network_load_kw is None:
        capacity_kw = sum(microgrid.p_max_kw for microgrid in scenario.microgrids)
        full_kw = sum(bus.load_kw for bus in scenario.network.buses)
        load_kw = min(full_kw, _SHIPPED_LOAD_SHARE * capacity_kw)
        scenario = scenario.model_copy(update={"network_load_kw": load_kw})
    scenario = check_references(scenario)
    scenario._source, scenario._law_source = source, law_source
    return check_steps(scenario) if scenario.law_is_known else scenario


def load_scenario(scenario: ScenarioLike, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Reads a path, a shipped name or a dict. `overrides` maps key paths to values, as `--set`."""
    folder, kept = Path(), None
    if isinstance(scenario, Scenario):
        if not overrides:
            return scenario
        data, source = scenario.as_given(), Source(scenario._source.name)
        kept = _KeptLaw(scenario._law_source)
    elif isinstance(scenario, Mapping):
        data, source = dict(scenario), Source("scenario")
    else:
        path = _locate(scenario)
        (data, source), folder = _read_yaml(path), path.parent
    with source.reporting():
        return _build(data, source, folder, overrides or {}, kept)


def scenario_from_yaml(text: str, name: str) -> Scenario:
    """For text that is not in a file yet, so its errors name no line."""
    with (source := Source(name)).reporting():
        return _build(parse(text, Source(name)), source, Path(), {})


def scenario_text(scenario: Scenario) -> str:
    """The form kept in a bag: JSON, which is also a valid scenario file."""
    return json.dumps(scenario.as_data(), ensure_ascii=False)


def scenario_from_text(
    text: str, overrides: Mapping[str, Any] | None = None, law_source: str | None = None
) -> Scenario:
    """Reads and runs no file that the text names as its law."""
    try:
        with (source := Source("scenario")).reporting():
            return _build(json.loads(text), source, Path(), overrides or {}, _KeptLaw(law_source))
    except json.JSONDecodeError:
        raise InputError("the scenario in the bag is damaged. Give one with --scenario.") from None

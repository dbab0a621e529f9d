"""Finds a scenario or a network, which may be named by a path or be one that Tickgrid ships."""

import os
from functools import cache
from pathlib import Path
from typing import Any

from mg_common.errors import InputError, suggest
from mg_common.share import config_dir
from mg_scenario.document import Document, ScenarioError
from mg_scenario.files.yaml_reader import read_yaml

_NETWORKS = Path(__file__).parents[1] / "data"
_read_shipped_network = cache(read_yaml)


@cache
def shipped_scenarios() -> dict[str, Path]:
    """Returns the file of each scenario that Tickgrid ships, by its name."""
    return {path.stem: path for path in sorted(config_dir().glob("*.yaml"))}


def scenario_path(name: str | os.PathLike[str]) -> Path:
    """Returns the file that a path or a shipped name stands for. A user's file comes first."""
    path = Path(name).expanduser()
    shipped = shipped_scenarios()
    if not os.path.isfile(path) and str(name).lower() in shipped:
        return shipped[str(name).lower()]
    if not os.path.exists(path):
        fix = "Check the path." if path.suffix else suggest(path.name, shipped)
        raise InputError(f"{name}: no such file or shipped scenario. {fix}")
    if path.suffix.lower() in (".m", ".csv", ".xlsx"):
        raise InputError(f"{name}: this is not a scenario. Make one with `tickgrid import {name}`.")
    return path


def include_network(data: dict[str, Any], folder: Path, document: Document) -> bool:
    """Replaces a file or shipped name in `data["network"]` with the network that it names.

    Returns whether the network is one that Tickgrid ships.
    """
    name = data.get("network")
    if not isinstance(name, str):
        return False
    document.require_may_read(("network",))
    shipped = {path.stem: path for path in _NETWORKS.glob("*.yaml")}
    if is_shipped := name.lower() in shipped:
        data["network"], document.included["network"] = _read_shipped_network(shipped[name.lower()])
    elif not os.path.isfile(folder / name):
        fix = f"Give a path from the scenario's folder, or one of: {', '.join(shipped)}."
        raise ScenarioError(("network",), f"there is no file {folder / name}. {fix}")
    elif Path(name).suffix.lower() in (".m", ".json"):
        raise ScenarioError(("network",), f"convert this first, with `tickgrid import {name}`.")
    else:
        data["network"], document.included["network"] = read_yaml(folder / name)
    document.notes |= dict.fromkeys(document.included["network"].notes, ("network",))
    document.overridden.discard(("network",))
    return is_shipped

"""The files that a scenario names for an outside plant: the plant itself, and maps of registers."""

import os
from pathlib import Path
from typing import Any

from mg_scenario.document import Document, KeyPath
from mg_scenario.files.included import located
from mg_scenario.files.yaml_reader import read_yaml
from mg_scenario.schema.devices import RegisterMap, names_sunspec
from mg_scenario.schema.problems import validated


def with_plant_path(data: dict[str, Any], folder: Path, document: Document) -> dict[str, Any]:
    """Returns the data with `plant.file` made absolute, since ROS nodes run in other folders."""
    plant = data.get("plant")
    if not (isinstance(plant, dict) and isinstance(plant.get("file"), str | os.PathLike)):
        return data
    path = Path(os.path.expanduser(plant["file"]))
    if not (document.is_overridden(("plant", "file")) and path.is_file()):
        path = folder / path
    return data | {"plant": plant | {"file": os.path.abspath(path)}}


def _with_map(microgrid: Any, key: KeyPath, folder: Path, document: Document) -> Any:
    device = microgrid.get("device") if isinstance(microgrid, dict) else None
    if not isinstance(device, dict):
        return microgrid
    name = device.get("registers")
    if not isinstance(name, str | os.PathLike) or names_sunspec(name):
        return microgrid
    data, own = read_yaml(located(name, key, folder, document))
    document.notes |= dict.fromkeys(own.notes, key)
    with own.reporting():
        registers = validated(RegisterMap, data)
    return microgrid | {"device": device | {"registers": registers}}


def with_register_maps(data: dict[str, Any], folder: Path, document: Document) -> dict[str, Any]:
    """Returns the data with each device's map of registers in place of its file's name."""
    if not isinstance(data.get("microgrids"), list):
        return data
    microgrids = [
        _with_map(microgrid, ("microgrids", index, "device", "registers"), folder, document)
        for index, microgrid in enumerate(data["microgrids"])
    ]
    return data | {"microgrids": microgrids}

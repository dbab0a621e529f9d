"""From a user's file to the text of a scenario that runs as it is."""

import re
import textwrap
import unicodedata
from pathlib import Path
from typing import Any

import yaml

from mg_common.errors import InputError
from mg_common.process import printable
from mg_common.topics import PLANT, RECORDER
from mg_control import laws
from mg_scenario.importers.case import Case
from mg_scenario.importers.costs import quadratic_costs
from mg_scenario.load import scenario_from_yaml
from mg_scenario.resolve.system import resolve
from mg_scenario.schema.scenario import FORMAT

_STEP_SHARE = 0.05
_RING_UP_TO = 8  # a larger ring agrees too slowly


def _read(path: Path) -> Case:
    suffix = path.suffix.lower()
    try:
        if suffix == ".m":
            from mg_scenario.importers.matpower import read_matpower as read
        elif suffix == ".json":
            from mg_scenario.importers.pandapower_json import read_pandapower as read
        elif suffix in (".csv", ".tsv", ".txt", ".xlsx", ".xlsm"):
            from mg_scenario.importers.unit_table import read_unit_table as read
        else:
            raise InputError(f"{path}: give a MATPOWER .m, a pandapower .json, a .csv or an .xlsx.")
    except ImportError:
        raise InputError(f"{path}: this needs the extra: pip install '.[import]'.") from None
    return read(path)


def _ros_names(case: Case) -> list[str]:
    names, taken, changed = [], {PLANT, RECORDER}, []
    for generator in case.generators:
        plain = unicodedata.normalize("NFKD", generator.name).encode("ascii", "ignore").decode()
        stem = re.sub(r"[^A-Za-z0-9]+", "_", plain)[:48].strip("_")
        name = stem = stem if stem[:1].isalpha() else f"unit{stem}"
        number = 1
        while name.lower() in taken:
            number += 1
            name = f"{stem}_{number}"
        taken.add(name.lower())
        names.append(name)
        if name != generator.name:
            changed.append(f"'{generator.name}' is {name}")
    if changed:
        case.notes.append(f"Renamed for ROS: {', '.join(changed)}.")
    return names


def _tidy(value: Any) -> Any:
    """Drops the noise that converting units leaves in the last digits."""
    if isinstance(value, dict):
        return {key: _tidy(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_tidy(item) for item in value]
    if isinstance(value, float):
        rounded = float(f"{value:.12g}")
        return int(rounded) if rounded.is_integer() else rounded
    return value


def _lines(data: dict[str, Any], indent: str = "") -> list[str]:
    """Sections as blocks, and each entry of a list on one line."""

    def flow(value: Any) -> str:
        return yaml.safe_dump(
            [value], default_flow_style=True, sort_keys=False, width=10**6
        ).strip()[1:-1]

    lines = []
    for key, value in data.items():
        if isinstance(value, dict):
            lines += [f"{indent}{key}:", *_lines(value, indent + "  ")]
        elif isinstance(value, list) and value:
            lines += [f"{indent}{key}:", *(f"{indent}  - {flow(item)}" for item in value)]
        else:
            lines.append(f"{indent}{key}: {flow(value)}")
    return lines


def _has_room(path: Path, data: dict[str, Any], load_kw: float) -> bool:
    """Whether the generators could follow a rise in load. Refuses a case that cannot start."""
    try:
        system = resolve(scenario_from_yaml("\n".join(_lines(_tidy(data))), str(path)))
    except InputError as error:
        raise InputError(f"{error} That means the matching values in {path.name}.") from None
    needed_kw = (1 + _STEP_SHARE) * load_kw + (1 + 4 * _STEP_SHARE) * system.start.loss_kw
    return bool(needed_kw < system.problem.p_max_kw.sum())


def convert(
    path: Path, frequency_hz: float | None, approximate_costs: bool
) -> tuple[str, list[str]]:
    """Returns the scenario's text, and what was assumed or left out."""
    case = _read(path)
    costs = quadratic_costs(path, case, approximate_costs)
    microgrids = [
        {
            "name": name,
            "cost": {key: value for key, value in cost.items() if value or key != "c"},
            "p_min_kw": generator.p_min_kw,
            "p_max_kw": generator.p_max_kw,
            **generator.keys,
        }
        for name, cost, generator in zip(_ros_names(case), costs, case.generators, strict=True)
    ]
    if not (frequency_hz := frequency_hz or case.frequency_hz):
        frequency_hz = 60.0 if case.network else 50.0
        case.notes.append(f"The file gives no frequency, so {frequency_hz:g} Hz is assumed.")
    loads = [*microgrids, *(case.network["buses"] if case.network else [])]
    load_kw = sum(item.get("load_kw", 0.0) for item in loads)
    topology = "ring" if len(microgrids) <= _RING_UP_TO else "mesh"
    step = {"at_s": 1, "type": "load_step", "bus": "all", "kw": _STEP_SHARE * load_kw}
    data = {
        "format": FORMAT,
        "title": path.stem,
        "duration_s": 30,
        "plant": {"frequency_hz": frequency_hz},
        "communication": {"topology": topology, "delay_ms": 20},
        "control": {"algorithm": laws.DEFAULT, "steps": "auto"},
        "events": [step],
        "microgrids": microgrids,
        **({"network": case.network} if case.network else {}),
    }
    share = _STEP_SHARE if _has_room(path, data, load_kw) else -_STEP_SHARE
    step["kw"] = share * load_kw
    case.notes.append(
        f"Assumed: a {topology} of links with 20 ms delays, and as a first trial a step of "
        f"{share:+.0%} in all loads, which are {load_kw:,.9g} kW."
    )
    comments = [
        f"# {line}"
        for note in [f"Imported from {path.name}.", *case.notes]
        for line in textwrap.wrap(printable(note), 96, subsequent_indent="  ")
    ]
    return "\n".join([*comments, *_lines(_tidy(data)), ""]), case.notes

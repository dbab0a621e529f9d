"""Converts a user's grid or table of units to the text of a scenario that runs as it is."""

import re
import textwrap
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml

from mg_common.errors import InputError, printable, require_extra
from mg_common.events import ALL_LOADS, LOAD_STEP
from mg_common.topics import PLANT, RECORDER
from mg_control import laws
from mg_scenario.document import Document
from mg_scenario.importers.case import Case
from mg_scenario.importers.costs import Cost, quadratic_costs
from mg_scenario.importers.matpower import read_matpower
from mg_scenario.importers.other_formats import refuse_other_format
from mg_scenario.importers.start import NoStartError, has_room, note_binding_guesses, prepare_start
from mg_scenario.importers.unit_table import read_unit_table
from mg_scenario.load import scenario_from_yaml
from mg_scenario.resolve.system import resolve
from mg_scenario.schema.scenario import FORMAT, Scenario
from mg_scenario.tables.numbers import tidy
from mg_scenario.tables.sheets import WORKBOOK_SUFFIXES

_STEP_SHARE = 0.05
_RING_UP_TO = 8  # a larger ring reaches consensus too slowly


def _read(path: Path, table_options: Mapping[str, str]) -> Case:
    """Reads a file with the importer that its suffix calls for."""
    refuse_other_format(path)
    suffix = path.suffix.lower()
    if suffix == ".m":
        return read_matpower(path)
    if suffix in (".csv", ".tsv", ".txt", *WORKBOOK_SUFFIXES):
        return read_unit_table(path, **table_options)
    if suffix == ".json":
        require_extra("import", "pandapower", f"{path}: reading it")
        from mg_scenario.importers.pandapower_json import read_pandapower

        return read_pandapower(path)
    raise InputError(f"{path}: give a MATPOWER .m, a pandapower .json, a .csv or an .xlsx.")


def _ros_names(case: Case) -> list[str]:
    """Returns for each generator a name that ROS accepts and that no other node has."""
    names = []
    taken = {PLANT, RECORDER}
    changed = []
    for generator in case.generators:
        plain = unicodedata.normalize("NFKD", generator.name).encode("ascii", "ignore").decode()
        stem = re.sub(r"[^A-Za-z0-9]+", "_", plain)[:48].strip("_")
        if not stem[:1].isalpha():
            stem = f"unit{stem}"
        name = stem
        number = 1
        while name.lower() in taken:
            number += 1
            name = f"{stem}_{number}"
        taken.add(name.lower())
        names.append(name)
        if name != generator.name:
            changed.append(f"'{generator.name}' is {name}")
    case.note_each("Renamed for ROS", changed)
    return names


def _tidy_all(value: Any) -> Any:
    """Rounds every number in nested data to 12 digits, and makes the whole ones ints."""
    if isinstance(value, dict):
        return {key: _tidy_all(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_tidy_all(item) for item in value]
    if isinstance(value, float):
        rounded = tidy(value)
        return int(rounded) if rounded.is_integer() else rounded
    return value


def _yaml_lines(data: dict[str, Any], indent: str = "") -> list[str]:
    """Returns the data as lines of YAML: sections as blocks, and a list's entries one a line."""

    def flow(value: Any) -> str:
        # Dumped inside a list, whose brackets then go: a bare scalar would get an end marker.
        text = yaml.safe_dump([value], default_flow_style=True, sort_keys=False, width=10**6)
        return text.strip()[1:-1]

    lines = []
    for key, value in data.items():
        if isinstance(value, dict):
            lines += [f"{indent}{key}:", *_yaml_lines(value, indent + "  ")]
        elif isinstance(value, list) and value:
            lines += [f"{indent}{key}:", *(f"{indent}  - {flow(item)}" for item in value)]
        else:
            lines.append(f"{indent}{key}: {flow(value)}")
    return lines


def _microgrids(case: Case, names: list[str], costs: list[Cost]) -> list[dict[str, Any]]:
    return [
        {
            "name": name,
            "cost": {key: value for key, value in cost.items() if value or key != "c"},
            "p_min_kw": generator.p_min_kw,
            "p_max_kw": generator.p_max_kw,
            **generator.keys,
        }
        for name, cost, generator in zip(names, costs, case.generators, strict=True)
    ]


@contextmanager
def _in_terms_of_the_file(path: Path, case: Case) -> Iterator[None]:
    """Rewords an error raised in the block to name the imported file's unit, bus or branch.

    The error would otherwise name a key of a scenario that is not written yet.
    """

    def unit(found: re.Match[str]) -> str:
        return f"{case.generators[int(found[1])].label}: "

    def bus(found: re.Match[str]) -> str:
        return f"bus {(case.network or {})['buses'][int(found[1])]['name']}: "

    def branch(found: re.Match[str]) -> str:
        ends = (case.network or {})["branches"][int(found[1])]["between"]
        return f"the branch between buses {' and '.join(ends)}: "

    try:
        with Document(str(path)).reporting():
            yield
    except NoStartError:
        raise
    except InputError as error:
        text = str(error)
        for key, place in (
            ("microgrids", unit),
            ("network.buses", bus),
            ("network.branches", branch),
        ):
            text = re.sub(rf"{key}\[(\d+)\](\.|: )", place, text, count=1)
        if path.suffix.lower() == ".json":
            text = text.replace("rating_kva", "sn_mva")
        raise InputError(f"{text} That means the matching values in {path.name}.") from None


def _scenario(path: Path, data: dict[str, Any]) -> Scenario:
    return scenario_from_yaml("\n".join(_yaml_lines(_tidy_all(data))), str(path))


def convert(
    path: Path,
    frequency_hz: float | None,
    approximate_costs: bool,
    table_options: Mapping[str, str] | None = None,
) -> tuple[str, list[str]]:
    """Imports a grid or a table of units. Returns a scenario's YAML, and what was assumed."""
    case = _read(path, table_options or {})
    costs = quadratic_costs(path, case, approximate_costs)
    names = _ros_names(case)
    microgrids = _microgrids(case, names, costs)
    frequency_hz = frequency_hz or case.frequency_hz
    if not frequency_hz:
        frequency_hz = 60.0 if case.network else 50.0
        case.notes.append(f"The file gives no frequency, so {frequency_hz:g} Hz is assumed.")
    loads = [*microgrids, *(case.network["buses"] if case.network else [])]
    load_kw = sum(item.get("load_kw", 0.0) for item in loads)
    topology = "ring" if len(microgrids) <= _RING_UP_TO else "mesh"
    step = {"at_s": 1, "type": LOAD_STEP, "bus": ALL_LOADS, "kw": _STEP_SHARE * load_kw}
    data = {
        "format": FORMAT,
        "title": path.stem,
        "duration_s": 30,
        "plant": {"frequency_hz": frequency_hz},
        "communication": {"topology": topology, "delay_ms": 20},
        "control": {"algorithm": laws.DEFAULT, "gains": "auto"},
        "events": [step],
        "microgrids": microgrids,
        **({"network": case.network} if case.network else {}),
    }
    with _in_terms_of_the_file(path, case):
        if case.network:
            prepare_start(path, case, _scenario(path, data))
            data["microgrids"] = _microgrids(case, names, costs)
        start = resolve(_scenario(path, data)).start
    note_binding_guesses(case, start)
    share = _STEP_SHARE if has_room(start, _STEP_SHARE) else -_STEP_SHARE
    if not has_room(start, share):
        case.notes.append("The units have no room for the first trial's step. Make it smaller.")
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
    return "\n".join([*comments, *_yaml_lines(_tidy_all(data)), ""]), case.notes

"""Rewrites the tables of keys in docs/models/plant.md, from the plant's declarations.

python scripts/source_table.py
"""

import re
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

from mg_plant.equipment.loads import LOAD_PARAMETERS
from mg_plant.equipment.parameters import LARGEST, Parameter, Rule
from mg_plant.equipment.sources import PARAMETERS, SOURCES
from mg_plant.equipment.unit_keys import COMMON_PARAMETERS

PAGE = Path(__file__).parents[1] / "docs" / "models" / "plant.md"


def default_text(parameter: Parameter) -> str:
    default = parameter.default
    if isinstance(default, Rule):
        return default.words
    if isinstance(default, bool):
        return f"`{str(default).lower()}`"
    return "none" if default is None else f"{default:g}"


def defaults_by_source(key: str) -> str:
    sources_by_default = defaultdict(list)
    for name, source in SOURCES.items():
        if key in source.parameters:
            sources_by_default[default_text(source.parameters[key])].append(f"`{name}`")
    return "; ".join(f"{', '.join(names)}: {x}" for x, names in sources_by_default.items())


def range_text(parameter: Parameter) -> str:
    bounds = {
        "≥": parameter.at_least,
        ">": parameter.above,
        "≤": parameter.at_most if parameter.at_most < LARGEST else None,
    }
    return ", ".join(f"{sign} {bound:g}" for sign, bound in bounds.items() if bound is not None)


def table(parameters: Mapping[str, Parameter]) -> str:
    rows = ["| key | meaning | unit | range | default |", "|---|---|---|---|---|"]
    for key, x in parameters.items():
        meaning = f"{x.meaning} ({x.only_for.upper()} only)" if x.only_for else x.meaning
        default = defaults_by_source(key) or default_text(x)
        rows.append(f"| `{key}` | {meaning} | {x.unit} | {range_text(x)} | {default} |")
    return "".join(f"{row}\n" for row in rows)


def updated_page() -> str:
    """Returns the page, with a new table straight after each of the three headings."""
    page = PAGE.read_text("utf-8")
    for heading, parameters in {
        "Keys of every unit": COMMON_PARAMETERS,
        "Keys of each source": PARAMETERS,
        "Keys of the loads": LOAD_PARAMETERS,
    }.items():
        found = re.search(rf"# {heading}\n\n((?:\|.*\n)+)", page)
        if not found:
            raise SystemExit(f"{PAGE} must have a table under the heading: {heading}")
        page = page[: found.start(1)] + table(parameters) + page[found.end(1) :]
    return page


if __name__ == "__main__":
    PAGE.write_text(updated_page(), "utf-8")

"""A scenario as files that the reader of a page can save and run."""

import gzip
import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from mg_common.channels import FREQUENCY, VOLTAGE
from mg_control.runtime.finding import is_path
from mg_scenario.schema.scenario import OBJECTIVE, Scenario

_MOST_PACKED_BYTES = 2_000_000
_OBJECTIVE_FILE = "saved_objective.py"
# JSON may hold these as they are, but YAML refuses them or reads them as something else.
_UNSAFE = re.compile("[\x7f-\xa0\u2028\u2029\ufeff\ufffe\uffff]")
_encode = json.JSONEncoder(ensure_ascii=False).encode


@dataclass(frozen=True)
class SavedFile:
    name: str
    text: str

    @cached_property
    def packed(self) -> bytes:
        return gzip.compress(self.text.encode(), compresslevel=3, mtime=0)

    @property
    def fits_page(self) -> bool:
        return len(self.packed) <= _MOST_PACKED_BYTES


def _yaml_lines(data: dict[str, Any], indent: str = "") -> Iterator[str]:
    """Yields the data as lines of YAML, with JSON values. A YAML library is many times slower."""
    for key, value in data.items():
        if isinstance(value, dict) and value:
            yield f"{indent}{key}:"
            yield from _yaml_lines(value, f"{indent}  ")
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            yield f"{indent}{key}:"
            yield from (f"{indent}  - {_encode(item)}" for item in value)
        else:
            yield f"{indent}{key}: {_encode(value)}"


def scenario_files(
    scenario: Scenario, law_sources: Mapping[str, str], name: str
) -> list[SavedFile]:
    """Returns the scenario as one self-contained YAML file, and a file for each user's source."""
    data = scenario.as_data(older_names=False)
    names = scenario.law_names  # the files lie beside the scenario
    names |= {
        role: f"{x}.py" for role, x in names.items() if role in law_sources and not is_path(x)
    }
    data["control"]["algorithm"] = names[FREQUENCY]
    if VOLTAGE in names:
        if names[VOLTAGE] == names[FREQUENCY]:
            names[VOLTAGE] = f"voltage_{names[VOLTAGE]}"
        data["control"]["voltage"]["algorithm"] = names[VOLTAGE]
    if OBJECTIVE in law_sources:
        names[OBJECTIVE] = data["control"][OBJECTIVE] = _OBJECTIVE_FILE
    text = _UNSAFE.sub(lambda found: f"\\u{ord(found[0]):04x}", "\n".join(_yaml_lines(data)))
    laws = [SavedFile(names[role], law_sources[role]) for role in names if role in law_sources]
    # A file that is too large for the page is written beside it, where nothing must import it.
    laws = [x if x.fits_page else replace(x, name=f"{x.name}.txt") for x in laws]
    return [SavedFile(name, f"{text}\n"), *laws]

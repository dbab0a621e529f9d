"""What a controller puts out only to be recorded: its laws' fields, and its messages as sent."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mg_common import named_values
from mg_common.arrays import Floats, Records
from mg_common.errors import InputError, suggest
from mg_common.jit import kernel
from mg_control.runtime.compiling.layout import WORD_BYTES, own_layout
from mg_control.runtime.loading.declaration import ROLE_PREFIXES, Declaration, Laws, number_names
from mg_control.runtime.state import ControlState


class Column(NamedTuple):
    name: str  # as in `integral`, or for an array `history[3]`
    word: int  # in a row of `ControlState.law_fields`
    is_float: bool


def find_name(given: str, names_by_role: dict[str, Sequence[str]], what: str) -> tuple[str, str]:
    """Looks up a law's field, ignoring case, and returns the law's role and the exact name.

    The role is "frequency" or "voltage". If both laws have the name, the first in `names_by_role`
    wins, unless `given` starts with "voltage.". Raises InputError if neither has it.
    """
    known = {
        prefix + name: (role, name)
        for role, names in reversed(names_by_role.items())
        for prefix in dict.fromkeys([ROLE_PREFIXES[role], ""])
        for name in names
    }
    alike = [name for name in known if name.lower() == given.lower()]
    if given in known or len(alike) == 1:
        return known[given if given in known else alike[0]]
    public = [name for name in known if "._" not in f".{name}"]
    fix = suggest(given, public) if public else "It has none."
    raise InputError(f"the law has no {what} '{given}'. {fix}")


def recorded_columns(laws: Laws, record: Sequence[str]) -> Iterator[Column]:
    """Yields a column for each number in the fields to record. Raises InputError for a bad name."""
    first_words = np.cumsum([0, *(own_layout(x).itemsize // WORD_BYTES for x in laws.values())])
    for given in record:
        role, name = find_name(given, {role: list(x.fields) for role, x in laws.items()}, "field")
        kind, offset, *_ = own_layout(laws[role]).fields[name]  # type: ignore[index]
        word = int(first_words[list(laws).index(role)]) + offset // WORD_BYTES
        label = ROLE_PREFIXES[role] + name if "." in given else name
        for place, number in enumerate(number_names(label, laws[role].fields[name].size)):
            yield Column(number, word + place, kind.base.kind == "f")


@kernel
def read_recorded(control: ControlState, unit: int, values: Floats) -> None:
    for place, column in enumerate(control.recorded):
        if column.is_float:
            values[place] = control.law_floats[unit, column.word]
        else:
            values[place] = control.law_fields[unit, column.word]


def under_own_names(law: Declaration, heads: Records, values: Floats) -> Records:
    """Returns a law's messages as NamedValues records, with the field names of its `Message`.

    `heads` are the Mu records. `values` is used only if the message is too long to fit in those.
    """
    if not law.is_long:
        values = np.column_stack([heads[field] for field in law.carriers.values()])
    return named_values.joined(heads, values, list(law.carriers))

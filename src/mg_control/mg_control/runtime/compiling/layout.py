"""A law's view of the runtime's arrays: the same bytes, under the names that the law declared.

A layout is a NumPy structured dtype with explicit offsets. A word is 8 bytes, for one number.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from mg_common import wire
from mg_common.arrays import Records
from mg_control.law import Neighbour, Unit
from mg_control.runtime.loading.declaration import FREQUENCY_OUTPUTS, OFFSET, Declaration, formats
from mg_control.runtime.state import CONTROLLER, PEER

WORD_BYTES = 8
_UNIT_OUTPUTS = (*FREQUENCY_OUTPUTS, OFFSET, "_bound_side", "_bound_swings")
_OUTPUTS_IN_WORDS = f"A law sets setpoint_kw and price, and a voltage law {OFFSET}."

Layout = np.dtype[Any]


def _layout(
    fields: Sequence[tuple[str, Any, int]], size: int, inputs: Mapping[str, str] | None = None
) -> Layout:
    """Returns a dtype of `size` bytes from each field's name, format and offset.

    `inputs` maps each read-only field to the error message for a write to it.
    """
    placed: Any = {
        "names": [name for name, _, _ in fields],
        "formats": [kind for _, kind, _ in fields],
        "offsets": [offset for _, _, offset in fields],
        "itemsize": size,
    }
    return np.dtype(placed, metadata={"inputs": dict(inputs or {})})


def _renamed(whole: Layout, names: Mapping[str, str]) -> list[tuple[str, Any, int]]:
    """Picks fields of `whole` for `_layout`, at the same offsets. `names` maps new names to old."""
    assert whole.fields is not None
    return [(name, *whole.fields[field][:2]) for name, field in names.items()]


def _word_aligned(
    fields: Mapping[str, Any], least_words: int = 1, inputs: Mapping[str, str] | None = None
) -> Layout:
    """Returns a dtype with the fields one after another, each aligned to 8 bytes."""
    placed = []
    offset = 0
    for name, kind in fields.items():
        placed.append((name, kind, offset))
        offset += max(WORD_BYTES, np.dtype(kind).itemsize)
    return _layout(placed, max(offset, least_words * WORD_BYTES), inputs)


UNIT = _layout(
    _renamed(CONTROLLER, {name: name for name in formats(Unit)}),
    CONTROLLER.itemsize,
    {
        name: f"unit.{name} is only to be read. {_OUTPUTS_IN_WORDS}"
        for name in formats(Unit)
        if name not in _UNIT_OUTPUTS
    },
)


@lru_cache(maxsize=32)
def own_layout(law: Declaration) -> Layout:
    """The dtype of the law's `self`: first its parameters and derived fields, then the state."""
    kinds = formats(law.law)
    fields = {
        name: ("f8", (field.size,)) if field.size else kinds.get(name, "f8")
        for name, field in (law.settings | law.fields).items()
    }
    inputs = {
        name: f"{name} is a parameter, which a restart would not reset. Copy it to a state."
        for name in law.settings
    }
    return _word_aligned(fields, inputs=inputs)


@lru_cache(maxsize=32)
def neighbour_layout(law: Declaration) -> Layout:
    """Returns the dtype through which a law sees a `Peer` record as one of its `neighbours`."""
    if law.is_long:
        message = _renamed(_word_aligned(law.message), {name: name for name in law.message})
        size = PEER["sending_values"].itemsize
    else:
        message = _renamed(wire.MU, law.carriers)
        size = wire.MU.itemsize
    received = {
        name: f"received.{name} is what the neighbour sent. Set sending.{name} instead."
        for name in law.message
    }
    nested = {
        "received": _layout(message, size, received),
        "sending": _layout(message, size),
        "memory": _word_aligned(law.memory, PEER["memory"].itemsize // WORD_BYTES),
    }
    inputs = {
        name: f"a neighbour's {name} is only to be read. A law sets its send, sending and memory."
        for name in ["received", *formats(Neighbour)]
        if name != "send"
    }
    names = {name: name for name in [*nested, *formats(Neighbour)]}
    if law.is_long:
        names |= {"received": "received_values", "sending": "sending_values"}
    fields = _renamed(PEER, names)
    placed = [(name, nested.get(name, kind), offset) for name, kind, offset in fields]
    return _layout(placed, PEER.itemsize, inputs)


def own_words(law: Declaration, settings: Sequence[Mapping[str, Any]]) -> Records:
    """Returns the initial bytes of the law's `self`, as a row of int64 for each controller.

    `settings` has each controller's parameters and derived values. Other fields get their defaults.
    """
    records = np.zeros(len(settings), own_layout(law))
    for name, field in law.fields.items():
        if field.kind == "state":
            records[name] = field.default
        elif not field.size:
            records[name] = [given.get(name, field.default or 0.0) for given in settings]
        else:
            for row, given in zip(records[name], settings, strict=True):
                values = given.get(name, ())
                row[: len(values)] = values
    return records.view(np.int64).reshape(len(settings), -1)


def constant_words(law: Declaration) -> int:
    """Returns how many 8-byte words the law's parameters and derived fields take in its `self`."""
    return sum(field.size or 1 for field in law.settings.values())

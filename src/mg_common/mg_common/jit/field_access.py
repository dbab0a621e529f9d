"""Notes which fields of which records a function reads and writes, while Numba compiles it.

The compiler knows the type of every variable, in every branch and helper. So it tells
`other.weight` from `self.weight`, which the names alone do not.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

from numba import types
from numba.core import ir


class FieldAccess(NamedTuple):
    record: tuple[str, ...]  # the names of all its fields
    name: str
    is_write: bool


class Observation:
    """The record fields that are read and written by the functions compiled within `observing`."""

    def __init__(self) -> None:
        self._accesses: set[FieldAccess] = set()
        self._callees: list[Any] = []
        self._passes_field_names = False

    def accesses(self, helpers: list[Any]) -> frozenset[FieldAccess] | None:
        """Returns every field access that was seen, or None if some may have been missed.

        Accesses may be missed if the code calls a function that is not among `helpers`, such as a
        lambda given to `map`, or passes a field's name as text, as to `getattr`.
        """
        is_complete = all(callee in helpers for callee in self._callees)
        return frozenset(self._accesses) if is_complete and not self._passes_field_names else None

    def add_function(self, state: Any) -> None:
        """Stores one function's field accesses, from Numba's `state` after type inference."""
        kinds = state.typemap.values()
        self._callees += [x.dispatcher for x in kinds if isinstance(x, types.Dispatcher)]
        for block in state.func_ir.blocks.values():
            for statement in block.body:
                is_assignment = isinstance(statement, ir.Assign)
                self._add_node(statement.value if is_assignment else statement, state.typemap)

    def _add_node(self, node: Any, typemap: Any) -> None:
        if isinstance(node, ir.SetAttr | ir.StaticSetItem):
            key = node.attr if isinstance(node, ir.SetAttr) else node.index
            self._add_access(typemap[node.target.name], key, is_write=True)
        elif isinstance(node, ir.Expr) and node.op in ("getattr", "static_getitem"):
            key = node.attr if node.op == "getattr" else node.index
            self._add_access(typemap[node.value.name], key, is_write=False)
        elif isinstance(node, ir.Expr | ir.SetItem):
            kinds = [typemap.get(variable.name) for variable in node.list_vars()]
            has_record = any(isinstance(kind, types.Record) for kind in kinds)
            has_text = any(isinstance(x, types.StringLiteral | types.UnicodeType) for x in kinds)
            self._passes_field_names |= has_record and has_text

    def _add_access(self, kind: Any, key: Any, *, is_write: bool) -> None:
        if isinstance(kind, types.Optional):  # as after `best = None`
            self._add_access(kind.type, key, is_write=is_write)
        elif isinstance(kind, types.Array) and key in list(getattr(kind.dtype, "fields", ())):
            # One field of a whole array is a view, which may be read and written later.
            self._add_access(kind.dtype, key, is_write=False)
            self._add_access(kind.dtype, key, is_write=True)
        elif isinstance(kind, types.Record):
            names = tuple(kind.fields)
            self._accesses.add(
                FieldAccess(names, names[key] if type(key) is int else key, is_write)
            )


OBSERVATION: ContextVar[Observation | None] = ContextVar("observation", default=None)


@contextmanager
def observing() -> Iterator[Observation]:
    """Yields an `Observation` that collects the field accesses of code compiled in the block.

    Only code that `GuardingCompiler` compiles is observed.
    """
    observation = Observation()
    token = OBSERVATION.set(observation)
    try:
        yield observation
    finally:
        OBSERVATION.reset(token)

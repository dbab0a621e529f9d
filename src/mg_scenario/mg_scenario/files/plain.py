"""Turns the values of a scenario from Python into those that a file could have given."""

from collections.abc import Mapping
from typing import Any

from mg_control.law import Law
from mg_control.runtime.loading.classes import reference_to
from mg_scenario.document import ScenarioError
from mg_scenario.files.objective import reference_to_function
from mg_scenario.files.yaml_reader import MAX_DEPTH
from mg_scenario.tables.frames import PandasTable, is_from_pandas

_PLAIN = {type(None), bool, int, float, str}


def _is_a_table(key: Any, value: Any) -> bool:
    """Returns whether this is a pandas table under a key that takes one, and not a mere list."""
    name = str(key).lower().rpartition(".")[2]
    return name in ("profile", "delay_trace", "file") and is_from_pandas(value)


def as_plain_data(value: Any, depth: int = 0) -> Any:
    """Returns nested data with NumPy's numbers and arrays turned into Python's numbers and lists.

    A `Law` class or a function becomes a text that refers to it, and a pandas table that is given
    as a profile or a trace becomes a `PandasTable`.
    """
    if type(value) in _PLAIN:
        return value
    if depth > MAX_DEPTH:
        raise ScenarioError((), f"it is nested deeper than the limit of {MAX_DEPTH} levels.")
    if isinstance(value, type):
        return reference_to(value) if issubclass(value, Law) else value
    if isinstance(value, Law):
        name = type(value).__name__
        raise ScenarioError(("control",), f"a law must be a class. Write {name}, not {name}().")
    if callable(value):
        return reference_to_function(value)
    if isinstance(value, Mapping):
        return {
            key: PandasTable(item) if _is_a_table(key, item) else as_plain_data(item, depth + 1)
            for key, item in value.items()
        }
    if hasattr(value, "tolist"):
        return as_plain_data(value.tolist(), depth + 1)
    if isinstance(value, list | tuple | range) and not _PLAIN.issuperset(map(type, value)):
        return [as_plain_data(item, depth + 1) for item in value]
    return list(value) if isinstance(value, range) else value

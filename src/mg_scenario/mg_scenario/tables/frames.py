"""A pandas Series or DataFrame as the rows of a table. It does not import pandas."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from mg_scenario.tables.numbers import as_cell


def is_from_pandas(value: Any) -> bool:
    return any(kind.__name__ in ("Series", "DataFrame") for kind in type(value).__mro__)


@dataclass(frozen=True, eq=False)
class PandasTable:
    """A pandas Series or DataFrame that a user gave in place of a file's path."""

    data: Any

    @property
    def name(self) -> str:
        return f"the {type(self.data).__name__}"

    def __str__(self) -> str:
        return self.name

    def rows(self) -> Iterator[list[str]]:
        """Yields the header, and then each row as text.

        The index is the first column, unless it only counts the rows.
        """
        data = self.data
        table = (
            data if data.ndim == 2 else data.to_frame("value" if data.name is None else data.name)
        )
        index = table.index
        counts_rows = index.names == [None] and index.dtype.kind == "i"
        counts_rows = counts_rows and index.tolist() == list(range(len(index)))
        columns = list(table.items())
        if not counts_rows:
            levels = [index.get_level_values(level) for level in range(index.nlevels)]
            columns = [*((level.name or "time", level) for level in levels), *columns]
        headings, cells = zip(*(_column(*column) for column in columns), strict=True)
        yield list(headings)
        yield from map(list, zip(*cells, strict=True))


def _column(name: Any, values: Any) -> tuple[str, list[str]]:
    heading = " ".join(map(str, name)) if isinstance(name, tuple) else str(name)
    items = values.tolist()
    if values.dtype.kind == "m":
        heading = f"{heading} (s)"
        items = [item.total_seconds() for item in items]
    elif str(values.dtype).startswith("period"):
        items = [item.start_time for item in items]
    missing = values.isna().tolist()
    return heading, ["" if gone else as_cell(x) for x, gone in zip(items, missing, strict=True)]

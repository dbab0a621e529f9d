"""What every importer reads a file into."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mg_common.errors import InputError, listing
from mg_plant.equipment.sources import DEFAULT, SOURCES
from mg_plant.equipment.sources._source import Source

_MOST_LISTED = 10


@dataclass
class Generator:
    """A generating unit as the file gives it, before it becomes a scenario's entry."""

    name: str
    p_min_kw: float
    p_max_kw: float
    # Cost against MW: polynomial coefficients from the highest power down, or points on a curve.
    polynomial: list[float] | None = None
    points: list[tuple[float, float]] | None = None
    keys: dict[str, Any] = field(default_factory=dict)  # further keys of its microgrid
    origin: str = ""  # its row in the file
    output_kw: float = 0.0  # in the file's own dispatch
    output_kvar: float | None = None  # given only if it holds no voltage
    balances: bool = False  # a slack, whose output the file need not give
    sizes_mva: tuple[float, ...] = ()  # what may rate it, if it has no active power
    assumed: tuple[str, ...] = ()  # the limits that the file does not give

    @property
    def label(self) -> str:
        return f"{self.name} ({self.origin})" if self.origin else self.name

    @property
    def kind(self) -> Source:
        return SOURCES[self.keys.get("source", DEFAULT)]

    @property
    def has_cost(self) -> bool:
        return self.polynomial is not None or bool(self.points)

    def error(self, path: Path, problem: str) -> InputError:
        return InputError(f"{path}: {self.label} {problem}")


def listed(items: Sequence[str]) -> str:
    return listing(list(items), _MOST_LISTED)


@dataclass
class Case:
    """The units and the network of an imported file, with notes for the user."""

    generators: list[Generator]
    network: dict[str, Any] | None = None
    frequency_hz: float | None = None
    notes: list[str] = field(default_factory=list)  # what was assumed or left out

    def left_out(self, count: int, what: str) -> None:
        """Adds the note "Left out: `what` (`count`)", unless the count is 0."""
        if count:
            self.notes.append(f"Left out: {what} ({count}).")

    def note_each(self, what: str, items: Sequence[str]) -> None:
        """Adds a note that names all the items, if there are any."""
        if items:
            self.notes.append(f"{what}: {', '.join(items)}.")

    def note_first(self, what: str, items: Sequence[str]) -> None:
        """Adds a note that names the first few items and counts the rest, if there are any."""
        if items:
            self.notes.append(f"{what}: {listed(items)}.")

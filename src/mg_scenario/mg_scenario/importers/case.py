"""What every importer reads a file into."""

from dataclasses import dataclass, field
from typing import Any


@dataclass
class Generator:
    name: str
    p_min_kw: float
    p_max_kw: float
    # Cost against MW: polynomial coefficients from the highest power down, or points on a curve.
    polynomial: list[float] | None = None
    points: list[tuple[float, float]] | None = None
    keys: dict[str, Any] = field(default_factory=dict)  # further keys of its microgrid


@dataclass
class Case:
    generators: list[Generator]
    network: dict[str, Any] | None = None
    frequency_hz: float | None = None
    notes: list[str] = field(default_factory=list)  # what was assumed or left out

    def left_out(self, count: int, what: str) -> None:
        if count:
            self.notes.append(f"Left out: {what} ({count}).")

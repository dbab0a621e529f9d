"""Signals against time, as data. The page and the files in figures/ are both drawn from it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mg_analysis.report.colours import ALERT, GREY
from mg_common.arrays import Floats
from mg_common.events import Event

SHADING_COLOUR = "#d5dde5"
BLACKOUT_COLOUR = "#00000026"
BAND_COLOUR = "#dddddd"
_DETAILED_S = 1.0  # after an event


class Look(NamedTuple):
    width_pt: float
    dashes_pt: tuple[float, ...] = ()
    colour: str = GREY  # in the legend


SIGNAL = "signal"
LOOKS = {
    SIGNAL: Look(1.2),
    "optimum": Look(0.8, (4, 2)),
    "limit": Look(1.0, (1, 2)),
    "requirement": Look(0.8, (6, 2, 1, 2), ALERT),
}


class Curve(NamedTuple):
    owner: str  # the unit or run with which it is hidden, if any
    time_s: Floats
    values: Floats  # NaN is a gap
    colour: str
    kind: str = SIGNAL


class Shading(NamedTuple):
    """A shaded range against time. Each row covers the interval that ends at its time."""

    time_s: Floats
    lowest: Floats
    highest: Floats

    def coarsened(self, most: int, events: Sequence[Event] = ()) -> "Shading":
        count = len(self.time_s)
        detailed = _rows_after(events, self.time_s, most // 2)
        width = -(-count // (most - len(detailed)))
        firsts = np.union1d(np.arange(0, count, width), detailed)
        return Shading(
            self.time_s[np.append(firsts[1:], count) - 1],
            np.fmin.reduceat(self.lowest, firsts),
            np.fmax.reduceat(self.highest, firsts),
        )


@dataclass
class Chart:
    label: str
    span_s: tuple[float, float]
    events: Sequence[Event]
    curves: list[Curve]
    owner_count: int = 0  # of which the curves may be a sample
    shading: Shading | None = None
    band: tuple[float, float] | None = None
    requirements: Sequence[float] = field(default_factory=list)
    least_span: float = 0.0  # keeps a flat signal from being magnified into its rounding errors
    blackouts_s: Sequence[tuple[float, float]] = ()

    @property
    def colours(self) -> dict[str, str]:
        return {x.owner: x.colour for x in self.curves if x.owner}

    @property
    def other_kinds(self) -> list[str]:
        kinds = dict.fromkeys(x.kind for x in self.curves if x.kind != SIGNAL)
        return [*kinds, "requirement"] if self.requirements else list(kinds)

    def width_pt(self, kind: str) -> float:
        return min(LOOKS[kind].width_pt, 0.7 if self.owner_count > 12 else np.inf)


def evenly(items: Sequence[int], most: int) -> list[int]:
    picks = np.linspace(0, len(items) - 1, min(len(items), most)).round().astype(int)
    return [items[pick] for pick in picks]


def _rows_after(events: Sequence[Event], time_s: Floats, most: int) -> NDArray[np.intp]:
    if len(events) > most:  # not even one row for each
        return np.zeros(0, np.intp)
    spans = [
        np.arange(max(first - 1, 0), min(last + 1, len(time_s), first - 1 + most // len(events)))
        for event in events
        for first, last in [np.searchsorted(time_s, [event.time_s, event.time_s + _DETAILED_S])]
    ]
    return np.concatenate([np.zeros(0, np.intp), *spans])


def thinned(
    time_s: Floats, values: Floats, most: int, events: Sequence[Event] = ()
) -> tuple[Floats, Floats]:
    """Reduces a signal to about `most` points, and returns their times and values.

    It keeps the local extremes, the NaN gaps, and full detail for up to 1 s after each event.
    """
    if len(values) <= most:
        return time_s, values
    detailed = _rows_after(events, time_s, most // 2)
    width = -(-2 * len(values) // (most - len(detailed)))
    slices = np.pad(values, (0, -len(values) % width), "edge").reshape(-1, width)
    starts = np.arange(len(slices)) * width
    gaps = np.isnan(slices)
    kept = [
        np.array([0, len(values)]),
        detailed,
        starts + np.where(gaps, np.inf, slices).argmin(axis=1),
        starts + np.where(gaps, -np.inf, slices).argmax(axis=1),
        (starts + gaps.argmax(axis=1))[gaps.any(axis=1)],
    ]
    rows = np.unique(np.minimum(np.concatenate(kept), len(values) - 1))
    return time_s[rows], values[rows]

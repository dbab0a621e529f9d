"""Charts as the data from which the page draws them. templates/plots.js reads it."""

import base64
from collections.abc import Sequence
from typing import Any

import numpy as np

from mg_analysis.report.colours import ALERT, ATTACK_OPACITY
from mg_analysis.report.figures.chart import (
    BAND_COLOUR,
    BLACKOUT_COLOUR,
    LOOKS,
    SHADING_COLOUR,
    Chart,
    thinned,
)
from mg_common.arrays import Floats
from mg_common.events import lasting_spans_s

_MOST_POINTS = 500_000  # on a page, at up to 11 bytes each
_MOST_POINTS_IN_LINE = 10_000
_LEAST_POINTS_IN_LINE = 200


class _Arrays:
    """The binary arrays of the page's plots. Equal arrays, such as times, are stored once."""

    def __init__(self, last_s: float) -> None:
        self.ticks_per_s = 10 ** min(6, int(np.log10((2**32 - 1) / max(last_s, 1.0))))
        self.places: dict[bytes, int] = {}

    def values(self, values: Floats) -> int:
        with np.errstate(over="ignore"):  # of a run that diverged
            return self._place(values.astype("<f4").tobytes())

    def times(self, time_s: Floats) -> int:
        return self._place(np.rint(time_s * self.ticks_per_s).astype("<u4").tobytes())

    def _place(self, data: bytes) -> int:
        return self.places.setdefault(data, len(self.places))


def _plot(chart: Chart, arrays: _Arrays, most: int) -> dict[str, Any]:
    lines = [
        {
            "owner": line.owner,
            "kind": line.kind,
            "colour": line.colour,
            "widthPt": chart.width_pt(line.kind),
            "times": arrays.times(time_s),
            "values": arrays.values(values),
        }
        for line in chart.curves
        for time_s, values in [thinned(line.time_s, line.values, most, chart.events)]
    ]
    shading = chart.shading.coarsened(most, chart.events) if chart.shading else None
    return {
        "label": chart.label,
        "spanS": chart.span_s,
        "events": [{"atS": event.time_s, "what": event.describe()} for event in chart.events],
        "attacksS": lasting_spans_s(chart.events, chart.span_s[1]),
        "blackoutsS": chart.blackouts_s,
        "lines": lines,
        "ownerCount": chart.owner_count,
        "otherKinds": chart.other_kinds,
        "shading": shading and [arrays.times(shading.time_s), *map(arrays.values, shading[1:])],
        "band": chart.band,
        "requirements": chart.requirements,
        "leastSpan": float(np.nan_to_num(chart.least_span)),
        "isThinned": any(len(line.values) > most for line in chart.curves),
    }


def plot_data(charts: Sequence[Chart]) -> dict[str, Any]:
    lines = [line for chart in charts for line in chart.curves]
    most = min(max(_MOST_POINTS // len(lines), _LEAST_POINTS_IN_LINE), _MOST_POINTS_IN_LINE)
    arrays = _Arrays(2 * max(line.time_s[-1] for line in lines))  # shading may end a little later
    return {
        "plots": [_plot(chart, arrays, most) for chart in charts],
        "arrays": [base64.b64encode(data).decode() for data in arrays.places],
        "ticksPerS": arrays.ticks_per_s,
        "looks": {kind: {"dashesPt": x.dashes_pt, "colour": x.colour} for kind, x in LOOKS.items()},
        "shadingColour": SHADING_COLOUR,
        "attackColour": f"{ALERT}{round(255 * ATTACK_OPACITY):02x}",
        "blackoutColour": BLACKOUT_COLOUR,
        "bandColour": BAND_COLOUR,
    }

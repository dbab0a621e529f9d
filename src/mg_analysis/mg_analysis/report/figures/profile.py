"""The load and the PV that a scenario's profile plays."""

import numpy as np

from mg_analysis.report.colours import unit_colours
from mg_analysis.report.figures.chart import Chart, Curve
from mg_analysis.report.figures.signals import span_s
from mg_analysis.signals.run import Run

_MOST_LINES = 24


def _chart(run: Run, key: str, label: str) -> Chart | None:
    """Charts the profile's load or PV power, with a line for each unit or bus.

    If there are many, it draws only those with the largest peaks.
    """
    profile = run.scenario.profile if run.scenario else None
    if profile is None:
        return None
    first_s, last_s = span_s(run)
    rows_s = np.array(profile.time_s)
    time_s = np.unique([first_s, *rows_s[(rows_s > first_s) & (rows_s < last_s)], last_s])
    by_place: dict[str, np.ndarray] = {}
    for series in profile.series:
        if (kw := getattr(series, key)) is not None:
            place = series.microgrid or f"bus {series.bus}"
            by_place[place] = by_place.get(place, 0.0) + np.interp(time_s, rows_s, kw)
    largest = sorted(by_place, key=lambda place: -abs(by_place[place]).max())[:_MOST_LINES]
    colours = unit_colours(list(dict.fromkeys([*run.names, *by_place])))
    colours |= unit_colours(run.names)
    lines = [Curve(x, time_s, kw, colours[x]) for x, kw in by_place.items() if x in largest]
    return Chart(label, (first_s, last_s), run.events, lines, len(by_place)) if lines else None


def load(run: Run) -> Chart | None:
    return _chart(run, "load_kw", "added load (kW)")


def solar(run: Run) -> Chart | None:
    return _chart(run, "solar_kw", "PV (kW)")

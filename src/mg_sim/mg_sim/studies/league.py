"""A sweep over laws: their league table, and their curves on the same axes."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from itertools import groupby
from typing import Any

import numpy as np

from mg_analysis.metrics.run import Run
from mg_analysis.report.figures.canvas import thinned
from mg_analysis.report.figures.overlay import COMPARED, overlay_curves
from mg_analysis.report.page import Drawing
from mg_analysis.report.tables import Table, cell, verdict_word
from mg_common.recording import Event

MOST_CURVES = 7  # as many as have distinct colours
_MOST_POINTS = 1500

Row = dict[str, Any]

# Key, heading, format, and what a missing value means.
_COLUMNS = [
    ("settling_s", "recovery (s)", ".2f", "never"),
    ("frequency_error_hz", "left (Hz)", ".4f", "–"),
    ("nadir_hz", "dip (Hz)", ".3f", "–"),
    ("dispatch_s", "dispatch (s)", ".2f", "never"),
    ("excess_cost_percent", "excess cost (%)", ".4f", "–"),
    ("messages_sent", "messages", ",d", "–"),
]


def compares_laws(keys: list[str]) -> bool:
    return any(key.lower() in ("control", "control.algorithm") for key in keys)


def label(keys: list[str], point: tuple[str, ...]) -> str:
    parts = (
        value.rpartition("/")[2] if compares_laws([key]) else f"{key.rpartition('.')[2]}={value}"
        for key, value in zip(keys, point, strict=True)
    )
    return " ".join(parts)


def curves_of(run: Run) -> dict[str, Any]:
    """As plain lists, for the journal."""
    signals = {name: x.signal(run) for name, x in COMPARED.items() if len(run.time_s) > 1}
    return {
        "events": list(map(asdict, run.events)),
        "signals": {
            name: [x.tolist() for x in thinned(run.time_s, values, _MOST_POINTS)]
            for name, values in signals.items()
            if values is not None
        },
    }


def league(rows: list[Row], keys: list[str]) -> list[Row]:
    """Each point at its worst seed. Those that hold come first, and then the soonest optimal."""

    def entry(runs: list[Row]) -> Row:
        worst = {}
        for key, *_ in _COLUMNS:
            values = [run[key] for run in runs]
            worst[key] = None if None in values else max(values, key=abs)
        holds = min((run["holds"] for run in runs), key=[False, None, True].index)
        fails = dict.fromkeys(
            word
            for run in runs
            for word in run["fails"].split() or [run["status"]] * (run["status"] != "completed")
        )
        own = {key: runs[0][key] for key in [*keys, "steps"]}
        return own | worst | {"holds": holds, "fails": " ".join(fails)}

    def standing(row: Row) -> tuple[Any, ...]:
        results = (row[key] for key in ("dispatch_s", "settling_s", "frequency_error_hz"))
        return not row["holds"], *(np.inf if x is None else x for x in results)

    points = groupby(rows, lambda row: [row[key] for key in keys])
    return sorted((entry(list(runs)) for _, runs in points), key=standing)


def league_table(result: dict[str, Any]) -> Table:
    rows = [
        [
            *(cell(row[key]) for key in [*result["keys"], "steps"]),
            *(cell(row[key], spec, missing) for key, _, spec, missing in _COLUMNS),
            f"{verdict_word(row['holds'])} {row['fails']}".strip(),
        ]
        for row in result["league"]
    ]
    header = [*result["keys"], "steps", *(heading for _, heading, *_ in _COLUMNS), "verdict"]
    return Table("League, by the worst stage and seed", header, rows)


def league_drawings(curves: Mapping[str, dict[str, Any]]) -> Iterator[Drawing]:
    events = [Event(**x) for own in list(curves.values())[:1] for x in own["events"]]
    for name, x in COMPARED.items():
        lines = {
            label: (np.array(own["signals"][name][0]), np.array(own["signals"][name][1]))
            for label, own in curves.items()
            if name in own["signals"]
        }
        yield name, x.title, f"{x.caption} The first seed.", overlay_curves(lines, x.label, events)

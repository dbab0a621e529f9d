"""A sweep over laws: their ranking, and their curves on the same axes."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from itertools import groupby
from typing import Any

import numpy as np

from mg_analysis.report.figures.chart import thinned
from mg_analysis.report.figures.overlay import COMPARED, overlay_curves
from mg_analysis.report.page import Drawing
from mg_analysis.report.tables import (
    METRICS,
    Table,
    cell,
    definitions,
    failing_rows,
    key_headings,
    verdict_word,
)
from mg_analysis.rules.result import FROM_WORST
from mg_analysis.signals.run import Run
from mg_common.events import Event

MOST_CURVES = 7  # as many as have distinct colours
_MOST_POINTS = 3000

Row = dict[str, Any]

_COLUMNS = [
    "settling_s",
    "frequency_error_hz",
    "nadir_hz",
    "dispatch_s",
    "excess_cost_percent",
    "messages_sent",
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
    """Returns a run's events and down-sampled signals, as plain lists to be saved as JSON."""
    signals = {name: x.signal(run) for name, x in COMPARED.items() if len(run.time_s) > 1}
    return {
        "events": list(map(asdict, run.events)),
        "signals": {
            name: [x.tolist() for x in thinned(run.time_s, values, _MOST_POINTS, run.events)]
            for name, values in signals.items()
            if values is not None
        },
    }


def _failures(run: Row) -> list[str]:
    """Returns the checks that failed, or else how the run ended if it did not complete."""
    if run["fails"] or run["status"] == "completed":
        return list(run["fails"].split())
    return [run["status"]]


def ranked(rows: list[Row], keys: list[str]) -> list[Row]:
    """Returns a row for each combination of the varied values, with its worst results, best first.

    Each result is the worst over the seeds. Rows whose verdict holds come first, and then the order
    is by the time to reach the optimal dispatch.
    """

    def entry(runs: list[Row]) -> Row:
        worst = {}
        for key in _COLUMNS:
            values = [run[key] for run in runs]
            worst[key] = None if None in values else max(values, key=abs)
        holds = min((run["holds"] for run in runs), key=FROM_WORST.index)
        fails = dict.fromkeys(word for run in runs for word in _failures(run))
        own = {key: runs[0][key] for key in [*keys, "steps"]}
        return own | worst | {"holds": holds, "fails": " ".join(fails)}

    def standing(row: Row) -> tuple[Any, ...]:
        results = (row[key] for key in ("dispatch_s", "settling_s", "frequency_error_hz"))
        return not row["holds"], *(np.inf if x is None else x for x in results)

    points = groupby(rows, lambda row: [row[key] for key in keys])
    return sorted((entry(list(runs)) for _, runs in points), key=standing)


def ranking_table(result: dict[str, Any]) -> Table:
    """Tabulates the ranking of the control laws.

    A law's file is shown without its folder, unless two files have the same name.
    """
    laws = {row[key] for row in result["league"] for key in result["keys"] if compares_laws([key])}
    names = {law: law.rpartition("/")[2] for law in laws if law.endswith(".py")}
    names = names if len(set(names.values())) == len(names) else {}
    # An objective without costs has no excess cost.
    has_costs = any(row["excess_cost_percent"] is not None for row in result["league"])
    columns = [key for key in _COLUMNS if has_costs or key != "excess_cost_percent"]
    rows = [
        [
            *(cell(names.get(row[key], row[key])) for key in [*result["keys"], "steps"]),
            *(METRICS[key].text(row[key]) for key in columns),
            f"{verdict_word(row['holds'])} {row['fails']}".strip(),
        ]
        for row in result["league"]
    ]
    header = [
        *key_headings(result["keys"]),
        "gains",
        *(METRICS[key].heading for key in columns),
        "verdict",
    ]
    return Table(
        "Ranking of the control laws, each at its worst disturbance and seed",
        header,
        rows,
        failing=failing_rows(result["league"]),
        legend=f"Gains are given by the scenario, or tuned by rule (auto). {definitions(columns)}",
    )


def ranking_drawings(curves: Mapping[str, dict[str, Any]]) -> Iterator[Drawing]:
    events = [Event(**x) for own in list(curves.values())[:1] for x in own["events"]]
    for name, x in COMPARED.items():
        lines = {
            label: (np.array(own["signals"][name][0]), np.array(own["signals"][name][1]))
            for label, own in curves.items()
            if name in own["signals"]
        }
        chart = overlay_curves(lines, x.label, events)
        yield Drawing(name, x.title, f"{x.caption} Only the first seed is drawn.", chart)

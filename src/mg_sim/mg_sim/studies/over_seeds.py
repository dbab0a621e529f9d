"""A sweep's statistics over its seeds: the mean, the spread and the share that holds."""

import statistics
from itertools import groupby
from pathlib import Path
from typing import Any

from mg_analysis.metrics.summary import VOLTAGE_KEYS
from mg_analysis.report import tables
from mg_analysis.report.csv_files import write_csv
from mg_sim.studies.sweep import METRICS

Row = dict[str, Any]

_COLUMNS = [*METRICS, "dispatch_s", "messages_sent", "unserved_kwh", *VOLTAGE_KEYS, "growth_per_s"]
_SHOWN = ["settling_s", "dispatch_s", "nadir_hz", "messages_sent", "growth_per_s"]


def _statistics(values: list[float | None]) -> Row:
    """Returns the mean, standard deviation, minimum and maximum, and how many values are None.

    The four statistics are None if any value is, since the other runs alone would flatter the law.
    """
    known = [value for value in values if value is not None]
    if len(known) < len(values):
        return dict.fromkeys(["mean", "std", "min", "max"]) | {"missing": len(values) - len(known)}
    spread = statistics.stdev(known) if len(known) > 1 else None
    mean = statistics.fmean(known)
    return {"mean": mean, "std": spread, "min": min(known), "max": max(known), "missing": 0}


def points_of(rows: list[Row], keys: list[str]) -> list[Row]:
    """Returns statistics over the seeds, for each combination of the sweep's varied values.

    In `holding_share`, a run with no verdict counts as not holding.
    """
    points = []
    for values, group in groupby(rows, lambda row: [row[key] for key in keys]):
        runs = list(group)
        share = sum(run["holds"] is True for run in runs) / len(runs)
        point = dict(zip(keys, values, strict=True)) | {"runs": len(runs), "holding_share": share}
        points.append(point | {key: _statistics([run[key] for run in runs]) for key in _COLUMNS})
    return points


def write_points(path: Path, points: list[Row]) -> None:
    flat = [
        {key: x for key, x in point.items() if key not in _COLUMNS}
        | {f"{key}_{name}": x for key in _COLUMNS for name, x in point[key].items()}
        for point in points
    ]
    write_csv(path, list(flat[0]), (list(row.values()) for row in flat))


def _cell(point: Row, key: str) -> str:
    metric = tables.METRICS[key]
    own = point[key]
    if own["missing"]:
        return f"{metric.missing} in {own['missing']} of {point['runs']}"
    return f"{metric.text(own['mean'])} ± {metric.text(own['std']).lstrip('+')}"


def points_table(result: dict[str, Any]) -> tables.Table:
    keys = result["keys"]
    points = result["points"]
    rows = [
        [
            *(str(point[key]) for key in keys),
            f"{round(point['holding_share'] * point['runs'])} of {point['runs']}",
            *(_cell(point, key) for key in _SHOWN),
        ]
        for point in points
    ]
    return tables.Table(
        "Over the seeds: the mean ± the standard deviation",
        [*tables.key_headings(keys), "holds", *(tables.METRICS[key].heading for key in _SHOWN)],
        rows,
        failing=[index for index, point in enumerate(points) if point["holding_share"] < 1],
        legend=f"Each run counts with its worst disturbance. {tables.definitions(_SHOWN)}",
    )

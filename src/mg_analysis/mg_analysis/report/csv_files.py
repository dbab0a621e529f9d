"""CSV files."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mg_analysis.signals.columns import (
    EVENT_FIELDS,
    LINK_FIELDS,
    event_rows,
    link_histories,
    signal_columns,
)
from mg_analysis.signals.run import Run
from mg_common.arrays import Floats


def _inert(value: Any) -> Any:
    """Puts an apostrophe before text that a spreadsheet would run as a formula."""
    if not (isinstance(value, str) and value.lstrip()[:1] in tuple("=+-@")):
        return value
    try:
        float(value)
    except ValueError:
        return f"'{value}"
    return value


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(map(_inert, header))
        writer.writerows(map(_inert, row) for row in rows)


def _write_columns(path: Path, columns: dict[str, Floats]) -> None:
    write_csv(path, list(columns), map(np.ndarray.tolist, np.column_stack(list(columns.values()))))


def export_csv(run: Run, folder: Path) -> None:
    _write_columns(folder / "signals.csv", signal_columns(run))
    if run.bus_voltage_pu is not None:
        voltages = {
            f"{bus}_pu": x for bus, x in zip(run.bus_names, run.bus_voltage_pu.T, strict=True)
        }
        _write_columns(folder / "voltages.csv", {"time_s": run.time_s} | voltages)
    if run.branch_loading is not None and run.branch_names:
        loadings = dict(zip(run.branch_names, run.branch_loading.T, strict=True))
        _write_columns(folder / "branch_loading.csv", {"time_s": run.time_s} | loadings)
    link_rows = (
        row
        for fields in link_histories(run)
        for row in zip(*(x.tolist() for x in np.broadcast_arrays(*fields)), strict=True)
    )
    write_csv(folder / "links.csv", LINK_FIELDS, link_rows)
    write_csv(folder / "events.csv", EVENT_FIELDS, event_rows(run))

"""A run's signals as a file for MATLAB.

Users' names are only ever values in it, since MATLAB would refuse many as names of variables.
"""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mg_analysis.signals import columns
from mg_analysis.signals.run import Run


def _struct_array(fields: Sequence[str], rows: Iterable[tuple[Any, ...]]) -> NDArray[Any]:
    return np.fromiter(rows, [(field, object) for field in fields])


def export_mat(run: Run, path: Path) -> None:
    """Writes what the CSV files hold. Each signal is a matrix with a row for each instant."""
    from scipy.io import savemat  # which is slow to import

    signals = list(columns.signals_of(run))
    if run.bus_voltage_pu is not None:
        signals.append(columns.Signal("bus_voltage_pu", "pu", run.bus_voltage_pu))
    if run.branch_loading is not None and run.branch_names:
        signals.append(columns.Signal("branch_loading", "pu", run.branch_loading))
    variables = {
        **{x.name: np.asarray(x.values, float) for x in signals},
        "units_of_measure": {x.name: x.unit_of_measure for x in signals},
        "unit_names": np.array(run.names, object),  # a cell array, whose texts are not padded
        "bus_names": np.array(run.bus_names, object),
        "branch_names": np.array(run.branch_names, object),
        "law_state": _struct_array(("name", "values"), run.law_state.items()),
        "links": _struct_array(columns.LINK_FIELDS, columns.link_histories(run)),
        "events": _struct_array(columns.EVENT_FIELDS, columns.event_rows(run)),
    }
    with path.open("wb") as file:
        savemat(file, variables, do_compression=True, oned_as="column")

"""What a user's objective gives at each instant of a run, and the form in which a bag keeps it."""

import base64
import json
import zlib
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mg_common.arrays import Floats
from mg_common.errors import InputError
from mg_scenario.files.objective import Island, target_function
from mg_scenario.schema.scenario import Scenario


class Targets(NamedTuple):
    kw: Floats | None  # by instant and unit
    why_none: str = ""


NOT_KEPT = Targets(None, "the bag lacks the targets, and its code is never run; give --scenario")


def call_objective(
    scenario: Scenario, time_s: Floats, island: NDArray[np.int32], met_kw: Floats, **by_unit: Floats
) -> Targets:
    """Calls the scenario's function for each energised island at each instant.

    `met_kw` is any dispatch that meets the demand as far as it can. `by_unit` has the arrays of
    `Island`, each by instant and unit.
    """
    kw = np.zeros_like(met_kw)
    try:
        target_kw = target_function(scenario)
        for row, labels in enumerate(island):
            for label in np.unique(labels[labels >= 0]):
                units = labels == label
                names = np.compress(units, scenario.names).tolist()
                arrays = {name: x[row, units] for name, x in by_unit.items()}
                now = Island(float(time_s[row]), names, float(met_kw[row, units].sum()), **arrays)
                kw[row, units] = target_kw(now)
    except InputError as error:  # which must not cost the user the run
        return Targets(None, str(error).rstrip("."))
    return Targets(kw)


def targets_as_text(targets: Targets, names: list[str], time_s: Floats) -> str:
    """Returns JSON with a compressed table, of which each row is a time and the units' targets."""
    table = np.zeros(0) if targets.kw is None else np.column_stack([time_s, targets.kw])
    packed = base64.b64encode(zlib.compress(table.astype("<f8").tobytes())).decode()
    return json.dumps({"names": names, "why_none": targets.why_none, "table": packed})


def targets_from_text(text: str, names: list[str], time_s: Floats) -> Targets:
    """Reads what `targets_as_text` wrote. Returns `NOT_KEPT` unless it has all these instants."""
    try:
        data = json.loads(text)
        if data["why_none"]:
            return Targets(None, str(data["why_none"]))
        width = 1 + len(names)
        most_bytes = 8 * width * (2 * len(time_s) + 1)  # a bag is not trusted
        packed = zlib.decompressobj().decompress(base64.b64decode(data["table"]), most_bytes)
        table = np.frombuffer(packed, "<f8").reshape(-1, width)
        table = table[np.searchsorted(table[:, 0], time_s)]
        if data["names"] == names and np.array_equal(table[:, 0], time_s):
            return Targets(table[:, 1:]) if np.isfinite(table).all() else NOT_KEPT
    except (ValueError, TypeError, KeyError, IndexError, zlib.error):
        pass
    return NOT_KEPT

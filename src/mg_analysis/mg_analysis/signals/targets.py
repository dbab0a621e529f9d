"""What a user's objective gives at each instant of a run, in the form that a bag keeps."""

import base64
import json
import zlib
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mg_common.arrays import Floats
from mg_common.errors import InputError
from mg_scenario.files.objective import Island, target_function

if TYPE_CHECKING:
    from mg_analysis.signals.run import Run

_NOT_KEPT = "the bag lacks its objective's targets, and its code is never run; give --scenario"


class Targets(NamedTuple):
    kw: Floats | None  # by instant and unit
    why_none: str = ""


def _from_function(run: "Run") -> Targets:
    """Calls the scenario's function for each energised island at each instant."""
    assert run.scenario is not None
    if run.limits_kw is None or run.equal_price_kw is None:
        return Targets(None, "the units' limits are unknown")
    low_kw, high_kw = (x * run.online for x in run.limits_kw)
    soc = np.full_like(low_kw, np.nan) if run.soc is None else run.soc
    kw = np.zeros_like(low_kw)
    try:
        target_kw = target_function(run.scenario)
        for row, (time_s, labels) in enumerate(zip(run.time_s.tolist(), run.island, strict=True)):
            for label in np.unique(labels[labels >= 0]):
                units = labels == label
                names = np.compress(units, run.names).tolist()
                demand_kw = float(run.equal_price_kw[row, units].sum())
                arrays = (x[row, units] for x in (run.load_kw, low_kw, high_kw, soc))
                kw[row, units] = target_kw(Island(time_s, names, demand_kw, *arrays))
    except InputError as error:  # which must not cost the user the run
        return Targets(None, str(error).rstrip("."))
    return Targets(kw)


def _from_text(text: str, run: "Run") -> Targets:
    try:
        data = json.loads(text)
        if data["why_none"]:
            return Targets(None, str(data["why_none"]))
        width = 1 + len(run.names)
        most_bytes = 8 * width * (2 * len(run.time_s) + 1)  # a bag is not trusted
        packed = zlib.decompressobj().decompress(base64.b64decode(data["table"]), most_bytes)
        table = np.frombuffer(packed, "<f8").reshape(-1, width)
        rows = np.searchsorted(table[:, 0], run.time_s)
        if data["names"] == run.names and np.array_equal(table[rows, 0], run.time_s):
            return Targets(table[rows, 1:])
    except (ValueError, TypeError, KeyError, IndexError, zlib.error):
        pass
    return Targets(None, _NOT_KEPT)


def targets_of(run: "Run") -> Targets:
    """Returns the recorded targets, unless the run is judged by a function that it did not have."""
    assert run.scenario is not None
    source, recording = run.scenario.loaded.objective_source, run.recording
    kept = _from_text(recording.targets_text or "", run)
    is_own = source == recording.objective_text and kept.why_none != _NOT_KEPT
    return kept if source is None or is_own else _from_function(run)


def targets_text(run: "Run") -> str:
    """Calls the objective of a run that has ended, and returns `Recording.targets_text`."""
    kw, why_none = _from_function(run)
    table = b"" if kw is None else np.column_stack([run.time_s, kw]).astype("<f8").tobytes()
    packed = base64.b64encode(zlib.compress(table)).decode()
    return json.dumps({"names": run.names, "why_none": why_none, "table": packed})

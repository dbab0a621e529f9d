"""A controller's state as JSON, so that an audit can start in the middle of its life.

It leaves out the unit's cost, and what the law derives from the costs. A digest of those shows
whether the auditor's own file has the same. It also leaves out an uncompiled law's Python objects,
since loading those from a bag would run its code. No audit can start from such a checkpoint.
"""

import hashlib
import json
import re
from typing import Any

import numpy as np

from mg_common.channels import FREQUENCY
from mg_control.config import ControllerConfig
from mg_control.runtime.compiling.layout import own_layout
from mg_control.runtime.controllers import Controllers
from mg_control.runtime.loading.declaration import Declaration
from mg_control.runtime.state import ControlState

_COST = ("cost_a", "cost_b")
# These index the arrays. Compiled code checks no bounds, so a bag must not be able to set them.
_PLACES = re.compile(r"(first|end)_(peer|law|hop|attack)|delay_(start|size|written|read)|queue\w*")
_SIZES = ("value_count", "next_due_ns", "failed_law", "measurement_delay_ns")


def settings_digest(config: ControllerConfig, law: Declaration) -> str:
    """Returns a hash of the settings that a checkpoint leaves out."""
    settings = config.settings[FREQUENCY]
    derived = [
        # To 12 digits, since the last may differ between hosts.
        [f"{x:.12g}" for x in np.trim_zeros(np.ravel(settings.get(name, 0.0)), "b")]
        for name in _derived_names(law)
        if not name.startswith("initial_")  # those of a steady start, which a site never has
    ]
    cost = [f"{getattr(config, name):.12g}" for name in _COST]
    text = json.dumps([cost, derived, list(law.fields), [peer.name for peer in config.peers]])
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _derived_names(law: Declaration) -> list[str]:
    return [name for name, field in law.fields.items() if field.kind == "derived"]


def _parts(control: ControlState, law: Declaration) -> dict[str, tuple[Any, list[str]]]:
    """Returns the arrays of a lone controller's state, each with the fields that are left out."""

    def fixed(records: Any) -> list[str]:
        return [x for x in records.dtype.names if _PLACES.fullmatch(x) or x in (*_COST, *_SIZES)]

    return {
        "controller": (control.controllers, fixed(control.controllers)),
        "law": (control.law_fields[0].view(own_layout(law)), _derived_names(law)),
        "wanted_gains": (control.wanted_gains, []),
        "inputs": (control.inputs, []),
        "peers": (control.peers, fixed(control.peers)),
    }


def _as_data(records: Any, left_out: list[str]) -> Any:
    if not records.dtype.names:
        return records.tolist()
    return {x: _as_data(records[x], []) for x in records.dtype.names if x not in left_out}


def _fill(records: Any, left_out: list[str], data: Any) -> None:
    for name in records.dtype.names or ():
        if name not in left_out:
            _fill(records[name], [], data[name])
    if records.size and not records.dtype.names:
        records[...] = data


def state_of(controller: Controllers, law: Declaration) -> dict[str, Any]:
    """Returns the state of a set of one controller as plain data, with its objects' names alone."""
    state = {name: _as_data(*part) for name, part in _parts(controller.control, law).items()}
    return state | {"objects": [name for objects in controller.objects for name in objects]}


def restore(controller: Controllers, law: Declaration, state: dict[str, Any]) -> None:
    """Puts back what `state_of` returned.

    Damaged data raise KeyError, TypeError or ValueError, and a state with objects ValueError.
    """
    if state.get("objects"):
        raise ValueError("the checkpoint lacks the law's Python objects")
    for objects in controller.objects:
        objects.clear()
    for name, part in _parts(controller.control, law).items():
        _fill(*part, state[name])

"""The voltage limits of a grid file's buses, and the set-points of its generators."""

import math
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mg_common.errors import InputError
from mg_scenario.importers.case import Case, Generator
from mg_scenario.schema.requirements import VOLTAGE_PU

NO_LOWER_PU, NO_UPPER_PU = 0.0, 2.0  # as pandapower writes them
_LOWEST_SETPOINT_PU, _HIGHEST_SETPOINT_PU = 0.5, 1.5


def add_voltage_limits(
    path: Path, case: Case, buses: list[dict[str, Any]], limits_pu: list[list[float]]
) -> None:
    default_low, default_high = VOLTAGE_PU.default
    pinned = []
    open_ended = []
    for bus, (low, high) in zip(buses, limits_pu, strict=True):
        has_low = low > NO_LOWER_PU
        has_high = 0 < high < math.inf and high != NO_UPPER_PU
        if low > high or low == math.inf:
            raise InputError(
                f"{path}: bus {bus['name']} has a lower voltage limit of {low:g} pu, and an upper "
                f"one of {high:g}. Mend them."
            )
        if has_low and low == high:
            pinned.append(bus["name"])
        elif has_low or has_high:
            # A missing limit is the default, unless that lies beyond the given one.
            if not has_low:
                low = default_low if default_low < high else NO_LOWER_PU
            if not has_high:
                high = default_high if default_high > low else low + NO_UPPER_PU
            bus["voltage_pu"] = [low, high]
        if not (has_low and has_high):
            open_ended.append(bus["name"])
    default = f"requirements.voltage_pu, which is {default_low:g} to {default_high:g} pu by default"
    case.note_first(
        "Equal voltage limits mark a set-point, which no bus keeps through a step. So these buses "
        f"are held to {default}",
        pinned,
    )
    case.note_first(f"Where a bus has no voltage limit, it is that of {default}", open_ended)


def settle_setpoints(path: Path, case: Case, node_of: Mapping[str, int]) -> None:
    """Gives the generators that hold one node's voltage the last one's set-point, as MATPOWER does.

    If no unit has a voltage set-point, the largest grid-forming one gets 1 pu.
    """
    holders: dict[int, list[Generator]] = defaultdict(list)
    for generator in case.generators:
        if "voltage_pu" in generator.keys:
            holders[node_of[generator.keys["bus"]]].append(generator)
    for *others, last in holders.values():
        setpoint_pu = last.keys["voltage_pu"]
        if not _LOWEST_SETPOINT_PU <= setpoint_pu <= _HIGHEST_SETPOINT_PU:
            problem = (
                f"has a voltage set-point of {setpoint_pu:g}. Give it in per unit, from "
                f"{_LOWEST_SETPOINT_PU:g} to {_HIGHEST_SETPOINT_PU:g}."
            )
            raise last.error(path, problem)
        differing = [other for other in others if other.keys["voltage_pu"] != setpoint_pu]
        case.note_each(
            f"Bus {last.keys['bus']} has several voltage set-points, and takes the last, "
            f"{setpoint_pu:g} pu of {last.label}. Left out",
            [f"{other.keys['voltage_pu']:g} pu of {other.label}" for other in differing],
        )
        for generator in others:
            generator.keys["voltage_pu"] = setpoint_pu
    formers = [x for x in case.generators if x.kind.forms_grid]
    if formers and not holders:
        largest = max(formers, key=lambda x: x.p_max_kw)
        largest.keys["voltage_pu"] = 1.0
        largest.output_kvar = None
        case.notes.append(f"No unit holds a voltage, so {largest.label} is made to hold 1 pu.")

"""Explains why an island collapsed."""

from typing import NamedTuple

import numpy as np

from mg_common import wire
from mg_common.events import LOAD_SHED
from mg_plant.builtin import state
from mg_plant.config import FREQUENCY_LIMIT_SHARE, PlantConfig
from mg_plant.equipment.unit import local_load_kw

_MOST_NAMED = 3


class Collapse(NamedTuple):
    """Which island collapsed, and in words what happened, where and why."""

    island: int
    what: str
    where: str
    cause: str  # empty if the plant's state shows none


def _shortage(model: state.Model, config: PlantConfig, island: int) -> str:
    """Returns, in words, why an island lacks power, such as an empty battery or too much load.

    The text is empty if the plant's state shows no such cause.
    """
    units = model.units
    in_island = units["island"] == island
    running = in_island & (units["breaker"] == wire.BREAKER_CLOSED)

    empty = np.flatnonzero(
        running & units["stores_energy"] & (units["high_kw"] < units["p_max_kw"])
    )
    causes = [f"{config.units[index].name} has run empty" for index in empty[:_MOST_NAMED]]
    spent = np.flatnonzero(running & (units["peak_s"] > 0) & ~units["may_peak"])
    for index in spent[:_MOST_NAMED]:
        causes.append(f"{config.units[index].name} has used up its peak_s")

    load_kw = np.sum(local_load_kw(units[in_island].view(np.recarray)))
    load_kw += model.islands["network_load_kw"][island]
    low_kw = units["low_kw"][running].sum()
    high_kw = units["high_kw"][running].sum()
    if not low_kw <= load_kw <= high_kw:
        causes.append(
            f"the load is {load_kw:,.1f} kW, and the running generators cover "
            f"{low_kw:,.1f} to {high_kw:,.1f} kW"
        )
        peak_kw = np.maximum(units["high_kw"], units["usable_peak_kw"])[running].sum()
        if peak_kw > high_kw:
            causes[-1] += f", or {peak_kw:,.1f} kW for a short time"
    inverters = units[running & units["forms_grid"]]
    only_inverters = inverters["keeps_limits"].all() and not inverters["peak_s"].any()
    sheds = any(relay.action.type == LOAD_SHED for relay in config.relays)
    if load_kw > high_kw and only_inverters and sheds and not config.detailed:
        causes.append("inverters with no peak_kw leave the relays no time to shed load")
    return "; ".join(causes)


def _why_no_solution(model: state.Model, island: int) -> str:
    units = model.units
    forming = (units["island"] == island) & units["coupled"] & units["forms_grid"]
    if units["keeps_limits"][forming].all():
        return "the inverters cannot keep to their limits and still carry the load"
    return "the grid cannot carry the load"


def diagnose(model: state.Model, config: PlantConfig) -> Collapse:
    """Returns which island collapsed, and what happened, where and why, from the model's fault."""
    units = model.units
    fault = model.shared["fault"][0]
    place = int(model.shared["fault_place"][0])
    island_of_place = model.nodes["island"] if fault == state.NO_SOLUTION else units["island"]
    island = int(island_of_place[place])

    running = units["breaker"] == wire.BREAKER_CLOSED
    if not (running & units["forms_grid"]).any():
        cause = "no grid-forming source is on" if running.any() else "no generator is on"
        return Collapse(island, "the grid was de-energised", "every bus", cause)
    cause = _shortage(model, config, island)
    if fault == state.NO_SOLUTION:
        cause = cause or _why_no_solution(model, island)
        bus = config.network.node_names[place]
        return Collapse(island, "the voltage collapsed", f"bus {bus}", cause)
    name = config.units[place].name
    if fault == state.DIVERGED_CONTROLLER:
        return Collapse(island, "the control law diverged", name, "")
    if fault == state.POLE_SLIP:
        return Collapse(island, "synchronism was lost", name, cause)
    quantity = "DC voltage and the frequency" if units["dc"][place] else "frequency"
    what = f"the {quantity} ran more than {FREQUENCY_LIMIT_SHARE:.0%} off"
    return Collapse(island, what, name, cause)

"""What the plant does for each type of command that disturbs the power balance."""

from collections.abc import Callable
from functools import partial

import numpy as np

from mg_common.events import (
    ALL_LOADS,
    GENERATOR_OFF,
    GENERATOR_ON,
    LINE_CLOSE,
    LINE_OPEN,
    LOAD_STEP,
    REACTIVE_STEP,
    Event,
)
from mg_plant.builtin.switchgear import Switchgear


def _node_of(gear: Switchgear, event: Event) -> int:
    if event.microgrid:
        return gear.config.units[gear.unit_index[event.microgrid]].node
    return gear.config.network.nodes[event.bus]


def _step_active_load(gear: Switchgear, event: Event) -> None:
    """Adds the event's kW to a unit's or a bus's load, or spreads it over all loads pro rata."""
    units = gear.model.units
    local_kw = units["load_kw"]
    network_kva = gear.model.nodes["network_load_kva"]
    if event.microgrid:
        local_kw[gear.unit_index[event.microgrid]] += event.kw
    elif event.bus != ALL_LOADS:
        network_kva[_node_of(gear, event)] += event.kw
    elif total_kw := local_kw.sum() + network_kva.real.sum():
        local_kw *= 1 + event.kw / total_kw
        network_kva *= 1 + event.kw / total_kw
    else:  # there is no load to scale, so the step is shared by rating
        local_kw += event.kw * units["rating_kw"] / units["rating_kw"].sum()


def _step_reactive_load(gear: Switchgear, event: Event) -> None:
    """Adds the event's kvar at a unit's bus or a named one, or shares it among all buses."""
    units = gear.model.units
    network_kva = gear.model.nodes["network_load_kva"]
    kvar = event.kw  # Event.msg has only that one number
    if event.microgrid or event.bus != ALL_LOADS:
        network_kva[_node_of(gear, event)] += 1j * kvar
        return
    # It is shared by the nodes' AC load, or by rating if there is none.
    local_ac_kw = np.where(units["dc"], 0.0, units["load_kw"])
    weights = network_kva.real + np.bincount(units["node"], local_ac_kw, len(network_kva))
    if not weights.sum():
        weights = np.bincount(units["node"], units["rating_kw"], len(network_kva))
    network_kva += 1j * kvar * weights / weights.sum()


def _switch_generator(gear: Switchgear, event: Event, *, on: bool) -> None:
    gear.switch_generator(gear.unit_index[event.microgrid], on=on)


def _switch_line(gear: Switchgear, event: Event, *, close: bool) -> None:
    gear.switch_line(frozenset(event.ends), close=close)


ACTIONS: dict[str, Callable[[Switchgear, Event], None]] = {
    LOAD_STEP: _step_active_load,
    REACTIVE_STEP: _step_reactive_load,
    GENERATOR_OFF: partial(_switch_generator, on=False),
    GENERATOR_ON: partial(_switch_generator, on=True),
    LINE_OPEN: partial(_switch_line, close=False),
    LINE_CLOSE: partial(_switch_line, close=True),
}
"""What carries out each type of command. The plant solves the grid anew after each."""

"""What a relay does when it is due: it trips, opens or sheds, or it undoes that."""

from dataclasses import replace
from typing import Any

import numpy as np

from mg_common import wire
from mg_common.events import (
    ALL_LOADS,
    EVENT_TYPES,
    GENERATOR_RESTORED,
    GENERATOR_TRIPPED,
    LINE_RESTORED,
    LINE_TRIPPED,
    LOAD_RESTORED,
    LOAD_SHED,
    Event,
    Target,
)
from mg_plant.builtin.actions import ACTIONS
from mg_plant.builtin.demand import local_consumption_kw, node_consumption_kw
from mg_plant.builtin.switchgear import Switchgear
from mg_plant.config import RelayConfig

_UNDONE_BY = {
    GENERATOR_TRIPPED: GENERATOR_RESTORED,
    LINE_TRIPPED: LINE_RESTORED,
    LOAD_SHED: LOAD_RESTORED,
}


def _switch_of(event: Event) -> frozenset[str]:
    """Returns the name of the unit, or the two buses of the line, that an event switches."""
    return frozenset(event.ends if event.kind.target is Target.LINE else [event.microgrid])


def _cause(config: RelayConfig, reading: float, *, restores: bool) -> str:
    seen = f"{config.name}: {config.quantity} was {reading:.5g}"
    if restores:
        return f"{seen}, normal for {config.restore_s:g} s"
    if reading < config.lowest_normal:
        return f"{seen}, below {config.lowest_normal:g} for {config.for_s:g} s"
    return f"{seen}, above {config.highest_normal:g} for {config.for_s:g} s"


class RelayActions:
    """Carries out the actions of the relays whose timers have run out."""

    def __init__(self, gear: Switchgear) -> None:
        self._gear = gear
        self._configs = gear.config.relays
        self._relays = gear.model.relays
        self._tripping = self._whose_action_is(GENERATOR_TRIPPED)
        self._opening = self._whose_action_is(LINE_TRIPPED)
        self._shedding = self._whose_action_is(LOAD_SHED)
        self._tripped_units = [
            gear.unit_index[self._configs[index].action.microgrid] for index in self._tripping
        ]
        self.arm()

    @property
    def may_split_the_grid(self) -> bool:
        return bool(self._opening)

    def arm(self) -> None:
        """Arms each relay whose breaker is not already open. Call it after any switching."""
        if not self._configs:
            return
        armed = self._relays["armed"]
        breakers = self._gear.model.units["breaker"]
        armed[self._shedding] = True
        armed[self._tripping] = breakers[self._tripped_units] != wire.BREAKER_OPEN
        for index in self._opening:
            armed[index] = _switch_of(self._configs[index].action) not in self._gear.open_lines

    def reset_on_command(self, command: Event) -> None:
        """Resets any relay that had tripped the breaker which this command switches.

        The relay then does not reclose that breaker by itself.
        """
        for index in np.flatnonzero(self._relays["operated"]):
            action = self._configs[index].action
            is_a_trip = action.type != LOAD_SHED
            same_kind = action.kind.target is command.kind.target
            if is_a_trip and same_kind and _switch_of(action) == _switch_of(command):
                self._set_state(index, operated=False)

    def act(self, time_s: float) -> list[Event]:
        """Operates or restores each relay that is due, and returns the events.

        The caller must then solve the grid.
        """
        events = []
        for index in np.flatnonzero(self._relays["due"]):
            relay = self._relays[index]
            config = self._configs[index]
            restores = bool(relay["operated"])
            relay["due"] = False
            if not (restores or relay["armed"]):  # another has just opened the same breaker
                continue
            event = replace(
                config.action,
                time_s=time_s,
                type=_UNDONE_BY[config.action.type] if restores else config.action.type,
                cause=_cause(config, float(relay["reading"]), restores=restores),
            )
            self._set_state(index, operated=not restores)
            events.append(self._carry_out(event))
        return events

    def _whose_action_is(self, type_name: str) -> list[int]:
        return [i for i, config in enumerate(self._configs) if config.action.type == type_name]

    def _set_state(self, index: Any, *, operated: bool) -> None:
        relay = self._relays[index]
        relay["operated"] = operated
        relay["timed_steps"] = 0
        relay["due"] = False

    def _carry_out(self, event: Event) -> Event:
        shared = self._gear.model.shared[0]
        shared["trips"] += event.type in (GENERATOR_TRIPPED, LINE_TRIPPED)
        shared["sheddings"] += event.type == LOAD_SHED
        if command := EVENT_TYPES[event.type].acts_as:
            ACTIONS[command](self._gear, event)
            self.arm()
            return event
        before_kw = self._connected_kw()
        self._set_connected_shares()
        after_kw = self._connected_kw()
        kw = before_kw - after_kw if event.type == LOAD_SHED else after_kw - before_kw
        return replace(event, kw=kw)

    def _connected_kw(self) -> float:
        model: Any = self._gear.model
        nodes = model.nodes.view(np.recarray)
        units = model.units.view(np.recarray)
        of_nodes_kw = np.maximum(node_consumption_kw(nodes), 0.0) @ nodes.connected_share
        of_units_kw = np.maximum(local_consumption_kw(units), 0.0) @ units.connected_share
        return float(of_nodes_kw + of_units_kw)

    def _set_connected_shares(self) -> None:
        """Sets each load's connected share to 1 less the shares that operated relays have shed."""
        gear = self._gear
        of_units = np.ones(len(gear.model.units))
        of_nodes = np.ones(len(gear.model.nodes))
        for index in self._shedding:
            if not self._relays["operated"][index]:
                continue
            config = self._configs[index]
            place = config.action
            if place.microgrid:
                of_units[gear.unit_index[place.microgrid]] -= config.share
            elif place.bus == ALL_LOADS:
                of_units -= config.share
                of_nodes -= config.share
            else:
                of_nodes[gear.config.network.nodes[place.bus]] -= config.share
        gear.model.units["connected_share"] = np.maximum(of_units, 0.0)
        gear.model.nodes["connected_share"] = np.maximum(of_nodes, 0.0)

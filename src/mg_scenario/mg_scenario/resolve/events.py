"""Turns a scenario's events into those that the plant applies and records."""

import math
from collections.abc import Iterator
from dataclasses import replace

from mg_common.events import REACTIVE_STEP, SCHEDULED, SET_PARAMETER, Event, EventWithKeys, Target
from mg_control.config import ControllerConfig
from mg_control.runtime.settable import refusal, settables
from mg_scenario.document import ScenarioError
from mg_scenario.resolve.attacks import receivers_of
from mg_scenario.resolve.communication import Link
from mg_scenario.schema.events import ScenarioEvent
from mg_scenario.schema.scenario import Scenario


def _at_each_place(scenario: Scenario, links: list[Link], given: ScenarioEvent) -> list[Event]:
    """Returns the plant's events for a scenario's event, with only time, type and place filled in.

    There is one, except for false data, which has one for each receiver.
    """
    event = Event(given.at_s, given.type, cause=SCHEDULED)
    if given.sender:
        peers = receivers_of(scenario, links, given)
        return [replace(event, microgrid=given.sender, peer=peer) for peer in peers]
    if given.target is Target.LINE:
        return [replace(event, bus=given.between[0], peer=given.between[1])]
    if given.target is Target.LINK:
        return [replace(event, microgrid=given.between[0], peer=given.between[1])]
    return [replace(event, microgrid=given.microgrid or "", bus=given.bus or "")]


def _with_keys(event: Event, given: ScenarioEvent) -> Iterator[Event]:
    """Yields `event` with the values in `given`, such as `kw`, and a second event for any `kvar`.

    Event.msg has a field only for `kw`, so a bag keeps the other keys as words in the cause.
    """
    if given.type == SET_PARAMETER:
        yield replace(event, peer=given.name, kw=given.value)
        return
    values = {key: x for key in given.kind.keys if (x := getattr(given, key)) is not None}
    kw, kvar = values.pop("kw", None), values.pop("kvar", None)
    if values:
        cause = f"{SCHEDULED}: {', '.join(f'{key}={x}' for key, x in values.items())}"
        yield EventWithKeys(**vars(replace(event, kw=kw or 0.0, cause=cause)), values=values)
    elif kw is not None or kvar is None:
        yield replace(event, kw=kw or 0.0)
    if kvar is not None:
        yield replace(event, type=REACTIVE_STEP, kw=kvar)


def plant_events(scenario: Scenario, links: list[Link]) -> list[Event]:
    """Returns the plant's events in order of time, with an event added where each `for_s` ends."""
    events: list[Event] = []
    for given in scenario.events_in_run:
        for event in _at_each_place(scenario, links, given):
            events += _with_keys(event, given)
            if given.for_s and given.until_s < (scenario.duration_s or math.inf):
                events.append(replace(event, time_s=given.until_s, type=given.kind.ended_by))
    return sorted(events, key=lambda event: event.time_s)


def refuse_impossible_changes(scenario: Scenario, controllers: list[ControllerConfig]) -> None:
    """Refuses a `set_parameter` that its controller would refuse, after those before it."""
    configs = {config.name: config for config in controllers}
    in_force: dict[str, dict[str, float]] = {name: {} for name in configs}
    for index, event in sorted(enumerate(scenario.events), key=lambda x: x[1].at_s):
        if event.type == SET_PARAMETER:
            table = settables(configs[event.microgrid], scenario.laws)
            change = {event.name: event.value}
            if problem := refusal(table, in_force[event.microgrid], change):
                is_name = event.name not in table or table[event.name].why_fixed
                raise ScenarioError(("events", index, "name" if is_name else "value"), problem)
            in_force[event.microgrid] |= change

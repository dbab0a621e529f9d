"""A scenario's false data and sensor faults, as the links and the sensors apply them."""

from mg_common.errors import InputError, listing
from mg_common.events import FALSE_DATA, SENSOR_FAULT
from mg_control.config import FalseData
from mg_control.runtime.loading.declaration import FLOAT_FIELDS, Declaration
from mg_control.runtime.recorded import find_name
from mg_plant.config import SensorFault
from mg_scenario.document import KeyPath, ScenarioError
from mg_scenario.resolve.communication import Link
from mg_scenario.schema.events import ScenarioEvent
from mg_scenario.schema.scenario import Scenario


def receivers_of(scenario: Scenario, links: list[Link], event: ScenarioEvent) -> list[str]:
    """Returns the units that get an event's false data: its `to`, or all that the sender sends to.

    It refuses the event if there is no such link.
    """
    names = scenario.names
    directions = sorted(direction for link in links for direction in link.directions)
    found = [names[other] for one, other in directions if names[one] == event.sender]
    if found and event.to in (None, *found):
        return [event.to] if event.to else found
    fix = f"It sends to {listing(found)}." if found else "Add a link from it."
    path = ("events", scenario.events.index(event), "to")
    raise ScenarioError(path, f"no link goes there from {event.sender}. {fix}")


def _places(law: Declaration) -> dict[str, list[int]]:
    """Returns the indices of the floats in a law's message, by each name that an event may give.

    An array goes by its own name for all its entries, and by names such as `plan[3]` for one.
    """
    places: dict[str, list[int]] = {name: [] for name in law.message}
    for place, (name, field) in enumerate(law.carriers.items()):
        if law.is_long or field in FLOAT_FIELDS:
            index = place if law.is_long else FLOAT_FIELDS.index(field)
            for key in {name, name.partition("[")[0]}:
                places.setdefault(key, []).append(index)
    return {name: indices for name, indices in places.items() if indices}


def _values(scenario: Scenario, event: ScenarioEvent, path: KeyPath) -> list[tuple[str, int]]:
    """Returns each value that an event falsifies, as the law's role and an index in its message."""
    laws = scenario.laws
    places = {role: _places(law) for role, law in laws.items()}
    fields = [(role, x) for role, own in places.items() for x in own if x in laws[role].message]
    if not fields:
        raise ScenarioError(path, f"{scenario.law_name} sends no messages. Remove this event.")
    if event.field is not None:
        try:
            fields = [find_name(event.field, {x: list(own) for x, own in places.items()}, "value")]
        except InputError as error:
            raise ScenarioError((*path, "field"), str(error)) from None
    only_replays = event.bias is None and event.scale is None and event.ramp_per_s is None
    if len(fields) > 1 and not only_replays:
        names = listing([name for _, name in fields], 12)
        raise ScenarioError((*path, "field"), f"say which value is false. Use one of: {names}.")
    return [(role, place) for role, name in fields for place in places[role][name]]


def false_data(scenario: Scenario, links: list[Link]) -> list[FalseData]:
    """Returns an entry for each value on each directed link that a `false_data` event falsifies."""
    return [
        FalseData(
            event.sender or "",
            receiver,
            role,
            place,
            from_s=event.at_s,
            until_s=event.until_s,
            bias=event.bias or 0.0,
            scale=1.0 if event.scale is None else event.scale,
            ramp_per_s=event.ramp_per_s or 0.0,
            replay_s=event.replay_s or 0.0,
        )
        for event in scenario.events_in_run
        if event.type == FALSE_DATA
        for role, place in _values(scenario, event, ("events", scenario.events.index(event)))
        for receiver in receivers_of(scenario, links, event)
    ]


def sensor_faults(scenario: Scenario) -> list[SensorFault]:
    """Returns an entry for each `sensor_fault` event in the run."""
    faults = [x for x in scenario.events_in_run if x.type == SENSOR_FAULT]
    if faults and scenario.plant.kind.has_own_sensors:
        problem = "a device has its own sensor, which a run cannot spoil. Remove this event."
        raise ScenarioError(("events", scenario.events.index(faults[0])), problem)
    return [
        SensorFault(
            scenario.names.index(x.microgrid or ""),
            x.at_s,
            x.until_s,
            x.bias_hz or 0.0,
            bool(x.stuck),
        )
        for x in faults
    ]

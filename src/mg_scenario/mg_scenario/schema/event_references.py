"""Checks that an event has the keys that its type needs, and that the places it names exist."""

from mg_common.events import Target
from mg_scenario.document import KeyPath, ScenarioError
from mg_scenario.schema.events import ScenarioEvent
from mg_scenario.schema.names import Names, line_between, load_bus
from mg_scenario.schema.scenario import Scenario


def _place_key(event: ScenarioEvent) -> str:
    """Returns the key that must say where the event acts."""
    if event.target in (Target.LINK, Target.LINE):
        return "from" if event.kind.one_way else "between"
    return "bus" if event.bus and not event.microgrid else "microgrid"


def _check_keys(event: ScenarioEvent, path: KeyPath) -> None:
    """Refuses an event that has no place, would change nothing, or contradicts itself."""
    kind = event.kind
    given = {key for key, x in vars(event).items() if x is not None and x is not False}
    place = _place_key(event)
    effects = [key for key in kind.needs_one_of if key in given]
    needed = [place, *kind.needs, *(effects or kind.needs_one_of[:1])]
    takes = f"{event.type} takes {' and '.join(needed)}."
    if kind.ended_by and kind.needs_one_of and place in given and not effects:
        fix = f"Add {' or '.join(kind.needs_one_of)}."
        raise ScenarioError(path, f"this would change nothing. {fix}")
    for key in needed:
        if key not in given:
            raise ScenarioError((*path, key), f"{takes} Add this key.")
    if given >= {"microgrid", "bus"}:
        raise ScenarioError((*path, "bus"), f"{takes} Remove this key.")
    for name, own in kind.keys.items():
        if own.not_with and given >= {name, own.not_with[0]}:
            raise ScenarioError((*path, name), f"{own.not_with[1]}. Keep one.")


def checked_event(
    event: ScenarioEvent,
    path: KeyPath,
    places: tuple[Names, Names],
    scenario: Scenario,
    resolved: bool,
) -> ScenarioEvent:
    """Returns the event with microgrid and bus names spelt as defined, or refuses an invalid event.

    `places` has the names of the microgrids and of the buses. `resolved` says that the event has
    been through this function before, so that the bus `all` means every load.
    """
    _check_keys(event, path)
    microgrids, buses = places
    spelt: dict[str, object] = {
        key: microgrids.find(name, (*path, key))
        for key in ("microgrid", "from", "to")
        if (name := getattr(event, key)) is not None
    }
    name = spelt.get("microgrid")
    if event.kvar and any(x.name == name and x.type == "dc" for x in scenario.microgrids):
        raise ScenarioError((*path, "kvar"), f"{name}'s load is DC. Step its bus instead.")
    if event.target is Target.LINE:
        spelt["between"] = line_between(event.between, (*path, "between"), buses, scenario.network)
    elif event.between:
        spelt["between"] = microgrids.pair(event.between, (*path, "between"))
    if event.bus is not None and (scenario.network or not scenario.plant.kind.names_own_buses):
        spelt["bus"] = load_bus(event.bus, (*path, "bus"), buses, resolved)
    return event.model_copy(update=spelt)

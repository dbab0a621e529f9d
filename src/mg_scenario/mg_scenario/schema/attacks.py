"""Checks the keys of the events `false_data` and `sensor_fault`."""

from mg_common.events import FALSE_DATA, SENSOR_FAULT
from mg_scenario.document import KeyPath, ScenarioError
from mg_scenario.schema.names import Names
from mg_scenario.schema.scenario import ScenarioEvent

OPTIONAL_EVENT_KEYS = [key for key, x in ScenarioEvent.model_fields.items() if not x.is_required()]

# For each type: the key that says where, those that say what it does, and the others that it takes.
_KEYS = {
    FALSE_DATA: ("from", ("bias", "scale", "ramp_per_s", "replay_s"), ("to", "field", "for_s")),
    SENSOR_FAULT: ("microgrid", ("bias_hz", "stuck"), ("for_s",)),
}


def checked_attack(event: ScenarioEvent, path: KeyPath, microgrids: Names) -> ScenarioEvent:
    place, effects, others = _KEYS[event.type]
    given = {key: x for key, x in vars(event).items() if x is not None and x is not False}
    for key in given:
        if key not in ("at_s", "type", place, *effects, *others):
            problem = (
                f"{event.type} takes {', '.join([place, *effects, *others])}. Remove this key."
            )
            raise ScenarioError((*path, key), problem)
    if place not in given:
        raise ScenarioError((*path, place), f"{event.type} needs this microgrid. Add this key.")
    if not given.keys() & effects:
        raise ScenarioError(path, f"this would change nothing. Add {' or '.join(effects)}.")
    if given.keys() >= {"bias_hz", "stuck"}:
        raise ScenarioError(
            (*path, "bias_hz"), "a stuck sensor repeats its last reading. Keep one."
        )
    names = {
        key: microgrids.find(given[key], (*path, key)) for key in (place, "to") if key in given
    }
    return event.model_copy(update=names)

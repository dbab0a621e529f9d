"""A section for each type of event in a scenario, made from its declaration in mg_common.events."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BeforeValidator, Field, SerializeAsAny, create_model

from mg_common.errors import suggest
from mg_common.events import EVENT_TYPES, SCENARIO_TYPES, EventKey, EventType, Target
from mg_scenario.document import ScenarioError, decimal_comma_problem
from mg_scenario.schema.fields import AnyCase, NotNegative, Positive, Section

_FOREVER_S = 1e9
_NAME = (str | None, None)
_PAIR = (tuple[str, str] | None, None)
_PLACE_FIELDS: dict[Target, dict[str, Any]] = {
    Target.LOAD: {"microgrid": _NAME, "bus": _NAME},
    Target.MICROGRID: {"microgrid": _NAME},
    Target.LINK: {"between": _PAIR},
    Target.LINE: {"between": _PAIR},
}

if TYPE_CHECKING:
    _TypeName = str
else:
    _TypeName = Literal[SCENARIO_TYPES]


class ScenarioEvent(Section):
    """The base class of a scenario's events. Each type of event has a subclass with more keys."""

    at_s: NotNegative
    type: Annotated[_TypeName, AnyCase]

    def __getattr__(self, key: str) -> Any:
        """Returns None for a key that only other types of event have, so any event has `kw`."""
        return None if key in _ALL_KEYS else super().__getattr__(key)  # type: ignore[misc]

    def __setstate__(self, state: dict[Any, Any]) -> None:
        self.model_rebuild()  # pydantic 2.7 cannot dump a section that this process has not built
        super().__setstate__(state)

    @property
    def kind(self) -> EventType:
        return EVENT_TYPES[self.type]

    @property
    def target(self) -> Target:
        return self.kind.target

    @property
    def sender(self) -> str | None:
        """The key `from`, which is a reserved word in Python."""
        return vars(self).get("from")

    @property
    def until_s(self) -> float:
        """The time at which the event ends. Without `for_s`, that is after the end of any run."""
        return round(self.at_s + (self.for_s or _FOREVER_S), 9)


def _field(key: EventKey) -> Any:
    """Returns a key's type and its pydantic field."""
    lowest = {"ge": key.at_least} if key.above is None else {"gt": key.above}
    bounds: dict[str, Any] = lowest | {"le": key.at_most} if key.type is float else {}
    return key.type | None if key.default is None else key.type, Field(key.default, **bounds)


def _fields(kind: EventType) -> dict[str, Any]:
    """Returns the pydantic fields of one type of event, other than `at_s` and `type`."""
    place = {"from": _NAME, "to": _NAME} if kind.one_way else _PLACE_FIELDS[kind.target]
    length = {"for_s": (Positive | None, None)} if kind.ended_by else {}
    return {**place, **length, **{name: _field(key) for name, key in kind.keys.items()}}


_FIELDS = {name: _fields(EVENT_TYPES[name]) for name in SCENARIO_TYPES}
_ALL_KEYS = {key for own in _FIELDS.values() for key in own}
_SECTIONS: dict[str, type[ScenarioEvent]] = {
    name: create_model(
        name.title().replace("_", ""), __base__=ScenarioEvent, __module__=__name__, **own
    )
    for name, own in _FIELDS.items()
}
globals().update({x.__name__: x for x in _SECTIONS.values()})  # where pickle looks for them


def _in_its_section(given: Any) -> Any:
    """Returns an event's dict validated as the class for its `type`.

    A key that belongs to another type of event is refused, unless it is null. With an unknown type
    it returns a dict, which `ScenarioEvent` then refuses.
    """
    if not isinstance(given, dict):
        return given
    given = {key: x for key, x in given.items() if x is not None or key not in _ALL_KEYS}
    name = str(given.get("type")).strip().lower()
    if name not in _SECTIONS:  # for `ScenarioEvent` to say what is wrong with the type
        return {key: x for key, x in given.items() if key not in _ALL_KEYS}
    keys = list(_SECTIONS[name].model_fields)
    for key in map(str, given):
        if key not in keys and key in _ALL_KEYS:
            problem = f"{name} takes {', '.join(_FIELDS[name])}. Remove this key."
            raise ScenarioError((key,), problem)
        if key not in keys:
            problem = decimal_comma_problem(key) or f"unknown key. {suggest(key, keys)}"
            raise ScenarioError((key,), problem)
    return _SECTIONS[name].model_validate(given)


AnyEvent = Annotated[SerializeAsAny[ScenarioEvent], BeforeValidator(_in_its_section)]

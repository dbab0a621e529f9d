"""The section `requirements`, which says what a run is held to.

Each check declares its own keys, so this package keeps the section as it was given.
`mg_analysis.scenarios` then validates it, and fills in the defaults. Only `criteria` is validated
here, since it names places, and the plant follows it.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Generic, TypeVar, cast

from pydantic import ConfigDict, Field

from mg_scenario.schema.fields import NotNegative, Positive, PuRange, Section
from mg_scenario.schema.relays import MAX_CRITERIA, Criterion

OFF = "off"

Value = TypeVar("Value")
Criteria = Annotated[list[Criterion], Field(max_length=MAX_CRITERIA)]


class Requirements(Section):
    model_config = ConfigDict(extra="allow", defer_build=False)

    criteria: Criteria = Field(default_factory=list)

    if TYPE_CHECKING:

        def __getattr__(self, key: str) -> Any: ...

    def as_given(self) -> dict[str, Any]:
        """Returns the requirements as a dict to which overrides can be applied.

        Defaults that depend on other keys are left out, so that they are worked out again.
        """
        return self.model_dump(mode="json")


class OwnOverloadLimits(Section):
    """The keys with which a unit or a branch replaces the requirements of the same names."""

    overload_share: NotNegative | None = None
    overload_s: NotNegative | None = None

    @property
    def own_limits(self) -> dict[str, float]:
        """The keys that were given, with their values."""
        values = {key: getattr(self, key) for key in OwnOverloadLimits.model_fields}
        return {key: value for key, value in values.items() if value is not None}


@dataclass(frozen=True)
class Key(Generic[Value]):
    """A key of `requirements`."""

    name: str
    annotation: Any  # its type, with its bounds
    default: Value
    meaning: str
    can_be_off: bool = False  # it then takes the word `off`, which reads as None

    @property
    def path(self) -> str:
        return f"requirements.{self.name}"

    def value_in(self, requirements: Requirements) -> Value:
        """Returns this key's value, or its default if the requirements lack it."""
        value = getattr(requirements, self.name, self.default)
        return cast(Value, None if self.can_be_off and value == OFF else value)


# These are here, and not with their checks, since the plant or an importer needs them too.
SETTLE_WITHIN_S = Key[float | None](
    "settle_within_s", Positive | None, None, "the time allowed to recover from a disturbance"
)
COMMAND_WITHIN_S = Key(
    "command_within_s", Positive, 30.0, "the time allowed for a command to take effect"
)
ROCOF_WINDOW_MS = Key(
    "rocof_window_ms",
    Annotated[float, Field(ge=1, le=60_000)],
    500.0,
    "the window over which the change in frequency is taken",
)
CRITERIA = Key[list[Criterion]](
    "criteria", Criteria, [], "limits of your own, each with a name, a place and a time"
)
VOLTAGE_PU = Key(
    "voltage_pu", PuRange, (0.9, 1.1), "the limits of each bus that has none of its own"
)

"""The keys of a relay and of a criterion. docs/models/protection.md describes each."""

from typing import Annotated, Any, Literal

from pydantic import Field, model_serializer, model_validator

from mg_scenario.schema.fields import AnyCase, NotNegative, Number, Section

MAX_RELAYS = 10_000
MAX_CRITERIA = 200
_LONGEST_S = 1e6

Quantity = Literal[
    "frequency_hz", "rocof_hz_per_s", "voltage_pu", "dc_voltage_pu", "loading", "soc", "power_kw"
]
Preset = Literal["ieee1547_i", "ieee1547_ii", "ieee1547_iii"]


class Place(Section):
    """Where a relay measures. A file may give just a name, or just a pair of buses."""

    microgrid: str | None = None
    bus: str | None = None
    between: tuple[str, str] | None = None
    name: str | None = None  # of a microgrid or a bus, until it has been looked up

    @model_validator(mode="before")
    @classmethod
    def _short_forms(cls, given: Any) -> Any:
        if isinstance(given, dict | cls):
            return given
        if not isinstance(given, list | tuple):
            return {"name": given}
        if len(given) != 2:
            raise ValueError("give the name of a microgrid or a bus, or a branch as [one, other].")
        return {"between": given}

    @property
    def label(self) -> str:
        """The place in words, such as "diesel", "bus farm" or "street–site"."""
        return "–".join(self.between) if self.between else self.microgrid or f"bus {self.bus}"


class Shed(Section):
    microgrid: str | None = None
    bus: str | None = None
    share: float = Field(default=1.0, gt=0, le=1)


class Condition(Section):
    """That a quantity at a place is beyond a threshold, for a time without a break."""

    name: str | None = Field(default=None, min_length=1, max_length=100)
    watch: Annotated[Quantity, AnyCase]
    at: Place
    below: Number | None = None
    above: Number | None = None
    for_s: float = Field(ge=0, le=_LONGEST_S)

    @property
    def thresholds(self) -> tuple[float | None, float | None]:
        """`below` and `above`. For a RoCoF, `above` alone acts in either direction."""
        if self.watch == "rocof_hz_per_s" and self.below is None and self.above is not None:
            return -self.above, self.above
        return self.below, self.above


class Relay(Condition):
    """A condition on which the plant acts."""

    trip: str | None = None
    open: tuple[str, str] | None = None
    shed: Shed | None = None
    restore_s: float | None = Field(default=None, gt=0, le=_LONGEST_S)


class Criterion(Condition):
    """A condition that a run must never meet."""

    for_s: float = Field(default=0.0, ge=0, le=_LONGEST_S)
    during_s: tuple[NotNegative, NotNegative] | None = None
    mean_over_s: float | None = Field(default=None, gt=0, le=_LONGEST_S)

    @model_serializer(mode="wrap")
    def _without_unset_keys(self, dump: Any) -> dict[str, Any]:
        data = {key: x for key, x in dump(self).items() if x is not None}
        return data | {"at": {key: x for key, x in data["at"].items() if x is not None}}

"""The keys of a network. docs/reference/scenario.md describes each."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, model_validator
from typing_extensions import Self

from mg_plant.equipment.loads import LOAD_PARAMETERS
from mg_scenario.schema.fields import Kw, NotNegative, Number, Positive, PuRange, Section
from mg_scenario.schema.parameters import with_keys
from mg_scenario.schema.requirements import OwnOverloadLimits

MAX_BUSES = 50_000
_MOST_LOSS_PER_KVAR = 0.02  # of a capacitor bank or a reactor


def _for_each_end(value: Any) -> Any:
    if not isinstance(value, list | tuple):
        return value, value
    if len(value) != 2 or all(one is None for one in value):
        raise ValueError("give one number, or one for each end, with points as decimal marks.")
    return value


Rating = Annotated[float, Field(ge=1e-6, le=1e15)]
RatingOfEnds = Annotated[tuple[Rating | None, Rating | None], BeforeValidator(_for_each_end)]


@with_keys(LOAD_PARAMETERS, optional=True)
class _BusAndLoad(Section):
    """A bus's name and load, and then the keys of the kinds of load, which override `plant`'s."""

    name: str = Field(min_length=1)
    kv: Positive | None = None
    load_kw: Kw = 0.0
    load_kvar: Kw = 0.0
    shunt_kw: Kw = 0.0
    shunt_kvar: Kw = 0.0


class Bus(_BusAndLoad):
    voltage_pu: PuRange | None = None

    @property
    def shunt_load_kw(self) -> float:
        """The shunt's kW if it is a load, and 0 if that is only a capacitor's or reactor's loss."""
        return self.shunt_kw if self.shunt_kw > _MOST_LOSS_PER_KVAR * abs(self.shunt_kvar) else 0.0


class _MayBeRated(OwnOverloadLimits):
    @property
    def is_rated(self) -> bool:
        raise NotImplementedError

    @model_validator(mode="after")
    def _limits_need_a_rating(self) -> Self:
        if self.own_limits and not self.is_rated:
            raise ValueError(f"has {' and '.join(self.own_limits)}, but no rating. Add rating_kva.")
        return self


class Line(_MayBeRated):
    """A line in ohms, between two buses of the same kV."""

    between: tuple[str, str]
    r_ohm: NotNegative
    x_ohm: Number
    b_us: Number = 0.0
    rating_a: Rating | None = None
    rating_kva: Rating | None = None

    @model_validator(mode="after")
    def _one_rating(self) -> "Line":
        if self.rating_a and self.rating_kva:
            raise ValueError("has both rating_a and rating_kva. Keep one of them.")
        return self

    @property
    def is_rated(self) -> bool:
        return bool(self.rating_a or self.rating_kva)


class Branch(_MayBeRated):
    """A line or a transformer in per unit, as a π section behind a ratio."""

    between: tuple[str, str]
    r_pu: Number
    x_pu: Number
    g_pu: Number = 0.0
    b_pu: Number = 0.0
    ratio: float = Field(default=1.0, ge=0.1, le=10)
    shift_deg: Number = 0.0
    rating_kva: RatingOfEnds | None = None

    @property
    def is_rated(self) -> bool:
        return self.rating_kva is not None


class Network(Section):
    title: str = ""
    base_mva: Positive = 1.0
    buses: list[Bus] = Field(min_length=1, max_length=MAX_BUSES)
    lines: list[Line] = Field(default_factory=list)
    branches: list[Branch] = Field(default_factory=list)
    switches: list[tuple[str, str]] = Field(default_factory=list)

    @property
    def all_branches(self) -> list[Line | Branch]:
        return [*self.lines, *self.branches]

"""The kinds of value that the schema is made of."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, create_model
from typing_extensions import Self

from mg_common.topics import PLANT, RECORDER
from mg_common.units import MAX_KW

MAX_DELAY_MS = 600_000.0
MAX_VALUES = 2_000_000  # in a scenario, in its profile, and in all its traces
MAX_RATE_HZ = 1e6


class Section(BaseModel):
    """The base of every part of a scenario. It is frozen, and refuses unknown keys."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        str_strip_whitespace=True,
        coerce_numbers_to_str=True,
        defer_build=True,
    )


if TYPE_CHECKING:
    _From = Section
else:  # `from` is a word of Python's, so a class cannot declare it
    _From = create_model("From", __base__=Section, **{"from": (str | None, None)})


class SectionWithDirection(_From):
    """A section with the keys `from` and `to`, which name a sender and a receiver."""

    to: str | None = None

    @property
    def sender(self) -> str | None:
        return vars(self)["from"]  # type: ignore[no-any-return]


class SectionWithGains(Section):
    """A section with the key `gains`, which a program may also call by its older name, `steps`."""

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        # pydantic does not check these keys, so it would ignore `steps` without a word.
        renamed = {"gains" if key == "steps" else key: x for key, x in (update or {}).items()}
        return super().model_copy(update=renamed, deep=deep)


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _whole(value: Any) -> Any:
    """Converts text with an exponent, such as `1e3`, to a number. Other values pass unchanged."""
    try:
        return float(value) if isinstance(value, str) and "e" in value.lower() else value
    except ValueError:
        return value


def _ros_name(name: str) -> str:
    """Refuses a name that ROS cannot use, or that the plant's or the recorder's node has."""
    if not re.fullmatch(r"[A-Za-z](_?[A-Za-z0-9]){0,59}", name):
        raise ValueError(
            f"ROS cannot use the name '{name[:80]}'. Start with a letter, and use up to 60 of "
            "A-Z, a-z and 0-9, with single underscores between them, as in mg_1."
        )
    if name.lower() in (PLANT, RECORDER):
        raise ValueError(f"'{name}' is the name of another node. Choose a different one.")
    return name


def _as_range(value: Any) -> Any:
    """Turns one number x into the range [x, x]."""
    if not isinstance(value, list | tuple):
        return value, value
    if len(value) != 2:
        raise ValueError("give one number or [low, high], with points as decimal marks.")
    return value


def _ordered(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError(f"{pair[0]:g} is above {pair[1]:g}. Write [low, high].")
    return pair


AnyCase = BeforeValidator(_lower)
Whole = Annotated[int, BeforeValidator(_whole)]
Name = Annotated[str, AfterValidator(_ros_name)]
Number = Annotated[float, Field(ge=-1e15, le=1e15)]
Positive = Annotated[float, Field(gt=0, le=1e15)]
NotNegative = Annotated[float, Field(ge=0, le=1e15)]
Kw = Annotated[float, Field(ge=-MAX_KW, le=MAX_KW)]
DelayMs = Annotated[float, Field(ge=0, le=MAX_DELAY_MS)]
DelayRange = Annotated[
    tuple[DelayMs, DelayMs], BeforeValidator(_as_range), AfterValidator(_ordered)
]
Share = Annotated[float, Field(ge=0, le=1)]
PuRange = Annotated[tuple[NotNegative, NotNegative], AfterValidator(_ordered)]

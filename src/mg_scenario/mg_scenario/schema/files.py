"""The keys that say how to read a profile or a trace from a file: see docs/guides/data.md."""

from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, BeforeValidator, Field

from mg_scenario.schema.fields import AnyCase, NotNegative, Number, Positive, Section, Whole


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float) else value


def zone_named(name: str) -> ZoneInfo | None:
    """Returns the time zone of this name, in any usual letter case, or None if there is none."""
    for form in (name, name.title(), name.upper()):
        try:
            return ZoneInfo(form)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            continue
    return None


def _zone(name: str) -> str:
    if zone_named(name) is None:
        raise ValueError(f"there is no zone '{name[:80]}'. Write one such as Europe/Berlin or UTC.")
    return name


Text = Annotated[str, BeforeValidator(lambda x: x if isinstance(x, list | dict) else str(x))]
Texts = Annotated[list[Text], BeforeValidator(_listed)]
Filter = dict[Text, Texts]
"""The key `where`: for each column, the values of the rows to keep."""


class TableFile(Section):
    file: Text
    sheet: Text | None = None
    delimiter: Annotated[Literal["comma", "semicolon", "tab", "bar", "space"] | None, AnyCase] = (
        None
    )
    header_rows: Annotated[list[Annotated[Whole, Field(ge=0)]] | None, BeforeValidator(_listed)] = (
        None
    )
    skip_lines: Texts = Field(default_factory=list)
    decimal_mark: Annotated[Literal["point", "comma"] | None, AnyCase] = None


class TimedFile(TableFile):
    where: Filter | None = None
    no_reading: Texts | None = None
    interval_s: Positive | None = None
    date_order: Annotated[Literal["dmy", "mdy", "ymd"] | None, AnyCase] = None
    time_column: Texts | None = None
    time_unit: Annotated[Literal["ms", "s", "min", "h", "d"] | None, AnyCase] = None
    time_zone: Annotated[str, AfterValidator(_zone)] | None = None


class ColumnUse(Section):
    column: Text
    microgrid: str | None = None
    bus: str | None = None
    kind: Annotated[
        Literal["load", "solar"] | None,
        BeforeValidator(lambda x: "solar" if x == "pv" else x),
        AnyCase,
    ] = None
    scale: Number = 1.0
    unit: Annotated[Literal["w", "kw", "mw", "wh", "kwh", "mwh"] | None, AnyCase] = None
    cumulative: bool | None = None
    net: bool = False
    where: Filter | None = None
    time_column: Texts | None = None


class ProfileFile(TimedFile):
    columns: list[ColumnUse] | None = None
    empty: Annotated[Literal["bridge", "zero", "hold"] | None, AnyCase] = None
    start: Text | None = None
    end: Text | None = None
    speed: float = Field(default=1.0, ge=1e-6, le=1e9)


class TraceFile(TimedFile):
    column: Text | None = None
    unit: Annotated[Literal["us", "ms", "s"] | None, AnyCase] = None
    round_trip: bool | None = None
    loss_unit: Annotated[Literal["percent", "share", "flag", "ignore"] | None, AnyCase] = None
    hold_gaps: bool = False
    lost_s: Positive | None = None
    start_s: NotNegative = 0.0

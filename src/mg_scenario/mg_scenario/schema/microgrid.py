"""The keys of a microgrid. docs/reference/scenario.md and docs/models/plant.md describe each."""

from contextlib import suppress
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BeforeValidator, ConfigDict, Field, field_validator, model_validator

from mg_control.config import RESTART_RAMP_PER_S
from mg_plant.equipment.sources import DEFAULT, PARAMETERS, SOURCES
from mg_plant.equipment.sources._source import Source
from mg_plant.equipment.unit_keys import COMMON_PARAMETERS
from mg_scenario.schema.devices import Device
from mg_scenario.schema.fields import (
    MAX_RATE_HZ,
    AnyCase,
    Kw,
    Name,
    NotNegative,
    Number,
    Positive,
    Section,
    SectionWithGains,
)
from mg_scenario.schema.parameters import with_keys
from mg_scenario.schema.relays import Preset
from mg_scenario.schema.requirements import OFF, OwnOverloadLimits

_USUAL_METER_HZ = 0.01
_AT_ONCE_PER_S = 1e6  # a ramp that takes less than any control cycle
_DC_DYNAMICS = ("capacitance_mf", "droop_kw_per_v", "inverter_v_per_hz")


class Cost(Section):
    """A unit's cost per hour, a/2·P² + b·P + c, with P in MW."""

    a: NotNegative = 0.0
    b: Number = 0.0
    c: Number = 0.0


class GivenGains(Section):
    """Gains that the scenario gives. The keys are the law's parameters."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Number]


class Inner(Section):
    """An inverter's output filter and its inner current and voltage loops.

    Values are per unit of `rating_kva`, and integral gains are per second.
    """

    filter_x_pu: float = Field(default=0.1, ge=1e-3, le=10)
    filter_r_pu: float = Field(default=0.01, ge=0, le=10)
    filter_b_pu: float = Field(default=0.05, ge=1e-3, le=10)
    current_bandwidth_hz: float = Field(default=1500.0, ge=1, le=1e5)
    voltage_bandwidth_hz: float = Field(default=400.0, ge=1, le=1e5)
    current_kp: Positive | None = None
    current_ki: Positive | None = None
    voltage_kp: Positive | None = None
    voltage_ki: Positive | None = None
    feedforward: float = Field(default=0.9, ge=0, le=1.5)
    current_limit_pu: float = Field(default=1.5, ge=0.1, le=1000)


if TYPE_CHECKING:
    _SourceName = str
else:
    _SourceName = Literal[tuple(SOURCES)]

# These have a value even when left out, which depends on the source.
FILLED_KEYS = ("p_min_kw", "coupling_pu", "emf_pu")


@with_keys(PARAMETERS, optional=True)
class _SourceKeys(Section):
    """The keys that depend on a unit's source."""

    if TYPE_CHECKING:

        def __getattr__(self, key: str) -> Any: ...


@with_keys(PARAMETERS | {key: COMMON_PARAMETERS[key] for key in _DC_DYNAMICS}, optional=True)
class Nominal(Section):
    """What a unit's controller and the automatic gains believe, in place of the unit's own keys."""


def _number_or_off(value: Any) -> Any:
    if value is None:
        return None
    if str(value).strip().lower() in (OFF, "false"):
        return OFF
    with suppress(TypeError, ValueError):
        if float(value) > 0:
            return min(float(value), _AT_ONCE_PER_S)
    raise ValueError(f"cannot be '{str(value)[:80]}'. Give a number above 0, or `{OFF}`.")


@with_keys(COMMON_PARAMETERS)
class _CommonKeys(_SourceKeys):
    """The keys of every unit: name, type, source, bus and cost, and those in `UnitKeys`."""

    name: Name
    type: Annotated[Literal["ac", "dc"], AnyCase] = "ac"
    source: Annotated[_SourceName, AnyCase] = DEFAULT
    bus: str | None = None
    cost: Cost | None = None  # required if the objective uses costs


class Microgrid(OwnOverloadLimits, _CommonKeys, SectionWithGains):
    """An entry of `microgrids`: one unit, with its local load and its controller."""

    rate_hz: float = Field(default=10000.0, ge=0.1, le=MAX_RATE_HZ)
    timer_hz: float | None = Field(default=None, ge=0.1, le=MAX_RATE_HZ)
    gains: GivenGains | None = Field(default=None, serialization_alias="steps")
    voltage_gains: GivenGains | None = None
    external: bool = False
    start_kw: Kw | None = None
    inner: Inner | None = None
    protection: Annotated[Preset, AnyCase] | None = None
    device: Device | None = None
    measurement_delay_ms: float = Field(default=0.0, ge=0, le=60_000)
    nominal: Nominal | None = None
    restart_ramp_per_s: Annotated[float | str | None, BeforeValidator(_number_or_off)] = None

    @field_validator("protection", mode="before")
    @classmethod
    def _read_none(cls, value: Any) -> Any:
        return None if str(value).strip().lower() in ("none", "off") else value

    @model_validator(mode="before")
    @classmethod
    def _default_cost(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        kind = SOURCES.get(str(given.get("source")).strip().lower())
        return {"cost": {}} | given if kind and not kind.needs_cost else given

    @model_validator(mode="after")
    def _fill(self) -> "Microgrid":
        defaults = {"p_min_kw": self.kind.default_p_min_kw(self.p_max_kw)}
        for key in FILLED_KEYS:
            if key in self.kind.parameters:
                defaults[key] = self.kind.parameters[key].default_for(self)
        for key, default in defaults.items():
            if key not in self.model_fields_set or getattr(self, key) is None:
                object.__setattr__(self, key, default)  # so that it still counts as unset
        return self

    @property
    def steps(self) -> GivenGains | None:
        """The unit's `gains`, by their older name."""
        return self.gains

    @property
    def kind(self) -> Source:
        return SOURCES[self.source]

    @property
    def nominal_values(self) -> dict[str, Any]:
        return self.nominal.model_dump(exclude_none=True) if self.nominal else {}

    @property
    def ramp_after_restart_per_s(self) -> float:
        """`restart_ramp_per_s` as a number, also where it is `off` or left out."""
        given = self.restart_ramp_per_s
        return _AT_ONCE_PER_S if given == OFF else float(given or RESTART_RAMP_PER_S)

    @property
    def given_source_keys(self) -> list[str]:
        """The unit's source-specific keys that have a value, other than a filled-in default."""
        parameters = self.kind.parameters
        filled = {
            key: parameters[key].default_for(self) for key in FILLED_KEYS if key in parameters
        }
        return [key for key in parameters if getattr(self, key) not in (None, filled.get(key))]

    def resolution_hz(self, *, on_device: bool) -> float:
        """Returns the smallest step that the unit's frequency sensor shows, or 0 for no rounding.

        If the scenario gives none and the run is `on_device`, the step follows from the Modbus
        device's frequency register.
        """
        if self.sensor_resolution_hz is not None or not (on_device and self.device):
            return self.sensor_resolution_hz or 0.0
        if self.device.registers is None:
            return _USUAL_METER_HZ
        register = self.device.registers.frequency_hz
        return 0.0 if register.type.startswith("float") else abs(register.scale)

    @property
    def cycle_hz(self) -> float:
        """How many control cycles its controller runs in a second."""
        return self.timer_hz or min(50.0, self.rate_hz)

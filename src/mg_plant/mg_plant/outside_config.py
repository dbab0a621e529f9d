"""The data of a plant from outside. docs/reference/scenario.md describes each key."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Variable:
    """A variable of an FMU. Tickgrid's value is the variable's × `scale` + `offset`."""

    name: str
    scale: float = 1.0
    offset: float = 0.0


@dataclass(frozen=True)
class OutsideConfig:
    """A plant in a Python file or an FMU."""

    model: str  # python or fmu
    file: str
    parameters: dict[str, float]
    signals: dict[str, dict[str, Variable]]  # of an FMU: by microgrid, and then by signal
    timeout_s: float  # for one exchange
    start_timeout_s: float  # for loading it, and again for its `start`


@dataclass(frozen=True)
class Register:
    """One number in a device. Its value is raw × `scale`, times 10 to any SunSpec scale factor."""

    address: int  # from 0, as on the wire
    type: str
    scale: float = 1.0
    table: str = "holding"
    word_order: str = "big"
    scale_factor_at: int | None = None
    model_at: int | None = None  # the SunSpec model that it is in, all of which may be read


@dataclass(frozen=True)
class DeviceConfig:
    host: str
    port: int
    unit_id: int
    fallback_kw: float | None  # None restores what the device held at the start
    ramp_kw_per_s: float
    write_hz: float
    stale_s: float
    timeout_s: float
    reversion_s: float
    rating_kw: float | None  # only if the scenario gives one, for a device that reports none
    registers: dict[str, Register] = field(default_factory=dict)  # empty for SunSpec

    @property
    def place(self) -> str:
        return f"{self.host}:{self.port}, unit {self.unit_id}"

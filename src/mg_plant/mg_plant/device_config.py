"""The data of a device. docs/guides/devices.md describes each key."""

from dataclasses import dataclass, field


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

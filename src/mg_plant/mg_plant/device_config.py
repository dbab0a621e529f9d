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
    connect_delay_s: float
    write_function: int | None  # None tries 16, and then 6
    refresh_s: float
    reversion_s: float
    response_s: float  # from a write until the power shows it
    is_droop_given: bool  # by the scenario. The default is only a guess
    rating_kw: float | None  # only if the scenario gives one, for a device that reports none
    registers: dict[str, Register] = field(default_factory=dict)  # empty for SunSpec

    @property
    def judging_s(self) -> float:
        """The time from a write until the power can have confirmed or contradicted it."""
        return self.response_s + self.stale_s

    @property
    def release_s(self) -> float:
        """For how long the fallback is tried at the end of a run."""
        return 3 * self.judging_s + self.connect_delay_s + self.timeout_s

    @property
    def last_requests_s(self) -> float:
        """How much longer the requests that are then under way may take."""
        return 3 * (self.connect_delay_s + self.timeout_s)

    @property
    def place(self) -> str:
        return f"{self.host}:{self.port}, unit {self.unit_id}"

"""What a run is held to. docs/verdict.md describes each key."""

from typing import Any

from pydantic import Field, field_serializer, field_validator

from mg_scenario.schema.fields import NotNegative, Positive, PuRange, Section, Whole

BRIEF_S = 1.0  # events closer together than this are one disturbance
_HELD_S, _HELD_SHARE = 1.0, 0.25


class Requirements(Section):
    settle_band_hz: Positive = 0.005
    settle_within_s: Positive | None = None
    max_deviation_hz: Positive = 1.0
    max_rocof_hz_per_s: Positive | None = None
    dispatch_band_share: Positive = 0.005
    voltage_pu: PuRange = (0.9, 1.1)
    dc_voltage_pu: PuRange = (0.9, 1.1)
    overload_share: NotNegative = 0.3
    overload_s: NotNegative = 5.0
    min_soc: float | None = Field(default=0.0, ge=0, lt=1)
    max_deadline_misses: Whole | None = Field(default=0, ge=0)

    @field_validator("min_soc", "max_deadline_misses", mode="before")
    @classmethod
    def _read_off(cls, value: Any) -> Any:
        """It takes a word, so that a key left empty does not turn a check off."""
        if value is None:
            raise ValueError("has no value. Give a number, or `off`.")
        return None if str(value).strip().lower() in ("off", "false") else value

    @field_serializer("min_soc", "max_deadline_misses")
    def _write_off(self, value: Any) -> Any:
        return "off" if value is None else value

    def recovered_by_s(self, start_s: float, end_s: float) -> float:
        """From when a stage must stay recovered. One instant would pass a swing through zero."""
        latest_s = end_s - min(_HELD_S, _HELD_SHARE * (end_s - start_s))
        return min(latest_s, start_s + (self.settle_within_s or end_s))

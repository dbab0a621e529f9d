"""The keys of the links. docs/reference/scenario.md describes each."""

from itertools import pairwise
from typing import Annotated, Literal

from pydantic import Field, model_validator

from mg_scenario.schema.fields import (
    AnyCase,
    DelayMs,
    DelayRange,
    NotNegative,
    Positive,
    Section,
    SectionWithDirection,
    Share,
)

BurstS = Annotated[float, Field(ge=0, le=1e6)]


class DelayTrace(Section):
    """A link's delay against time, which repeats every `length_s`.

    Each delay holds until the next time. A delay of None means that messages are lost then.
    """

    time_s: list[NotNegative] = Field(min_length=1)
    delay_ms: list[DelayMs | None]
    length_s: Positive
    start_s: NotNegative = 0.0
    loss: Share | None = None  # of the other messages, at random

    @model_validator(mode="after")
    def _whole(self) -> "DelayTrace":
        if len(self.delay_ms) != len(self.time_s) or set(self.delay_ms) == {None}:
            raise ValueError("delay_ms needs an entry for each of time_s, and not only losses.")
        if self.time_s[0] or any(b <= a for a, b in pairwise([*self.time_s, self.length_s])):
            raise ValueError("time_s must start at 0, rise, and stay below length_s.")
        if self.start_s >= self.length_s:
            raise ValueError(f"start_s is beyond its end. Keep it below {self.length_s:g}.")
        return self


class LinkEntry(SectionWithDirection):
    """An entry of `communication.links`, which adds a link or overrides the settings of one."""

    between: tuple[str, str] | None = None
    weight: float | None = Field(default=None, ge=1e-6, le=1e6)
    delay_ms: DelayRange | None = None
    delay_trace: DelayTrace | None = None
    loss: Share | None = None
    loss_burst_s: BurstS | None = None

    @model_validator(mode="after")
    def _has_ends(self) -> "LinkEntry":
        named = [end for end in (self.sender, self.to) if end is not None]
        if len(named) != (0 if self.between else 2):
            raise ValueError("give `between`, or for a one-way link give both `from` and `to`.")
        return self

    @property
    def ends(self) -> tuple[str, str]:
        """Its two microgrids, the sender first if it is one-way."""
        return self.between or (self.sender or "", self.to or "")

    @property
    def label(self) -> str:
        return ("–" if self.between else "→").join(self.ends)


class Communication(Section):
    topology: Annotated[Literal["ring", "line", "star", "mesh", "complete", "none"], AnyCase] = (
        "ring"
    )
    delay_ms: DelayRange = (20.0, 20.0)
    delay_trace: DelayTrace | None = None
    loss: Share = 0.0
    loss_burst_s: BurstS = 0.0
    links: list[LinkEntry] = Field(default_factory=list)
    delay_scale: float = Field(default=1.0, gt=0, le=1000)
    deadline_margin_ms: float = Field(default=40.0, ge=1, le=600_000)
    deadline_percentile: float = Field(default=99.0, gt=0, le=100)

    @property
    def follows_traces(self) -> bool:
        return bool(self.delay_trace) or any(link.delay_trace for link in self.links)

"""The keys of a scenario. docs/scenario.md describes each."""

from typing import Annotated, Any, Literal

from pydantic import Discriminator, Field, PrivateAttr, Tag, field_validator, model_validator

from mg_scenario.files.document import Source
from mg_scenario.schema.fields import (
    AnyCase,
    DelayRange,
    Kw,
    Loss,
    Name,
    NotNegative,
    Number,
    Positive,
    Section,
    Whole,
)
from mg_scenario.schema.network import Network

FORMAT = 1
MAX_MICROGRIDS = 5000
MAX_DURATION_S = 7 * 24 * 3600.0
MAX_RATE_HZ = 1e6
MAX_EVENTS = 10_000
MAX_PROCESSES = 30  # discovery reaches 40 participants on a host


class Cost(Section):
    a: Positive
    b: Number = 0.0
    c: Number = 0.0


class GivenSteps(Section):
    sigma_mu: Positive
    sigma_z: NotNegative = 0.0
    sigma_g: Positive
    eta: Positive
    cost_scale: Positive = 1.0


class Microgrid(Section):
    name: Name
    type: Annotated[Literal["ac", "dc"], AnyCase] = "ac"
    bus: str | None = None
    cost: Cost
    p_min_kw: Kw = 0.0
    p_max_kw: Kw
    load_kw: Kw = 0.0
    rate_hz: float = Field(default=10000.0, ge=0.1, le=MAX_RATE_HZ)
    timer_hz: float | None = Field(default=None, ge=0.1, le=MAX_RATE_HZ)
    steps: GivenSteps | None = None
    rating_kw: Positive | None = None
    coupling_pu: float = Field(default=0.06, ge=1e-3, le=10)
    emf_pu: float = Field(default=1.03, ge=0.5, le=1.5)
    voltage_pu: float | None = Field(default=None, ge=0.5, le=1.5)
    # AC only.
    inertia_kw_s_per_hz: Positive | None = None
    droop_kw_per_hz: Positive | None = None
    # DC only.
    dc_voltage_v: Positive | None = None
    capacitance_mf: Positive | None = None
    droop_kw_per_v: Positive | None = None
    inverter_v_per_hz: Positive | None = None

    @property
    def firing_hz(self) -> float:
        return self.timer_hz or min(50.0, self.rate_hz)


class Link(Section):
    between: tuple[str, str]
    delay_ms: DelayRange | None = None
    loss: Loss | None = None


class Communication(Section):
    topology: Annotated[Literal["ring", "line", "star", "mesh", "complete", "none"], AnyCase] = (
        "ring"
    )
    delay_ms: DelayRange = (20.0, 20.0)
    loss: Loss = 0.0
    links: list[Link] = Field(default_factory=list)
    delay_scale: float = Field(default=1.0, gt=0, le=1000)
    deadline_margin_ms: float = Field(default=40.0, ge=1, le=600_000)


class Safeguards(Section):
    drop_overdue_links: bool = True
    anti_windup: bool = True
    dc_restoring: bool = True

    @model_validator(mode="before")
    @classmethod
    def _all_at_once(cls, value: Any) -> Any:
        return value if isinstance(value, dict | cls) else dict.fromkeys(cls.model_fields, value)


def _kind_of_steps(value: Any) -> str:
    return "<word>" if isinstance(value, str) else "<given>"


class Control(Section):
    algorithm: Annotated[Literal["rtasdpd", "asdpd", "sdpd", "rtsdpd"], AnyCase] = "rtasdpd"
    steps: Annotated[
        Annotated[Literal["auto", "certified"], AnyCase, Tag("<word>")]
        | Annotated[GivenSteps, Tag("<given>")],
        Discriminator(_kind_of_steps),
    ] = "auto"
    derivative_filter_ms: float = Field(default=0.0, ge=0, le=60_000)
    safeguards: Safeguards = Field(default_factory=Safeguards)


class Noise(Section):
    frequency_hz: float = Field(default=0.0, ge=0, le=1)
    dc_voltage_v: NotNegative = 0.0


class Plant(Section):
    frequency_hz: float = Field(default=50.0, ge=10, le=1000)
    step_ms: float = Field(default=1.0, ge=0.001, le=100)
    measurement_hz: float = Field(default=50.0, ge=0.1, le=MAX_RATE_HZ)
    noise: Noise = Field(default_factory=Noise)


class Graph(Section):
    controller_processes: Whole | None = Field(default=None, ge=1, le=MAX_PROCESSES)
    start_timeout_s: float = Field(default=60.0, gt=0, le=MAX_DURATION_S)


class Series(Section):
    microgrid: str
    load_kw: list[Kw] | None = None
    solar_kw: list[Kw] | None = None


class Profile(Section):
    time_s: list[Number] = Field(min_length=1)
    series: list[Series]


class Event(Section):
    at_s: NotNegative
    type: Annotated[
        Literal[
            "load_step",
            "generator_off",
            "generator_on",
            "controller_off",
            "controller_on",
            "link_down",
            "link_up",
        ],
        AnyCase,
    ]
    microgrid: str | None = None
    bus: str | None = None
    between: tuple[str, str] | None = None
    kw: Kw | None = None


class Scenario(Section):
    format: Whole = FORMAT
    title: str = Field(default="", max_length=1000)
    duration_s: float | None = Field(gt=0, le=MAX_DURATION_S)  # None is `open`
    seed: Whole = Field(default=0, ge=0, lt=2**63)
    network: Network | None = None
    network_load_kw: Kw | None = None
    microgrids: list[Microgrid] = Field(min_length=1, max_length=MAX_MICROGRIDS)
    communication: Communication = Field(default_factory=Communication)
    control: Control = Field(default_factory=Control)
    plant: Plant = Field(default_factory=Plant)
    graph: Graph = Field(default_factory=Graph)
    profile: Profile | None = None
    events: list[Event] = Field(default_factory=list, max_length=MAX_EVENTS)
    record_hz: Positive | None = None

    _source: Source = PrivateAttr(default_factory=lambda: Source("scenario"))

    @field_validator("duration_s", mode="before")
    @classmethod
    def _open_ended(cls, value: Any) -> Any:
        if value is None:
            raise ValueError("has no value. Give a number of seconds, or `open`.")
        return None if str(value).strip().lower() == "open" else value

    @property
    def names(self) -> list[str]:
        return [microgrid.name for microgrid in self.microgrids]

    def as_data(self) -> dict[str, Any]:
        """With its network and profile inside, so that it stands alone."""
        data = self.model_dump(mode="json", exclude_none=True)
        return data | {"duration_s": self.duration_s or "open"}

"""The keys of a scenario. docs/reference/scenario.md describes each."""

import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    PrivateAttr,
    SerializeAsAny,
    Tag,
    field_validator,
    model_validator,
)

from mg_common.channels import FREQUENCY, VOLTAGE
from mg_common.errors import suggest
from mg_control import laws
from mg_control.design.objectives import (
    ECONOMIC,
    OBJECTIVES,
    SOC_BALANCE,
    Objective,
    objective_named,
)
from mg_control.runtime.finding import built_in_law, is_path
from mg_control.runtime.loading.declaration import OFFSET, Declaration, Laws
from mg_plant.equipment.loads import LOAD_PARAMETERS
from mg_plant.equipment.parameters import Keys
from mg_plant.kinds import PHASOR, PLANT_KINDS, PlantKind
from mg_scenario.document import Document, dotted
from mg_scenario.schema.communication import Communication
from mg_scenario.schema.events import AnyEvent, ScenarioEvent
from mg_scenario.schema.fields import (
    MAX_RATE_HZ,
    AnyCase,
    Kw,
    NotNegative,
    Number,
    Positive,
    Section,
    SectionWithGains,
    Whole,
)
from mg_scenario.schema.microgrid import FILLED_KEYS, Cost, GivenGains, Microgrid
from mg_scenario.schema.network import Network
from mg_scenario.schema.outside import Signals
from mg_scenario.schema.parameters import with_keys
from mg_scenario.schema.relays import MAX_RELAYS, Relay
from mg_scenario.schema.requirements import Requirements
from mg_scenario.schema.roles import LAW_KEYS, voltage_section

FORMAT = 1
MAX_MICROGRIDS = 5000
MAX_DURATION_S = 7 * 24 * 3600.0
MAX_EVENTS = 10_000
MAX_PROCESSES = 30  # discovery reaches 40 participants on a host
OBJECTIVE = "objective"  # its place among a scenario's `sources`
OBJECTIVE_KEY = ("control", OBJECTIVE)
FUNCTION_PREFIX = "function:"  # of an objective that was given as a function, from Python
_LEAST_SUBSTEPS = 8
_LONGEST_DETAILED_STEP_MS = 0.125


class Safeguards(Section):
    drop_overdue_links: bool = True
    anti_windup: bool = True
    dc_restoring: bool = True
    drop_other_islands: bool = True
    cross_price_gaps: bool = True

    @model_validator(mode="before")
    @classmethod
    def _all_at_once(cls, value: Any) -> Any:
        return value if isinstance(value, dict | cls) else dict.fromkeys(cls.model_fields, value)


def _kind_of_gains(value: Any) -> str:
    return "<word>" if isinstance(value, str) else "<given>"


def _law_or_path(role: str, text: str) -> str:
    """Returns a built-in law's name in lower case, or a user's law's path. Refuses other text."""
    names = LAW_KEYS[role].built_in
    if is_path(text):
        return text
    for other in LAW_KEYS.values():
        if text.lower() in other.built_in and other.built_in is not names:
            raise ValueError(f"cannot be {text}. Give that law as {dotted(other.algorithm)}.")
    if text.lower() not in names:
        fix = suggest(text, names)
        raise ValueError(f"cannot be '{text[:80]}'. {fix} Your own law's path must end in .py.")
    return text.lower()


def is_users_objective(text: str) -> bool:
    return text.lower().endswith(".py") or text.startswith(FUNCTION_PREFIX)


def _objective_or_path(text: str) -> str:
    """Returns a built-in objective's name in lower case, or a user's path. Refuses other text."""
    if is_users_objective(text):
        return text
    if text.lower() not in OBJECTIVES:
        fix = suggest(text, OBJECTIVES)
        raise ValueError(
            f"cannot be '{text[:80]}'. {fix} Your own function's path must end in .py."
        )
    return text.lower()


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value or []


class VoltageControl(Section):
    algorithm: Annotated[str, AfterValidator(partial(_law_or_path, VOLTAGE))] = laws.VOLTAGE_DEFAULT
    gains: Annotated[
        Annotated[Literal["auto"], AnyCase, Tag("<word>")] | Annotated[GivenGains, Tag("<given>")],
        Discriminator(_kind_of_gains),
    ] = "auto"


class Control(SectionWithGains):
    algorithm: Annotated[str, AfterValidator(partial(_law_or_path, FREQUENCY))] = laws.DEFAULT
    objective: Annotated[str, AfterValidator(_objective_or_path)] = ECONOMIC.name
    compiled: bool = True
    record: Annotated[list[str], BeforeValidator(_as_list)] = Field(default_factory=list)
    gains: Annotated[
        Annotated[Literal["auto", "certified"], AnyCase, Tag("<word>")]
        | Annotated[GivenGains, Tag("<given>")],
        Discriminator(_kind_of_gains),
    ] = Field(default="auto", serialization_alias="steps")
    derivative_filter_ms: float = Field(default=0.0, ge=0, le=60_000)
    safeguards: Safeguards = Field(default_factory=Safeguards)
    voltage: Annotated[VoltageControl | None, BeforeValidator(voltage_section)] = None

    @property
    def steps(self) -> str | GivenGains:
        """The older name of `gains`."""
        return self.gains


class Noise(Section):
    frequency_hz: float = Field(default=0.0, ge=0, le=1)
    dc_voltage_v: NotNegative = 0.0


class SynchroCheck(Section):
    angle_deg: float = Field(default=0.2, ge=0.01, le=180)
    frequency_hz: float = Field(default=0.1, ge=0.001, le=100)
    voltage_pu: float = Field(default=0.1, ge=0.001, le=2)


def _path_as_text(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


if TYPE_CHECKING:
    _ModelName = str
else:
    _ModelName = Literal[tuple(PLANT_KINDS)]


@with_keys(LOAD_PARAMETERS)
class _PlantModel(Section):
    """The keys of `plant` for its model and timing, and for the default make-up of loads."""

    model: Annotated[_ModelName, AnyCase] = PHASOR.model
    frequency_hz: float = Field(default=50.0, ge=10, le=1000)
    step_ms: float = Field(default=1.0, ge=0.001, le=100)
    measurement_hz: float = Field(default=PHASOR.measurement_hz, ge=0.1, le=MAX_RATE_HZ)


class PlantSettings(_PlantModel):
    droop_scale: float = Field(default=1.0, ge=0.01, le=100)
    noise: Noise = Field(default_factory=Noise)
    synchro_check: SynchroCheck = Field(default_factory=SynchroCheck)
    # For a plant in a file.
    file: Annotated[str | None, BeforeValidator(_path_as_text)] = None
    parameters: dict[str, Number] | None = None
    signals: dict[str, Signals] | None = None
    timeout_s: float | None = Field(default=None, gt=0, le=MAX_DURATION_S)

    @model_validator(mode="before")
    @classmethod
    def _with_the_kinds_own_rate(cls, given: Any) -> Any:
        model = str(given.get("model")).strip().lower() if isinstance(given, dict) else ""
        kind = PLANT_KINDS.get(model)
        return {"measurement_hz": kind.measurement_hz} | given if kind else given

    @property
    def kind(self) -> PlantKind:
        """What this kind of plant reports and can do. A Python or FMU file gives it its label."""
        kind = PLANT_KINDS[self.model]
        if kind.file_suffix and self.file:
            return replace(kind, label=os.path.basename(self.file))
        return kind

    @property
    def detailed(self) -> bool:
        return self.kind.detailed

    @property
    def substeps(self) -> int:
        """Into how many steps the model splits `step_ms`: 1 for phasors, and more for dq."""
        needed = math.ceil(self.step_ms / _LONGEST_DETAILED_STEP_MS - 1e-9)
        return max(_LEAST_SUBSTEPS, needed) if self.detailed else 1

    @property
    def true_step_ms(self) -> float:
        return self.step_ms / self.substeps


class Graph(Section):
    controller_processes: Whole | None = Field(default=None, ge=1, le=MAX_PROCESSES)
    start_timeout_s: float = Field(default=60.0, gt=0, le=MAX_DURATION_S)


class Series(Section):
    microgrid: str | None = None
    bus: str | None = None
    load_kw: list[Kw] | None = None
    solar_kw: list[Kw] | None = None


class Profile(Section):
    time_s: list[Number] = Field(min_length=1)
    series: list[Series]


@dataclass(frozen=True)
class Loaded:
    """What is kept about a scenario besides its keys: where it was read from, and users' laws."""

    document: Document
    # The user's laws and their source texts, by role. Those that only a bag names are left out.
    users_laws: Laws = field(default_factory=dict, compare=False)
    law_sources: Mapping[str, str] = field(default_factory=dict)
    objective_source: str | None = None  # of a user's objective, unless only a bag names it
    plant_file_from_bag: bool = False  # whether a bag named `plant.file`, which is then never run
    offsets_commanded: bool = False  # whether a `Stepper` gives voltage offsets


class Scenario(Section):
    """The keys of a scenario, as plain data. `load_scenario` reads its files and checks it."""

    format: Whole = FORMAT
    title: str = Field(default="", max_length=1000)
    duration_s: float | None = Field(gt=0, le=MAX_DURATION_S)  # None is `open`
    seed: Whole = Field(default=0, ge=0, lt=2**63)
    network: Network | None = None
    network_load_kw: Kw | None = None
    microgrids: list[Microgrid] = Field(min_length=1, max_length=MAX_MICROGRIDS)
    communication: Communication = Field(default_factory=Communication)
    control: Control = Field(default_factory=Control)
    plant: PlantSettings = Field(default_factory=PlantSettings)
    requirements: SerializeAsAny[Requirements] = Field(default_factory=Requirements)
    graph: Graph = Field(default_factory=Graph)
    profile: Profile | None = None
    events: list[AnyEvent] = Field(default_factory=list, max_length=MAX_EVENTS)
    relays: list[Relay] = Field(default_factory=list, max_length=MAX_RELAYS)
    record_hz: Positive | None = None

    _loaded: Loaded = PrivateAttr(default_factory=lambda: Loaded(Document("scenario")))

    @field_validator("duration_s", mode="before")
    @classmethod
    def _open_ended(cls, value: Any) -> Any:
        if value is None:
            raise ValueError("has no value. Give a number of seconds, or `open`.")
        return None if str(value).strip().lower() == "open" else value

    @property
    def loaded(self) -> Loaded:
        return self._loaded

    def with_loaded(self, **changes: Any) -> "Scenario":
        """Returns a copy in which these fields of `loaded` are replaced."""
        copy = self.model_copy()
        copy._loaded = replace(self._loaded, **changes)
        return copy

    @property
    def document(self) -> Document:
        """The record of where the scenario was read from, for errors, with notes on the reading."""
        return self._loaded.document

    @property
    def law_sources(self) -> Mapping[str, str]:
        """The source text of each of the user's laws, by role (frequency or voltage)."""
        return self._loaded.law_sources

    @property
    def sources(self) -> dict[str, str]:
        """`law_sources`, with the source of any objective of the user's under "objective"."""
        source = self._loaded.objective_source
        return {**self.law_sources, **({} if source is None else {OBJECTIVE: source})}

    @property
    def objective(self) -> Objective:
        costs_are_given = any(x.cost not in (None, Cost()) for x in self.microgrids)
        return objective_named(self.control.objective, costs_are_given=costs_are_given)

    @property
    def names(self) -> list[str]:
        return [microgrid.name for microgrid in self.microgrids]

    @property
    def events_in_run(self) -> list[ScenarioEvent]:
        """The events in order of time, without those that come after the end of the run."""
        events = sorted(self.events, key=lambda event: event.at_s)
        return [x for x in events if self.duration_s is None or x.at_s < self.duration_s]

    @property
    def resolutions_hz(self) -> list[float]:
        """The smallest step that each microgrid's frequency sensor shows, or 0 for no rounding."""
        on_device = self.plant.kind.has_own_sensors
        return [microgrid.resolution_hz(on_device=on_device) for microgrid in self.microgrids]

    @property
    def has_relays(self) -> bool:
        return bool(self.relays) or any(microgrid.protection for microgrid in self.microgrids)

    @property
    def law_sections(self) -> dict[str, Control | VoltageControl]:
        """The settings of each law in use, by role: `control`, and any `control.voltage`."""
        voltage = self.control.voltage
        return {FREQUENCY: self.control, VOLTAGE: voltage} if voltage else {FREQUENCY: self.control}

    @property
    def law_names(self) -> dict[str, str]:
        return {role: x.algorithm.rpartition("/")[2] for role, x in self.law_sections.items()}

    @property
    def law_name(self) -> str:
        """The frequency law's name, or the name of its file."""
        return self.law_names[FREQUENCY]

    def _is_known(self, role: str) -> bool:
        return role in self.law_sources or not is_path(self.law_sections[role].algorithm)

    @property
    def law_is_known(self) -> bool:
        """Whether every law can be run. A user's law that only a recorded bag names cannot."""
        return all(map(self._is_known, self.law_sections))

    def _law(self, role: str) -> Declaration:
        if not self._is_known(role):
            name = self.law_names[role]
            problem = f"a bag's law is never run. Override this key with your own {name}."
            raise self.document.error(LAW_KEYS[role].algorithm, problem)
        if role in self.law_sources:
            return self._loaded.users_laws[role]
        return built_in_law(self.law_sections[role].algorithm)

    @property
    def law(self) -> Declaration:
        """The frequency law."""
        return self._law(FREQUENCY)

    @property
    def laws(self) -> Laws:
        """Each law by role (frequency or voltage).

        It raises an InputError for a user's law in a scenario from a bag, since that file is never
        run.
        """
        return {role: self._law(role) for role in self.law_sections}

    @property
    def has_links(self) -> bool:
        """Whether any law sends messages."""
        return any(law.traits.has_links for law in self.laws.values())

    @property
    def controls_voltage(self) -> bool:
        """Whether a voltage law, a user's frequency law or a `Stepper` sets voltage offsets."""
        if self.control.voltage or self._loaded.offsets_commanded:
            return True
        return FREQUENCY in self.law_sources and OFFSET in self.law.usage.outputs

    def has_moving_limits(self, microgrid: Microgrid) -> bool:
        """Whether the plant tells a unit's controller of limits other than its keys'.

        They come from its source, its converter's rating or its minimum load. Only the built-in
        plant knows the last two. An `ideal` source's converter counts if it is given a rating.
        """
        kind = microgrid.kind
        if kind.limits or not self.plant.kind.built_from_scenario:
            return kind.limits is not None
        if microgrid.type == "dc":
            return kind.keeps_limits or microgrid.rating_kva is not None
        if kind.keeps_limits:
            rating_kva = Keys(microgrid, kind.all_parameters, self.plant.frequency_hz).rating_kva
            return bool(rating_kva < max(-microgrid.p_min_kw, microgrid.p_max_kw))
        return kind.has_minimum_load and microgrid.p_min_kw > 0

    def tells_charge(self, microgrid: Microgrid) -> bool:
        """Whether the plant tells a unit's controller its state of charge.

        It does if the objective or a user's law may read it. On an outside plant, any unit may have
        one.
        """
        follows_charge = self.control.objective == SOC_BALANCE.name
        is_read = follows_charge or any(is_path(x.algorithm) for x in self.law_sections.values())
        return is_read and (microgrid.kind.stores_energy or not self.plant.kind.built_from_scenario)

    def as_data(self, *, older_names: bool = True) -> dict[str, Any]:
        """Returns the scenario as a dict that stands alone, with its network and profile inside.

        The gains are under their older key `steps`, which programs and bags rely on. They are under
        `gains` if `older_names` is false.
        """
        data = self.model_dump(mode="json", exclude_none=True, by_alias=older_names)
        requirements = self.requirements.model_dump(mode="json")  # with those that are off
        if not self.control.record:
            del data["control"]["record"]
        if self.control.objective == ECONOMIC.name:  # so that earlier releases can read it
            del data["control"]["objective"]
        if self.plant.kind.maps_signals and "step_ms" not in self.plant.model_fields_set:
            del data["plant"]["step_ms"]  # or it would replace the step that the FMU declares
        return data | {"duration_s": self.duration_s or "open", "requirements": requirements}

    def as_given(self) -> dict[str, Any]:
        """Returns the data to apply overrides to, without defaults that depend on other keys."""
        data = self.as_data(older_names=False)
        for microgrid, keys in zip(self.microgrids, data["microgrids"], strict=True):
            for key in set(FILLED_KEYS) - microgrid.model_fields_set:
                keys.pop(key, None)
        return data | {"requirements": self.requirements.as_given()}

    def as_text(self) -> str:
        """Returns the form that a bag keeps: JSON, which is also a valid scenario file."""
        return json.dumps(self.as_data(), ensure_ascii=False)

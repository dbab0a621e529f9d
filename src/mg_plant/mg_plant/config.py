"""The plant's data. It holds no costs. Loads are positive when they consume."""

import math
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np

from mg_common import wire
from mg_common.arrays import Complexes, Records
from mg_common.events import Event, EventWithKeys
from mg_common.records import layout_of
from mg_plant.device_config import DeviceConfig
from mg_plant.equipment.loads import LoadMix
from mg_plant.equipment.sources import SOURCES
from mg_plant.equipment.sources._source import Source
from mg_plant.equipment.unit_keys import UnitKeys
from mg_plant.kinds import PHASOR, PlantKind
from mg_plant.outside_config import OutsideConfig

FREQUENCY_LIMIT_SHARE = 0.1  # of nominal; beyond it an island counts as collapsed


@dataclass(frozen=True)
class Branch:
    """A π section in per unit, behind an ideal transformer at its `start` end."""

    start: int
    end: int
    r_pu: float
    x_pu: float
    g_pu: float = 0.0  # shunt, both halves together
    b_pu: float = 0.0
    ratio: float = 1.0
    shift_deg: float = 0.0


@dataclass(frozen=True)
class Rating:
    """The rated current at each end of a branch, in per unit."""

    branch: int
    start_pu: float
    end_pu: float


@dataclass(frozen=True)
class Network:
    """The AC grid. Buses that a closed switch joins are one node."""

    base_kw: float
    nodes: dict[str, int]  # by bus name
    branches: list[Branch]
    # One entry for each node.
    load_kw: list[float]
    load_kvar: list[float]
    shunt_kw: list[float]  # consumed at 1 pu
    shunt_kvar: list[float]
    shunt_load_kw: list[float]  # the part of `shunt_kw` that counts as load to be served
    load_fields: dict[str, list[float]]  # by the name of each field of `LoadMix`
    lines: list[tuple[str, str]]  # the buses of each of `branches`
    ratings: list[Rating] = field(default_factory=list)

    @property
    def node_names(self) -> list[str]:
        """The name of each node, which is that of its first bus."""
        by_node = {node: name for name, node in reversed(self.nodes.items())}
        return [by_node[node] for node in range(len(by_node))]

    @property
    def load_kva(self) -> Complexes:
        """The load at each node, without the units' local loads, as P + jQ at 1 pu."""
        return np.array(self.load_kw) + 1j * np.array(self.load_kvar)

    @property
    def load_mixes(self) -> Records:
        """Each node's shares of the kinds of load, which apply to all the AC load there."""
        mixes = np.zeros(len(self.load_kw), layout_of(LoadMix))
        for name, values in self.load_fields.items():
            mixes[name] = values
        return mixes


@dataclass(frozen=True, kw_only=True)
class UnitConfig(UnitKeys):
    """One unit: a source and a local load, behind a coupling reactance.

    It holds the unit's scenario keys, with defaults filled in, and the values derived from them.
    """

    name: str
    node: int
    source: str
    parameters: dict[str, float]  # the keys that only its kind of source has
    dc: bool
    hz_per_v: float  # the interlinking converter's frequency follows the DC voltage by this
    setpoint_delay_steps: int
    timer_hz: float  # how often its controller sends a set-point
    channels: tuple[str, ...]  # the optional ones that it has
    inner: dict[str, float]  # an inverter's, in the dq model
    keeps_reactive_limits: bool  # or else they are only judged

    @property
    def kind(self) -> Source:
        return SOURCES[self.source]


class Watched(IntEnum):
    """The quantity that a relay or a criterion measures.

    It also decides whether `ConditionConfig.indices` refer to units, nodes, rated branches, or the
    ends of branches, where branch n starts at 2n and ends at 2n + 1.
    """

    UNIT_FREQUENCY = 0
    UNIT_ROCOF = 1
    DC_VOLTAGE = 2
    UNIT_LOADING = 3
    SOC = 4
    BUS_FREQUENCY = 5
    BUS_ROCOF = 6
    BUS_VOLTAGE = 7
    BRANCH_LOADING = 8
    UNIT_POWER = 9
    BRANCH_POWER = 10


@dataclass(frozen=True)
class ConditionConfig:
    """What a relay or a criterion measures, its thresholds, and its definite time."""

    name: str
    quantity: str  # in words, with its place
    watched: Watched
    indices: list[int]  # one, except for parallel branches
    below: float | None
    above: float | None
    for_s: float

    @property
    def lowest_normal(self) -> float:
        return -math.inf if self.below is None else self.below

    @property
    def highest_normal(self) -> float:
        return math.inf if self.above is None else self.above


@dataclass(frozen=True)
class RelayConfig(ConditionConfig):
    """A definite-time relay: a condition and an action."""

    restore_s: float | None
    action: Event  # the type and the place of the event that it causes
    share: float  # of the load that it sheds


@dataclass(frozen=True)
class CriterionConfig(ConditionConfig):
    """A condition that a run must never meet."""

    during_s: tuple[float, float] | None
    mean_over_s: float | None


@dataclass(frozen=True)
class SynchroLimits:
    """The most by which the two sides of a line may differ for it to close."""

    angle_deg: float
    frequency_hz: float
    voltage_pu: float


@dataclass(frozen=True)
class SensorFault:
    """A time in which a unit's frequency sensor has a further bias, or is stuck."""

    unit: int
    from_s: float
    until_s: float
    bias_hz: float
    stuck: bool


class Profiled(IntEnum):
    """What a column of the profile gives."""

    LOCAL_LOAD = 0  # added to a unit's own load
    NODE_LOAD = 1  # added to the load at a node
    AVAILABLE_PV = 2  # the power that a unit's PV source could give
    # The first two are net of uncontrolled solar output, which these give, to count the lost load.
    LOCAL_SOLAR = 3
    NODE_SOLAR = 4


@dataclass(frozen=True)
class ProfileColumn:
    quantity: Profiled
    index: int  # of the unit or the node
    values_kw: list[float]


@dataclass(frozen=True)
class Profile:
    """Loads and solar output against time: linear between rows, and constant beyond them."""

    time_s: list[float]
    columns: list[ProfileColumn]

    def at_start_kw(self, quantity: Profiled) -> dict[int, float]:
        """Returns this quantity at time 0, by the index of each unit or node with such a column."""
        return {
            column.index: float(np.interp(0.0, self.time_s, column.values_kw))
            for column in self.columns
            if column.quantity == quantity
        }


@dataclass(frozen=True)
class Start:
    """The steady state at time zero. Phasors list the nodes, then each unit's EMF."""

    magnitude_pu: list[float]
    angle_rad: list[float]
    setpoint_kw: list[float]
    deviation_hz: float
    output_kw: list[float]  # into the AC bus
    output_kvar: list[float]
    limiter_pu: list[float]  # by how much a reactive limit moves each unit's voltage


@dataclass(frozen=True)
class PlantConfig:
    """All that a plant needs for a run, with every default worked out."""

    nominal_hz: float
    step_ns: int
    measurement_steps: int
    duration_s: float | None
    seed: int
    frequency_noise_hz: float
    dc_voltage_noise_v: float
    network: Network
    units: list[UnitConfig]
    profile: Profile
    start: Start
    events: list[EventWithKeys | Event]
    links: list[tuple[str, str]]  # to check events, and to tell controllers of islands
    description: str  # what the node publishes on /plant/description
    rocof_window_s: float
    synchro_limits: SynchroLimits
    relays: list[RelayConfig]
    criteria: list[CriterionConfig] = field(default_factory=list)
    external: list[str] = field(default_factory=list)  # whose controller is a user's node
    kind: PlantKind = PHASOR
    outside: OutsideConfig | None = None  # a plant in place of the built-in one
    devices: list[DeviceConfig] = field(default_factory=list)  # or a Modbus device for each unit
    sensor_faults: list[SensorFault] = field(default_factory=list)

    @property
    def names(self) -> list[str]:
        return [unit.name for unit in self.units]

    @property
    def detailed(self) -> bool:
        """Whether the plant is the averaged dq model, in place of the phasor model."""
        return self.kind.detailed

    def sensor_at(self, unit: int, time_s: float) -> tuple[float, bool]:
        """Returns a unit's sensor bias in Hz just after this time, and whether it is stuck."""
        faults = [
            x for x in self.sensor_faults if x.unit == unit and x.from_s <= time_s < x.until_s
        ]
        bias_hz = self.units[unit].sensor_bias_hz + sum(fault.bias_hz for fault in faults)
        return bias_hz, any(fault.stuck for fault in faults)

    @property
    def measurement_period_ns(self) -> int:
        return self.step_ns * self.measurement_steps

    @property
    def report_layout(self) -> np.dtype[Any]:
        network = self.network
        sizes = len(self.units), len(network.nodes), len(network.ratings), len(self.criteria)
        return wire.report_layout(*sizes)

"""The plant's data. It holds no costs. Loads are positive when they consume."""

from dataclasses import dataclass

from mg_common.recording import Event

MAX_KW = 1e9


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
class Network:
    """Each list has one entry for each node. Buses joined by a closed switch share a node."""

    base_kw: float
    nodes: dict[str, int]  # by bus name
    branches: list[Branch]
    load_kw: list[float]
    load_kvar: list[float]
    shunt_kw: list[float]  # consumed at 1 pu
    shunt_kvar: list[float]


@dataclass(frozen=True)
class Unit:
    """A microgrid: a voltage source behind a reactance, whose frequency follows a level.

    The level is the frequency itself (AC), or the voltage of the DC bus.
    """

    name: str
    node: int
    dc: bool
    rating_kw: float
    p_min_kw: float
    p_max_kw: float
    load_kw: float
    nominal: float  # Hz, or V
    storage: float  # kW·s/Hz, or mF
    droop: float  # kW/Hz, or kW/V
    hz_per_level: float  # 1, or Hz/V
    coupling_pu: float  # on its own rating
    emf_pu: float
    voltage_pu: float | None  # if set, the EMF is chosen to give this at the bus at the start

    @property
    def droop_kw_per_hz(self) -> float:
        return self.droop / self.hz_per_level

    @property
    def inertia_kw_s_per_hz(self) -> float:
        return self.storage * (self.nominal * 1e-6 if self.dc else 1.0) / self.hz_per_level


@dataclass(frozen=True)
class Profile:
    """Load less solar, added to some microgrids' own. Linear between rows, level beyond them."""

    time_s: list[float]
    units: list[int]
    net_load_kw: list[list[float]]  # one list for each of `units`


@dataclass(frozen=True)
class Start:
    """The steady state at time zero. Phasors list the nodes, then each unit's EMF."""

    magnitude_pu: list[float]
    angle_rad: list[float]
    setpoint_kw: list[float]
    deviation_hz: float


@dataclass(frozen=True)
class PlantConfig:
    nominal_hz: float
    step_ns: int
    measurement_steps: int
    duration_s: float | None
    seed: int
    frequency_noise_hz: float
    dc_voltage_noise_v: float
    network: Network
    units: list[Unit]
    profile: Profile
    start: Start
    events: list[Event]
    links: list[tuple[str, str]]  # only so that events can be checked

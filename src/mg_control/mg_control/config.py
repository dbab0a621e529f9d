"""All that one controller knows. Each field of its config is also a ROS parameter of its node."""

from dataclasses import dataclass, field
from typing import Any

from mg_common.channels import FREQUENCY, LINK_CHANNELS, LONG_LINK_CHANNELS, LinkChannels, LinkUse
from mg_common.reactive import MAX_VOLTAGE_OFFSET_PU
from mg_control.laws import DEFAULT

RESTART_RAMP_PER_S = 0.1


def _parameter(default: Any, description: str) -> Any:
    return field(default=default, metadata={"description": description})


@dataclass(frozen=True)
class PeerConfig:
    """The pair of directed links between this controller and one other, for one of its laws."""

    name: str
    via: str = _parameter("", "the neighbour through which a two-hop peer is reached")
    two_hop_weight: float = _parameter(0.0, "this pair's entry in the squared Laplacian")
    delay_low_ms: float = _parameter(0.0, "shortest delay, apart from any trace")
    delay_high_ms: float = _parameter(0.0, "longest delay, apart from any trace")
    loss: float = _parameter(0.0, "probability of a loss, apart from bursts and traces")
    send_deadline_ms: float = _parameter(80.0, "QoS deadline offered to the peer")
    receive_deadline_ms: float = _parameter(80.0, "QoS deadline asked of the peer")
    external: bool = _parameter(False, "the peer is a user's node, behind a proxy")
    index: int = _parameter(0, "its place among the microgrids")
    weight: float = _parameter(1.0, "of the link from it; 0 if there is none")
    sends: bool = _parameter(True, "there is a link to it")
    long_message: bool = _parameter(False, "the law's message travels as NamedValues, not Mu")
    records_sent: bool = _parameter(False, "also publish each message as the law sent it")
    initial: dict[str, float] = field(default_factory=dict)  # its message in the steady state
    role: str = FREQUENCY  # of the law

    @property
    def channels(self) -> LinkChannels:
        return (LONG_LINK_CHANNELS if self.long_message else LINK_CHANNELS)[self.role]

    @property
    def hears(self) -> bool:
        return self.weight > 0


@dataclass(frozen=True)
class ControllerConfig:
    """The settings of one controller: its laws, its unit, its sensing and its peers."""

    name: str
    peers: tuple[PeerConfig, ...] = ()  # those of the frequency law come first
    settings: dict[str, dict[str, Any]] = field(default_factory=dict)  # each law's fields, by role
    channels: tuple[str, ...] = ()  # the optional ones that its microgrid has
    algorithm: str = _parameter(DEFAULT, "a law's name, or the path of the user's own")
    voltage_algorithm: str = _parameter("", "the same for the voltage law, if there is one")
    compiled: bool = _parameter(True, "false runs the law as plain Python")
    external: bool = _parameter(False, "run no law, and be the proxy of a user's node")
    index: int = _parameter(0, "its place among the microgrids")
    record: str = _parameter("", "the laws' fields to publish, separated by spaces")
    live_gains: str = _parameter("", "the laws' parameters that may be set while it runs, likewise")
    seed: int = _parameter(0, "seeds the delays and losses of the outgoing links")
    rate_hz: float = _parameter(10000.0, "iterations a second")
    timer_hz: float = _parameter(50.0, "control cycles a second")
    cost_a: float = _parameter(1.0, "cost is a/2*P^2 + b*P, with P in MW")
    cost_b: float = _parameter(0.0, "see cost_a")
    charge_gain: float = _parameter(0.0, "if above 0, cost_b is this times (0.5 - soc)")
    energy_kwh: float = _parameter(0.0, "capacity of a battery, or 0 for another source")
    restart_ramp_per_s: float = _parameter(
        RESTART_RAMP_PER_S, "share of its range by which its limits open each second, after a pause"
    )
    p_min_kw: float = _parameter(0.0, "lower limit of generation")
    p_max_kw: float = _parameter(0.0, "upper limit of generation")
    rating_kva: float = _parameter(1.0, "rating of the source, or of the interlinking converter")
    max_voltage_offset_pu: float = _parameter(MAX_VOLTAGE_OFFSET_PU, "bound on the voltage offset")
    dc: bool = _parameter(False, "sense DC voltage, not frequency")
    nominal: float = _parameter(50.0, "nominal frequency in Hz, or DC voltage in V")
    storage: float = _parameter(0.0, "inertia in kW*s/Hz, or capacitance in mF")
    droop: float = _parameter(0.0, "droop counted in the estimate, in kW/Hz or kW/V")
    derivative_filter_ms: float = _parameter(0.0, "time constant of the derivative's filter")
    measurement_timeout_ms: float = _parameter(250.0, "hold the output after this long with none")
    measurement_delay_ms: float = _parameter(0.0, "a measurement is used once it is this old")
    measurement_hz: float = _parameter(50.0, "measurements a second")
    sensor_noise: float = _parameter(0.0, "standard deviation of the sensor, in Hz or V")
    drop_overdue_links: bool = _parameter(True, "an overdue link leaves the consensus")
    drop_other_islands: bool = _parameter(True, "a peer in another island leaves the consensus")
    anti_windup: bool = _parameter(False, "keep -mu between price_floor and price_cap")
    price_floor: float = _parameter(0.0, "lowest useful incremental cost")
    price_cap: float = _parameter(1.0, "highest useful incremental cost")
    starts_from_plant: bool = _parameter(False, "start from the set-point that the plant holds")
    initial_p_kw: float = _parameter(0.0, "set-point in the initial steady state")
    initial_q_kvar: float = _parameter(0.0, "reactive power in the initial steady state")
    initial_voltage_pu: float = _parameter(1.0, "bus voltage in the initial steady state")
    initial_soc: float = _parameter(0.0, "state of charge of a battery at the start")
    initial_mu: float = _parameter(0.0, "mu in the initial steady state")

    @property
    def outgoing(self) -> list[LinkUse]:
        """The links on which this controller sends."""
        return [
            LinkUse(x.channels, (self.name, x.name), x.send_deadline_ms, x.records_sent)
            for x in self.peers
            if x.sends
        ]


@dataclass(frozen=True)
class Trace:
    """A link's measured delay over time, which repeats every `length_s`.

    Each delay holds until the next entry's time. A negative delay means that messages are lost.
    """

    time_s: list[float]
    delay_ms: list[float]
    length_s: float
    start_s: float


@dataclass(frozen=True)
class HopConfig:
    """The delay trace and the bursts of loss of one link."""

    ends: list[str]
    trace: int  # -1 for none
    burst_loss: float  # the share of time in bursts
    burst_s: float  # their mean length
    one_way: bool = False  # it is only for the way from the first end to the second


@dataclass(frozen=True)
class FalseData:
    """An attack on one value of a link's messages. From `from_s` on, x sent at t arrives as

    scale·x(t − replay_s) + bias + ramp_per_s·(t − from_s)
    """

    sender: str
    receiver: str
    role: str
    place: int  # of the value: in a long message, or else among Mu's `FLOAT_FIELDS`
    from_s: float
    until_s: float
    bias: float
    scale: float
    ramp_per_s: float
    replay_s: float


@dataclass(frozen=True)
class Conditions:
    """The links' delay traces, bursts of loss and false-data attacks.

    A node reads them from a file, since they are too large for ROS parameters.
    """

    hops: list[HopConfig] = field(default_factory=list)
    traces: list[Trace] = field(default_factory=list)
    attacks: list[FalseData] = field(default_factory=list)

    @staticmethod
    def from_data(data: dict[str, Any]) -> "Conditions":
        hops = [HopConfig(**hop) for hop in data["hops"]]
        attacks = [FalseData(**attack) for attack in data.get("attacks", [])]
        return Conditions(hops, [Trace(**trace) for trace in data["traces"]], attacks)

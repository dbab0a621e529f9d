"""The arrays that hold a set of controllers: one in a node, all of them in the simulator."""

from dataclasses import dataclass, field
from typing import Annotated, Any

from mg_common.arrays import Floats, Integers, Records
from mg_common.jit import Struct
from mg_common.records import Message, Record, Rows, layout_of
from mg_common.wire import MU
from mg_control.law import Neighbour, Unit
from mg_control.runtime.loading.declaration import MAX_MESSAGE_VALUES, MEMORY_WORDS

# How a law may fail.
RAISED_IN_START, RAISED_IN_RESUME, RAISED_IN_STEP, NOT_FINITE, OFFSET_NOT_SENT = range(1, 6)


class Controller(Unit, Record):
    """The state of one controller. Its law sees the fields of `Unit`."""

    # Constants, from `ControllerConfig`.
    rate_hz: float
    timer_hz: float
    p_min_kw: float
    p_max_kw: float
    charge_gain: float
    restart_ramp_per_s: float
    draw_key: int  # seeds `draw`
    first_peer: int  # its peers are a slice of `ControlState.peers`
    end_peer: int
    first_law: int  # and its laws are a slice of `ControlState.laws`
    end_law: int

    # Sensing. The sensed quantity is the frequency in Hz, or in a DC microgrid the voltage in V.
    nominal: float
    inertia_kw_s_per_hz: float  # M, in an AC microgrid
    capacitance_mf: float  # C, in a DC one
    droop: float  # in kW/Hz or kW/V
    sensor_noise: float
    filter_s: float  # the time constant of the derivative's filter
    sensed: float
    sensed_per_s: float  # its filtered derivative

    # The stamps of measurements, or −1 before the first.
    received_measurement_ns: int  # the newest that has arrived
    newest_measurement_ns: int  # the newest that has waited out the measurement delay
    used_measurement_ns: int  # the one that the law last saw
    measured_at_ns: int  # the time at which the law first saw it
    timeout_ns: int

    # The measurement delay, which is a ring buffer in `ControlState.delayed_inputs`.
    measurement_delay_ns: int
    delay_start: int
    delay_size: int  # 0 if there is no delay
    delay_written: int  # frames so far
    delay_read: int

    # `low_kw` and `high_kw` are the ramped limits, within what is available.
    source_low_kw: float  # what its source can give now
    source_high_kw: float
    wanted_low_kw: float  # as a `set_parameter` has narrowed them, or else infinite
    wanted_high_kw: float
    allowed_low_kw: float  # these follow those along a ramp
    allowed_high_kw: float
    available_low_kw: float  # what the source can give and is allowed to
    available_high_kw: float
    ramped_low_kw: float  # they widen gradually after a pause, so that it returns without a jolt
    ramped_high_kw: float
    ramp_per_s: float  # as a share of its range

    gain_ramp_left_s: float  # until its laws' parameters reach `ControlState.wanted_gains`

    state: int  # as in Setpoint.msg
    cycles: int
    iteration: int
    last_cycle_ns: int
    failure: int  # how a law failed, or 0
    failed_law: int
    swung_ns: int  # when λ last went from one anti-windup bound to the other
    disturbed_ns: int  # when the sensed quantity was last further off than noise explains

    dc: bool
    moving_limits: bool
    limits_were_set: bool
    sends_offset: bool
    iterates: bool  # at `rate_hz`, and not once a cycle
    enabled: bool
    restarting: bool
    starts_from_plant: bool  # and not from a steady state that was worked out before the run
    commanded: bool  # its plant gets `command_kw`, in place of the law's set-point
    command_kw: float
    offset_commanded: bool  # the same, for the voltage offset
    command_offset_pu: float


class RecordedField(Record):
    word: int  # in a row of `ControlState.law_fields`
    is_float: bool


class LoadedLaw(Record):
    """Where one law of one controller has its code, its fields and its peers."""

    address: int
    first_word: int  # its `self` is a slice of its controller's row of `ControlState.law_fields`
    first_state_word: int
    end_word: int
    first_peer: int  # its part of its controller's peers
    end_peer: int


class Peer(Neighbour, Record):
    """Both directions of a link, for one law of one controller. The law sees a `Neighbour`."""

    received: Annotated[Message, MU]
    sending: Annotated[Message, MU]
    memory: Annotated[Any, ("i8", (MEMORY_WORDS,))]

    # Incoming.
    deadline_ns: int
    newest_ns: int  # the stamp of `received`
    used_ns: int  # the same, as of the last cycle
    heard_ns: int  # the last cycle that found a new message
    misses_in_gap: int  # the deadlines missed since then
    state: int  # as in LinkState.msg, whichever island the peer is in

    # Outgoing.
    delay_low_ms: float
    delay_high_ms: float
    loss: float
    delay_key: int  # seeds the delay
    loss_key: int
    first_hop: int  # its hops are a slice of `ControlState.hops`
    end_hop: int
    # Messages in flight, as a ring buffer in `ControlState.queue`.
    queue_start: int
    queue_size: int
    queue_head: int
    queued: int
    next_due_ns: int
    released: int  # so far

    trusted: bool  # its last message may be used
    of_voltage_law: bool
    cut: bool  # by a link_down event
    hears: bool  # these two are false against a one-way link
    sends: bool
    records_sent: bool
    sent: int  # so far, lost ones too
    first_attack: int  # those on its outgoing link are a slice of `ControlState.attacks`
    end_attack: int

    # A message that is too long for Mu is here, and `received` and `sending` are only its head.
    value_count: int  # 0 for a short one
    received_values: Annotated[Any, ("f8", (MAX_MESSAGE_VALUES,))]
    sending_values: Annotated[Any, ("f8", (MAX_MESSAGE_VALUES,))]


class Attack(Record):
    """False data in one value of the messages on one link, as in `config.FalseData`."""

    place: int
    from_ns: int
    until_ns: int
    bias: float
    scale: float
    ramp_per_s: float
    replay_ns: int
    # For a replay, what was sent: a ring buffer in `ControlState.past_values`.
    first_slot: int
    slots: int
    written: int
    read: int


class PastValue(Record):
    time_ns: int
    value: float


class Hop(Record):
    """The state of one link that has a delay trace or burst loss, on the path to a peer."""

    first_row: int  # of its trace
    end_row: int
    trace_start_ns: int
    trace_length_ns: int
    burst_loss: float  # the share of time in bursts
    burst_s: float  # their mean length
    burst_key: int
    intervals: int  # in a burst or between two, so far
    interval_end_s: float
    in_burst: bool


def ring_size(entries: Any) -> Any:
    """Returns a ring buffer's size for so many entries, with a margin for uneven real timers."""
    return 1.25 * entries + 8


CONTROLLER = layout_of(Controller)
PEER = layout_of(Peer)


@dataclass(frozen=True)
class ControlState(Struct):
    """All the arrays of a set of controllers, as the kernels take them."""

    # One for each controller.
    controllers: Rows[Controller]
    inputs: Records  # the newest frame from the plant that has waited out the measurement delay
    outputs: Records  # its last frame for the plant
    law_fields: Records  # a row of words: for each law, its parameters and then its state
    law_floats: Floats = field(init=False)  # the same memory, as floats
    wanted_gains: Floats  # such a row, which is NaN but for the parameters that have been set
    recorded: Rows[RecordedField]
    fresh_fields: Integers  # such a row, with the state that a restart brings
    delayed_inputs: Records

    laws: Rows[LoadedLaw]

    # One for each peer of each controller.
    peers: Rows[Peer]
    link_states: Records

    queue: Records  # messages in flight, each peer's in the order in which they come due
    queue_values: Floats  # a row for each of those, which is empty unless a law's message is long
    attacks: Rows[Attack]
    past_values: Rows[PastValue]
    hops: Rows[Hop]
    trace_time_ns: Integers
    trace_delay_ms: Floats

    def __post_init__(self) -> None:
        object.__setattr__(self, "law_floats", self.law_fields.view(float))

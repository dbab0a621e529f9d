"""The arrays that hold a set of controllers: one in a node, all of them in the simulator."""

from typing import NamedTuple

import numpy as np

from mg_common.wire import Records
from mg_control.config import ALGORITHMS

RTASDPD, ASDPD, SDPD, RTSDPD = map(ALGORITHMS.index, ("rtasdpd", "asdpd", "sdpd", "rtsdpd"))

# Fields that carry over from ControllerConfig under the same name.
COPIED_FLOATS = [
    "rate_hz",
    "timer_hz",
    "cost_a",
    "cost_b",
    "nominal",
    "storage",
    "droop",
    "sensor_noise",
    "sigma_mu",
    "sigma_z",
    "sigma_g",
    "eta",
    "cost_scale",
    "price_floor",
    "price_cap",
]
COPIED_FLAGS = ["dc", "drop_overdue_links", "anti_windup", "moving_limits"]

CONTROLLER = np.dtype(
    [
        *[(name, "f8") for name in COPIED_FLOATS],
        ("law", "i8"),
        ("p_min_mw", "f8"),
        ("p_max_mw", "f8"),
        ("filter_s", "f8"),
        ("timeout_ns", "i8"),
        ("lone_round_ns", "i8"),
        ("first_peer", "i8"),
        ("end_peer", "i8"),
        # The law's variables.
        ("mu", "f8"),
        ("z", "f8"),
        ("p_mw", "f8"),
        ("iteration", "i8"),
        # Synchronous laws.
        ("exchange", "i8"),
        ("exchange_ns", "i8"),
        ("offered_mu", "f8"),  # what this exchange carries: μ, or μ̃ in sdpd's second half
        ("previous_mu", "f8"),
        ("previous_z", "f8"),
        ("disagreement", "f8"),  # sdpd: Lμ, kept from the first half of the round
        # What it senses.
        ("received_measurement_ns", "i8"),
        ("measurement_delay_ns", "i8"),
        ("line_start", "i8"),  # of its ring in the delay line
        ("line_size", "i8"),
        ("line_in", "i8"),
        ("line_out", "i8"),
        ("newest_measurement_ns", "i8"),  # of those that have come through it
        ("used_measurement_ns", "i8"),
        ("measured_at_ns", "i8"),
        ("level", "f8"),
        ("slope_per_s", "f8"),
        ("imbalance_mw", "f8"),
        ("demand_mw", "f8"),
        # Limits in force: they open gradually after a pause, so that a return makes no jolt.
        ("low_mw", "f8"),
        ("high_mw", "f8"),
        ("opened_low_mw", "f8"),
        ("opened_high_mw", "f8"),
        ("floor_mw", "f8"),  # what its source can give now
        ("ceiling_mw", "f8"),
        ("opening_per_s", "f8"),
        # Life cycle.
        ("state", "i8"),
        ("firings", "i8"),
        ("fired_ns", "i8"),
        ("bound_side", "i8"),  # the price bound that μ last hit
        ("bound_swings", "i8"),
        ("swung_ns", "i8"),
        ("disturbed_ns", "i8"),  # when the level was last further off than noise explains
        *[(name, "?") for name in COPIED_FLAGS],
        ("enabled", "?"),
        ("restarting", "?"),
        ("online", "?"),
    ],
    align=True,
)

PEER = np.dtype(
    [
        ("two_hop_weight", "f8"),
        # Incoming.
        ("deadline_ns", "i8"),
        ("newest_ns", "i8"),
        ("used_ns", "i8"),
        ("heard_ns", "i8"),
        ("misses_in_gap", "i8"),
        ("state", "i8"),  # of the link itself, whichever island the peer is in
        ("flow", "f8"),  # own z less the peer's, when last known
        # Outgoing.
        ("delay_low_ms", "f8"),
        ("delay_high_ms", "f8"),
        ("loss", "f8"),
        ("delay_key", "i8"),
        ("loss_key", "i8"),
        ("queue_start", "i8"),
        ("queue_size", "i8"),
        ("queued", "i8"),
        ("released", "i8"),
        ("adjacent", "?"),
        ("trusted", "?"),  # its last sample may be used
        ("counted", "?"),  # takes part in the consensus
        ("cut", "?"),
        ("apart", "?"),  # in another electrical island
    ],
    align=True,
)


class Bank(NamedTuple):
    # One per controller.
    controllers: Records
    measurements: Records  # the newest that is due
    limits: Records  # those that go with the next measurement
    setpoints: Records  # the last published
    outbox: Records  # the sample of the last firing
    # One per peer of each controller.
    peers: Records
    inbox: Records  # the newest received
    link_states: Records
    # A ring of held samples for each peer.
    queue: Records
    # A ring of measurements and their limits for each controller that has a delay.
    delayed_measurements: Records
    delayed_limits: Records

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
    "sigma_mu",
    "sigma_z",
    "sigma_g",
    "eta",
    "cost_scale",
    "price_floor",
    "price_cap",
]
COPIED_FLAGS = ["dc", "drop_overdue_links", "anti_windup"]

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
        ("newest_measurement_ns", "i8"),
        ("used_measurement_ns", "i8"),
        ("measured_at_ns", "i8"),
        ("level", "f8"),
        ("slope_per_s", "f8"),
        ("imbalance_mw", "f8"),
        ("demand_mw", "f8"),
        # Limits in force: they open gradually after a pause, so that a return makes no jolt.
        ("low_mw", "f8"),
        ("high_mw", "f8"),
        ("opening_per_s", "f8"),
        # Life cycle.
        ("state", "i8"),
        ("firings", "i8"),
        ("fired_ns", "i8"),
        ("bound_side", "i8"),  # the price bound that μ last hit
        ("bound_swings", "i8"),
        ("swung_ns", "i8"),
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
        ("counted", "?"),  # takes part in the consensus
        ("cut", "?"),
    ],
    align=True,
)


class Bank(NamedTuple):
    # One per controller.
    controllers: Records
    measurements: Records  # the newest received
    setpoints: Records  # the last published
    outbox: Records  # the sample of the last firing
    # One per peer of each controller.
    peers: Records
    inbox: Records  # the newest received
    link_states: Records
    # A ring of held samples for each peer.
    queue: Records

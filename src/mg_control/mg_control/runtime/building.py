"""The controllers' arrays, as they are at the start."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mg_common import wire
from mg_common.arrays import Floats, Records
from mg_common.channels import CONTROLLER_FRAME, FREQUENCY, PLANT_FRAME, REACTIVE_STATE, VOLTAGE
from mg_common.draws import stream_key
from mg_common.records import Rows, zeros
from mg_common.units import NEVER_NS, NS_PER_MS
from mg_control.config import Conditions, ControllerConfig
from mg_control.runtime.comms.attacks import lay_out_attacks
from mg_control.runtime.comms.paths import Pair, Paths, lay_out_paths
from mg_control.runtime.compiling.layout import constant_words, own_words
from mg_control.runtime.loading.declaration import Declaration, Laws
from mg_control.runtime.recorded import recorded_columns
from mg_control.runtime.state import (
    Controller,
    ControlState,
    LoadedLaw,
    Peer,
    RecordedField,
    ring_size,
)

_EXTERNAL_HZ = 2000.0  # a user's node may send more often than its timer_hz says

# Fields that have the same name in the config.
_CONTROLLER_CONSTANTS = (
    "index",
    "rate_hz",
    "timer_hz",
    "cost_a",
    "cost_b",
    "charge_gain",
    "energy_kwh",
    "restart_ramp_per_s",
    "p_min_kw",
    "p_max_kw",
    "rating_kva",
    "max_voltage_offset_pu",
    "dc",
    "nominal",
    "droop",
    "sensor_noise",
    "price_floor",
    "price_cap",
    "drop_overdue_links",
    "anti_windup",
    "starts_from_plant",
)
_PEER_CONSTANTS = (
    "two_hop_weight",
    "delay_low_ms",
    "delay_high_ms",
    "loss",
    "index",
    "weight",
    "hears",
    "sends",
    "records_sent",
)


def _starts(sizes: Any) -> Any:
    """Returns the index at which each slice starts, if slices of these sizes lie end to end."""
    return np.cumsum(sizes) - sizes


def _controllers(configs: Sequence[ControllerConfig], laws: Laws) -> Rows[Controller]:
    """Builds each controller's record, in the steady state before the run."""

    def column(name: str) -> Any:
        return np.array([getattr(config, name) for config in configs])

    c = zeros(Controller, len(configs))
    for name in _CONTROLLER_CONSTANTS:
        c[name] = column(name)
    c["inertia_kw_s_per_hz"] = np.where(c["dc"], 0.0, column("storage"))
    c["capacitance_mf"] = np.where(c["dc"], column("storage"), 0.0)
    c["filter_s"] = column("derivative_filter_ms") / 1000
    c["timeout_ns"] = column("measurement_timeout_ms") * NS_PER_MS
    c["iterates"] = laws[FREQUENCY].law.pace == "iteration"
    c["sends_offset"] = [REACTIVE_STATE.name in config.channels for config in configs]
    c["draw_key"] = [stream_key(config.seed, "law", config.name) for config in configs]

    peer_counts = [len(config.peers) for config in configs]
    c["first_peer"] = _starts(peer_counts)
    c["end_peer"] = c["first_peer"] + peer_counts
    c["first_law"] = len(laws) * np.arange(len(configs))
    c["end_law"] = c["first_law"] + len(laws)

    delay_ms = column("measurement_delay_ms")
    waiting = delay_ms / 1000 * column("measurement_hz")
    c["measurement_delay_ns"] = np.round(delay_ms * NS_PER_MS)
    c["delay_size"] = np.where(waiting > 0, ring_size(waiting), 0)
    c["delay_start"] = _starts(c["delay_size"])

    # The steady state before the run.
    for name in ("low_kw", "ramped_low_kw", "source_low_kw", "available_low_kw"):
        c[name] = c["p_min_kw"]
    for name in ("high_kw", "ramped_high_kw", "source_high_kw", "available_high_kw"):
        c[name] = c["p_max_kw"]
    c["wanted_low_kw"] = c["allowed_low_kw"] = -np.inf
    c["wanted_high_kw"] = c["allowed_high_kw"] = np.inf
    for name in ("setpoint_kw", "first_kw", "output_kw"):
        c[name] = column("initial_p_kw")
    for name in ("received_measurement_ns", "newest_measurement_ns", "used_measurement_ns"):
        c[name] = -1
    c["low_offset_pu"] = -c["max_voltage_offset_pu"]
    c["high_offset_pu"] = c["max_voltage_offset_pu"]
    c["voltage_pu"] = column("initial_voltage_pu")
    c["reactive_kvar"] = column("initial_q_kvar")
    c["soc"] = np.where(c["energy_kwh"] > 0, column("initial_soc"), np.nan)
    c["price"] = -column("initial_mu")
    c["disturbed_ns"] = -NEVER_NS
    c["enabled"] = True
    c["online"] = True
    return c


def _loaded_laws(
    configs: Sequence[ControllerConfig], laws: Laws
) -> tuple[Rows[LoadedLaw], Records]:
    """Builds a record for each law of each controller, and `ControlState.law_fields`.

    The address of each law's code is left at 0, for `Controllers` to fill in.
    """
    words = [
        own_words(law, [x.settings.get(role, {}) for x in configs]) for role, law in laws.items()
    ]
    sizes = np.tile([block.shape[1] for block in words], (len(configs), 1))
    loaded = zeros(LoadedLaw, sizes.size)
    loaded["end_word"] = sizes.cumsum(axis=1).ravel()
    loaded["first_word"] = loaded["end_word"] - sizes.ravel()
    constants = np.tile([constant_words(law) for law in laws.values()], len(configs))
    loaded["first_state_word"] = loaded["first_word"] + constants

    peer_counts = [sum(peer.role == role for peer in x.peers) for x in configs for role in laws]
    loaded["first_peer"] = _starts(peer_counts)
    loaded["end_peer"] = loaded["first_peer"] + peer_counts
    return loaded, np.hstack(words)


def message_field(peers: Rows[Peer], side: str, law: Declaration, name: str) -> Floats:
    """Returns a view of the law's message field `name`, with an entry for each peer.

    `side` is "received" or "sending".
    """
    if law.is_long:
        return peers[f"{side}_values"][:, list(law.carriers).index(name)]
    return peers[side][law.carriers[name]]


def _sending_hz(pairs: Sequence[Pair]) -> list[float]:
    return [max(x.timer_hz, _EXTERNAL_HZ) if x.external else x.timer_hz for x, _ in pairs]


def _recorded(configs: Sequence[ControllerConfig], laws: Laws) -> Rows[RecordedField]:
    """Builds the records that locate, in a controller's memory, each law field to be recorded."""
    columns = list(recorded_columns(laws, configs[0].record.split()))
    recorded = zeros(RecordedField, len(columns))
    recorded["word"] = [column.word for column in columns]
    recorded["is_float"] = [column.is_float for column in columns]
    return recorded


def _peers(pairs: Sequence[Pair], laws: Laws, paths: Paths) -> Rows[Peer]:
    """Builds a `Peer` record for each pair, with the message assumed received before the run."""
    peers = zeros(Peer, len(pairs))
    for name in _PEER_CONSTANTS:
        peers[name] = [getattr(peer, name) for _, peer in pairs]
    for purpose in ("delay", "loss"):
        peers[f"{purpose}_key"] = [
            stream_key(config.seed, purpose, config.name, peer.name) for config, peer in pairs
        ]
    peers["deadline_ns"] = [round(peer.receive_deadline_ms * NS_PER_MS) for _, peer in pairs]
    peers["adjacent"] = [not peer.via for _, peer in pairs]
    peers["first_hop"] = _starts(paths.hop_counts)
    peers["end_hop"] = peers["first_hop"] + paths.hop_counts

    # Until its first message arrives, a peer is taken to be in the initial steady state. A voltage
    # law does not start in its steady state, so it waits to hear.
    law = laws[FREQUENCY]
    peers["of_voltage_law"] = [peer.role == VOLTAGE for _, peer in pairs]
    peers["trusted"] = law.heard_at_start & ~peers["of_voltage_law"]
    peers["trusted"] &= peers["hears"]
    peers["live"] = peers["trusted"]
    peers["send"] = True
    counts = {role: len(x.carriers) if x.is_long else 0 for role, x in laws.items()}
    peers["value_count"] = [counts[peer.role] for _, peer in pairs]
    for name in law.carriers:
        received = message_field(peers, "received", law, name)
        received[:] = [
            peer.initial.get(name, config.initial_mu if name == "mu" else 0.0)
            for config, peer in pairs
        ]
        received[peers["of_voltage_law"]] = 0.0

    sending_hz = _sending_hz(pairs)
    in_flight = (peers["delay_high_ms"] + paths.longest_traced_ms) / 1000 * sending_hz
    peers["queue_size"] = ring_size(in_flight)
    peers["queue_start"] = _starts(peers["queue_size"])
    peers["next_due_ns"] = NEVER_NS
    return peers


def build_state(
    configs: Sequence[ControllerConfig],
    pairs: Sequence[Pair],
    laws: Laws,
    conditions: Conditions,
) -> ControlState:
    """Builds the arrays that hold these controllers' state at the start of a run.

    `pairs` has a (controller, peer) entry for every peer of every controller.
    """
    paths = lay_out_paths(pairs, conditions)
    controllers = _controllers(configs, laws)
    peers = _peers(pairs, laws, paths)
    loaded_laws, law_fields = _loaded_laws(configs, laws)
    attacks = lay_out_attacks(pairs, conditions.attacks, _sending_hz(pairs))
    peers["first_attack"] = _starts(attacks.counts)
    peers["end_attack"] = peers["first_attack"] + attacks.counts
    slots = peers["queue_size"].sum()

    channels = [config.channels for config in configs]
    outputs = CONTROLLER_FRAME.blank(channels)
    outputs["setpoint"]["p_kw"] = controllers["setpoint_kw"]
    link_states = np.zeros(len(peers), wire.LINK_STATE)
    link_states["deadline_ms"] = [peer.receive_deadline_ms for _, peer in pairs]
    return ControlState(
        controllers=controllers,
        inputs=PLANT_FRAME.blank(channels),
        outputs=outputs,
        law_fields=law_fields,
        wanted_gains=np.full(law_fields.shape, np.nan),
        recorded=_recorded(configs, laws),
        fresh_fields=law_fields[0].copy(),
        delayed_inputs=np.zeros(controllers["delay_size"].sum(), PLANT_FRAME.layout),
        laws=loaded_laws,
        peers=peers,
        link_states=link_states,
        queue=np.zeros(slots, wire.MU),
        queue_values=np.zeros((slots, peers["value_count"].max(initial=0))),
        attacks=attacks.attacks,
        past_values=attacks.past_values,
        hops=paths.hops,
        trace_time_ns=paths.trace_time_ns,
        trace_delay_ms=paths.trace_delay_ms,
    )

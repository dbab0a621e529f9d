"""Builds a bank of controllers from their configuration, and applies events to it."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np

from mg_common import wire
from mg_common.draws import stream_key
from mg_common.recording import LINK_JOINED, LINK_PARTED, Event
from mg_common.wire import KW_PER_MW, NS_PER_MS
from mg_control.config import ALGORITHMS, ControllerConfig, PeerConfig
from mg_control.firing import fire, firing_ns
from mg_control.links import receive, release_all
from mg_control.sensing import receive_limits, receive_measurement
from mg_control.state import CONTROLLER, COPIED_FLAGS, COPIED_FLOATS, PEER, Bank


def _ring_size(entries: wire.Floats) -> wire.Floats:
    """Room to spare, because real timers bunch."""
    return 1.25 * entries + 8


class Controllers:
    def __init__(self, configs: Sequence[ControllerConfig]) -> None:
        self.configs = configs
        self.units = {config.name: unit for unit, config in enumerate(configs)}
        self.pairs = [(config, peer) for config in configs for peer in config.peers]
        self._down: set[frozenset[str]] = set()
        controllers, peers = self._controllers(), self._peers()
        self.bank = Bank(
            controllers=controllers,
            measurements=np.zeros(len(configs), wire.MEASUREMENT),
            limits=np.zeros(len(configs), wire.LIMITS),
            setpoints=np.zeros(len(configs), wire.SETPOINT),
            outbox=np.zeros(len(configs), wire.MU),
            peers=peers,
            inbox=np.zeros(len(peers), wire.MU),
            link_states=np.zeros(len(peers), wire.LINK_STATE),
            queue=np.zeros(peers["queue_size"].sum(), wire.MU),
            delayed_measurements=np.zeros(controllers["line_size"].sum(), wire.MEASUREMENT),
            delayed_limits=np.zeros(controllers["line_size"].sum(), wire.LIMITS),
        )
        self.bank.setpoints["p_kw"] = [config.initial_p_kw for config in configs]
        self.bank.link_states["deadline_ms"] = [peer.receive_deadline_ms for _, peer in self.pairs]
        # Until the first samples arrive, the caches hold the initial steady state.
        self.bank.inbox["mu"] = [config.initial_mu for config, _ in self.pairs]
        self.bank.inbox["z"] = [peer.initial_z for _, peer in self.pairs]
        self.bank.inbox["mismatch_kw"] = [peer.initial_mismatch_kw for _, peer in self.pairs]

    def apply(self, event: Event) -> None:
        if event.type in ("link_down", "link_up"):
            link = frozenset((event.microgrid, event.peer))
            self._down = self._down | {link} if event.type == "link_down" else self._down - {link}
            self.bank.peers["cut"] = [
                any(frozenset((end, peer.via)) in self._down for end in (config.name, peer.name))
                if peer.via
                else frozenset((config.name, peer.name)) in self._down
                for config, peer in self.pairs
            ]
        elif event.type in (LINK_PARTED, LINK_JOINED):
            for one, other in permutations((event.microgrid, event.peer)):
                if (
                    one in self.units
                    and (config := self.configs[self.units[one]]).drop_other_islands
                ):
                    place = [peer.name for peer in config.peers].index(other)
                    first = self.bank.controllers["first_peer"][self.units[one]]
                    self.bank.peers["apart"][first + place] = event.type == LINK_PARTED
        elif event.type.startswith("controller_") and event.microgrid in self.units:
            controller = self.bank.controllers[self.units[event.microgrid]]
            controller["enabled"] = event.type == "controller_on"
            controller["restarting"] |= not controller["enabled"]

    def _controllers(self) -> wire.Records:
        def column(name: str) -> wire.Records:
            return np.array([getattr(config, name) for config in self.configs])

        c = np.zeros(len(self.configs), CONTROLLER)
        for name in [*COPIED_FLOATS, *COPIED_FLAGS]:
            c[name] = column(name)
        c["law"] = [ALGORITHMS.index(config.algorithm) for config in self.configs]
        for name in ("p_min_mw", "low_mw", "opened_low_mw", "floor_mw"):
            c[name] = column("p_min_kw") / KW_PER_MW
        for name in ("p_max_mw", "high_mw", "opened_high_mw", "ceiling_mw"):
            c[name] = column("p_max_kw") / KW_PER_MW
        c["measurement_delay_ns"] = np.round(column("measurement_delay_ms") * NS_PER_MS)
        waiting = column("measurement_delay_ms") / 1000 * column("measurement_hz")
        c["line_size"] = _ring_size(waiting) * (waiting > 0)
        c["line_start"] = np.cumsum(c["line_size"]) - c["line_size"]
        c["filter_s"] = column("derivative_filter_ms") / 1000
        c["timeout_ns"] = column("measurement_timeout_ms") * NS_PER_MS
        c["lone_round_ns"] = column("lone_round_ms") * NS_PER_MS
        counts = [len(config.peers) for config in self.configs]
        c["end_peer"] = np.cumsum(counts)
        c["first_peer"] = c["end_peer"] - counts
        c["mu"] = c["offered_mu"] = c["previous_mu"] = column("initial_mu")
        c["z"] = c["previous_z"] = column("initial_z")
        c["p_mw"] = column("initial_p_kw") / KW_PER_MW
        c["received_measurement_ns"] = c["newest_measurement_ns"] = c["used_measurement_ns"] = -1
        c["disturbed_ns"] = -wire.NEVER_NS
        c["enabled"] = True
        return c

    def _peers(self) -> wire.Records:
        peers = np.zeros(len(self.pairs), PEER)
        for name in ("two_hop_weight", "delay_low_ms", "delay_high_ms", "loss"):
            peers[name] = [getattr(peer, name) for _, peer in self.pairs]
        for purpose in ("delay", "loss"):
            peers[f"{purpose}_key"] = [
                stream_key(config.seed, purpose, config.name, peer.name)
                for config, peer in self.pairs
            ]
        peers["deadline_ns"] = [round(p.receive_deadline_ms * NS_PER_MS) for _, p in self.pairs]
        peers["adjacent"] = [not peer.via for _, peer in self.pairs]
        peers["flow"] = [config.initial_z - peer.initial_z for config, peer in self.pairs]
        peers["trusted"] = peers["counted"] = True
        in_flight = peers["delay_high_ms"] / 1000 * [config.timer_hz for config, _ in self.pairs]
        peers["queue_size"] = _ring_size(in_flight)
        peers["queue_start"] = np.cumsum(peers["queue_size"]) - peers["queue_size"]
        return peers


def compile_kernels() -> None:
    """Compiles, or loads, all that a node calls, so that no timer waits for it."""
    bank = Controllers([ControllerConfig("one", (PeerConfig("other"),))]).bank
    receive_limits(bank, 0, bank.limits[0])
    receive_measurement(bank, 0, bank.measurements[0], 0)
    receive(bank, 0, bank.inbox[0], 0)
    fire(bank, 0, firing_ns(1.0, 1))
    release_all(bank, 0, np.zeros((len(bank.queue), 2), np.int64))

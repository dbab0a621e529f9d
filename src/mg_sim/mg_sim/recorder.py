"""Decides what the simulator keeps of a run, and turns its buffers into a `Recording`."""

from itertools import pairwise
from typing import Any

import numpy as np

from mg_analysis.signals.timing import HELD_S, held_for_s
from mg_common import channels, named_values, wire
from mg_common.arrays import Floats, Integers, Records
from mg_common.channels import CHANNELS, Channel, Key, Route
from mg_common.events import Event
from mg_common.recording import COARSE_HZ, Recording, RunStatus
from mg_common.records import Rows, zeros
from mg_common.units import NEVER_NS, NS_PER_S, to_ns
from mg_control.config import PeerConfig
from mg_control.runtime.recorded import recorded_columns, under_own_names
from mg_scenario.resolve.system import System
from mg_scenario.schema.requirements import COMMAND_WITHIN_S
from mg_sim.buffers import FIXED_CHANNELS, Buffer, Buffers, NamedBuffer, Track, place_of

# Beyond this many messages, each topic is recorded at a lower rate.
MESSAGE_BUDGET = 1_000_000
MAX_MESSAGES = 50_000_000
_GRID_BUDGET_BYTES = 128 * 2**20


def _carries(peer: PeerConfig, channel: Channel) -> bool:
    if channel.route is Route.ABOUT_LINK:
        return channel is peer.channels.state and peer.hears
    if channel.route is Route.AS_SENT:
        return channel is peer.channels.sent and peer.records_sent
    return channel is peer.channels.message and peer.sends


def _topics(system: System, channel: Channel) -> tuple[list[Key], Floats]:
    """Returns the keys (units or links) of one kind of message, and each key's rate in Hz.

    A rate of 0 means that the unit or link has no such topic.
    """
    configs = system.controllers
    if channel.is_of_a_link:
        links = [(config.name, peer.name) for config in configs for peer in config.peers]
        if channel.route is Route.ABOUT_LINK:  # which its receiver publishes
            links = [(sender, receiver) for receiver, sender in links]
        own = [_carries(peer, channel) for config in configs for peer in config.peers]
        return links, np.where(own, [x.timer_hz for x in configs for _ in x.peers], 0.0)
    rates_hz = system.tuning.timer_hz
    if channel.route is Route.FROM_PLANT:
        rates_hz = np.full(len(configs), NS_PER_S / system.plant.measurement_period_ns)
    if channel.only_for:
        rates_hz = np.where([channel.name in config.channels for config in configs], rates_hz, 0.0)
    return system.scenario.names, rates_hz


def _record_hz(system: System, rates_hz: Floats, duration_s: float) -> float:
    """Returns the highest rate at which a topic is recorded, or 0 to record every message.

    Raises InputError if the run would record more than `MAX_MESSAGES`.
    """
    record_hz = system.scenario.record_hz
    if record_hz is None and rates_hz.sum() * duration_s > MESSAGE_BUDGET:
        record_hz = float(f"{MESSAGE_BUDGET / duration_s / len(rates_hz):.1g}")
    if record_hz is None or record_hz >= rates_hz.max():
        record_hz = 0.0
    if np.minimum(rates_hz, record_hz or np.inf).sum() * duration_s > MAX_MESSAGES:
        problem = f"would record more than {MAX_MESSAGES:,} messages. Lower it."
        raise system.scenario.document.error(("record_hz",), problem)
    return record_hz


def _needed_measurements(system: System, duration_s: float) -> Integers:
    """Returns the sequence numbers of the measurements that the verdict needs at any record_hz.

    They are those at each event and its deadline, at the run's two ends, and at the start of each
    period in which the run must stay recovered.
    """
    events = system.plant.events
    times_s = [0.0, duration_s, *(event.time_s for event in events)]
    times_s += [max(time_s - HELD_S, 0.0) for time_s in times_s]
    disturbances_s = sorted(
        {0.0, duration_s, *(x.time_s for x in events if x.kind.disturbs_power_balance)}
    )
    times_s += [end_s - held_for_s(start_s, end_s) for start_s, end_s in pairwise(disturbances_s)]
    if within_s := system.scenario.requirements.settle_within_s:
        times_s += [start_s + within_s for start_s in disturbances_s]
    allowed_s = COMMAND_WITHIN_S.value_in(system.scenario.requirements)
    times_s += [event.time_s + allowed_s for event in events if event.effect]
    numbers = [to_ns(time_s) // system.plant.measurement_period_ns for time_s in times_s]
    return np.unique(np.array([*numbers, NEVER_NS], np.int64))


def _buffer(
    rates_hz: Floats, duration_s: float, record_hz: float, layout: Any, spare: int
) -> Buffer:
    """An empty buffer for one channel, with room for each topic's messages and `spare` more."""
    tracks = zeros(Track, len(rates_hz))
    tracks["decimation"] = np.maximum(np.ceil(rates_hz / record_hz - 1e-9), 1) if record_hz else 1
    if not rates_hz.any():  # as on most channels
        return Buffer(tracks, np.zeros(0, layout))
    kept = (rates_hz * duration_s / tracks["decimation"]).astype(int)
    sizes = np.where(rates_hz > 0, kept + 2 + spare, 0)
    # Tracks of one size are interleaved, so that a run writes its way straight through memory.
    first = 0
    for size in np.unique(sizes):
        alike = sizes == size
        count = alike.sum()
        tracks["start"][alike] = first + np.arange(count)
        tracks["spacing"][alike] = count
        first += count * size
    return Buffer(tracks, np.zeros(sizes.sum(), layout))


def _last_was_skipped(tracks: Rows[Track]) -> Any:
    return (tracks["offered"] > 0) & ((tracks["offered"] - 1) % tracks["decimation"] > 0)


class Recorder:
    def __init__(self, system: System, duration_s: float) -> None:
        self.events: list[Event] = []
        self.reports: list[bytes] = []  # those that came through Python
        self._system = system
        self._topics = {name: _topics(system, channel) for name, channel in CHANNELS.items()}
        of_everyone = [self._topics[x.name][1] for x in CHANNELS.values() if not x.only_for]
        rates_hz = np.concatenate(of_everyone)
        self.record_hz = _record_hz(system, rates_hz[rates_hz > 0], duration_s)

        needed = _needed_measurements(system, duration_s)
        keeps_needed_frames = 0 < self.record_hz < COARSE_HZ
        spare = len(needed) if keeps_needed_frames else 1
        by_channel = tuple(
            _buffer(self._topics[x.name][1], duration_s, self.record_hz, x.layout, spare)
            for x in FIXED_CHANNELS
        )
        laws = system.scenario.laws
        self._state_names = [x.name for x in recorded_columns(laws, system.scenario.control.record)]
        longest = max(len(law.carriers) if law.is_long else 0 for law in laws.values())
        self._named: dict[Route, NamedBuffer] = {}
        for route, count in (
            (Route.ABOUT_CONTROLLER, len(self._state_names)),
            (Route.OVER_LINK, longest),
            (Route.AS_SENT, longest),
        ):
            on_route = [x for x in CHANNELS.values() if x.is_named and x.route is route]
            own_hz = np.sum([self._topics[x.name][1] for x in on_route], axis=0)
            tracks, heads = _buffer(own_hz, duration_s, self.record_hz, wire.MU, spare + 1)
            self._named[route] = NamedBuffer(tracks, heads, np.zeros((len(heads), count)))

        size = system.plant.report_layout.itemsize
        grid_hz = min(self.record_hz or np.inf, _GRID_BUDGET_BYTES / size / duration_s)
        measured_hz = self._topics[channels.MEASUREMENT.name][1][:1]
        grid = _buffer(measured_hz, duration_s, grid_hz, (np.int32, (size // 4,)), len(needed))
        law_state, long_messages, sent = self._named.values()
        self.buffers = Buffers(
            by_channel, law_state, long_messages, sent, grid, needed, keeps_needed_frames
        )

    def keep_last_link_states(self, latest: Records) -> None:
        """Records each link's last state if decimation skipped it, as it has the final counts."""
        for link in channels.LINK_CHANNELS.values():
            tracks, messages = self.buffers.channels[place_of(link.state)]
            skipped = _last_was_skipped(tracks)
            slots = tracks["start"] + tracks["count"] * tracks["spacing"]
            messages[slots[skipped]] = latest[skipped]
            tracks["count"] += skipped

    def recording(self, status: RunStatus) -> Recording:
        system = self._system
        reports = self._all_reports()
        return Recording(
            scenario_text=system.text,
            law_text=system.scenario.law_sources.get(channels.FREQUENCY),
            voltage_law_text=system.scenario.law_sources.get(channels.VOLTAGE),
            objective_text=system.scenario.loaded.objective_source,
            description_text=system.plant.description,
            grid=reports["grid"] if len(reports) else None,
            grid_loading=reports["grid_loading"] if len(reports) else None,
            criteria=reports["criteria"] if len(reports) and system.plant.criteria else None,
            channels={name: self._messages(channel) for name, channel in CHANNELS.items()},
            events=self.events,
            status=status,
        )

    def _messages(self, channel: Channel) -> dict[Key, Records]:
        keys, rates_hz = self._topics[channel.name]
        if channel.is_named:
            used = np.flatnonzero(rates_hz).tolist()
            return {keys[topic]: self._named_messages(channel, topic) for topic in used}
        tracks, messages = self.buffers.channels[place_of(channel)]
        places = tracks[["start", "spacing", "count"]].tolist()
        return {
            key: messages[start : start + spacing * count : spacing]
            for key, rate_hz, (start, spacing, count) in zip(keys, rates_hz, places, strict=True)
            if rate_hz > 0
        }

    def _named_messages(self, channel: Channel, topic: int) -> Records:
        """Returns the recorded NamedValues messages of one topic.

        The last one is included even if decimation skipped it, since its sequence number tells how
        many were published.
        """
        tracks, heads, values = self._named[channel.route]
        track = tracks[topic]
        count = track["count"] + _last_was_skipped(tracks[topic : topic + 1])[0]
        rows = slice(track["start"], track["start"] + count * track["spacing"], track["spacing"])
        if channel is channels.LAW_STATE:
            return named_values.joined(heads[rows], values[rows], self._state_names)
        role = next(x for x, own in channels.LONG_LINK_CHANNELS.items() if channel in own)
        return under_own_names(self._system.scenario.laws[role], heads[rows], values[rows])

    def _all_reports(self) -> Records:
        layout = self._system.plant.report_layout
        tracks, messages = self.buffers.reports
        rows = messages[: tracks["count"][0]]
        if self.reports:
            others = np.frombuffer(b"".join(self.reports), layout)
            numbers = rows.view(layout)["grid"]["seq"].ravel()
            places = np.searchsorted(numbers, others["grid"]["seq"])
            rows = np.insert(rows, places, others.view(np.int32).reshape(len(others), -1), axis=0)
        return rows.view(layout).ravel()

"""Puts a site's recording on one time axis, the recorder's, so that it can be judged as a run."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from mg_analysis.bag import site_grid
from mg_analysis.bag.site_clocks import UnitClock
from mg_analysis.bag.site_interruptions import Span, between, interruptions_of
from mg_common import channels, topics, wire
from mg_common.arrays import Integers, Records
from mg_common.channels import CHANNELS, Key, Route
from mg_common.devices import Confirmation
from mg_common.errors import listing
from mg_common.events import Event
from mg_common.member import Member
from mg_common.recording import Recording, RunStatus
from mg_common.site_recording import NOT_RECORDING, SITE_CLOCK, Interval, SiteHistory
from mg_common.units import NS_PER_S, to_ns

_DISCOVERY_NS = 5 * NS_PER_S  # for DDS to connect a recorder that has just started
_TIME_OF_DAY_S = 1e9  # a stamp beyond this is on no controller's clock
_SAME_RATE = 1.1
_BEFORE = "before the recording began"
# What a process counts from its own start, by channel.
_LINK_COUNTERS = ("deadline_misses", "rejected_samples")
_COUNTERS = {
    channels.MEASUREMENT.name: ("rejected_setpoints",),
    channels.DEVICE_STATE.name: ("writes", "missed_cycles"),
    channels.SETPOINT.name: ("iteration", "rejected_measurements"),
    **{own.state.name: _LINK_COUNTERS for own in channels.LINK_CHANNELS.values()},
}


def _publisher(channel: str, key: Key) -> str:
    if not CHANNELS[channel].is_of_a_link:
        return str(key)
    return str(key[1] if CHANNELS[channel].route is Route.ABOUT_LINK else key[0])


def _stamped(records: Records, times_ns: Integers) -> Records:
    records = records.copy()
    records["stamp_sec"], records["stamp_nanosec"] = np.divmod(times_ns, NS_PER_S)
    return records


def _count_from_here(channel: str, records: Records) -> None:
    """Makes a topic's counters count from its first record on, and on across restarts."""
    is_new = np.diff(records["seq"].astype(np.int64)) < 0
    for name in _COUNTERS.get(channel, ()):
        values = np.nan_to_num(records[name].astype(float))
        steps = np.where(is_new | (np.diff(values) < 0), values[1:], np.diff(values))
        # A link that is overdue from the start has missed one deadline.
        first = name == "deadline_misses" and records["state"][0] == wire.LINK_OVERDUE
        records[name] = np.cumsum(np.append(first, steps))


class _Aligned:
    """A site's messages, each with the log time at which it was sent."""

    def __init__(self, recording: Recording) -> None:
        assert recording.site_log is not None
        self._log = log = recording.site_log
        arrived: dict[tuple[str, Key], tuple[Records, Integers]] = {}
        pairs: dict[str, list[Integers]] = defaultdict(lambda: [np.zeros((2, 0), np.int64)])
        for channel, of_channel in recording.channels.items():
            for key, records in of_channel.items():
                valid = records["stamp_sec"] < _TIME_OF_DAY_S
                arrivals_ns = log.arrivals_ns[CHANNELS[channel].topic(key).name][valid]
                arrived[channel, key] = records[valid], arrivals_ns
                pair = np.array([arrivals_ns, wire.stamps_ns(records[valid])])
                pairs[_publisher(channel, key)].append(pair)
        for unit, said in log.members.items():
            pairs[unit].append(np.array([(at_ns, to_ns(x.time_s)) for at_ns, x in said]).T)
        self._clocks: dict[str, UnitClock] = {}
        for unit in {*pairs, *log.events}:
            arrivals_ns, stamps_ns = np.hstack(pairs[unit])
            self._clocks[unit] = UnitClock(arrivals_ns, stamps_ns, log.sessions)
        self.signals: dict[tuple[str, Key], tuple[Records, Integers]] = {}
        for (channel, key), (records, arrivals_ns) in arrived.items():
            clock = self._clocks[_publisher(channel, key)]
            times_ns = clock.log_times_ns(arrivals_ns, wire.stamps_ns(records))
            # Strictly rising, since a run ignores a message that is no later than the one before.
            steps = np.arange(len(times_ns))
            self.signals[channel, key] = records, np.maximum.accumulate(times_ns - steps) + steps

    def measurements(self, unit: str) -> tuple[Records, Integers]:
        none = np.zeros(0, wire.MEASUREMENT), np.zeros(0, np.int64)
        return self.signals.get((channels.MEASUREMENT.name, unit), none)

    def period_ns(self, unit: str) -> int | None:
        """Returns a unit's usual time between measurements, or None if it made too few."""
        steps_ns = np.diff(wire.stamps_ns(self.measurements(unit)[0]))
        if not (steps_ns := steps_ns[steps_ns > 0]).size:
            return None
        return round(NS_PER_S / float(f"{NS_PER_S / np.median(steps_ns):.2g}"))

    def _times_s(
        self, unit: str, arrivals_ns: Integers, stamps_s: list[float], start_ns: int
    ) -> list[float]:
        stamps_ns = np.array(list(map(to_ns, stamps_s)), np.int64)
        return list((self._clocks[unit].log_times_ns(arrivals_ns, stamps_ns) - start_ns) / NS_PER_S)

    def members(self, unit: str, start_ns: int) -> list[tuple[float, Member]]:
        if not (said := self._log.members.get(unit)):
            return []
        arrivals_ns = np.array([at_ns for at_ns, _ in said])
        times_s = self._times_s(unit, arrivals_ns, [x.time_s for _, x in said], start_ns)
        return [(float(time_s), x) for time_s, (_, x) in zip(times_s, said, strict=True)]

    def events(self, unit: str, start_ns: int) -> list[Event]:
        """Returns a unit's events. Those that it had latched before the start are at 0 s."""
        if not (events := self._log.events.get(unit)):
            return []
        arrivals_ns = self._log.arrivals_ns[topics.events_of(unit).name]
        times_s = self._times_s(unit, arrivals_ns, [x.time_s for x in events], start_ns)
        return [
            replace(x, time_s=max(float(time_s), 0.0), cause=x.cause if time_s > 0 else _BEFORE)
            for x, time_s in zip(events, times_s, strict=True)
        ]


def _heard_spans_ns(aligned: _Aligned, unit: str, period_ns: int) -> list[tuple[int, int]]:
    records, times_ns = aligned.measurements(unit)
    breaks = np.flatnonzero(site_grid.is_gap(records, times_ns, period_ns)) + 1
    return [(int(x[0]), int(x[-1])) for x in np.split(times_ns, breaks) if len(x)]


def _covered_ns(
    recording: Recording, aligned: _Aligned, periods_ns: dict[str, int]
) -> list[tuple[int, int]]:
    """Returns the recorder's sessions, less the moments at each end that only some units reach."""
    assert recording.site_log is not None
    covered = []
    for session in recording.site_log.sessions:
        firsts_ns, lasts_ns = [session.start_ns], [session.end_ns]
        for unit, period_ns in periods_ns.items():
            records, times_ns = aligned.measurements(unit)
            rows = np.flatnonzero((session.start_ns <= times_ns) & (times_ns <= session.end_ns))
            if not len(rows):
                continue
            slack_ns = site_grid.LONGEST_SPACING * period_ns
            late_ns = times_ns[rows[0]] - session.start_ns
            was_running = wire.stamps_ns(records[rows[0]]) > late_ns
            if late_ns <= slack_ns + (_DISCOVERY_NS if session.joined and was_running else 0):
                firsts_ns.append(int(times_ns[rows[0]]))
            if session.end_ns - times_ns[rows[-1]] <= slack_ns:
                lasts_ns.append(int(times_ns[rows[-1]]))
        covered.append((max(firsts_ns), max(*firsts_ns, min(lasts_ns))))
    return covered


def _on_common_instants(
    aligned: _Aligned, periods_ns: dict[str, int], covered_ns: list[tuple[int, int]]
) -> dict[str, Records]:
    """Returns each unit's measurements at the instants at which any unit has one."""
    start_ns = covered_ns[0][0]
    period_ns = min(periods_ns.values())
    filled = {}
    for unit, own_period_ns in periods_ns.items():
        records, times_ns = aligned.measurements(unit)
        slots, rows = site_grid.filled_instants(
            records, times_ns - start_ns, period_ns, own_period_ns
        )
        filled[unit] = slots, records[rows]
    common = np.unique(np.concatenate([slots for slots, _ in filled.values()]))
    bounds = np.rint((np.array(covered_ns) - start_ns) / period_ns) + np.array([-0.5, 0.5])
    common = common[np.searchsorted(bounds.ravel(), common) % 2 == 1]
    found = {}
    for unit, (slots, records) in filled.items():
        own = site_grid.no_readings(len(common))
        inside = np.isin(slots, common)
        own[np.searchsorted(common, slots[inside])] = records[inside]
        own["seq"] = np.arange(len(own))
        own["rejected_setpoints"] = np.maximum.accumulate(own["rejected_setpoints"])
        found[unit] = _stamped(own, common * period_ns)
    return found


def _shortcomings(recording: Recording, names: list[str], periods_ns: dict[str, int]) -> list[str]:
    """Returns a clause for each thing, other than an interruption, that rules out a pass."""
    assert recording.site_log is not None
    log = recording.site_log
    found = []
    if recording.recovered:
        found.append("a part of the recording was cut short, or is not closed yet")
    if strangers := [unit for unit in log.members if unit not in names]:
        found.append(f"the recorder's file lacks {listing(strangers, 3)}")
    if max(periods_ns.values()) > _SAME_RATE * min(periods_ns.values()):
        found.append("the units do not measure at the same rate")
    wanted = [channels.SETPOINT, channels.DEVICE_STATE]
    wanted += [own.state for own in channels.LINK_CHANNELS.values()]
    unheard = [
        name
        for name, arrivals_ns in log.arrivals_ns.items()
        for channel in wanted
        if not len(arrivals_ns)
        and (key := channel.key_of(name))
        and _publisher(channel.name, key) in recording.measurement
    ]
    if unheard:
        found.append(f"nothing was heard on {listing(unheard, 3)}")
    return found


def _with_last_fallbacks(recording: Recording, aligned: _Aligned) -> Recording:
    """Keeps a fallback's outcome only if the unit's controller is not known to have run since."""
    assert recording.site_log is not None
    log = recording.site_log
    last, problems = {}, list(recording.device_problems)
    for unit, outcomes in log.fallbacks.items():
        records, times_ns = aligned.measurements(unit)
        starts_ns = [*(times_ns - wire.stamps_ns(records))[-1:], log.sessions[-1].start_ns]
        starts_ns += [at_ns - to_ns(x.time_s) for at_ns, x in log.members.get(unit, [])[-1:]]
        stale_before_ns = max(times_ns.max(initial=0) - NS_PER_S, *starts_ns)
        for at_ns, outcome in outcomes:
            if at_ns >= stale_before_ns and not recording.second_publishers:
                last[unit] = outcome
            elif outcome.confirmation is Confirmation.NOT_CONFIRMED:
                problems.append(f"At an earlier stop: {outcome.told_of(unit)}")
    return replace(recording, fallbacks=last, device_problems=list(dict.fromkeys(problems)))


def on_one_axis(recording: Recording, names: list[str]) -> Recording:
    """Returns a site's recording with all its stamps in the time since its recorder joined.

    `names` are the site's units. The result has a `site`, which says what was not seen.
    """
    aligned = _Aligned(recording)
    measured_ns = {unit: aligned.period_ns(unit) for unit in names}
    usual_ns = min(filter(None, measured_ns.values()), default=NS_PER_S)
    periods_ns = {unit: period_ns or usual_ns for unit, period_ns in measured_ns.items()}
    covered_ns = _covered_ns(recording, aligned, periods_ns)
    start_ns, end_ns = covered_ns[0][0], covered_ns[-1][1]

    def in_s(spans_ns: list[tuple[int, int]]) -> list[Span]:
        return [((a - start_ns) / NS_PER_S, (b - start_ns) / NS_PER_S) for a, b in spans_ns]

    signals: dict[str, dict[Key, Records]] = defaultdict(dict)
    for (channel, key), (records, times_ns) in aligned.signals.items():
        if len(rows := np.flatnonzero((start_ns <= times_ns) & (times_ns <= end_ns))):
            signals[channel][key] = _stamped(records[rows], times_ns[rows] - start_ns)
            _count_from_here(channel, signals[channel][key])

    end_s = (end_ns - start_ns) / NS_PER_S
    unrecorded = between(in_s(covered_ns))
    interruptions = [Interval(*span, "", NOT_RECORDING) for span in unrecorded]
    events, running = [], []
    for unit, period_ns in periods_ns.items():
        heard = between(
            [(0.0, 0.0), *in_s(_heard_spans_ns(aligned, unit, period_ns)), (end_s, end_s)]
        )
        silences = [(max(a, 0.0), min(b, end_s)) for a, b in heard if max(a, 0.0) < min(b, end_s)]
        said, own_events = aligned.members(unit, start_ns), aligned.events(unit, start_ns)
        own = (
            signals[channels.MEASUREMENT.name].get(unit, site_grid.no_readings(0)),
            signals[channels.DEVICE_STATE.name].get(unit),
        )
        interruptions += interruptions_of(unit, silences, unrecorded, own, said, own_events, end_s)
        events += [replace(x, time_s=min(x.time_s, end_s)) for x in own_events]
        if not (silences and silences[-1][1] == end_s) and not (said and said[-1][1].stopped):
            running.append(unit)

    signals[channels.MEASUREMENT.name] = _on_common_instants(aligned, periods_ns, covered_ns)
    grid_end_s = wire.stamps_s(signals[channels.MEASUREMENT.name][names[0]]).max(initial=0.0)
    if abs(end_s - grid_end_s) <= usual_ns / NS_PER_S:
        end_s = float(grid_end_s)
    shortcomings = _shortcomings(recording, names, periods_ns)
    return replace(
        _with_last_fallbacks(recording, aligned),
        channels=signals,
        events=sorted(events, key=lambda event: event.time_s),
        status=RunStatus(end_s, "completed", clock=SITE_CLOCK, wall_s=end_s),
        recovered=False,  # all that is there is whole, and may show a failure
        site_log=None,
        site=SiteHistory(start_ns, sorted(interruptions), shortcomings, running),
    )

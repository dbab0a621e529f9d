"""Reads a log of ping, and checks it against its own sequence numbers and totals."""

import math
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mg_common.arrays import Floats
from mg_common.errors import InputError, listing
from mg_scenario.schema.files import TraceFile
from mg_scenario.tables.ping_lines import LineKind, LogLine, classify
from mg_scenario.tables.sheets import over_the_limit
from mg_scenario.tables.table import left_out

MAX_PINGS = 1_000_000
_SEQUENCE_WRAP = 2**16
_WINDOWS_WAIT_S = 5.0  # its timeout of 4 s, and then the pause
_UNCLEAR = (LineKind.UNKNOWN, LineKind.MESSAGE)  # in a log with sequence numbers


class Pings(NamedTuple):
    sent_s: Floats  # and last, when the next would have been
    round_trip_ms: Floats  # NaN for no reply
    notes: list[str]


def _error(path: Path, line: LogLine, problem: str) -> InputError:
    return InputError(f"{path}, line {line.number}: {problem}")


def _unknown(path: Path, line: LogLine) -> InputError:
    problem = (
        f"'{line.text[:80]}' is no line of ping that is known. If it is a lost ping, give some of "
        "its text under no_reading, and otherwise under skip_lines."
    )
    return _error(path, line, problem)


def _unknown_reply(path: Path, line: LogLine) -> InputError:
    problem = (
        f"'{line.text[:80]}' is no single reply of a known form. Give each reply its own line, or "
        "save the delays as a table."
    )
    return _error(path, line, problem)


def _mismatch(path: Path, totals: LogLine, what: str, stated: int, found: int) -> InputError:
    problem = (
        f"the totals say that {stated:,} pings were {what}, and the log shows {found:,}. Use the "
        "whole log. If you cut it on purpose, give some of this line's text under skip_lines."
    )
    return _error(path, totals, problem)


@dataclass
class _NumberedLog:
    """What is read from a log whose pings have sequence numbers. The dicts are keyed by those."""

    numbers: list[int] = field(default_factory=list)  # each that a line shows
    round_trip_ms: dict[int, float] = field(default_factory=dict)
    sent_at_s: dict[int, float] = field(default_factory=dict)  # if the lines have timestamps
    has_first_line: bool = False
    after_last_number: list[LogLine] = field(default_factory=list)
    totals: LogLine | None = None
    repeated_lines: list[int] = field(default_factory=list)

    @property
    def first_possible(self) -> int:
        return min(*self.numbers, 1)  # Linux counts from 1, and macOS from 0


def _take_ping(path: Path, log: _NumberedLog, line: LogLine, sequence: int) -> None:
    log.after_last_number.clear()
    number = sequence
    if log.numbers:  # unwrap it to the value nearest to the last
        number += _SEQUENCE_WRAP * round((log.numbers[-1] - number) / _SEQUENCE_WRAP)
    log.numbers.append(number)
    if line.kind is not LineKind.REPLY:
        return
    if number not in log.round_trip_ms:
        log.round_trip_ms[number] = line.round_trip_ms
        if line.stamp_s is not None:
            log.sent_at_s[number] = line.stamp_s - line.round_trip_ms / 1000
    elif "dup" in line.text.lower():
        log.repeated_lines.append(line.number)
    else:
        problem = f"ping {sequence} was answered before. Keep one run, to one host, to a file."
        raise _error(path, line, problem)


def _check_totals(path: Path, log: _NumberedLog, totals: LogLine) -> None:
    cut_off = 0 if log.has_first_line else min(log.numbers) - log.first_possible
    replies = len(log.round_trip_ms)
    if cut_off and (totals.sent or 0) > _SEQUENCE_WRAP:  # the numbers may have wrapped around
        cut_off = totals.sent or 0
    if totals.received is not None and not 0 <= totals.received - replies <= cut_off:
        raise _mismatch(path, totals, "answered", totals.received, replies)
    shown = max(log.numbers) + 1 - min(log.numbers)
    if totals.sent is not None and totals.sent < shown:
        raise _mismatch(path, totals, "sent", totals.sent, shown)


def _parse_numbered(path: Path, lines: list[LogLine]) -> _NumberedLog:
    log = _NumberedLog()
    for line in lines:
        if line.kind is LineKind.START:
            if log.numbers:
                raise _error(
                    path, line, "a second run of ping starts here. Keep one run to a file."
                )
            log.has_first_line = True
        elif line.sequence is not None:
            _take_ping(path, log, line, line.sequence)
        elif line.kind is LineKind.TOTALS and log.numbers:
            _check_totals(path, log, line)
            log.totals = line if line.sent is not None else log.totals
        elif line.kind is LineKind.REPLY:  # whose ping would otherwise count as lost
            raise _unknown_reply(path, line)
        else:
            log.after_last_number.append(line)
    return log


def _interval_s(log: _NumberedLog, options: TraceFile) -> tuple[float, str]:
    """Returns the time between pings, and a phrase that says how it is known."""
    if options.interval_s:
        return options.interval_s, "as given"
    stamped = sorted(log.sent_at_s)
    if len(stamped) > 1:
        intervals_s = np.diff([log.sent_at_s[number] for number in stamped]) / np.diff(stamped)
        return float(np.median(intervals_s)), "by its timestamps"
    if log.totals and log.totals.total_ms and (log.totals.sent or 0) > 1:
        return log.totals.total_ms / 1000 / ((log.totals.sent or 0) - 1), "by its totals"
    return 1.0, "which is assumed: give interval_s if ping had -i"


def _about_pauses(log: _NumberedLog, interval_s: float) -> list[str]:
    stamped = sorted(log.sent_at_s)
    extra_s = np.diff([log.sent_at_s[x] for x in stamped]) - np.diff(stamped) * interval_s
    pauses_s = extra_s[extra_s > max(1.0, 2 * interval_s)]
    text = f"Left out: {pauses_s.sum():,.0f} s in which, by its timestamps, no ping was sent."
    return [text] if len(pauses_s) else []


def _from_numbered(path: Path, lines: list[LogLine], options: TraceFile) -> Pings:
    """Reads the pings of a log with sequence numbers, in which a missing number is a loss.

    An unknown line is refused only after the last numbered ping, and only if no totals follow.
    Elsewhere the numbers or the totals show any loss that it stands for.
    """
    log = _parse_numbered(path, lines)
    first = log.first_possible if log.has_first_line else min(log.numbers)
    end = max(log.numbers) + 1
    if log.totals and log.totals.number > max(x.number for x in lines if x.sequence is not None):
        sent = log.totals.sent or 0
        if not log.has_first_line:  # so the numbers may have wrapped around before it starts
            sent -= (sent - end + _SEQUENCE_WRAP // 2) // _SEQUENCE_WRAP * _SEQUENCE_WRAP
        end = max(end, log.first_possible + sent)
    else:
        for line in log.after_last_number:
            if line.kind in _UNCLEAR:
                raise _unknown(path, line)
        end += sum(line.kind is LineKind.LOST for line in log.after_last_number)
    count = end - first
    if count > MAX_PINGS:
        raise over_the_limit(path, MAX_PINGS, "pings")

    losses = [x for x in lines if x.kind is LineKind.LOST and x.sequence is None]
    if len(losses) > 2 * (count - len(log.round_trip_ms)):  # macOS may give a loss two lines
        problem = (
            f"{len(losses):,} lines tell of a lost ping, and the sequence numbers do not. Save the "
            "delays as a table, or give some of this line's text under skip_lines."
        )
        raise _error(path, losses[0], problem)

    interval_s, how = _interval_s(log, options)
    interval_s = float(f"{interval_s:.3g}")
    if not interval_s > 0:
        raise InputError(f"{path}: its timestamps do not rise. Give interval_s.")
    unknown = [x.number for x in lines if x.kind in _UNCLEAR and x.sequence is None]
    notes = [f"Pings are {interval_s:g} s apart, {how}.", *_about_pauses(log, interval_s)]
    if unlisted := min(log.numbers) - first:
        notes.append(
            f"The pings before the first that is listed count as lost ({unlisted:,}). If the log "
            "is an excerpt, give some of its PING line under skip_lines."
        )
    notes += left_out(log.repeated_lines, "repeated replies")
    notes += left_out(unknown, "no ping; the sequence numbers show the losses")
    round_trips_ms = np.array([log.round_trip_ms.get(x, np.nan) for x in range(first, end)])
    return Pings(np.linspace(0, count * interval_s, count + 1), round_trips_ms, notes)


def _fits_totals(pings: list[LogLine], totals: LogLine, *, is_whole: bool) -> bool:
    """Whether the pings in a log of Windows agree with its line of totals.

    Windows counts a router's error message as received, and Ctrl-C may cut off the last ping.
    """
    replies = sum(line.kind is LineKind.REPLY for line in pings)
    answered = sum(bool(line.host) for line in pings)
    unseen = 0 if totals.sent is None else totals.sent - len(pings)
    if unseen < 0 or (is_whole and unseen > 1):
        return False
    received = replies if totals.received is None else totals.received
    return replies <= received <= answered + unseen


def _from_unnumbered(path: Path, lines: list[LogLine], options: TraceFile) -> Pings:
    """Reads the pings of a log with no sequence numbers, as Windows writes.

    Each line is a reply or a loss, and several runs may follow each other.
    """
    pings: list[LogLine] = []
    run_start = 0
    is_whole = False
    for line in lines:
        if line.kind is LineKind.START:
            run_start = len(pings)
            is_whole = True
        elif line.kind is LineKind.TOTALS:
            own = pings[run_start:]
            if not _fits_totals(own, line, is_whole=is_whole):
                if line.sent not in (None, len(own)):
                    raise _mismatch(path, line, "sent", line.sent or 0, len(own))
                replies = sum(ping.kind is LineKind.REPLY for ping in own)
                raise _mismatch(path, line, "answered", line.received or 0, replies)
        elif line.kind is LineKind.UNKNOWN:
            raise _unknown(path, line)
        elif line.kind is not LineKind.OTHER:
            pings.append(line)
    hosts = list(dict.fromkeys(x.host for x in pings if x.kind is LineKind.REPLY and x.host))
    if len(hosts) > 1:
        raise InputError(f"{path}: it has replies from {listing(hosts)}. Keep one host to a file.")

    interval_s = options.interval_s or 1.0
    wait_s = options.lost_s or _WINDOWS_WAIT_S
    notes = [f"Pings are taken to be {interval_s:g} s apart (interval_s)."]
    if failures := Counter(line.text[:60] for line in pings if line.kind is not LineKind.REPLY):
        kinds = listing([f"'{text}'" for text, _ in failures.most_common()], 3)
        notes.append(f"Each {kinds} counts as a lost ping that took {wait_s:g} s (lost_s).")
    round_trips_ms = np.array([line.round_trip_ms for line in pings])
    steps_s = np.where(np.isnan(round_trips_ms), wait_s, interval_s)
    return Pings(np.cumsum([0.0, *steps_s]), round_trips_ms, notes)


def _of_one_host(path: Path, lines: list[LogLine], options: TraceFile) -> list[LogLine]:
    """Returns the lines about one host. If an fping log has several, `where` must pick one."""
    targets = list(dict.fromkeys(line.target for line in lines if line.target))
    wanted = [x.lower() for values in (options.where or {}).values() for x in values]
    chosen = [target for target in targets if target.lower() in wanted or not wanted]
    if wanted and not targets:
        raise InputError(f"{path}: `where` picks a host only in a log of fping. Remove it.")
    if targets and len(chosen) != 1:
        raise InputError(
            f"{path}: it has pings to {listing(targets)}. Pick one, as in "
            f"where: {{host: '{targets[0]}'}}."
        )
    return [line for line in lines if line.target in ("", *chosen)]


def read_pings(path: Path, text: str, options: TraceFile) -> Pings:
    """Returns when each ping of a log was sent, its round trip, and notes on the reading."""
    if text.count("\n") > 1.1 * MAX_PINGS:
        raise over_the_limit(path, MAX_PINGS, "pings")
    every_line = list(classify(text, options))
    skipped = [line.number for line in every_line if line.kind is LineKind.SKIPPED]
    lines = _of_one_host(path, [x for x in every_line if x.kind is not LineKind.SKIPPED], options)
    is_numbered = any(line.sequence is not None for line in lines)
    for line in lines:
        if line.kind is LineKind.REPLY and math.isnan(line.round_trip_ms):
            raise _unknown_reply(path, line)
    pings = (_from_numbered if is_numbered else _from_unnumbered)(path, lines, options)
    headings = [line.number for line in lines if line.kind in (LineKind.START, LineKind.OTHER)]
    checked = any(line.kind is LineKind.TOTALS for line in lines)
    pings.notes.append("It agrees with its totals." if checked else "It has no totals to check.")
    pings.notes.extend(
        [*left_out(headings, "headings and statistics"), *left_out(skipped, "skip_lines")]
    )
    if others := len(every_line) - len(skipped) - len(lines):
        pings.notes.append(f"Left out: {others:,} lines about other hosts.")
    return pings

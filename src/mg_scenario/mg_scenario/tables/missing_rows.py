"""The lost pings for which a table of delays has no row."""

from typing import NamedTuple

import numpy as np

from mg_common.arrays import Floats, Integers
from mg_scenario.schema.files import TraceFile
from mg_scenario.tables.table import EMPTY, Column
from mg_scenario.tables.timeline import GAP_STEPS, Timeline

LOGGED_ROWS = 20  # fewer may only mark the times at which the delay changes

_SEQUENCE_KEYS = ("seq", "icmp_seq", "sequence", "seq_no", "seq_num", "sequence_number")
_EVEN_SHARE = 0.8  # of the steps, which are then within a tenth of the median
_SHORT_STEP = 0.4  # of the median. A logger on a timer has few steps that are shorter
_FEW_SHARE = 0.1  # of the steps
_LONG_GAP_STEPS = 10  # in medians. Rows at random times seldom leave a longer gap
_IF_LOST = "If pings were lost in the gaps, give the time between pings as interval_s."


class MissingRows(NamedTuple):
    """The gaps in a table of delays at which pings were lost. Each array has an item per gap."""

    after: Integers  # the index of the row before it
    from_s: Floats
    counts: Integers
    columns: list[Column]  # that show the gaps


_NONE = MissingRows(np.zeros(0, int), np.zeros(0), np.zeros(0, int), [])


def _by_sequence(timeline: Timeline, column: Column) -> MissingRows:
    table, time_s = timeline.table, timeline.time_s
    numbers = table.numbers(column, EMPTY)[timeline.rows]
    # A late or repeated reply steps back for one row, and the step up from it is no gap.
    late = 1 + np.flatnonzero((numbers[1:-1] < numbers[:-2]) & (numbers[:-2] < numbers[2:]))
    numbers[late] = numbers[late - 1]
    steps = np.diff(numbers)
    gaps = np.flatnonzero(steps > 1)
    if not (len(gaps) and (steps == 1).any()):
        return _NONE
    counts = (steps[gaps] - 1).astype(int)
    table.note(f"The numbers missing from {column.label} count as lost ({counts.sum():,}).")
    return MissingRows(gaps, time_s[gaps] + np.diff(time_s)[gaps] / steps[gaps], counts, [column])


def _by_time(timeline: Timeline, interval_s: float) -> MissingRows:
    steps = np.diff(timeline.time_s) / interval_s
    gaps = np.flatnonzero(steps > GAP_STEPS)
    counts = steps[gaps].round().astype(int) - 1
    if len(gaps):
        timeline.table.note(
            f"Pings are taken to be {interval_s:.3g} s apart (interval_s), and those with no row "
            f"count as lost ({counts.sum():,}). If none was lost, give hold_gaps: true."
        )
    return MissingRows(gaps, timeline.time_s[gaps] + interval_s, counts, [])


def _longest_step_without_loss(timeline: Timeline) -> float:
    """Returns the longest step between rows that suggests no lost ping, in median steps."""
    steps = np.diff(timeline.time_s) / timeline.step_s
    is_on_a_timer = (steps < _SHORT_STEP).mean() < _FEW_SHARE
    if not is_on_a_timer:
        return _LONG_GAP_STEPS
    # With many losses the median is two intervals long, and a step with no loss is half of it.
    median_spans_a_loss = (abs(steps - 0.5) <= 0.1).mean() >= _FEW_SHARE
    return GAP_STEPS / 2 if median_spans_a_loss else GAP_STEPS


def _ask_about_gaps(timeline: Timeline) -> None:
    steps_s = np.diff(timeline.time_s)
    if steps_s.max() > _longest_step_without_loss(timeline) * timeline.step_s:
        problem = (
            f"the rows are not evenly spaced, and the next comes {steps_s.max():.6g} s after this "
            f"one. {_IF_LOST} If each delay lasts until the next row, give hold_gaps: true."
        )
        raise timeline.table.error(int(timeline.rows[steps_s.argmax()]), None, problem)


def missing_rows(timeline: Timeline, options: TraceFile) -> MissingRows:
    """Finds the lost pings that have no row, by the sequence numbers or else by the times."""
    for column in timeline.others:
        if column.key in _SEQUENCE_KEYS and column.first.isdecimal():
            missing = _by_sequence(timeline, column)
            if missing.columns:
                return missing
    if options.hold_gaps:
        return _NONE
    if options.interval_s:
        return _by_time(timeline, options.interval_s)
    if len(timeline.time_s) >= LOGGED_ROWS:
        if timeline.regular_share > _EVEN_SHARE:
            return _by_time(timeline, timeline.step_s)
        _ask_about_gaps(timeline)
    if len(timeline.gaps):
        timeline.table.note(f"{timeline.describe_gaps()} keep the delay before them. {_IF_LOST}")
    return _NONE

"""One column of a profile as power against time. Energy is converted, and checked afterwards."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mg_common.arrays import Floats
from mg_scenario.schema.files import ProfileFile
from mg_scenario.tables.dates import HOUR_S
from mg_scenario.tables.no_reading import ask_about_markers, read_values
from mg_scenario.tables.profile_columns import ColumnMapping
from mg_scenario.tables.table import describe_lines
from mg_scenario.tables.timeline import GAP_STEPS, Timeline, median_step_s

_COUNTER_WORDS = re.compile(r"reading|cumul|register|counter|total|index|stand|today|daily|life")
_RISING_ROWS = 6
_ENERGY_TOLERANCE = 0.01
EMPTY_MEANS = {"bridge": "bridged", "zero": "read as 0", "hold": "given the value before"}


class PowerSeries(NamedTuple):
    time_s: Floats
    kw: Floats
    step_s: float  # between its rows, in the window


def _looks_cumulative(mapping: ColumnMapping, kwh: Floats) -> bool:
    """Whether a column of energy seems to be a meter's counter, not each interval's own."""
    kwh = kwh[np.isfinite(kwh)]
    kwh = -kwh if kwh.sum() < 0 else kwh
    rises = np.diff(kwh)
    is_named_so = bool(_COUNTER_WORDS.search(mapping.column.label.lower()))
    # Even one that also runs backwards moves by very little of its reading.
    if len(rises) > 1 and kwh.min() > (50 if is_named_so else 200) * abs(rises).max() > 0:
        return True
    resets = (rises < 0) & (kwh[1:] <= kwh[:-1] / 10)  # or readings that dropped out
    falls = (rises < 0) & ~resets
    if not rises.any() or falls.mean() > 0.05:
        return False
    if resets.mean() > 0.05 and (rises > 0).mean() < 0.6:  # a load that is switched on and off
        return False
    if len(rises) >= _RISING_ROWS or is_named_so:
        return True
    # With only a few rows, the sign of a counter is readings far larger than their increments.
    readings = kwh[kwh != 0]
    increments = np.diff(readings)
    if not len(increments) or increments.min() < 0:
        return False
    return bool(readings.min() > 10 * increments.max() > 0)


def area(time_s: Floats, values: Floats) -> float:
    """Integrates over time by the trapezoidal rule, which is exact for a linear interpolation."""
    return float((np.diff(time_s) * (values[1:] + values[:-1])).sum() / 2)


def _held(time_s: Floats, values: Floats, ramp_s: float) -> tuple[Floats, Floats]:
    """Returns the series with points added, so each value holds until `ramp_s` before the next."""
    long = np.flatnonzero(np.diff(time_s) > (1 + _ENERGY_TOLERANCE) * ramp_s)
    times_s = np.insert(time_s, long + 1, time_s[long + 1] - ramp_s)
    return times_s, np.insert(values, long + 1, values[long])


class _PowerReader:
    """Turns one column into power. Its arrays are in time order, and in the column's unit."""

    def __init__(
        self,
        timeline: Timeline,
        mapping: ColumnMapping,
        options: ProfileFile,
        window_s: tuple[float, float],
    ) -> None:
        self.timeline = timeline
        self.table = timeline.table
        self.column = self.table.own(mapping.column)
        self.mapping = mapping
        self.options = options
        self.time_s = timeline.time_s
        self.window = timeline.around(*window_s)
        # A meter's interval may change during the year, but a few rows may have a gap among them.
        inside_s = self.time_s[self.window]
        nearby_s = self.time_s[max(self.window.start - 10, 0) : self.window.stop + 10]
        self.step_s = median_step_s(inside_s if len(inside_s) > 4 else nearby_s)

    def read(self) -> PowerSeries:
        table, column, mapping = self.table, self.column, self.mapping
        values = read_values(table, column, self.options.no_reading)
        if self.options.no_reading is None:
            ask_about_markers(table, column, values, by_hand=self.timeline.wall.kind == "elapsed")
        values = values[self.timeline.rows]
        if np.isnan(values).all():
            if table.flaws:
                raise table.error(min(table.flaws), *table.flaws[min(table.flaws)])
            raise table.error(None, column, "it holds no values. Fill it in, or leave it out.")
        self.timeline.require_one_series(values)
        if mapping.use.cumulative and not mapping.unit.is_energy:
            raise table.error(None, column, "only energy can be cumulative. Remove that key.")
        rows = np.isfinite(values).sum() if mapping.use.cumulative else len(values)
        if mapping.unit.is_energy and rows < 2:
            raise table.error(None, column, "energy needs two rows or more, to show its interval.")
        if mapping.use.cumulative:
            time_s, power = self._from_counter(values)
        elif mapping.unit.is_energy:
            time_s, power = self._from_intervals(values)
        else:
            time_s, power = self._filled(values)
        return PowerSeries(time_s, power * mapping.unit.kw * mapping.use.scale, self.step_s)

    def _flag(self, indices: NDArray[np.intp], problem: str) -> None:
        """Reports a flaw, by `Table.flag`, in each interval that ends at one of these indices.

        An interval that ends at the first row to be played is reported at the row before, so that
        the flaw does not count as lying between `start` and `end`.
        """
        for row in self.timeline.rows[indices - (indices == self.window.start)].tolist():
            self.table.flag(row, self.column, problem)

    def _note_missing(self, missing: NDArray[np.bool_], means: str) -> None:
        rows = np.sort(self.timeline.rows[self.window][missing[self.window]])
        if len(rows):
            lines = [self.table.lines[row] for row in rows.tolist()]
            where = (
                f"{len(rows):,}, from line {lines[0]}" if len(rows) > 1 else describe_lines(lines)
            )
            self.table.note(
                f"Empty cells in {self.column.label} are {EMPTY_MEANS[means]} ({where})."
            )

    def _filled(self, values: Floats) -> tuple[Floats, Floats]:
        """Returns times and values, with empty cells and missing rows filled by the option `empty`.

        A cell with a code for no reading, such as n/a, is always interpolated.
        """
        time_s = self.time_s
        means = self.options.empty or "bridge"
        if means != "bridge":
            empty = np.array([not cell for cell in self.column.cells])[self.timeline.rows]
            self._note_missing(empty, means)
            latest = np.maximum.accumulate(np.where(empty, 0, np.arange(len(values))))
            values = np.where(empty, 0.0, values) if means == "zero" else values[latest]
        known = np.isfinite(values)
        self._note_missing(~known, "bridge")
        values = np.interp(time_s, time_s[known], values[known])
        if means == "hold" and self.step_s:
            return _held(time_s, values, self.step_s)
        if means == "zero":
            gaps = np.flatnonzero(np.diff(time_s) > GAP_STEPS * self.step_s)
            zeros_s = np.union1d(time_s[gaps] + self.step_s, time_s[gaps + 1] - self.step_s)
            indices = np.searchsorted(time_s, zeros_s)
            return np.insert(time_s, indices, zeros_s), np.insert(values, indices, 0.0)
        return time_s, values

    def _from_intervals(self, energy: Floats) -> tuple[Floats, Floats]:
        """Converts each interval's energy to its mean power, placed at the time of its row."""
        table, column, step_s = self.table, self.column, self.step_s
        if self.mapping.use.cumulative is None and _looks_cumulative(self.mapping, energy):
            raise table.error(
                None,
                column,
                "it keeps rising, as a meter's counter does. In `columns`, give it cumulative: "
                "true, or cumulative: false if each row has the energy of its own interval.",
            )
        if self.options.interval_s:
            self.step_s = step_s = self.options.interval_s
        intervals = np.diff(self.time_s) / step_s
        uneven = (abs(intervals - intervals.round()) > 0.1) | (intervals < 0.5)
        if not self.options.interval_s:  # a coarser part, or else rows are missing
            uneven[1:] |= (intervals[1:] > GAP_STEPS) & (abs(np.diff(intervals)) < 0.1)
        problem = (
            f"energy needs even intervals, and this one is not {step_s:g} s. If rows are only "
            "missing, give interval_s. Or pick an even part with start and end, or export power."
        )
        self._flag(np.flatnonzero(uneven) + 1, problem)
        table.note(f"Energy is read as the mean power over intervals of {step_s:g} s.")
        time_s, power = self._filled(energy * HOUR_S / step_s)
        self._check_energy(energy, time_s, power)
        return time_s, power

    def _check_energy(self, energy: Floats, time_s: Floats, power: Floats) -> None:
        """Adds a note if the energy under the power curve is over 1% off the metered energy.

        It raises an error instead if the curve has over twice the energy and `empty` is not given.
        """
        table, column, step_s = self.table, self.column, self.step_s
        # The first and the last row each play only half of their interval.
        first_s, last_s = self.time_s[self.window][[0, -1]]
        inside = (time_s >= first_s) & (time_s <= last_s)
        sizes = abs(power[inside])
        played = (area(time_s[inside], sizes) + (sizes[0] + sizes[-1]) * step_s / 2) / HOUR_S
        metered = np.nansum(abs(energy[self.window]))
        if abs(played - metered) > _ENERGY_TOLERANCE * metered and not table.flaws:
            both = f"{self._kwh(metered)} are metered, and {self._kwh(played)} would be played"
            if played > 2 * metered and self.options.empty is None:
                problem = (
                    f"{both}, since cells or rows are missing. Give empty: zero if no energy "
                    "flowed then, or empty: bridge."
                )
                raise table.error(None, column, problem)
            table.note(
                f"In {column.label}, {both.replace('would be', 'are')}, with what is missing."
            )

    def _kwh(self, energy: float) -> str:
        return f"{energy * self.mapping.unit.kw:,.6g} kWh"

    def _resets(self, readings: Floats) -> list[slice]:
        """Returns a slice of the intervals that each reset of an energy counter spoils.

        Each reset is also reported by `Table.flag`, which raises an error or stores it.
        """
        known = np.flatnonzero(np.isfinite(readings))
        rises = np.diff(readings[known])
        problem = (
            "the reading falls here. Pick a window before or after it, with start and end. If the "
            "value stands for no reading, list it under no_reading."
        )
        if self.mapping.use.net:
            is_most_of_the_reading = abs(rises) > abs(readings[known[:-1]]) / 2
            is_reset = is_most_of_the_reading & (abs(rises) > 50 * np.median(abs(rises)))
        else:
            is_reset = rises < 0
            problem += " If the counter also runs backwards, give it net: true in `columns`."
        self._flag(known[1:][is_reset], problem)
        return list(map(slice, known[:-1][is_reset], known[1:][is_reset]))

    def _from_counter(self, readings: Floats) -> tuple[Floats, Floats]:
        """Returns times and powers from an energy counter: at each row, the mean power to the next.

        Through a long interval the power holds, and ramps only at its end.
        """
        time_s = self.time_s
        known = np.isfinite(readings)
        self._note_missing(~known, "bridge")
        label = self.column.label
        self.table.note(f"{label} is a counter: a row has the mean power up to the next.")
        bridged = np.interp(time_s, time_s[known], readings[known], np.nan, np.nan)
        power = np.diff(bridged) / np.diff(time_s) * HOUR_S
        for intervals in self._resets(readings):
            power[intervals] = np.nan
        good = np.isfinite(power)
        if not good.any():
            return time_s, np.zeros(len(time_s))  # and the flaw will be raised
        power = np.interp(time_s, time_s[:-1][good], power[good])

        inside_s, inside = time_s[self.window], power[self.window]
        each = inside[:-1] * np.diff(inside_s) / HOUR_S
        metered = float(each.sum())
        for ramp_s in (self.step_s, np.diff(inside_s).min(initial=self.step_s)):
            # The ramps play everything half of their length early.
            early = (inside[-1] - inside[0]) * ramp_s / 2
            played = (area(*_held(inside_s, inside, ramp_s)) - early) / HOUR_S
            if abs(played - metered) <= _ENERGY_TOLERANCE * abs(each).sum() + 1e-9:
                return _held(time_s, power, ramp_s)
        problem = (
            f"{self._kwh(metered)} are metered, and {self._kwh(played)} would be played. Export "
            "it at even intervals, or as power."
        )
        raise self.table.error(None, self.column, problem)


def read_power(
    timeline: Timeline, mapping: ColumnMapping, options: ProfileFile, window_s: tuple[float, float]
) -> PowerSeries:
    """Reads one column of power or energy as kW against time.

    `window_s` is the span from `start` to `end` that the run uses. The step between rows is taken
    from that span, and energy is compared there with what was metered.
    """
    return _PowerReader(timeline, mapping, options, window_s).read()

"""Calls a user's `Plant`, and checks what it returns. Every failure becomes one sentence."""

import inspect
import math
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, Protocol

import numpy as np

from mg_common.arrays import Floats, Records
from mg_common.events import Event
from mg_plant.backend import PlantError
from mg_plant.outside.interface import Commands, Plant, Readings
from mg_plant.outside.metering import READING, READING_NAMES

_LARGEST = 1e15  # beyond which a plant has diverged, and sums of its readings could overflow
_FARTHEST_SHARE = 0.3  # of the nominal frequency, by which a first reading may differ from it
_FIELDS = attrgetter(*READING_NAMES)
_DC_VOLTAGE = READING_NAMES.index("dc_voltage_v")
_SOC = READING_NAMES.index("soc")
_SOC_SLACK = 0.1  # by which a model's own battery may overshoot empty or full
_MAY_BE_NAN = [READING_NAMES.index(name) for name in ("soc", "setpoint_kw")]


@dataclass(frozen=True)
class Expected:
    """What a run needs of a user's plant: its units, and the readings that it must give."""

    names: list[str]
    dc: list[bool]
    controls_voltage: bool
    nominal_hz: float

    @property
    def readings(self) -> set[str]:
        needed = {"frequency_hz", "p_kw"}
        if any(self.dc):
            needed.add("dc_voltage_v")
        if self.controls_voltage:
            needed |= {"q_kvar", "voltage_pu"}
        return needed

    def problem_at_start(self, readings: Readings) -> str:
        """Why the controllers cannot start from these readings. Empty if they can.

        A placeholder, or a value in another unit, would make their set-points jump.
        """
        low_hz, high_hz = (self.nominal_hz * (1 + x) for x in (-_FARTHEST_SHARE, _FARTHEST_SHARE))
        ranges = {
            "frequency_hz": (low_hz, high_hz),
            "voltage_pu": (0.0, math.inf),
            "dc_voltage_v": (0.0, math.inf),
        }
        online = np.ones(len(self.names)) if readings.online is None else readings.online
        for unit in np.flatnonzero(online):
            for name in sorted(self.readings - (set() if self.dc[unit] else {"dc_voltage_v"})):
                value = np.asarray(getattr(readings, name), float)[unit]
                low, high = ranges.get(name, (-math.inf, math.inf))
                if not low < value < high:
                    return (
                        f"starts with {name} = {value:g} at {self.names[unit]}, which is "
                        f"implausible on a grid of {self.nominal_hz:g} Hz. Give that reading a "
                        "true start value, and check its unit."
                    )
        return ""


class Calls(Protocol):
    """The calls into a user's plant, which runs in this process or in another.

    A failed call raises PlantError, whose text is worded to follow "the plant NAME".
    """

    name: str
    takes_events: bool

    def start(self) -> Records:
        """Starts the plant, and returns a `Reading` for each unit, as `advance` does."""

    def advance(self, to_s: float, p_kw: Floats, voltage_offset_pu: Floats) -> Records: ...

    def apply(self, event: Event) -> None: ...

    def close(self) -> None:
        """Closes the plant. An error is only printed as a warning, so that results get saved."""


def describe_error(error: BaseException, file: str) -> str:
    """Returns a message for an exception in a user's plant, with the file and line at fault.

    That is the traceback's last line in `file`, or else its first line below the caller.
    """
    what = f"{type(error).__name__}: {error}".rstrip(".: ")
    _caller, *frames = traceback.extract_tb(error.__traceback__)
    for place in [frame for frame in frames if frame.filename == file][-1:] or frames[:1]:
        return f"failed at {place.filename}, line {place.lineno}: {what}."
    return f"failed: {what}."


class DirectCalls:
    """Calls a `Plant` in this process. Raises PlantError if it fails or gives invalid readings."""

    def __init__(self, plant: Plant, expected: Expected) -> None:
        self.name = type(plant).__name__
        self.takes_events = type(plant).apply is not Plant.apply
        self._plant = plant
        self._names = expected.names
        self._needed = expected.readings
        self._problem_at_start = expected.problem_at_start
        self._file = ""
        with suppress(TypeError, OSError):  # a class in a notebook has none
            self._file = inspect.getfile(type(plant))
        self._blank = np.full(len(expected.names), np.nan)
        # These have a row for each reading, and a column for each microgrid.
        self._expected = np.zeros((len(READING_NAMES), len(expected.names)), bool)
        self._ignored = self._expected.copy()
        self._ignored[_DC_VOLTAGE] = np.logical_not(expected.dc)
        self._ignored[_MAY_BE_NAN] = True
        self._is_given: list[bool] = []  # of each reading, in the last answer

    def start(self) -> Records:
        readings = self._call(self._plant.start, list(self._names))
        records = self._checked(readings)
        if problem := self._problem_at_start(readings):
            raise PlantError(problem)
        return records

    def advance(self, to_s: float, p_kw: Floats, voltage_offset_pu: Floats) -> Records:
        commands = Commands(p_kw.copy(), voltage_offset_pu.copy())
        return self._checked(self._call(self._plant.advance, to_s, commands))

    def apply(self, event: Event) -> None:
        self._call(self._plant.apply, event)

    def close(self) -> None:
        try:
            self._call(self._plant.close)
        except PlantError as error:
            print(f"Warning: as it closed, the plant {self.name} {error}", file=sys.stderr)

    def _call(self, method: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return method(*arguments)
        except PlantError:
            raise
        except (Exception, SystemExit) as error:
            raise PlantError(describe_error(error, self._file)) from error

    def _checked(self, readings: Any) -> Records:
        if not isinstance(readings, Readings):
            kind = type(readings).__name__
            raise PlantError(f"returned {kind}. Its start and advance must return Readings.")
        given = _FIELDS(readings)
        if (is_given := [x is not None for x in given]) != self._is_given:
            self._expect(is_given)
        try:
            values = np.array([self._blank if x is None else x for x in given], float)
        except (TypeError, ValueError):
            values = self._blank
        if values.shape != self._expected.shape:
            raise self._wrong_shape(next(self._misshapen(given)))
        self._require_finite(values)
        if readings.soc is not None:
            self._require_share(values[_SOC])
        return np.frombuffer(bytearray(values.tobytes("F")), READING)

    def _expect(self, is_given: list[bool]) -> None:
        """Stores which readings the plant gives, which must be finite from then on.

        Raises PlantError if a reading that the run needs is missing.
        """
        for name, has_it in zip(READING_NAMES, is_given, strict=True):
            if name in self._needed and not has_it:
                raise self._wrong_shape(name)
        self._expected[is_given] = True
        self._expected[self._ignored] = False
        self._is_given = is_given

    def _misshapen(self, given: tuple[Any, ...]) -> Iterator[str]:
        for name, values in zip(READING_NAMES, given, strict=True):
            with suppress(TypeError, ValueError):
                if values is None or np.array(values, float).shape == self._blank.shape:
                    continue
            yield name

    def _wrong_shape(self, name: str) -> PlantError:
        return PlantError(
            f"must give {name} as {len(self._names)} numbers. Give one for each microgrid, in "
            "the order of `names`."
        )

    def _require_share(self, soc: Floats) -> None:
        """Refuses a state of charge above 1, since a percentage would pass any `min_soc`."""
        for name, share in zip(self._names, soc.tolist(), strict=True):
            if share > 1 + _SOC_SLACK:
                raise PlantError(f"gave soc = {share:g} at {name}. Give it from 0 to 1, not in %.")

    def _require_finite(self, values: Floats) -> None:
        if math.hypot(*values[self._expected].tolist()) < _LARGEST:  # the quickest test of them all
            return
        for unit, row in np.argwhere((self._expected & ~(abs(values) < _LARGEST)).T):
            name = READING_NAMES[row]
            raise PlantError(f"gave {name} = {values[row, unit]} at {self._names[unit]}.")

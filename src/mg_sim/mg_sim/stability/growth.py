"""Decides whether the difference x(t) between two copies of a simulation grows, and how fast.

The growth rate σ is the slope of the logarithm of the envelope of |dx/dt|. The derivative removes
the offset that a conserved quantity leaves in x. The envelope is the peak in each of a series of
windows, which get longer with time, so that they come to span the period of any oscillation.
The envelope alone decides. For a loop that it finds stable, `pencil.py` gives σ more exactly.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from mg_analysis.numbers import rounded
from mg_common.arrays import Floats, Integers
from mg_sim.stability.pencil import slowest_decay_per_s

LENGTHENING = 4 / 3  # from the end of one window to the end of the next
_WINDOWS = 5
_MIXTURES = 4

# In Hz or per unit. The disturbance is 10⁻⁴, and rounding leaves about 10⁻¹².
_DIED_OUT = 3e-8
_STILL_PER_S = 1e-10
_ACROSS_A_BAND = 2.0  # two signals that are both within a band differ by at most this

# Ratios of the envelope. One that is only on its way through a zero crossing falls by half at most.
_CLEAR_DECAY = 0.4
_CLEAR_GROWTH = 10.0
_LEAST_GROWTH = 1.005
_SUSTAINED = 0.99
# Multiples of the patience, after which a difference that does not grow is taken to be bounded,
# and one that still grows to be unbounded.
_BOUNDED_AFTER = 4
_UNBOUNDED_AFTER = 20


class Finding(NamedTuple):
    """A `LoopTest` without its time, and with its units by their indices."""

    units: Integers
    stable: bool | None
    growth_per_s: float | None = None
    frequency_hz: float = 0.0
    unit: int | None = None
    note: str = ""
    drifting: tuple[int, ...] = ()  # the kinds of signal that left their bands with no disturbance


def _swings(signals: Floats) -> Floats:
    """Returns the amplitude of each signal's oscillation: half of its largest rise or fall.

    It takes the lesser of the two, which is 0 for a signal that only drifts.
    """
    rise = (signals - np.minimum.accumulate(signals)).max(axis=0)
    fall = (np.maximum.accumulate(signals) - signals).max(axis=0)
    return np.asarray(np.minimum(rise, fall) / 2)


def _windows(count: int) -> list[slice]:
    """Returns the last few windows of a series of `count` samples, in order of time."""
    edges = [int(count / LENGTHENING**k) for k in range(_WINDOWS, -1, -1)]
    return [slice(edges[k], max(edges[k + 1], edges[k] + 1)) for k in range(_WINDOWS)]


def _peaks(series: Floats) -> Floats:
    return np.array([series[window].max() for window in _windows(len(series))])


def _decay_clearly(peaks: Floats) -> bool:
    return bool(peaks[-1] < peaks[-2] < _CLEAR_DECAY * peaks[-4:-2].max())


class Difference:
    """The difference between two copies in the signals of one island's `units`, as it develops.

    `bands` has the error that counts as recovered, for each of a unit's signals.
    """

    def __init__(self, units: Integers, bands: Floats, sample_s: float, patience_s: float) -> None:
        self.units = units
        self._bands = bands
        self._sample_s = sample_s
        self._patience_s = patience_s
        # For each sample, the largest over all signals.
        self._size = np.zeros(0)
        self._in_bands = np.zeros(0)
        self._rate_per_s = np.zeros(0)
        # A few random mixtures of all its signals, which have all its modes.
        self._mixing = np.random.default_rng(0).normal(size=(len(units) * len(bands), _MIXTURES))
        self._mixtures = np.zeros((0, _MIXTURES))
        # The disturbed copy's own signals in the last three windows, in bands.
        self._recent: deque[Floats] = deque(maxlen=3)
        self._swings: list[float] = []  # the largest in those, after each window
        self._is_at_rest = False
        self._start: Floats | None = None  # of the undisturbed copy
        self._drift = np.zeros(len(bands))  # the furthest that it has got from there, in bands
        self._last: Floats | None = None
        self._motion: tuple[float, int] | None = None  # the largest one's frequency, and its unit

    def extend(self, undisturbed: Floats, disturbed: Floats) -> None:
        """Takes the signals of the next window, by instant, by unit and by kind."""
        if not len(disturbed):
            return
        x = disturbed - undisturbed
        steps = np.diff(x, axis=0, prepend=x[:1] if self._last is None else self._last)
        self._last = x[-1:]
        self._size = np.append(self._size, abs(x).max(axis=(1, 2)))
        self._in_bands = np.append(self._in_bands, (abs(x) / self._bands).max(axis=(1, 2)))
        rate_per_s = abs(steps).max(axis=(1, 2)) / self._sample_s
        self._rate_per_s = np.append(self._rate_per_s, rate_per_s)
        self._mixtures = np.vstack([self._mixtures, x.reshape(len(x), -1) @ self._mixing])
        self._recent.append(disturbed / self._bands)
        recent = np.concatenate(self._recent)
        self._start = undisturbed[0] if self._start is None else self._start
        drift = abs(undisturbed - self._start).max(axis=(0, 1)) / self._bands
        self._drift = np.maximum(self._drift, drift)
        # At rest is so slow that it would stay in its bands for the whole test.
        speed_per_s = (np.ptp(undisturbed, axis=0) / self._bands).max() / (len(x) * self._sample_s)
        is_slow = speed_per_s * _BOUNDED_AFTER * self._patience_s < 1
        self._is_at_rest = bool(is_slow and np.ptp(recent, axis=0).max() < 1)
        swings = _swings(recent)
        self._swings.append(float(swings.max()))

        if self._motion and self._in_bands.max() > 1:  # from here on, limits distort the motion
            return
        if self._swings[-1] > 1:
            self._note_motion(np.diff(recent, axis=0), swings)
        else:
            self._note_motion(steps, abs(steps).max(axis=0))

    def _note_motion(self, steps: Floats, sizes: Floats) -> None:
        """Stores which unit has the largest signal, and its frequency by its turning points."""
        unit, kind = np.unravel_index(sizes.argmax(), sizes.shape)
        moving = np.flatnonzero(steps[:, unit, kind])
        turns = moving[1:][np.diff(steps[moving, unit, kind] > 0)]
        half_periods_s = np.diff(turns) * self._sample_s
        self._motion = (
            0.5 / half_periods_s.mean() if len(half_periods_s) else 0.0,
            int(self.units[unit]),
        )

    def _growth_per_s(self) -> float:
        """Returns σ from two peaks of |dx/dt|, while x is above rounding and still small."""
        rate_per_s = self._rate_per_s
        if (self._in_bands > 1).any():
            rate_per_s = rate_per_s[: max((self._in_bands > 1).argmax(), _WINDOWS)]
        moving = np.flatnonzero(rate_per_s > _STILL_PER_S)
        rate_per_s = np.maximum(rate_per_s[: moving.max(initial=_WINDOWS) + 1], _STILL_PER_S)
        windows = _windows(len(rate_per_s))
        early, late = (x.start + rate_per_s[x].argmax() for x in (windows[-3], windows[-1]))
        apart_s = max(late - early, 1) * self._sample_s
        return math.log(rate_per_s[late] / rate_per_s[early]) / apart_s

    def _stable(self) -> Finding:
        assert self._motion is not None
        fitted_per_s = slowest_decay_per_s(self._mixtures, self._sample_s)
        growth_per_s = rounded(fitted_per_s or min(self._growth_per_s(), 0.0), 4)
        drifting = tuple(np.flatnonzero(self._drift > _ACROSS_A_BAND).tolist())
        return Finding(self.units, True, growth_per_s, unit=self._motion[1], drifting=drifting)

    def _unstable(self) -> Finding:
        assert self._motion is not None
        frequency_hz, unit = self._motion
        growth_per_s = rounded(max(self._growth_per_s(), 0.0), 4)
        note = "a small disturbance grows" if growth_per_s else "an oscillation does not decay"
        return Finding(self.units, False, growth_per_s, rounded(frequency_hz, 3), unit, note)

    def finding(self) -> Finding | None:
        """Returns what the difference has shown so far, or None if it must be followed further."""
        patiences = len(self._size) * self._sample_s / self._patience_s
        rates = _peaks(self._rate_per_s)
        if (_peaks(self._in_bands)[-3:] > _ACROSS_A_BAND).all():
            return self._unstable()
        # An offset that stays may be a conserved quantity, or a law that has yet to act on it.
        has_died_out = self._size[-len(self._size) // 8 :].max() < _DIED_OUT
        is_decaying = (
            patiences >= 1 and _decay_clearly(rates) and _decay_clearly(_peaks(self._size))
        )
        if self._is_at_rest and (has_died_out or is_decaying):
            return self._stable()
        if patiences < _BOUNDED_AFTER:
            return None
        if self._swings[-1] > max(1, _SUSTAINED * max(self._swings[-4:-2])):
            return self._unstable()
        if rates[-1] < max(_LEAST_GROWTH * rates[-4:-2].max(), _STILL_PER_S):
            return self._stable()
        if patiences >= _UNBOUNDED_AFTER:
            return self._unstable() if (np.diff(rates) > 0).all() else self._stable()
        return None

    def after_collapse(self) -> Finding:
        """Returns what the difference showed before a copy collapsed, or a law diverged in it."""
        if len(self._size) > _WINDOWS:
            rates = _peaks(self._rate_per_s)
            if self._in_bands.max() > _ACROSS_A_BAND or rates[-2] > _CLEAR_GROWTH * rates[0]:
                return self._unstable()
        return Finding(self.units, None, note="the grid collapses if it is left as it is")

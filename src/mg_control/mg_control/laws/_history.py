"""A multi-resolution delay line, from which a law reads a signal's value at any recent time.

The signal s is sampled on five grids of time. Level n has the spacing hₙ = 10 ms · 4ⁿ, and keeps
its newest 256 samples in a ring buffer: s(k·hₙ) is at index 256·n + (k mod 256) of one flat array.
The finest level thus reaches back 2.5 s, and the coarsest 650 s, in a state of fixed size.

A value from the past is interpolated linearly, on the finest level that still holds it:

    s(t) = s(k·hₙ) + (t/hₙ − k)·(s((k + 1)·hₙ) − s(k·hₙ)),    with k = ⌊t/hₙ⌋

If that level has no sample after t yet, the present value stands in. Times are in seconds.
reckoning.py uses this delay line to compensate for the age of a message.
"""

from mg_common.arrays import Floats

_LEVELS = 5
_SLOTS = 256  # in each level
_FINEST_SPACING_S = 0.01
_SPACING_RATIO = 4.0  # from one level to the next
_USABLE_SLOTS = _SLOTS - 2  # interpolation needs a sample on each side

SIZE = _SLOTS * _LEVELS
HORIZON_S = _USABLE_SLOTS * _FINEST_SPACING_S * _SPACING_RATIO ** (_LEVELS - 1)


def _index(level: int, sample: int) -> int:
    return level * _SLOTS + sample % _SLOTS


def _last_sample(time_s: float, spacing_s: float) -> int:
    """Returns ⌊t/h⌋, and allows for rounding where t is a multiple of h."""
    return int(time_s / spacing_s + 1e-9)


def extend(past: Floats, from_s: float, from_value: float, to_s: float, to_value: float) -> None:
    """Stores in the delay line `past` the samples of a straight line between two instants."""
    spacing_s = _FINEST_SPACING_S
    for level in range(_LEVELS):
        for sample in range(_last_sample(from_s, spacing_s) + 1, _last_sample(to_s, spacing_s) + 1):
            share = (sample * spacing_s - from_s) / (to_s - from_s)
            past[_index(level, sample)] = from_value + share * (to_value - from_value)
        spacing_s *= _SPACING_RATIO


def recall(past: Floats, then_s: float, now_s: float, present_value: float) -> float:
    """Returns the signal's value at `then_s`, interpolated from the delay line `past`.

    `then_s` must be less than HORIZON_S before `now_s`.
    """
    level = 0
    spacing_s = _FINEST_SPACING_S
    while now_s - then_s > _USABLE_SLOTS * spacing_s:
        level += 1
        spacing_s *= _SPACING_RATIO
    sample = _last_sample(then_s, spacing_s)
    if sample >= _last_sample(now_s, spacing_s):
        return present_value
    before = past[_index(level, sample)]
    after = past[_index(level, sample + 1)]
    return before + (then_s / spacing_s - sample) * (after - before)

"""The lengths of time on which the verdict's rules rest."""

from collections.abc import Iterable

BRIEF_S = 1.0  # events closer together than this are one disturbance
PATIENCE_S = 30.0  # a generous time for secondary control to restore frequency
_HELD_S = 1.0
_MOST_SHARE = 0.25  # of a short interval, that either of the two above may take


def held_for_s(start_s: float, end_s: float) -> float:
    """Returns how long an error must stay in its band: 1 s, or a quarter of a short interval.

    One instant would not do, since an oscillation could be at zero just then.
    """
    return min(_HELD_S, _MOST_SHARE * (end_s - start_s))


def patience_s(length_s: float) -> float:
    """Returns the time that the control gets to recover: 30 s, or a quarter of a short interval."""
    return min(PATIENCE_S, _MOST_SHARE * length_s)


def in_bursts(times_s: Iterable[float]) -> list[list[float]]:
    """Sorts the times into groups, in which each is less than a second after the one before."""
    bursts_s: list[list[float]] = []
    for time_s in sorted(times_s):
        if bursts_s and time_s - bursts_s[-1][-1] < BRIEF_S - 1e-9:
            bursts_s[-1].append(time_s)
        else:
            bursts_s.append([time_s])
    return bursts_s

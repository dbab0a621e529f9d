"""The lengths of time on which the verdict's rules rest."""

from mg_analysis.signals.run import Run
from mg_scenario.schema.requirements import SETTLE_WITHIN_S

BRIEF_S = 1.0  # events closer together than this are one disturbance
PATIENCE_S = 30.0  # a generous time for secondary control to restore frequency
HELD_S = 1.0  # for which an error must stay in its band
_USUAL_RECOVERY_S = 4.0
_MOST_SHARE = 0.25  # of a short interval, that PATIENCE_S or HELD_S may take


def held_for_s(start_s: float, end_s: float) -> float:
    """Returns how long an error must stay in its band: 1 s, or a quarter of a short interval.

    One instant would not do, since an oscillation could be at zero just then.
    """
    return min(HELD_S, _MOST_SHARE * (end_s - start_s))


def patience_s(length_s: float) -> float:
    """Returns the time that the control gets to recover: 30 s, or a quarter of a short interval."""
    return min(PATIENCE_S, _MOST_SHARE * length_s)


def time_to_recover_s(run: Run, interval_s: float = 0.0) -> float:
    """Returns how long an error may outlast its cause.

    That is `settle_within_s`, or else a quarter of the interval, but from 4 to 30 s.
    """
    return run.requirement(SETTLE_WITHIN_S) or max(_USUAL_RECOVERY_S, patience_s(interval_s))

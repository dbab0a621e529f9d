"""Does every oscillation decay?"""

from dataclasses import replace

import numpy as np

from mg_analysis.numbers import plain
from mg_analysis.rules.declaration import (
    Check,
    Quantity,
)
from mg_analysis.rules.result import Result, Scope
from mg_analysis.signals.oscillations import sustained_oscillations
from mg_analysis.signals.run import Run
from mg_common.recording import NEUTRAL_PER_S


def judge(run: Run, scope: Scope) -> Result | None:
    """Fails a run that has a lasting oscillation, or a growing small-signal mode at its start.

    The modes are those of the averaged dq model. So in a run on the phasor model, a growing mode
    leaves the check undecided.
    """
    mode = run.least_damped
    result = None
    if run.plant.detailed and not mode and not scope.is_island:
        result = Result(None, unit="", note="its modes are unknown")
    if mode and not scope.is_island:
        result = Result(not mode.grows, mode.growth_per_s, NEUTRAL_PER_S, mode.where, 0.0)
        if mode.grows and run.plant.detailed:
            return replace(result, note=f"unstable at {mode.frequency_hz:.3g} Hz")
        if mode.grows:
            result = replace(result, holds=None, note="unstable in the averaged dq model")
    own = np.array(run.names)[scope.units]
    for found in sustained_oscillations(run):
        if scope.start_s < found.end_s <= scope.end_s and found.where in own:
            note = f"unstable: {found.describe()}"
            amplitude = plain(found.amplitude)
            return Result(False, amplitude, 0.0, found.where, plain(found.end_s), found.unit, note)
    return result


CHECK = Check(
    judge,
    [Quantity("growth rate", "/s"), Quantity("amplitude", "Hz"), Quantity("amplitude", "pu")],
    legend="A growth rate is the real part of the least damped mode's eigenvalue, and an "
    "amplitude is that of a sustained oscillation.",
    judges_control=True,
)

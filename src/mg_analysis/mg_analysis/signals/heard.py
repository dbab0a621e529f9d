"""Leaves out what a site's recording does not know of a unit."""

import numpy as np

from mg_analysis.signals.run import Run
from mg_common.arrays import Floats


def as_heard(run: Run, values: Floats) -> Floats:
    """Returns a signal by instant and unit, with NaN wherever a site's unit gave no reading.

    A `Run` has 0 kW there, or the unit's last value, so that the others can still be judged.
    """
    return np.where(np.isnan(run.frequency_hz), np.nan, values) if run.recording.site else values

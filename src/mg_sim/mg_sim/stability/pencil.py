"""Fits a sum of exponentials to a decaying response, by the matrix pencil method.

The slope of an envelope misses a slow mode that is barely excited, and is rough where a slow
oscillation has not had a whole period. A fit finds both, wherever the response is that of a linear,
time-invariant loop.

The left singular vectors U of the response's Hankel matrix span those exponentials. So U, shifted
by one sample, is U·Φ, and the eigenvalues of Φ are the poles.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mg_common.arrays import Floats

_SAMPLES = 90
_LAGS = 20
_ROUNDING = 1e-14  # in Hz or per unit
_ABOVE_NOISE = 30.0  # for a singular value to count, over the median one
_MOST_MISFIT = 1e-4
_LEAST_RANGE = 1e6  # from the largest singular value to the median, or the fit is not exact


def slowest_decay_per_s(response: Floats, sample_s: float) -> float | None:
    """Returns the real part of the rightmost pole, or None unless a few decaying ones fit.

    `response` is by instant and signal. A constant offset in it is ignored.
    """
    late = response[len(response) // 4 :]  # the many fast modes have gone by then
    stride = math.ceil(len(late) / _SAMPLES) or 1
    steps = np.diff(late[::stride], axis=0)
    if len(steps) < 2 * _LAGS:
        return None
    windows = sliding_window_view(steps, _LAGS, axis=0)
    hankel = windows.reshape(len(windows), -1)
    by_time, sizes, _ = np.linalg.svd(hankel, full_matrices=False)
    noise = max(float(np.median(sizes)), _ROUNDING)
    if not sizes[0] > _LEAST_RANGE * noise:
        return None
    counts = sizes > _ABOVE_NOISE * noise
    basis = by_time[:, counts]
    transition = np.linalg.lstsq(basis[:-1], basis[1:], rcond=None)[0]
    misfit = np.linalg.norm((basis[1:] - basis[:-1] @ transition) * sizes[counts]) / sizes[0]
    largest = abs(np.linalg.eigvals(transition)).max()
    fits = misfit < _MOST_MISFIT and 0 < largest < 1
    return math.log(largest) / (stride * sample_s) if fits else None

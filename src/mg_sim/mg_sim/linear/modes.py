"""The modes of a sampled linear model: its eigenvalues, and what takes part in each.

An eigenvalue z of A is the mode s = ln(z)/dt, but only up to a multiple of j·2π/dt. The motion
within one period settles that multiple. The participation factor of the state k is |v_k·w_k|, from
the right and the left eigenvector, scaled so that those of one mode add up to 1.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

from mg_common.arrays import Complexes, Floats
from mg_common.units import NS_PER_S
from mg_sim.linear.jacobian import Jacobian
from mg_sim.linear.period_map import PeriodMap

_MOST_CONSERVED_PER_S = 1e-6  # rounding leaves 10⁻⁸ or less
# The angles' common shift is conserved less exactly, if it turns or the run is not quite at rest.
_MOST_COMMON_ANGLE_PER_S = 0.005
_LEAST_ANGLE_SHARE = 0.25
_LEAST_LEFT = 1e-6  # of a mode, after a period and the dead time. Less is lost in rounding
_SAMPLES_IN_A_PERIOD = 24


class Modes(NamedTuple):
    eigenvalues: Complexes  # in 1/s, the rightmost first
    participation: Floats  # by state and eigenvalue
    conserved: Complexes


class _Harmonics:
    """Finds a mode's true frequency, from the motion of one state within a period."""

    def __init__(self, period_map: PeriodMap, jacobian: Jacobian) -> None:
        self._map = period_map
        self._states = jacobian.states
        trials = period_map.trials
        step_ns = trials.system.plant.step_ns
        steps = period_map.period_ns // step_ns
        # Instants at random, since evenly spaced ones would have aliases of their own.
        chosen = np.random.default_rng(0).permutation(steps)[:_SAMPLES_IN_A_PERIOD]
        self._times_ns = np.sort(chosen) * step_ns
        turns = np.fft.fftfreq(steps, 1 / steps)
        self._aliases = 2j * np.pi * turns * NS_PER_S / period_map.period_ns
        self._undisturbed = self._motion(np.zeros(len(self._states)))
        variables = trials.variables
        may_be_ring = np.array([x.may_be_ring for x in variables.quantities])
        self._stays_in_place = ~may_be_ring[variables.quantity[self._states]]

    def _motion(self, start: Floats) -> Floats:
        trials = self._map.trials
        trials.restart()
        trials.change(self._states, start * self._map.scales[self._states])
        offsets = trials.start_offsets[self._states]
        rows = []
        for interval_ns in np.diff(self._times_ns, prepend=0).tolist():
            trials.run_on(interval_ns)
            rows.append(trials.variables.values[offsets])
        return np.array(rows)

    def true_mode(self, principal: complex, shape: Complexes, participation: Floats) -> complex:
        """Returns the alias of `principal` that best matches the state that takes most part."""
        state = (participation * self._stays_in_place).argmax()
        shape = shape / abs(shape).max()
        motion = (self._motion(shape.real) - self._undisturbed)[:, state].astype(complex)
        if shape.imag.any():
            motion += 1j * (self._motion(shape.imag) - self._undisturbed)[:, state]
        candidates = principal + self._aliases
        matches = abs(np.exp(np.outer(candidates.conj(), self._times_ns / NS_PER_S)) @ motion)
        return complex(candidates[(matches >= (1 - 1e-6) * matches.max()).argmax()])


def find_modes(period_map: PeriodMap, jacobian: Jacobian, dead_s: float) -> Modes:
    dt_s = period_map.period_ns / NS_PER_S
    z, left, right = scipy.linalg.eig(jacobian.A.toarray(), left=True)
    lasts = abs(z) > _LEAST_LEFT ** (dt_s / (dt_s + dead_s))
    kept = np.flatnonzero(lasts & (z.imag >= 0))
    z, left, right = z[kept], left[:, kept], right[:, kept]
    principal = np.log(z) / dt_s
    participation = abs(left * right) + math.ulp(0.0)
    participation /= participation.sum(axis=0)

    angles = np.isin(jacobian.states, period_map.trials.variables.of_label("angle_rad"))
    is_of_angles = participation[angles].sum(axis=0) > _LEAST_ANGLE_SHARE
    most_per_s = np.where(is_of_angles, _MOST_COMMON_ANGLE_PER_S, _MOST_CONSERVED_PER_S)
    is_conserved = abs(principal) < most_per_s
    harmonics = _Harmonics(period_map, jacobian)
    found = []
    for k in np.flatnonzero(~is_conserved):
        mode = harmonics.true_mode(principal[k], right[:, k], participation[:, k])
        upper = complex(mode.real, abs(mode.imag))
        found += [(upper, k), (upper.conjugate(), k)] if z[k].imag else [(upper, k)]
    found.sort(key=lambda entry: -entry[0].real)
    conserved = principal[is_conserved]
    return Modes(
        np.array([mode for mode, _ in found], complex),
        participation[:, [k for _, k in found]],
        np.concatenate([conserved, conserved[conserved.imag > 0].conj()]),
    )

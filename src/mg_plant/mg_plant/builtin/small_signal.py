"""Small-signal analysis: the plant's least damped modes at its start, with the set-points held.

No state matrix is written down, so no equation is written twice. The plant's own time step, run
for a stride T from a slightly perturbed state, applies the transition matrix Φ = exp(A·T) to the
perturbation. Arnoldi's method needs only that product. It finds the largest eigenvalues z of Φ,
which belong to the modes that last longest:

    σ ± j·2π·f = ln(z)/T

Its cost grows in step with the size of the grid. In a large grid, only the modes that stand apart
from the rest converge.

Reference: the Arnoldi iteration, as in ARPACK behind SciPy's `eigs`, here with no restarts.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mg_common.arrays import Complexes, Floats, Integers, Records
from mg_common.jit import kernel
from mg_common.recording import NEUTRAL_PER_S, Mode
from mg_common.units import NS_PER_S
from mg_plant.builtin.dq_state import IN_OWN_FRAME
from mg_plant.builtin.dynamics import take_step
from mg_plant.builtin.state import Model
from mg_plant.builtin.switchgear import Switchgear
from mg_plant.config import PlantConfig

_NUDGE = 2e-4  # of each angle in rad, and of each frequency in Hz
_STRIDES_S = (0.02, 0.1)  # a longer stride parts modes that lie close together
_KRYLOV_SIZE = 60
_LONGEST_TRIAL_S = 2.0
_SPREAD_S = 0.005  # the time that a nudge gets to reach every state
# The implicit step damps fast modes, so those are sought apart, with a far shorter one.
_FINE_STEP_NS = 5_000
_FINE_STRIDE_S = 2e-4
_FINE_KRYLOV_SIZE = 50
_RESIDUAL_TOLERANCE = 2e-4
_LEAST_EIGENVALUE = 0.3  # a mode that decays further in one stride is lost in rounding
_MOST_GAIN = 300.0  # in one stride, or the perturbation is no longer small


@kernel
def _take_steps(model: Model, count: int) -> None:
    for _ in range(count):
        take_step(model)


class _State(NamedTuple):
    """One field of the plant's records, as a part of the state vector."""

    name: str
    values: Records
    rows: Integers  # those that are not constant
    scale: float


def _without_limits_or_profile(model: Model) -> Model:
    """Returns the model without its load and PV profile, and without grid-forming units' limits.

    A limit cannot be linearised. Grid-following sources keep theirs, since the solver takes their
    output from those limits, but get a little room above their output.
    """
    for name in ("available_pv_kw", "p_max_kw", "rating_kva"):
        model.units[name][~model.units["forms_grid"]] *= 1.01
    model.units["keeps_limits"] &= ~model.units["forms_grid"]
    model.units["limit_side"] = 0
    model.units["absorbing"] = False
    return replace(
        model,
        profile_targets=model.profile_targets[:0],
        limited_units=np.flatnonzero(model.units["keeps_limits"]),
    )


class _Linearised:
    """The plant as a linear map, from a perturbation to what is left of it some steps later."""

    def __init__(self, config: PlantConfig, spread_s: float) -> None:
        self._config = config
        self._model = model = _without_limits_or_profile(Switchgear(config).model)
        tables: list[Any] = [model.units, model.nodes, model.islands]
        if config.detailed:
            tables += [model.dq_units, model.dq_branches, model.dq_buses]
        changing: list[Any] = [model.shared, *tables]
        memory = [table.view(np.uint8) for table in changing if len(table)]
        self._saved = [(live, live.copy()) for live in memory]

        self._states = self._find_states(tables, 3 + round(spread_s * NS_PER_S / config.step_ns))
        sizes = [len(x.rows) * (2 if np.iscomplexobj(x.values) else 1) for x in self._states]
        self._ends = np.cumsum(sizes)
        self.size = int(self._ends[-1])

    def _find_states(self, tables: list[Any], steps: int) -> list[_State]:
        """Returns the plant's states: the fields that a small perturbation moves within `steps`.

        The scale of each state is the furthest that it moved.
        """
        fields = [
            (name, table[name])
            for table in tables
            for name in table.dtype.names
            if table.dtype[name].kind in "fc"
        ]
        moved = []
        for sign in (1, -1):
            self._restore()
            self._nudge(sign * _NUDGE)
            _take_steps(self._model, steps)
            moved.append([values.copy() for _, values in fields])

        states = []
        for (name, values), up, down in zip(fields, *moved, strict=True):
            finite = np.flatnonzero(np.isfinite(up + down))
            moves = abs(up[finite] - down[finite]) / 2
            rows = finite[moves > 1e-12 * abs(up[finite]).max(initial=0)]
            if len(rows):
                states.append(_State(name, values, rows, moves.max()))
        return states

    def _nudge(self, size: float) -> None:
        units = self._model.units
        pattern = np.random.default_rng(0).normal(size=len(units))
        units["angle_rad"] += size * pattern / abs(pattern).max()
        units["deviation_hz"] += size
        dc = units["dc"]
        units["dc_voltage_v"][dc] += size / units["hz_per_v"][dc]

    def _restore(self) -> None:
        for live, saved in self._saved:
            live[:] = saved

    def _split(self, vector: Any) -> list[Any]:
        return np.split(vector, self._ends[:-1])

    def _state_after(self, perturbation: Floats, steps: int) -> Floats:
        """Returns the state vector this many steps after a perturbed start."""
        self._restore()
        for state, part in zip(self._states, self._split(perturbation), strict=True):
            state.values[state.rows] += state.scale * part.view(state.values.dtype)
        _take_steps(self._model, steps)

        # Off nominal frequency the dq model's steady state turns, which is undone here.
        turns = self._config.start.deviation_hz * steps * self._config.step_ns / NS_PER_S
        turn_back = np.exp(-2j * np.pi * turns) if self._config.detailed else 1.0
        parts = []
        for name, values, rows, scale in self._states:
            in_grid_frame = np.iscomplexobj(values) and not name.startswith(IN_OWN_FRAME)
            factor = turn_back if in_grid_frame else 1.0
            parts.append((values[rows] * (factor / scale)).view(float))
        return np.concatenate(parts)

    def propagate(self, perturbation: Floats, steps: int) -> Floats:
        """Returns what is left of a perturbation after `steps` steps, by central difference."""
        peak = abs(perturbation).max() or 1.0
        ahead = self._state_after(perturbation / peak, steps)
        behind = self._state_after(-perturbation / peak, steps)
        return np.asarray((ahead - behind) * peak / 2)

    def multiplier(self, shape: Complexes, steps: int) -> complex:
        """Returns the factor by which a mode changes in `steps`: its shape's Rayleigh quotient."""
        real = self.propagate(shape.real.copy(), steps)
        imaginary = self.propagate(shape.imag.copy(), steps)
        return complex(np.vdot(shape, real + 1j * imaginary))

    def most_involved(self, shape: Complexes) -> str:
        """Returns the name of the unit whose angle moves most in this mode."""
        place = [state.name for state in self._states].index("angle_rad")
        angles = abs(self._split(shape)[place])
        return self._config.units[self._states[place].rows[angles.argmax()]].name


class _RitzPair(NamedTuple):
    value: complex  # an estimate of an eigenvalue of Φ
    shape: Complexes
    residual: float


def _arnoldi(plant: _Linearised, start: Floats, steps: int, most: int) -> Iterator[_RitzPair]:
    """Yields estimated eigenpairs of the plant's transition matrix over `steps` time steps.

    It does at most `most` Arnoldi iterations, from the vector `start`.
    """
    basis = np.zeros((most + 1, plant.size))
    hessenberg = np.zeros((most + 1, most))
    basis[0] = start
    for count in range(1, most + 1):
        vector = plant.propagate(basis[count - 1], steps)
        for _ in range(2):  # Gram–Schmidt, twice, since once leaves rounding errors
            overlaps = basis[:count] @ vector
            hessenberg[:count, count - 1] += overlaps
            vector -= overlaps @ basis[:count]
        remainder = float(np.linalg.norm(vector))
        hessenberg[count, count - 1] = remainder
        if not remainder > 1e-6:
            break
        basis[count] = vector / remainder
    values, vectors = np.linalg.eig(np.nan_to_num(hessenberg[:count, :count]))
    for value, weights in zip(values, vectors.T, strict=True):
        yield _RitzPair(value, weights @ basis[:count], remainder * abs(weights[-1]))


def _mode_of(pair: _RitzPair, plant: _Linearised, steps: int, step_s: float) -> Mode:
    """Converts an eigenpair of the transition matrix to a mode's growth rate and frequency."""
    # A long stride aliases the mode's frequency, so a single step resolves the whole turns.
    turns = float(np.angle(pair.value)) / (2 * np.pi)
    rough_turns = np.angle(plant.multiplier(pair.shape, 1)) * steps / (2 * np.pi)
    turns += round(rough_turns - turns)
    frequency_hz = abs(turns) / (steps * step_s)

    growth_per_s = math.log(abs(pair.value)) / (steps * step_s)
    if growth_per_s > NEUTRAL_PER_S:
        # A source at a limit is not linear, which can look like growth. A longer trial decides.
        trial = math.ceil(min(_LONGEST_TRIAL_S, 1 / growth_per_s) / step_s)
        growth_per_s = math.log(abs(plant.multiplier(pair.shape, trial))) / (trial * step_s)
    return Mode(round(growth_per_s, 3), round(frequency_hz, 3), plant.most_involved(pair.shape))


def _search(config: PlantConfig, stride_s: float, krylov_size: int) -> tuple[list[Mode], bool]:
    """Returns the modes that Arnoldi's method finds from runs of the plant that last `stride_s`.

    It also returns whether an estimate that did not converge suggests a growing mode.
    """
    plant = _Linearised(config, min(_SPREAD_S, 5 * stride_s))
    step_s = config.step_ns / NS_PER_S
    steps = max(1, round(stride_s / step_s))
    # A few steps rid the first vector of what is only worked out from the other states.
    start = plant.propagate(np.random.default_rng(1).normal(size=plant.size), min(steps, 3))
    start /= np.linalg.norm(start)
    while steps > 1 and not np.linalg.norm(plant.propagate(start, steps)) < _MOST_GAIN:
        steps //= 2

    modes = []
    in_doubt = False
    for pair in _arnoldi(plant, start, steps, krylov_size):
        if pair.residual > _RESIDUAL_TOLERANCE * abs(pair.value):
            in_doubt |= abs(pair.value) > 1
        elif pair.value.imag >= 0 and abs(pair.value) > _LEAST_EIGENVALUE:
            modes.append(_mode_of(pair, plant, steps, step_s))
    return modes, in_doubt


def _is_common_angle(mode: Mode) -> bool:
    """Returns whether a mode is the shift of all angles together, which is no instability."""
    return max(mode.frequency_hz, abs(mode.growth_per_s)) <= NEUTRAL_PER_S


def least_damped(config: PlantConfig) -> list[Mode]:
    """Returns the plant's least damped modes at its start, the slowest to decay first."""
    if config.detailed:
        fine = replace(config, step_ns=min(config.step_ns, _FINE_STEP_NS))
        fast, _ = _search(fine, _FINE_STRIDE_S, _FINE_KRYLOV_SIZE)
        unstable = [x for x in fast if x.growth_per_s > 1 and x.frequency_hz > config.nominal_hz]
        if unstable:
            return sorted(unstable, reverse=True)  # they would swamp the slow ones
        config = replace(config, step_ns=2 * config.step_ns)
    for stride_s in _STRIDES_S:
        modes, in_doubt = _search(config, stride_s, _KRYLOV_SIZE)
        found = [mode for mode in modes if not _is_common_angle(mode)]
        if found and (not in_doubt or any(mode.grows for mode in found)):
            break
    return sorted(found, reverse=True)

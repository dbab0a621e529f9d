"""The linear model as plain data. `tickgrid` exports it."""

import os
import re
from collections import Counter
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from mg_common.arrays import Complexes, Floats
from mg_common.errors import InputError, require_extra


@dataclass(frozen=True, eq=False)
class LinearModel:
    """The closed loop near a state of rest, as a sampled state-space model from `linearize`.

        x[k + 1] = A·x[k] + B·u[k],    y[k] = C·x[k] + D·u[k]

    Every signal is a departure from the state of rest, in the unit that its name ends in.

    Attributes:
        A, B, C, D: the matrices. D is 0.
        dt: the period in seconds, within which the inputs are held.
        states, inputs, outputs: the names of x, u and y, such as "mg1/frequency_hz".
        eigenvalues: the modes in 1/s, the rightmost first. The loop is stable if all are left of 0.
        participation: by state and eigenvalue, the share that the state has in the mode.
        conserved: the eigenvalues that cannot be told from 0, such as that of the common angle.
        at_s: the time in the run of the state of rest.
        error: the most by which the model missed the simulator's response, as a share of that.
        notes: what was approximated, and which limits bind. Read them.

    Example:
        >>> model = tickgrid.linearize("paper", {"communication.delay_ms": 100})
        >>> bool(model.eigenvalues[0].real < 0), model.dt, model.inputs[0]
        (True, 0.1, 'mg1/load_kw')
    """

    A: Floats
    B: Floats
    C: Floats
    D: Floats
    dt: float
    states: list[str]
    inputs: list[str]
    outputs: list[str]
    eigenvalues: Complexes
    participation: Floats
    conserved: Complexes
    at_s: float
    error: float
    notes: list[str]

    def __repr__(self) -> str:
        sizes = f"{len(self.states)} states, {len(self.inputs)} inputs, {len(self.outputs)} outputs"
        return "\n".join([f"<LinearModel: {sizes}, dt = {self.dt:g} s>", *self.notes])

    @property
    def damping_ratios(self) -> Floats:
        """ζ = −Re(s)/|s| of each eigenvalue, which is negative for one that grows."""
        return np.asarray(-self.eigenvalues.real / abs(self.eigenvalues))

    @property
    def frequencies_hz(self) -> Floats:
        """|Im(s)|/2π of each eigenvalue."""
        return np.asarray(abs(self.eigenvalues.imag) / (2 * np.pi))

    def participants(self, mode: int, most: int = 3) -> dict[str, float]:
        """Returns the states that take most part in `eigenvalues[mode]`, with their shares.

        The entries of one delay, array or phasor are added up.
        """
        shares: Counter[str] = Counter()
        for state, share in zip(self.states, self.participation[:, mode].tolist(), strict=True):
            shares[re.sub(r"\[\w+\]$", "", state)] += share
        return dict(shares.most_common(most))

    def to_control(self) -> Any:
        """Returns a `StateSpace` of python-control, which needs the extra `control`."""
        require_extra("control", "control", "LinearModel.to_control")
        import control

        names = {key: getattr(self, key) for key in ("states", "inputs", "outputs")}
        # It keeps the dot for its own use.
        undotted = {key: [x.replace(".", "_") for x in own] for key, own in names.items()}
        return control.ss(self.A, self.B, self.C, self.D, self.dt, **undotted)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Saves the attributes under their names, as .npz for NumPy or as .mat for MATLAB."""
        path = Path(path)
        data = {x.name: getattr(self, x.name) for x in fields(self)}
        if path.suffix == ".npz":
            np.savez_compressed(str(path), **data)
        elif path.suffix == ".mat":
            from scipy.io import savemat

            cells = {key: np.array(x, object) for key, x in data.items() if isinstance(x, list)}
            savemat(str(path), data | cells, do_compression=True, oned_as="column")
        else:
            raise InputError(f"{path}: the name must end in .npz or .mat.")

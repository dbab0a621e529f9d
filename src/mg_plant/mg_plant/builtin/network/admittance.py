"""The grid's bus admittance matrix Y, and its sparse LU factors in a form that kernels can use.

A branch is a π section, with the series admittance y and the shunt admittance y₀, behind an ideal
transformer with the complex ratio t at its start:

    I_start = (y + y₀/2)/|t|²·V_start − y/t*·V_end
    I_end   = −y/t·V_start + (y + y₀/2)·V_end

Reference: MATPOWER's branch model, as in its `makeYbus`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_matrix
from scipy.sparse.linalg import splu

from mg_common.arrays import Complexes, Integers
from mg_common.records import Rows, zeros
from mg_plant.builtin.state import Elimination
from mg_plant.config import Branch, Network, UnitConfig


@dataclass(frozen=True)
class Entries:
    """A sparse matrix. Entries in the same place add up."""

    rows: Integers
    columns: Integers
    values: NDArray[Any]

    def __add__(self, other: "Entries") -> "Entries":
        return Entries(
            np.concatenate([self.rows, other.rows]),
            np.concatenate([self.columns, other.columns]),
            np.concatenate([self.values, other.values]),
        )

    def factorise(self, size: int) -> Any:
        """Returns SciPy's sparse LU factorisation of this matrix, of `size` rows and columns."""
        # Sorted here, since SciPy's conversion costs more than a small grid's factors.
        order = np.lexsort((self.rows, self.columns))
        starts = np.searchsorted(self.columns[order], np.arange(size + 1)).astype(np.int32)
        rows = self.rows[order].astype(np.int32)
        matrix = csc_matrix((self.values[order], rows, starts), (size, size))
        return splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01)


def diagonal(values: NDArray[Any]) -> Entries:
    return Entries(np.arange(len(values)), np.arange(len(values)), values)


class BranchTable(NamedTuple):
    """The branches' π sections, as one array for each quantity."""

    start: Integers
    end: Integers
    series: Complexes  # y
    half_shunt: Complexes  # y₀/2
    tap: Complexes  # t


def branch_table(branches: Sequence[Branch]) -> BranchTable:
    table = np.array([list(vars(branch).values()) for branch in branches]).reshape(-1, 8)
    start, end, r, x, g, b, ratio, shift_deg = table.T
    return BranchTable(
        start=start.astype(int),
        end=end.astype(int),
        series=1 / (r + 1j * x),
        half_shunt=(g + 1j * b) / 2,
        tap=ratio * np.exp(1j * np.radians(shift_deg)),
    )


def branch_admittances(branches: BranchTable) -> Entries:
    """Returns what these branches add to the bus admittance matrix."""
    start, end, series, half_shunt, tap = branches
    own = series + half_shunt
    return Entries(
        np.concatenate([start, end, start, end]),
        np.concatenate([start, end, end, start]),
        np.concatenate([own / abs(tap) ** 2, own, -series / tap.conj(), -series / tap]),
    )


def shunt_admittances(network: Network) -> Entries:
    kva = np.array(network.shunt_kw) - 1j * np.array(network.shunt_kvar)
    return diagonal(kva / network.base_kw)


def coupling_x_pu(network: Network, unit: UnitConfig) -> float:
    """Returns a unit's coupling reactance on the grid's base."""
    return unit.coupling_pu * network.base_kw / unit.rating_kw


class Factors(NamedTuple):
    """The LU factors of Y, in a form for compiled code. To solve Y·V = I on a work vector x:

    1. Put each node's current at x[current_place].
    2. For each of `steps` in turn, do x[row] −= value·x[column].
    3. Each node's voltage is x[voltage_place]·pivot.
    """

    steps: Rows[Elimination]
    current_place: Integers
    voltage_place: Integers
    pivot: Complexes


def _level_schedule(steps: Rows[Elimination], size: int) -> NDArray[np.intp]:
    """Returns an order of the steps that gives the same result, but lets the CPU overlap them.

    They are sorted by level, which is one more than that of any earlier step that they depend on.
    """
    last_written = [0] * size
    last_read = [0] * size
    levels = []
    for row, column in zip(steps["row"].tolist(), steps["column"].tolist(), strict=True):
        level = max(last_written[row], last_read[row], last_written[column]) + 1
        last_written[row] = level
        last_read[column] = max(last_read[column], level)
        levels.append(level)
    return np.argsort(levels, kind="stable")


def eliminations(entries: Entries, size: int) -> Factors:
    """Factorises a matrix, and returns the steps that solve it for any right-hand side."""
    lu = entries.factorise(size)
    lower = lu.L.tocoo()
    upper = lu.U.tocoo()
    pivot = 1 / lu.U.diagonal()
    # Both come column by column, and back substitution takes its columns from the last.
    rows = np.concatenate([lower.row, upper.row[::-1]])
    columns = np.concatenate([lower.col, upper.col[::-1]])
    values = np.concatenate([lower.data, (upper.data * pivot[upper.col])[::-1]])

    off_diagonal = rows != columns
    steps = zeros(Elimination, off_diagonal.sum())
    steps["row"] = rows[off_diagonal]
    steps["column"] = columns[off_diagonal]
    steps["value"] = values[off_diagonal]
    return Factors(steps[_level_schedule(steps, size)], lu.perm_r, lu.perm_c, pivot[lu.perm_c])

"""The matrices A and B of the period map, by central differences.

The states are the variables that a disturbance reaches, and that in turn reach an output. Each
column shows which further variables are reached. Most variables are only results, or entries of a
delay that are on their way, so those are tried together, and need no run of their own.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from mg_common.arrays import Floats, Integers
from mg_common.errors import TickgridError
from mg_sim.linear.period_map import SMALL_PU, PeriodMap

_MOST_STATES = 8000  # whose eigenvalues take minutes
_NEGLIGIBLE = 1e-6  # in scales: the effect of a variable that is only the solver's first guess
_ROUNDING = 1e-8


class Jacobian(NamedTuple):
    """x[k + 1] = A·x[k] + B·u[k], with x in the variables' scales, and u in kW."""

    states: Integers  # which variables
    A: sparse.csr_array
    B: Floats


class _Columns:
    """The columns of every variable that a disturbance can reach."""

    def __init__(self, period_map: PeriodMap) -> None:
        self._map = period_map
        self._variables = variables = period_map.trials.variables
        self._random = np.random.default_rng(0)
        self._entries: list[tuple[Integers, Integers, Floats]] = []  # rows, columns and values
        self._is_reached = np.zeros(len(variables), bool)
        self._is_reached[period_map.moved] = True
        inputs = period_map.trials.inputs
        if len(inputs.opened):  # whose way to the plant no other disturbance takes
            self._is_reached[period_map.after_inputs(SMALL_PU * inputs.commands_kw)[0]] = True
        self._is_idle = np.zeros(len(variables), bool)  # it has no effect, and is no output
        self._is_output = np.isin(np.arange(len(variables)), period_map.trials.outputs.variables)
        self._runs = 0

        is_done = np.zeros(len(variables), bool)
        while (self._is_reached & ~is_done).any():
            for index in np.unique(variables.quantity[self._is_reached & ~is_done]):
                quantity = variables.quantities[index]
                own = np.arange(quantity.first, quantity.variables.stop)
                if quantity.may_be_ring:  # all of one that is reached, by age, for quick bisection
                    own = own[np.argsort(variables.place[own], kind="stable")]
                    owners = variables.owner[own]
                    self._is_reached[own] |= np.isin(owners, owners[self._is_reached[own]])
                todo = own[self._is_reached[own] & ~is_done[own]]
                is_done[todo] = True
                self._add(todo, bisects=quantity.may_be_ring)

    def matrix(self) -> sparse.csr_array:
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        return sparse.csr_array((values, (rows, columns)), shape=(len(self._variables),) * 2)

    def _add(self, group: Integers, *, bisects: bool) -> None:
        weights = self._random.uniform(0.5, 1.0, len(group)) if len(group) > 1 else np.ones(1)
        moved, ahead = self._map.after_change(group, weights)
        if self._add_if_inert(group, weights, moved, ahead):
            return
        if len(group) > 1:
            for part in np.array_split(group, 2 if bisects else len(group)):
                self._add(part, bisects=bisects)
            return
        self._runs += 1
        if self._runs > _MOST_STATES:
            raise _too_many_states()
        column = _central_difference(
            len(self._variables), (moved, ahead), self._map.after_change(group, -weights)
        )
        rows = np.flatnonzero((column != 0) & ~self._is_idle)
        self._store(rows, np.full(len(rows), group[0]), column[rows])

    def _add_if_inert(self, group: Integers, weights: Floats, moved: Integers, by: Floats) -> bool:
        """Stores the columns of a group if each variable was overwritten, or only stayed."""
        change = np.zeros(len(self._variables))
        change[moved] = by
        successors = self._map.successors[group]
        stayed = abs(change[successors] - weights) < _ROUNDING
        change[successors[stayed]] = 0.0
        # One that stays may be a slow state, whose least effect counts.
        if abs(change).max() > (0.0 if stayed.any() else _NEGLIGIBLE):
            return False
        self._is_idle[group[~stayed & ~self._is_output[group]]] = True
        self._store(successors[stayed], group[stayed], np.ones(stayed.sum()))
        return True

    def _store(self, rows: Integers, columns: Integers, values: Floats) -> None:
        self._entries.append((rows, columns, values))
        self._is_reached[rows] = True


def _too_many_states() -> TickgridError:
    return TickgridError(
        f"The linear model would have over {_MOST_STATES:,} states, and each message on its way is "
        "one. Use fewer units or links, a lower timer_hz or shorter delays."
    )


def _central_difference(
    size: int, ahead: tuple[Integers, Floats], behind: tuple[Integers, Floats]
) -> Floats:
    difference = np.zeros(size)
    difference[ahead[0]] = ahead[1] / 2
    difference[behind[0]] -= behind[1] / 2
    return difference


def _reaching(matrix: sparse.csr_array, targets: Integers) -> Integers:
    """Returns the targets, and every variable from which a chain of entries leads to one."""
    reaches = np.zeros(matrix.shape[0], bool)
    new = np.unique(targets)
    while len(new):
        reaches[new] = True
        sources = np.unique(matrix[new].indices)
        new = sources[~reaches[sources]]
    return np.flatnonzero(reaches)


def differentiate(period_map: PeriodMap) -> Jacobian:
    trials = period_map.trials
    matrix = _Columns(period_map).matrix()
    # A law's own state counts even if no output shows it, since it could still grow.
    of_laws = np.intersect1d(trials.variables.of_laws(), matrix.indices)
    states = _reaching(matrix, np.concatenate([trials.outputs.variables, of_laws]))
    if len(states) > _MOST_STATES:
        raise _too_many_states()
    by_input = np.zeros((len(states), len(trials.inputs.names)))
    for index, by_kw in enumerate(np.diag(SMALL_PU * trials.inputs.sizes_kw)):
        both = period_map.after_inputs(by_kw), period_map.after_inputs(-by_kw)
        by_input[:, index] = (
            _central_difference(len(trials.variables), *both)[states] / by_kw[index]
        )
    return Jacobian(states, matrix[states][:, states], by_input)

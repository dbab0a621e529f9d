"""Declares a check. docs/development.md works an example through."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mg_analysis.numbers import cell, rounded
from mg_analysis.rules.result import NOT_RECORDED, Result, Scope
from mg_analysis.signals.extremes import TRACED, find_trace
from mg_analysis.signals.run import Run
from mg_scenario.schema.requirements import Key

Row = Mapping[str, Any]
"""A `Result` as the summary has it."""

Remark = tuple[bool | None, str]
"""A sentence, after True if it is good news, or None if it is neither good nor bad."""

NO_SCENARIO = "the bag holds no scenario"
_FROM_SCENARIO = ("optimal_kw", "optimal_marginal_cost", "cost_gap", "limits_kw")


class Quantity(NamedTuple):
    """The quantity that a check measures, such as "peak RoCoF", with its unit and format."""

    name: str
    unit: str
    singular: str = ""  # of the unit, if it is a count
    in_percent: bool = False  # whether a share is shown as a percentage
    failure: str = ""  # a whole sentence for a failure, in place of the `Wording`'s

    def text(self, value: float | None) -> str:
        """Formats a value with its unit."""
        if value is None:
            return cell(value)
        if self.in_percent:
            return f"{cell(100 * value, '.9g')}%"
        return (
            f"{cell(value, ',.9g')} {self.singular if value == 1 and self.singular else self.unit}"
        )

    def worst_and_limit(self, row: Row, digits: int = 3) -> tuple[str, str]:
        """Formats a result's worst value and its limit, each with its unit.

        The value gets `digits` significant digits, or as many as tell it from the limit.
        """
        worst, limit = row["worst"], row["limit"]
        for shown in range(9 if self.singular else digits, 10):  # a count is exact
            short_worst = worst and rounded(worst, shown)
            short_limit = limit and rounded(limit, shown + 1)
            if None in (worst, limit) or (
                np.sign(short_worst - short_limit) == np.sign(worst - limit)
            ):
                break
        return self.text(short_worst), self.text(short_limit)


class Wording(NamedTuple):
    """Format strings, over the fields of `Result`, for the sentence on a check's result."""

    value: str = "{worst}"
    place: str = " at {where} at {at_s:g} s"
    note: str = "{note}"
    note_is_last: bool = False  # as one that says when the limit applied, and not what happened


@dataclass(frozen=True)
class Check:
    """One check of the verdict: its judging function, its scenario keys and its wording."""

    judge: Callable[[Run, Scope], Result | None]  # None if there was nothing to judge
    quantities: Sequence[Quantity]  # one for each unit that a result may have
    keys: Sequence[Key[Any]] = ()
    # Each is one of `TRACED`, or an attribute of `Run`. Without them `judge` is not called, and
    # with gaps in them the check cannot pass.
    signals: Sequence[str] = ()
    applies: Callable[[Run, Scope], bool] = lambda run, scope: True
    # Takes its place then, for a failure that events alone show. None means "not recorded".
    without_signals: Callable[[Run, Scope], Result | None] = lambda run, scope: None

    wording: Wording = Wording()  # noqa: RUF009 (a tuple)
    legend: str = ""  # under the table of checks
    if_it_holds: Callable[[Run, Mapping[str, Any], Row], Iterable[Remark]] = lambda *_: ()
    not_checked: Callable[[Run], Iterable[str]] = lambda run: ()

    live: bool = False  # the panel runs it on the plant's latest reports, without the scenario
    judges_control: bool = False  # it cannot pass unless the control under test was in force
    judges_dead_islands: bool = False
    judges_protection: bool = False  # a failure is stated even if it is part of a collapse
    besides_frequency: bool = False  # a goal of the control that `margin --frequency-only` drops

    def result(self, run: Run, scope: Scope) -> Result | None:
        """Judges a part of a run. Returns None if the check does not apply to it."""
        if not self.applies(run, scope):
            return None
        complete = {name: _is_complete(run, name) for name in self.signals}
        found: Result | None
        if missing := [name for name in self.signals if complete[name] is None]:
            note = NO_SCENARIO if missing[0] in _FROM_SCENARIO else NOT_RECORDED
            found = self.without_signals(run, scope) or Result(None, note=note)
        elif (found := self.judge(run, scope)) is None:
            return None
        if found.holds and not all(complete.values()):
            found = replace(found, holds=None, note=f"{NOT_RECORDED} in full")
        first_key = self.keys[0].path if self.keys else ""
        return replace(
            found,
            holds=None if found.holds is None else bool(found.holds),  # and not NumPy's
            unit=self.quantities[0].unit if found.unit is None else found.unit,
            key=first_key if found.key is None else found.key,
        )


def _is_complete(run: Run, signal: str) -> bool | None:
    """Tells whether a signal was recorded without gaps. Returns None if it is missing."""
    if signal in TRACED:
        found = find_trace(run, signal)
        return None if found is None else found.complete
    values = getattr(run, signal)
    if not isinstance(values, np.ndarray):
        return True if values else None
    gaps = np.isnan(values)
    return None if gaps.size and gaps.all() else not (gaps.any() or run.lacks_readings)


def unless_set(run: Run, key: Key[Any], subject: str) -> Iterator[str]:
    """Yields `subject` as a phrase for the "not checked" list, if the requirement is None."""
    if run.requirement(key) is None:
        yield f"{subject} (set {key.path})"

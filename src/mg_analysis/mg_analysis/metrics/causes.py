"""Why an error remained at the end of a stage.

A cause is named only if the recording shows it: it lies in the error's island, it came before the
error, and it accounts for most of the error's size.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mg_analysis.metrics.devices import was_dry_run
from mg_analysis.rules.control_errors import ControlError, DispatchError
from mg_analysis.rules.result import Scope
from mg_analysis.rules.voltage_control import limits_in_words
from mg_analysis.rules.voltage_errors import voltage_errors
from mg_analysis.signals.moving_demand import moved_in
from mg_analysis.signals.outages import outages_at
from mg_analysis.signals.run import Run, once_per_run
from mg_analysis.signals.timing import BRIEF_S
from mg_common.errors import listing
from mg_common.events import CLIENT_ENABLED
from mg_common.groups import groups
from mg_common.units import KW_PER_MW
from mg_control.design.dispatch import DispatchProblem
from mg_control.design.objectives import ECONOMIC, PROPORTIONAL

_UNEXPLAINED_SHARE = 0.5  # the most of an error that its cause may leave unexplained
_SMALL_SHARE = 0.1

Flags = NDArray[np.bool_]
Stage = dict[str, Any]


def _row(run: Run, time_s: float) -> int:
    """Returns the last instant that is not after `time_s`."""
    return max(int(np.searchsorted(run.time_s, time_s + 1e-9)) - 1, 0)


def _size(error: ControlError, row: int, units: Flags, *, moving: bool = False) -> float:
    """Returns the largest error among these units at one instant, as a multiple of its band."""
    return float((error.size(slice(row, row + 1), units) / error.band(moving)).max())


def _islands(run: Run, row: int) -> list[Flags]:
    labels = run.island[row]
    return [labels == label for label in np.unique(labels[labels >= 0])]


def _problem_at(run: Run, row: int) -> DispatchProblem:
    assert run.problem is not None and run.limits_kw is not None
    low_kw, high_kw = (x[row] for x in run.limits_kw)
    return replace(run.problem, p_min_kw=low_kw, p_max_kw=high_kw).with_online(run.online[row])


@once_per_run
def _taken_over_at_s(run: Run) -> dict[str, float]:
    return {x.microgrid: x.time_s for x in reversed(run.events) if x.type == CLIENT_ENABLED}


def _split(run: Run, error: ControlError, row: int, island: Flags) -> tuple[list[Flags], str]:
    """Returns the groups into which outages split an island's controllers, and a phrase on why.

    An outage counts only if the error was still small when it began. Without one, the phrase is "".
    """
    time_s = float(run.time_s[row])
    small = max(1.0, _UNEXPLAINED_SHARE * _size(error, row, island))
    out = {
        outage.names
        for outage in outages_at(run, time_s)
        if outage.since_s <= run.time_s[0]
        or _size(error, _row(run, outage.since_s), island) <= small
    }
    place = {name: i for i, name in enumerate(run.names) if island[i]}
    silent = [name for name in place if {name} in out]
    active = place.keys() - silent
    live = [(place[a], place[b]) for a, b in run.links if {a, b} <= active and {a, b} not in out]
    labels = groups(len(run.names), live)

    phrases = []
    if taken := [x for x in silent if _taken_over_at_s(run).get(x, np.inf) < time_s]:
        phrases.append(f"a Modbus client set the power of {listing(taken)}")
    if held := [name for name in silent if name not in taken]:
        phrases.append(f"the plant holds the last set-point of {listing(held)}")
    # The links of a unit that a client takes over at any time are not known.
    parts = 1 if run.taken_over else len({labels[place[name]] for name in active})
    if parts > 1 and run.links:
        phrases.append(f"the communication graph is in {parts} parts")
    elif parts > 1 and not run.law.has_links:
        phrases.append("the law sends no messages by which the units could agree")
    return [labels == label for label in np.unique(labels[island])], ", and ".join(phrases)


def _error_within(run: Run, error: ControlError, row: int, parts: list[Flags]) -> float:
    """Returns the dispatch error, in bands, if each part need only share its own total output."""
    problem = _problem_at(run, row)
    sizes = []
    for units in parts:
        own, own_kw = problem.of_units(units), run.generation_kw[row, units]
        optimal_kw = own.response_kw(own.price(own_kw.sum()))
        sizes.append((abs(own_kw - optimal_kw) / error.band(False)[units]).max())
    return float(max(sizes))


def _merit_order_jump(run: Run, first: int, row: int) -> Iterator[str]:
    """Yields a sentence if the law's incremental cost λ is crossing a jump in the merit order.

    That shows if the set-points are those that the units offer at λ, if they would offer little
    more halfway to the optimal λ, and if λ has moved further since row `first` than free units
    would have needed.
    """
    assert run.problem is not None and run.optimal_marginal_cost is not None
    if run.island[row].any() or np.isnan(run.marginal_cost[[first, row]]).any():
        return
    began, price = np.median(run.marginal_cost[[first, row]], axis=1)
    wanted = run.optimal_marginal_cost[row]
    now = _problem_at(run, row)
    offered_kw = now.response_kw(price)
    needed_kw = abs(now.response_kw(wanted).sum() - offered_kw.sum())
    halfway_kw = abs(now.response_kw((price + wanted) / 2).sum() - offered_kw.sum())
    free_kw_per_price = (KW_PER_MW / run.problem.a).sum()
    lowest, highest = run.problem.price_range()
    if (
        lowest <= price <= highest
        and abs(wanted - price) > np.ptp(run.marginal_cost[row])
        and abs(run.setpoint_kw[row] - offered_kw).sum() <= _SMALL_SHARE * abs(offered_kw).sum()
        and halfway_kw < _SMALL_SHARE * needed_kw
        and needed_kw < (price - began) * np.sign(wanted - price) * free_kw_per_price
    ):
        if_all_ran_kw = abs(np.diff(run.problem.response_kw(np.array([price, wanted])).sum(axis=1)))
        fix = "docs/models/laws.md says which laws cross such a jump, with cross_price_gaps."
        if if_all_ran_kw > 2 * needed_kw:
            fix = "The units in that range are off, or short of PV power or charge. Run for longer."
        yield (
            f"At {run.time_s[row]:g} s the law is stalled at a jump in the merit order: its "
            f"incremental cost is {price:.4g} and must reach {wanted:.4g}, and few units or none "
            f"can move in between. {fix}"
        )


def _when(stage: Stage) -> str:
    return f"From {stage['start_s']:g} to {stage['end_s']:g} s"


def _of_frequency(run: Run, stage: Stage, row: int) -> Iterator[str]:
    """Yields a sentence if the power that droop gives equals losses that the law cannot see."""
    if stage["judged"] and stage["settling_s"] is None and not run.law.sees_losses:
        loss_kw = stage["loss_kw"] or 0.0
        droop_kw = (run.generation_kw[row] - run.setpoint_kw[row]) @ run.online[row]
        if abs(droop_kw - loss_kw) < _SMALL_SHARE * loss_kw:
            losses = f"{loss_kw:,.2f} kW of losses"
            yield f"{_when(stage)} droop covers {losses}, which the law does not measure."


def _of_dispatch(run: Run, stage: Stage, row: int) -> Iterator[str]:
    if run.problem is None or stage["dispatch_s"] is not None or stage["shortfall_kw"]:
        return
    if run.objective not in (ECONOMIC, PROPORTIONAL):  # whose optimum follows from `run.problem`
        return
    error = DispatchError(run)
    for island in _islands(run, row):
        moving = moved_in(run, island, stage["end_s"] - BRIEF_S, stage["end_s"])
        if _size(error, row, island, moving=moving) <= 1:
            continue
        parts, why = _split(run, error, row, island)
        most = _UNEXPLAINED_SHARE * _size(error, row, island)
        if why and _error_within(run, error, row, parts) <= most:
            yield f"{_when(stage)} dispatch ends up not optimal, because {why}."
        elif stage["judged"] and run.links and run.objective == ECONOMIC:
            yield from _merit_order_jump(run, _row(run, stage["start_s"]), row)


def _of_voltage(run: Run, stage: Stage, row: int) -> Iterator[str]:
    if not (stage["judged"] and (errors := voltage_errors(run))):
        return
    mean, sharing = errors
    at = f"At {stage['end_s']:g} s"
    yield from (f"{at} {x}." for x in limits_in_words(run, stage["end_s"], Scope()))
    halfway = _row(run, (stage["start_s"] + stage["end_s"]) / 2)
    for island in _islands(run, row):
        if (size := _size(sharing, row, island)) <= 1:
            continue
        has_settled = abs(_size(sharing, halfway, island) - size) < _SMALL_SHARE * size
        if run.description.voltage_law == "voltage_dapi":
            # At rest its shares differ by design, so an outage would be no evidence.
            if has_settled and _size(mean, row, island) <= 1:
                yield (
                    f"{at} the reactive shares differ. voltage_dapi trades equal shares against "
                    "1 pu at every bus: lower its beta, or use average_voltage."
                )
        elif why := _split(run, sharing, row, island)[1]:
            yield f"{at} the reactive shares differ, because {why}."


def causes_of_errors(run: Run, stages: list[Stage]) -> Iterator[str]:
    """Yields sentences on why frequency, dispatch or voltage had not recovered after an event."""
    if was_dry_run(run):  # the law had no effect
        return
    for stage in stages:
        if stage["judged"] or (stage["end_s"] - stage["start_s"] >= BRIEF_S and not run.failed):
            for causes in (_of_frequency, _of_dispatch, _of_voltage):
                yield from causes(run, stage, _row(run, stage["end_s"]))

"""Why a run failed or did not recover. A cause is given only where the recording shows it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from mg_analysis.metrics.devices import NOTHING_WRITTEN, was_dry_run
from mg_analysis.rules.control_errors import DispatchError
from mg_analysis.rules.result import Scope
from mg_analysis.rules.voltage_control import limits_in_words
from mg_analysis.signals.controller_activity import activity
from mg_analysis.signals.disturbances import at_rest_for_s
from mg_analysis.signals.run import Run
from mg_analysis.signals.screening import on_run_clock
from mg_analysis.signals.timing import BRIEF_S
from mg_common import wire
from mg_common.errors import listing
from mg_common.groups import groups
from mg_common.units import KW_PER_MW

# The merit order jumps where the supply curve has this share of its slope with every unit free.
_JUMP_SHARE = 0.1
_ASTRAY_SHARE = 0.1  # of the total, by which set-points may differ from the offers
_LINK_DOWN_MS = 500.0  # beyond its deadline. A few lost messages explain nothing
_TRY_AUTO = (
    "The scenario gives its own gains. If the gains are too large, control.gains=auto helps."
)


def _row(run: Run, time_s: float) -> int:
    return min(int(np.searchsorted(run.time_s, time_s)), len(run.time_s) - 1)


def _has_given_gains(run: Run) -> bool:
    scenario = run.scenario
    if scenario is None:
        return False
    return not isinstance(scenario.control.gains, str) or any(m.gains for m in scenario.microgrids)


def failure_reason(run: Run) -> str:
    """Returns the plant's reason for a failed run, with advice if the scenario gives its gains."""
    reason = run.recording.status.reason if run.recording.status else ""
    advised = "steps=auto" in reason  # an older bag holds the advice already
    diverged = "control law diverged" in reason and not advised
    return f"{reason} {_TRY_AUTO}" if diverged and _has_given_gains(run) else reason


def ignored_nodes(run: Run) -> list[str]:
    """Returns a sentence on each node that was missing or ignored."""
    found = [f"{text[:1].upper()}{text[1:]}." for text in run.recording.complaints]
    sent = [*run.recording.setpoint.items(), *((x[0], y) for x, y in run.recording.mu.items())]
    for name in dict.fromkeys(name for name, records in sent if not on_run_clock(records).all()):
        found.append(
            f"A node sent as {name} with the time of day as its stamps, and was ignored. If it is "
            f"your own controller, set microgrids.{name}.external=true."
        )
    return found


def _merit_order_jump(run: Run, time_s: float) -> str:
    """Returns a sentence if the controllers are stalled at a jump in the merit order, or "".

    A jump is a range of the incremental cost λ in which few units or none change their output.
    """
    if run.problem is None or run.limits_kw is None or run.optimal_marginal_cost is None:
        return ""
    row = _row(run, time_s)
    prices = run.marginal_cost[row]
    wanted = float(run.optimal_marginal_cost[row])
    if not run.links or run.island[row].any() or np.isnan(prices).any():
        return ""
    price = float(np.median(prices))
    low_kw, high_kw = (x[row] for x in run.limits_kw)
    now = replace(run.problem, p_min_kw=low_kw, p_max_kw=high_kw).with_online(run.online[row])
    # Beyond every unit's incremental cost there is no jump to cross. Nor is a jump the cause if
    # the set-points are not those that the units offer at the present λ.
    lowest, highest = run.problem.price_range()
    offered_kw = now.response_kw(price)
    astray_kw = abs(run.setpoint_kw[row] - offered_kw).sum()
    if not lowest <= price <= highest or astray_kw > _ASTRAY_SHARE * abs(offered_kw).sum():
        return ""
    needed_kw = abs(now.response_kw(wanted).sum() - now.response_kw(price).sum())
    all_free_kw = abs(wanted - price) * (KW_PER_MW / run.problem.a).sum()
    if abs(wanted - price) <= np.ptp(prices) or not 0 < needed_kw < _JUMP_SHARE * all_free_kw:
        return ""
    whole_kw = abs(run.problem.response_kw(wanted).sum() - run.problem.response_kw(price).sum())
    fix = "The safeguard cross_price_gaps mends this, under a law that has it and with auto gains."
    assert run.scenario is not None
    if run.scenario.control.safeguards.cross_price_gaps and not _has_given_gains(run):
        fix = "docs/models/laws.md says which laws can cross such jumps."
    if whole_kw > 2 * needed_kw:
        fix = "The units in that range are off, or short of PV power or charge. Run for longer."
    return (
        f"At {time_s:g} s the law is stalled at a jump in the merit order: its incremental cost "
        f"is {price:.4g} and must reach {wanted:.4g}, and few units or none can move in between. "
        f"{fix}"
    )


def _why_not_optimal(run: Run, time_s: float) -> str:
    if was_dry_run(run):
        return NOTHING_WRITTEN
    if names := run.taken_over:
        return f"a Modbus client set the power of {listing(names)}"
    if ignored_nodes(run):
        return "a node was missing or ignored"
    if not run.law.has_links:
        return "the law sends no messages by which to agree on an incremental cost"
    return _why_no_consensus(run, time_s)


def _why_no_consensus(run: Run, time_s: float) -> str:
    silent = [
        name
        for name in run.names
        if any(start < time_s <= end + 0.1 for start, end in activity(run, name).silences_s)
    ]
    if silent:
        return f"the plant holds the last set-point of {listing(silent)}"
    place = {name: index for index, name in enumerate(run.names)}
    down = set()
    for link, states in run.links.items():
        row = max(0, int(np.searchsorted(wire.stamps_s(states), time_s, "right")) - 1)
        silent_ms = states["age_ms"][row] - states["deadline_ms"][row]
        if states["state"][row] == wire.LINK_OVERDUE and silent_ms > _LINK_DOWN_MS:
            down.add(frozenset(link))
    live = [(place[a], place[b]) for a, b in run.links if frozenset((a, b)) not in down]
    island = run.island[_row(run, time_s)]
    live = [(one, other) for one, other in live if island[one] == island[other]]
    count = int(groups(len(place), live).max()) + 1 if run.links else 1
    return f"the communication graph is in {count} parts" if count > len(set(island)) else ""


def _about_stage(run: Run, stage: dict[str, Any]) -> Iterator[str]:
    when = f"From {stage['start_s']:g} to {stage['end_s']:g} s"
    has_losses = abs(stage["loss_kw"] or 0.0) > 1e-4 * abs(stage["demand_kw"])
    if stage["judged"] and stage["settling_s"] is None and has_losses and not run.law.sees_losses:
        loss_kw = stage["loss_kw"]
        yield f"{when} droop covers {loss_kw:,.2f} kW of losses, which the law does not measure."
    if run.problem is None or stage["shortfall_kw"]:
        return
    error_kw = np.array([stage["generation_kw"][x] - stage["optimal_kw"][x] for x in run.names])
    moving = bool(at_rest_for_s(run, stage["end_s"]) < BRIEF_S)
    if (abs(error_kw) <= DispatchError(run).band(moving)).all():
        return
    if why := _why_not_optimal(run, stage["end_s"]):
        yield f"{when} dispatch ends up not optimal, because {why}."
    if stage["judged"] and (jump := _merit_order_jump(run, stage["end_s"])):
        yield jump


def _about_voltage(run: Run, recovery: dict[str, Any]) -> Iterator[str]:
    if recovery["sharing_error"] is None:
        return
    end_s = recovery["end_s"]
    for limit in limits_in_words(run, end_s, Scope()):
        yield f"At {end_s:g} s {limit}."
    if None not in (recovery["voltage_s"], recovery["sharing_s"]):
        return
    if why := _why_no_consensus(run, end_s):
        yield f"At {end_s:g} s the voltage law cannot reach its goal, because {why}."
    elif run.description.voltage_law == "voltage_dapi" and recovery["sharing_s"] is None:
        yield (
            f"At {end_s:g} s the reactive shares differ. voltage_dapi trades equal shares against "
            "1 pu at every bus: lower its beta, or use average_voltage."
        )


def causes_of_errors(run: Run, summary: dict[str, Any]) -> Iterator[str]:
    """Yields sentences on why frequency, dispatch or voltage had not recovered after an event."""
    for stage in summary["stages"]:
        lasted = stage["end_s"] - stage["start_s"] >= BRIEF_S
        if stage["judged"] or (lasted and not run.failed):
            yield from _about_stage(run, stage)
    for recovery in summary["recoveries"]:
        yield from _about_voltage(run, recovery)
    unsettled = any(recovery["settling_s"] is None for recovery in summary["recoveries"][-1:])
    at_rest = at_rest_for_s(run, run.end_s) > 0
    if unsettled and at_rest and run.law.pace == "round" and _has_given_gains(run):
        yield (
            "A synchronous law iterates once for each exchange of messages, so gains that were "
            "chosen for thousands of iterations a second are far too small. Try "
            "--set control.gains=auto."
        )

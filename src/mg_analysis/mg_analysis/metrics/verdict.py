"""Whether a run meets its requirements, as a whole and in each island."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from mg_analysis.checks import CHECKS, NAMED_CHECKS
from mg_analysis.checks.energy import endurance
from mg_analysis.metrics.devices import NOTHING_WRITTEN, was_dry_run
from mg_analysis.metrics.not_checked import late_events, not_checked
from mg_analysis.metrics.real_time import how_it_fell_behind
from mg_analysis.metrics.site import as_seen_on_site
from mg_analysis.numbers import plain
from mg_analysis.rules.clients import NOT_BY_A_CLIENT, why_not_by_a_client
from mg_analysis.rules.criteria import criteria_rows
from mg_analysis.rules.result import FROM_WORST, NOT_RECORDED, Result, Scope
from mg_analysis.signals.intact import LostTopicError, intact
from mg_analysis.signals.run import Run
from mg_common import wire
from mg_common.events import ISLAND_DARK, Initiator

Verdict = dict[str, Any]


def _result(run: Run, scope: Scope, name: str) -> Result | None:
    """Runs one check.

    A check that does not apply gives None, unless the verdict on the whole run is to rest on it.
    """
    check = CHECKS[name]
    if (result := check.result(run, scope)) is None:
        if scope.is_island or name not in (run.requirement(NAMED_CHECKS) or ()):
            return None
        result = Result(None, unit="", note="it does not apply to this run", key=NAMED_CHECKS.path)
    if result.holds and scope.ends_run and run.failed:  # what broke then was never recorded
        result = replace(result, holds=None, note="the run failed first")
    if check.judges_control and was_dry_run(run):
        result = replace(result, holds=None, note=NOTHING_WRITTEN)
    if check.judges_control and result.holds and why_not_by_a_client(run):
        result = replace(result, holds=None, note=NOT_BY_A_CLIENT)
    if run.recording.site:
        result = as_seen_on_site(run.recording.site, check, result)
    if run.recording.recovered:  # its topics end at different times, and it has no overall checksum
        result = replace(result, holds=None, note=f"{NOT_RECORDED} to the end")
    return result


def _row(run: Run, scope: Scope, name: str) -> dict[str, Any] | None:
    """Returns a check's result as a dict. It is undecided if it needs a topic that was lost."""
    try:
        result = _result(intact(run), scope, name)
    except LostTopicError as error:
        result = Result(None, unit="", note=f"{NOT_RECORDED}: {error}", key="")
    return {"name": name} | asdict(result) if result else None


def _undecided_by_damage(run: Run, name: str) -> dict[str, Any] | None:
    """Returns a check's row if the bag is damaged and the check is undecided."""
    row = _row(run, Scope(), name) if run.damage else None
    return row if row and row["holds"] is None else None


def _endurance(run: Run) -> dict[str, Any]:
    unknown = {"endurance_s": None, "after_endurance": ""}
    is_unseen = run.recording.site and run.recording.site.why_no_pass
    return unknown if is_unseen or _undecided_by_damage(run, "energy") else endurance(run)


def _criteria(run: Run) -> list[dict[str, Any]]:
    """Returns a row for each criterion, undecided if damage to the bag leaves their check so."""
    rows = criteria_rows(run)
    if run.recording.site:
        why = run.recording.site.why_no_pass
        rows = [x | {"holds": None, "note": why} if why and x["holds"] else x for x in rows]
    if check := _undecided_by_damage(run, "criteria"):
        return [row | {"holds": None, "note": check["note"]} for row in rows]
    return rows


def _deciding(run: Run) -> set[str]:
    """Returns the checks that decide the verdict: all, or else those in `requirements.checks`.

    No list hides a collapse. That of the grid adds `recovery`, and that of an island adds `supply`.
    """
    names = set(run.requirement(NAMED_CHECKS) or CHECKS)
    if run.failed:
        names.add("recovery")
    if any(event.type == ISLAND_DARK for event in run.events):
        names.add("supply")
    return names


def judge(run: Run, scope: Scope, names: Iterable[str] = CHECKS) -> Verdict:
    """Runs these checks on a part of a run, and returns their results and whether they hold.

    Those that `requirements.checks` leaves out are under `other_checks`, and decide nothing.
    """
    rows = [row for name in names if (row := _row(run, scope, name))]
    deciding = _deciding(run)
    checks = [row for row in rows if row["name"] in deciding]
    return {
        "holds": min((row["holds"] for row in checks), key=FROM_WORST.index, default=None),
        "checks": checks,
        "other_checks": [row for row in rows if row["name"] not in deciding],
    }


def failed_checks(verdict: Verdict, among: str = "checks") -> list[str]:
    """Returns the names of the checks that failed, among `checks` or among `other_checks`."""
    return [check["name"] for check in verdict.get(among, ()) if check["holds"] is False]


def _islands(run: Run) -> Iterator[Verdict]:
    """Yields a verdict for each island, for each interval in which the grid is split.

    An island with neither a unit nor a load is skipped.
    """
    if (states := run.grid_states) is None or not states["bus_island"].any():
        return
    of_dead_islands = [name for name, check in CHECKS.items() if check.judges_dead_islands]
    labels = states["bus_island"]  # by time and bus. A de-energised island's label is negative
    time_s = wire.stamps_s(states)
    lasts = [*np.flatnonzero(np.diff(labels, axis=0).any(axis=1)), len(states) - 1]
    for before, last in zip([0, *lasts], lasts, strict=False):
        if not labels[last].any():  # the grid is whole
            continue
        start_s, end_s = plain(time_s[before]), plain(time_s[last])
        final = last == len(states) - 1
        voltages_pu = states["bus_voltage_pu"]["lowest"][before + 1 : last + 1]
        for label in dict.fromkeys(labels[last].tolist()):
            units = states["microgrid_island"][last] == label
            buses = labels[last] == label
            if not (units.any() or np.isfinite(voltages_pu[:, buses]).any()):
                continue
            scope = Scope(start_s, np.inf if final else end_s, units, buses, final, label >= 0)
            yield {
                "start_s": start_s,
                "end_s": end_s,
                "microgrids": np.compress(units, run.names).tolist(),
                "buses": np.compress(buses, run.bus_names).tolist(),
                "dark": bool(label < 0),
                **judge(run, scope, CHECKS if label >= 0 else of_dead_islands),
            }


def _why_no_verdict(run: Run) -> str:
    status = run.recording.status
    if run.recording.recovered:
        return "the bag was cut short, or never closed"
    if len(run.time_s) < 2:
        return why_not_by_a_client(run) or "too little was recorded"
    if status is None:
        return "the bag does not say how the run ended"
    if run.was_cut_short:
        return "the run did not reach its end"
    if was_dry_run(run):
        return NOTHING_WRITTEN
    if run.recording.site:
        return run.recording.site.why_no_pass
    all_late = run.scenario and 0 < late_events(run) == len(run.scenario.events)
    # In a live run, someone may have called a service instead.
    if all_late and all(event.kind.initiator is not Initiator.COMMAND for event in run.events):
        return "all of its events come after its end. Raise duration_s, or move them earlier"
    return why_not_by_a_client(run)


def slow_computer_warning(run: Run, verdict: Verdict) -> str:
    misses = [x for x in verdict["checks"] if x["name"] == "links" and x["worst"]]
    return how_it_fell_behind(run, failed_on_misses=any(x["holds"] is False for x in misses))


def verdict_of(run: Run) -> Verdict:
    """Judges a whole run, and returns the summary's `verdict`.

    Its `holds` is None when nothing failed, but something could not be checked.
    """
    verdict = judge(run, Scope())
    try:
        _deciding(intact(run))  # a lost topic may hide a collapse
        reason = _why_no_verdict(intact(run))
    except LostTopicError as error:
        reason = str(error)
    unknown = {row["name"]: row["note"] for row in verdict["checks"] if row["holds"] is None}
    if verdict["holds"] is False:
        reason = f"it fails on {', '.join(failed_checks(verdict))}"
        if run.failed:  # and many limits were broken on the way, which says no more
            reason = "the run failed before its end"
        if slow_computer_warning(run, verdict):
            reason = f"the host could not keep up, and {reason}"
    elif reason or unknown:
        verdict["holds"] = None
        reason = reason or f"{', '.join(unknown)} could not be checked"
    unknown |= {x["name"]: x["note"] for x in verdict["other_checks"] if x["holds"] is None}
    return verdict | {
        "named_checks": run.requirement(NAMED_CHECKS),
        "criteria": _criteria(run),
        "reason": reason,
        "not_checked": not_checked(run, unknown),
        "islands": list(_islands(run)),
        **_endurance(run),
    }


def verdict_text(run: Run) -> str:
    """Returns the run's verdict as the JSON that /run/verdict carries."""
    return json.dumps(verdict_of(run), ensure_ascii=False)

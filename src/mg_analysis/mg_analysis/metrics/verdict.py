"""Whether a run meets its requirements, as a whole and in each island."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from mg_analysis.metrics.check import FROM_WORST, Check, Scope, plain
from mg_analysis.metrics.checks import CHECKS
from mg_analysis.metrics.devices import NOTHING_WRITTEN, was_dry_run
from mg_analysis.metrics.host import host_overload
from mg_analysis.metrics.not_checked import late_events, not_checked
from mg_analysis.signals.disturbances import synchronisings
from mg_analysis.signals.run import Run
from mg_common import wire
from mg_common.events import Initiator

Verdict = dict[str, Any]

_OF_THE_CONTROL = ("recovery", "dispatch", "stability")


def judge(run: Run, scope: Scope, names: Iterable[str] = CHECKS) -> Verdict:
    checks = [check for name in names if (check := CHECKS[name](run, scope))]
    if scope.ends_run and run.failed:  # what broke in the collapse was never recorded
        checks = [
            replace(x, holds=None, note="the run failed first") if x.holds else x for x in checks
        ]
    if was_dry_run(run):  # the grid was not under this control
        checks = [
            replace(x, holds=None, note=NOTHING_WRITTEN) if x.name in _OF_THE_CONTROL else x
            for x in checks
        ]
    answers = {check.holds for check in checks}
    holds = min(answers, key=FROM_WORST.index, default=True)
    return {"holds": holds, "checks": [asdict(check) for check in checks]}


def failed_checks(verdict: Verdict) -> list[str]:
    return [check["name"] for check in verdict["checks"] if check["holds"] is False]


def _islands(run: Run) -> Iterator[Verdict]:
    """A verdict for each island with a microgrid or a load, in each interval of a split grid."""
    if (states := run.grid_states) is None or not states["bus_island"].any():
        return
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
                **judge(run, scope, CHECKS if label >= 0 else ["voltage", "supply"]),
            }


def _why_no_verdict(run: Run) -> str:
    status = run.recording.status
    if len(run.time_s) < 2:
        return "too little was recorded"
    if status is None:
        return "the bag does not say how the run ended"
    if run.was_cut_short:
        return "the run did not reach its end"
    if was_dry_run(run):
        return NOTHING_WRITTEN
    for wait in synchronisings(run):
        if not wait.closed:
            return f"the run ended while {wait.line} waited for its synchro-check. Raise duration_s"
    all_late = run.scenario and 0 < late_events(run) == len(run.scenario.events)
    # In a live run, someone may have called a service instead.
    if all_late and all(event.kind.initiator is not Initiator.COMMAND for event in run.events):
        return "all of its events come after its end. Raise duration_s, or move them earlier"
    return ""


def host_sentence(run: Run, verdict: Verdict) -> str:
    misses = [x for x in verdict["checks"] if x["name"] == "links" and x["worst"]]
    return host_overload(run, failed_on_misses=any(x["holds"] is False for x in misses))


def verdict_of(run: Run) -> Verdict:
    """`holds` is None when nothing failed, but something could not be checked."""
    verdict = judge(run, Scope())
    reason = _why_no_verdict(run)
    checks = [Check(**check) for check in verdict["checks"]]
    unknown = [check.name for check in checks if check.holds is None]
    if verdict["holds"] is False:
        reason = f"it fails on {', '.join(failed_checks(verdict))}"
        if run.failed:  # and many limits were broken on the way, which says no more
            reason = "the run failed before its end"
        if host_sentence(run, verdict):
            reason = f"the host could not keep up, and {reason}"
    elif reason or unknown:
        verdict["holds"] = None
        reason = reason or f"{', '.join(unknown)} could not be checked"
    return verdict | {
        "reason": reason,
        "not_checked": not_checked(run, checks),
        "islands": list(_islands(run)),
    }


def verdict_text(run: Run) -> str:
    """As /run/verdict carries it."""
    return json.dumps(verdict_of(run), ensure_ascii=False)

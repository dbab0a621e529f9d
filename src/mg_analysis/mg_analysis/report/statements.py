"""A summary in plain words."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass

from mg_analysis.metrics.summary import Summary
from mg_analysis.metrics.verdict import Verdict, failed_checks, host_sentence
from mg_analysis.report.tables import cell, rounded, span, worst_and_limit
from mg_analysis.signals.run import Run
from mg_common.errors import TickgridError, listing
from mg_common.events import CONTROLLER_OFF

_MOST_ISLANDS = 12
_LEAST_CURTAILED_KWH = 0.05
# What a check's worst value is, where its name and unit do not say.
_MEANINGS = {
    "recovery": " off nominal",
    "frequency": " off nominal",
    "dispatch": " off the optimum",
    "voltage_recovery": " off nominal in the mean",
    "reactive_sharing": " above the lowest Q / rating",
    "supply": " of the load was not served",
}
_RECOVERY_CHECKS = ("recovery", "dispatch", "voltage_recovery", "reactive_sharing")
_ISLAND_STATES = {True: "holds", None: "has no verdict"}


@dataclass(frozen=True)
class Statement:
    good: bool | None  # None: neither
    text: str


def _ending(summary: Summary) -> list[Statement]:
    if summary["status"] == "failed":
        return [Statement(False, f"The run failed. {summary['reason']}")]
    if summary["status"] == "interrupted":
        return [Statement(None, f"The run was interrupted at {summary['simulated_s']:g} s.")]
    return []


def in_words(check: Summary) -> str:
    """A check's worst value, its place and time, its limit, and the key that sets the limit."""
    name, where, at_s, note = (check[key] for key in ("name", "where", "at_s", "note"))
    if check["worst"] is None:
        return f"{name}: {note} on {where}" if where else f"{name}: {note}"
    worst, limit = worst_and_limit(check)
    if check.get("key"):
        limit += f" ({check['key']})"
    is_time_outside = check["unit"] == "s" and name in ("tracking", *_RECOVERY_CHECKS)
    if is_time_outside and check["holds"] is False:
        return (
            f"{name}: {note} for {worst}, mostly at {where}. That passed the limit of {limit} "
            f"at {at_s:g} s"
        )
    place = f" at {where} at {at_s:g} s" if where else ""
    if name == "links" and where:
        place = f" on {where}, the first at {at_s:g} s"
    elif name == "voltage_recovery" and where:
        place = f" of {where}'s island at {at_s:g} s"
    elif name == "trips" and where:
        place = f", the first of {where} at {at_s:g} s"
    elif name == "supply" and where:
        place = f" at {at_s:g} s"
        note = f"{note} at {where}"
    found = f"{worst}{_MEANINGS.get(name, '')}{place}, against a limit of {limit}"
    # Their note says when the limit applied. Any other note says what happened, and so leads.
    parts = (found, note) if name in _RECOVERY_CHECKS else (note, found)
    return f"{name}: {'; '.join(filter(None, parts))}"


def headline(found: Verdict) -> Statement:
    if found["holds"]:
        return Statement(
            True, f"Verdict: it holds. The run passes all {len(found['checks'])} checks."
        )
    word = "there is none, since" if found["holds"] is None else "it does not hold, since"
    return Statement(found["holds"], f"Verdict: {word} {found['reason']}.")


def require_holding(verdicts: Iterable[Verdict]) -> None:
    """What `--strict` does."""
    for found in verdicts:
        if not found["holds"]:
            raise TickgridError(f"--strict needs a verdict that holds, but {found['reason']}.")


def _islands(islands: list[Verdict]) -> Iterator[Statement]:
    for island in islands[:_MOST_ISLANDS]:
        who = listing(island["microgrids"] or [f"bus {x}" for x in island["buses"]], 3)
        if island["dark"]:
            state = "was de-energised"
        elif island["holds"] is False:
            state = f"fails on {', '.join(failed_checks(island))}"
        else:
            state = _ISLAND_STATES[island["holds"]]
        yield Statement(island["holds"], f"The island of {who}, during {span(island)}, {state}.")


def _extremes(stages: list[Summary], band_hz: float) -> str:
    lowest = min(stages, key=lambda stage: stage["nadir_hz"])
    lowest_hz = lowest["nadir_hz"]
    highest_hz = max(stage["overshoot_hz"] for stage in stages)
    where = f", at {lowest['nadir_at']}," if lowest_hz < -band_hz else ""
    return (
        f"The nadir was {cell(lowest_hz, '+.3f')} Hz{where} and the highest Δf was "
        f"{cell(highest_hz, '+.3f')} Hz."
    )


def _with_steady_demand(summary: Summary) -> list[Summary]:
    """The recoveries whose times are the control's own, and not the profile's."""
    return [recovery for recovery in summary["recoveries"] if not recovery["demand_moved"]]


def _only_if_steady(summary: Summary) -> str:
    moved = any(recovery["demand_moved"] for recovery in summary["recoveries"])
    return ", while demand was steady" if moved else ""


def _frequency(summary: Summary, band_hz: float) -> Statement:
    """For a run that has recovered in time."""
    stages = summary["stages"]
    band = f"{band_hz * 1000:g} mHz"
    if all(max(stage["overshoot_hz"], -stage["nadir_hz"]) <= band_hz for stage in stages):
        return Statement(True, f"Frequency stayed within {band} of nominal throughout.")
    times_s = [recovery["settling_s"] for recovery in _with_steady_demand(summary)]
    if None in times_s or not times_s:
        return Statement(None, _extremes(stages, band_hz))
    text = (
        f"Frequency recovered to within {band} of nominal. The longest settling time was "
        f"{max(times_s):.2f} s{_only_if_steady(summary)}."
    )
    return Statement(True, f"{text} {_extremes(stages, band_hz)}")


def _dispatch(summary: Summary) -> Iterator[Statement]:
    recoveries = _with_steady_demand(summary)
    if recoveries and all(recovery["dispatch_s"] is not None for recovery in recoveries):
        off_kw = max(recovery["dispatch_error_kw"] for recovery in recoveries)
        text = f"Dispatch recovered to within {off_kw:,.3f} kW of the least-cost optimum"
        yield Statement(True, f"{text}{_only_if_steady(summary)}.")


def _voltage_control(summary: Summary, holding: Collection[str]) -> Iterator[Statement]:
    for name, key, what in (
        ("voltage_recovery", "voltage_s", "the mean voltage to recover"),
        ("reactive_sharing", "sharing_s", "the reactive power to be shared"),
    ):
        times_s = [recovery[key] for recovery in _with_steady_demand(summary)]
        if name in holding and times_s and None not in times_s:
            yield Statement(
                True, f"It took up to {max(times_s):.2f} s for {what}{_only_if_steady(summary)}."
            )


def _tracking(check: Summary) -> Statement:
    if not check["worst"]:
        return Statement(
            True, "Frequency and dispatch followed the moving demand within their bands."
        )
    worst, limit = worst_and_limit(check)
    return Statement(
        True, f"With demand moving, {check['note']} for {worst} of the {limit} allowed."
    )


def _links(links: list[Summary]) -> Iterator[Statement]:
    """A warning tells of any that were late."""
    if not any(link["deadline_misses"] or link["overdue_s"] for link in links):
        oldest_ms = max(link["age_ms"]["max"] or 0.0 for link in links)
        yield Statement(
            True,
            f"No link missed its deadline. The oldest message in use was {oldest_ms:,.0f} ms old.",
        )


def _achievements(run: Run, summary: Summary) -> Iterator[Statement]:
    """Only of checks that hold, so that these never contradict the verdict or repeat it."""
    holding = {x["name"]: x for x in summary["verdict"]["checks"] if x["holds"]}
    if "recovery" in holding and summary["stages"]:
        yield _frequency(summary, run.description.requirements.settle_band_hz)
    if "dispatch" in holding:
        yield from _dispatch(summary)
    if "stability" not in failed_checks(summary["verdict"]):
        yield from _voltage_control(summary, holding)
    if "tracking" in holding:
        yield _tracking(holding["tracking"])
    # A controller that is off watches none of its links.
    if "links" in holding and not any(
        CONTROLLER_OFF in (x.type, x.kind.acts_as) for x in run.events
    ):
        yield from _links(summary["links"])
    curtailed_kwh = (summary["tracking"] or {}).get("curtailed_kwh") or 0.0
    if curtailed_kwh >= _LEAST_CURTAILED_KWH:
        yield Statement(None, f"{curtailed_kwh:,.1f} kWh of the available PV energy was curtailed.")


def _failures(run: Run, found: Verdict) -> list[Statement]:
    failed = [check for check in found["checks"] if check["holds"] is False]
    if run.failed:  # what broke after the last disturbance is part of the collapse
        last_s = [0.0, *(x.time_s for x in run.events if x.kind.disturbs_power_balance)][-1]
        by_relays = [x for x in failed if x["name"] in ("supply", "trips")]
        failed = [x for x in failed if x["name"] != "recovery" and x not in by_relays]
        failed = [x for x in failed if x["at_s"] < last_s] + by_relays
    return [Statement(False, f"{in_words(check)}.") for check in failed]


def verdict(run: Run, summary: Summary) -> list[Statement]:
    found = summary["verdict"]
    statements = [headline(found), *_ending(summary), *_failures(run, found)]
    if found["holds"] is False and (host := host_sentence(run, found)):
        statements.insert(0, Statement(False, host))
    if not run.failed:
        statements += _achievements(run, summary)
    if unserved_kwh := summary["unserved_kwh"]:
        statements.append(
            Statement(None, f"The energy not served was {rounded(unserved_kwh):,.9g} kWh.")
        )
    return [*statements, *_islands(found["islands"])]


def other_warnings(summary: Summary, said: list[Statement]) -> list[str]:
    """Those that are not among the statements already."""
    texts = {statement.text for statement in said}
    return [warning for warning in summary["warnings"] if warning not in texts]

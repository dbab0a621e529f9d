"""A summary in plain words."""

from dataclasses import dataclass

from mg_analysis.metrics.run import Run
from mg_analysis.metrics.summary import SETTLED_HZ, Summary
from mg_analysis.metrics.warnings import is_optimal, judged, listing
from mg_analysis.report.tables import span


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


def _frequency(stages: list[Summary]) -> Statement:
    band = f"{SETTLED_HZ * 1000:g} mHz"
    dip = min(stages, key=lambda stage: stage["nadir_hz"])
    rise_hz = max(stage["overshoot_hz"] for stage in stages)
    extreme = f"It rose by at most {rise_hz:.3f} Hz."
    if -dip["nadir_hz"] >= rise_hz:
        extreme = f"The deepest dip was {-dip['nadir_hz']:.3f} Hz, at {dip['nadir_at']}."
    stages = judged(stages)
    if unsettled := [stage for stage in stages if stage["settling_s"] is None]:
        spans = [f"{span(x)} ({x['frequency_error_hz'] * 1000:,.1f} mHz off)" for x in unsettled]
        text = f"Frequency did not recover to {band} during {listing(spans, 4)}."
        if stages[-1]["settling_s"] is not None:
            text += f" After the last event it did, in {stages[-1]['settling_s']:.2f} s."
        return Statement(False, f"{text} {extreme}")
    slowest_s = max(stage["settling_s"] for stage in stages)
    if max(rise_hz, -dip["nadir_hz"]) <= SETTLED_HZ:
        return Statement(True, f"Frequency stayed within {band} throughout.")
    text = f"Frequency recovered to within {band}, in {slowest_s:.2f} s at the slowest."
    return Statement(True, f"{text} {extreme}")


def _dispatch(run: Run, stages: list[Summary]) -> Statement:
    if run.problem is None:
        return Statement(None, "The distance from the optimum is unknown without the scenario.")
    worst = max(stages, key=lambda stage: stage["dispatch_error_kw"])
    off = f"{worst['dispatch_error_kw']:,.3f} kW"
    if all(is_optimal(run, stage) for stage in stages):
        return Statement(
            True, f"Dispatch ended every stage within {off} of the least-cost optimum."
        )
    text = f"Dispatch was not optimal: {off} off at {worst['end_s']:g} s"
    if worst is not stages[-1]:
        text += f", and {stages[-1]['dispatch_error_kw']:,.3f} kW off at the end"
    return Statement(False, f"{text}.")


def _profile(run: Run, summary: Summary) -> list[Statement]:
    if not (run.scenario and run.scenario.profile and (tracking := summary["tracking"])):
        return []
    rms_kw, max_kw = tracking["rms_error_kw"], tracking["max_error_kw"]
    text = f"Along the profile it was {rms_kw:,.3f} kW off (RMS), and {max_kw:,.3f} kW at worst."
    return [Statement(None, text)]


def _links(links: list[Summary]) -> Statement:
    if late := [x for x in links if x["deadline_misses"] or x["overdue_s"]]:
        names = listing([f"{link['from']}→{link['to']}" for link in late])
        return Statement(False, f"{len(late)} of {len(links)} links were late: {names}.")
    if not links:
        return Statement(None, "No links were recorded.")
    oldest_ms = max(link["age_ms"]["max"] or 0.0 for link in links)
    return Statement(
        True, f"No link was late. The oldest value in use was {oldest_ms:,.0f} ms old."
    )


def verdict(run: Run, summary: Summary) -> list[Statement]:
    if not (stages := summary["stages"]):
        return [*_ending(summary), Statement(None, "Too little was recorded to judge.")]
    dispatch = _dispatch(run, judged(stages))
    links = _links(summary["links"])
    return [*_ending(summary), _frequency(stages), dispatch, *_profile(run, summary), links]

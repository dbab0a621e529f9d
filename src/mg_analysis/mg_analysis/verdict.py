"""A summary in plain words."""

from dataclasses import dataclass

from mg_analysis.findings import is_optimal, listing
from mg_analysis.run import Run
from mg_analysis.summary import SETTLED_HZ, Summary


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
    if unsettled := [stage for stage in stages if stage["settling_s"] is None]:
        spans = listing([f"{stage['start_s']:g}–{stage['end_s']:g} s" for stage in unsettled], 4)
        off_mhz = stages[-1]["frequency_error_hz"] * 1000
        text = (
            f"Frequency did not recover to {band} during {spans}, and ended {off_mhz:,.1f} mHz off."
        )
        return Statement(False, f"{text} {extreme}")
    if not (slowest_s := max(stage["settling_s"] for stage in stages)):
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
    return [*_ending(summary), _frequency(stages), _dispatch(run, stages), _links(summary["links"])]

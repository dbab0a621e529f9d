"""A summary in plain words."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import starmap

from mg_analysis.checks import CHECKS
from mg_analysis.checks.energy import MIN_ENDURANCE_S
from mg_analysis.metrics.summary import Summary
from mg_analysis.metrics.verdict import Verdict, failed_checks, slow_computer_warning
from mg_analysis.numbers import rounded
from mg_analysis.report.islands import blackout_sentence, island_sentences
from mg_analysis.report.wording import in_words
from mg_analysis.rules.result import RUN_FAILED
from mg_analysis.signals.run import Run
from mg_common.errors import TickgridError
from mg_common.units import S_PER_HOUR

_LEAST_CURTAILED_KWH = 0.05


@dataclass(frozen=True)
class Statement:
    good: bool | None  # None: neither
    text: str
    leads: bool = False  # whether it belongs on the first screen, though it is no failure


def _ending(summary: Summary) -> list[Statement]:
    if summary["status"] == "failed":
        return [Statement(False, f"The run failed. {summary['reason']}")]
    if summary["status"] == "interrupted":
        return [Statement(None, f"The run was interrupted at {summary['simulated_s']:g} s.")]
    return []


def _failed_outside(found: Verdict) -> str:
    """Returns a sentence on the checks that failed outside `requirements.checks`, if any did."""
    failed = failed_checks(found, "other_checks")
    return f" Outside the verdict, it fails on {', '.join(failed)}." if failed else ""


def headline(found: Verdict) -> Statement:
    """Returns the verdict in one line, with the checks that it rests on if they were named."""
    named = found.get("named_checks")  # which an older release's verdict lacks
    if found["holds"]:
        text = (
            "it holds." if named else f"it holds. The run passes all {len(found['checks'])} checks."
        )
    else:
        word = "there is none" if found["holds"] is None else "it does not hold"
        text = f"{word}, since {found['reason']}."
    if named:
        text += f" It rests on {', '.join(named)} alone.{_failed_outside(found)}"
    return Statement(found["holds"], f"Verdict: {text}")


def require_holding(verdicts: Iterable[Verdict]) -> None:
    """Raises an error unless every verdict holds, as `--strict` asks."""
    for found in verdicts:
        if not found["holds"]:
            raise TickgridError(f"--strict needs a verdict that holds, but {found['reason']}.")


def _achievements(run: Run, summary: Summary) -> Iterator[Statement]:
    """Yields the remarks of the checks that passed, and then one on any curtailed PV energy."""
    for row in summary["verdict"]["checks"]:
        if row["holds"]:
            yield from starmap(Statement, CHECKS[row["name"]].if_it_holds(run, summary, row))
    curtailed_kwh = (summary["tracking"] or {}).get("curtailed_kwh") or 0.0
    if curtailed_kwh >= _LEAST_CURTAILED_KWH:
        yield Statement(None, f"{curtailed_kwh:,.1f} kWh of the available PV energy was curtailed.")


def _endurance(found: Verdict) -> Iterator[Statement]:
    """Yields a sentence on how long the final state can go on, unless a failure has said that."""
    rows = [*found["checks"], *found["other_checks"]]
    if found["endurance_s"] is None or any(x["key"] == MIN_ENDURANCE_S.path for x in rows):
        return
    lasts_s = found["endurance_s"]
    lasts = f"{rounded(lasts_s):,.9g} s"
    if lasts_s > S_PER_HOUR:
        lasts = f"{rounded(lasts_s / S_PER_HOUR):,.9g} h"
    yield Statement(None, f"The endurance is {lasts}. Then {found['after_endurance']}.")


def _failures(run: Run, found: Verdict) -> list[Statement]:
    failed = [x for x in [*found["checks"], *found["other_checks"]] if x["holds"] is False]
    if run.failed:  # what broke after the last disturbance is part of the collapse
        last_s = [0.0, *(x.time_s for x in run.events if x.kind.disturbs_power_balance)][-1]
        by_relays = [x for x in failed if CHECKS[x["name"]].judges_protection]
        failed = [x for x in failed if x["note"] != RUN_FAILED and x not in by_relays]
        failed = [x for x in failed if (x["at_s"] or 0.0) < last_s] + by_relays
    return [Statement(False, f"{in_words(check)}.") for check in failed]


def _undecided(found: Verdict) -> list[Statement]:
    """Explains each undecided check that the headline names, since its note may have the remedy."""
    reason = found["reason"] if found["holds"] is None else ""
    rows = [x for x in found["checks"] if x["holds"] is None and x["name"] in reason]
    return [Statement(None, f"{in_words(row)}.", leads=True) for row in rows]


def verdict(run: Run, summary: Summary) -> list[Statement]:
    found = summary["verdict"]
    statements = [headline(found), *_ending(summary), *_failures(run, found), *_undecided(found)]
    if run.damage:
        statements.insert(1, Statement(False, run.damage))
    if found["holds"] is False and (slow := slow_computer_warning(run, found)):
        statements.insert(0, Statement(False, slow))
    if blackout := blackout_sentence(run):
        statements.append(Statement(None, blackout, leads=True))
    if not run.failed:
        statements += [*_achievements(run, summary), *_endurance(found)]
    if unserved_kwh := summary["unserved_kwh"]:
        statements.append(
            Statement(None, f"The energy not served was {rounded(unserved_kwh):,.9g} kWh.")
        )
    return [*statements, *starmap(Statement, island_sentences(found["islands"]))]


def other_warnings(summary: Summary, said: list[Statement]) -> list[str]:
    """Returns the summary's warnings that are not among these statements already."""
    texts = {statement.text for statement in said}
    return [warning for warning in summary["warnings"] if warning not in texts]

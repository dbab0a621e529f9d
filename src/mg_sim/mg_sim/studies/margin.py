"""The delay margins: the longest link delays at which a system is stable, and at which it holds."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mg_analysis.checks import CHECKS, NAMED_CHECKS
from mg_analysis.metrics.notes import modelling_notes
from mg_analysis.metrics.summary import FORMAT, summarize
from mg_analysis.metrics.verdict import failed_checks, judge
from mg_analysis.report.scenario_check import theorem_facts
from mg_analysis.rules.control_errors import TRACKING_DISPATCH_SHARE
from mg_analysis.rules.declaration import Row
from mg_analysis.rules.result import Scope
from mg_analysis.scenarios import load_scenario
from mg_analysis.signals.timing import BRIEF_S
from mg_common.errors import InputError
from mg_scenario.resolve.criteria import criteria_moved
from mg_scenario.resolve.system import System, resolve
from mg_scenario.schema.fields import MAX_DELAY_MS
from mg_scenario.schema.requirements import CRITERIA, SETTLE_WITHIN_S
from mg_scenario.schema.scenario import Scenario
from mg_sim.studies.recovery import distance, gain_overrides, recovery_s
from mg_sim.studies.simulation import simulate_scenario

Margin = dict[str, Any]

_FIRST_MS = 10.0
_RESOLUTION = 0.02
_NOT_RETUNED = (
    "--retune changed nothing: the gains are given, or do not depend on the delay. "
    "For given ones, add --set control.gains=auto."
)


@dataclass(frozen=True)
class Question:
    within_s: float = 5.0
    max_delay_ms: float = 10_000.0
    links: Sequence[str] = ()  # each as "one,other"; none means every link
    frequency_only: bool = False
    retune: bool = False


def _chosen_links(system: System, given: Sequence[str]) -> list[tuple[str, str]]:
    known = {frozenset(map(str.lower, link)): link for link in system.plant.links}
    for text in given:
        if frozenset(text.lower().replace(",", " ").split()) not in known:
            example = ",".join(system.plant.links[0])
            raise InputError(f"--link {text}: there is no such link. Name one, as in {example}.")
    wanted = {frozenset(text.lower().replace(",", " ").split()) for text in given}
    return [link for ends, link in known.items() if ends in wanted or not given]


def _delayed(system: System, question: Question) -> Callable[[float], Scenario]:
    """Returns a function that takes a link delay in ms, and builds the scenario to test it."""
    scenario = system.scenario
    events = scenario.events_in_run
    if not scenario.has_links:
        problem = "sends no messages, so no delay can matter. Use `tickgrid sim`."
        raise scenario.document.error(("control", "algorithm"), problem)
    if not system.plant.links:
        problem = "there is no margin to find. Add a second one."
        raise scenario.document.error(("microgrids",), problem)
    if not events:
        raise scenario.document.error(("events",), "there is no margin to find. Add a load step.")
    chosen = _chosen_links(system, question.links)
    listed = scenario.communication.links
    pairs = set(map(frozenset, chosen))
    listed_pairs = {frozenset(link.ends) for link in listed}
    fixed: dict[str, Any] = {}
    for role, gains in system.gains_by_role.items():
        fixed |= {} if question.retune else gain_overrides(gains, role)

    def at(delay_ms: float) -> Scenario:
        delay = {"delay_ms": delay_ms, "delay_trace": None}
        links = [x.model_dump() | (delay if frozenset(x.ends) in pairs else {}) for x in listed]
        links += [{"between": x} | delay for x in chosen if frozenset(x) not in listed_pairs]
        # Long enough to see it stay recovered, and for the late messages to come back round.
        stage_s = 2 * question.within_s + 4 * delay_ms / 1000
        gaps_s = np.diff([event.at_s for event in events])
        gaps_s = np.where(gaps_s < BRIEF_S, gaps_s, np.maximum(gaps_s, stage_s))
        times_s = events[0].at_s + np.cumsum([0.0, *gaps_s])
        if scenario.requirements.criteria:  # which may need all the time that they were given
            stage_s = max(stage_s, (scenario.duration_s or 0.0) - events[-1].at_s)
        end_s = times_s[-1] + stage_s
        old_s = [*(event.at_s for event in events), scenario.duration_s or math.inf]
        overrides = {
            "duration_s": end_s,
            CRITERIA.path: criteria_moved(scenario, old_s, [*times_s, end_s]),
            "events": [x.model_dump() | {"at_s": t} for x, t in zip(events, times_s, strict=True)],
            "communication.links": links,
            "communication.delay_scale": 1,
            "record_hz": None,
            SETTLE_WITHIN_S.path: question.within_s,
        }
        if question.frequency_only:  # or `tracking` would still judge the dispatch
            overrides[TRACKING_DISPATCH_SHARE.path] = 1e15
        return load_scenario(scenario, fixed | overrides)

    return at


def _gains_follow_the_delay(delayed: Callable[[float], Scenario]) -> bool:
    prompt, late = (resolve(delayed(delay_ms)).gains_by_role for delay_ms in (0.0, 1000.0))
    return any((x != late[role][name]).any() for role in prompt for name, x in prompt[role].items())


def _criterion(scenario: Scenario, question: Question) -> str:
    if question.frequency_only:
        return "frequency"
    if scenario.control.voltage:
        return "frequency, dispatch, mean voltage and reactive sharing"
    return "frequency and dispatch"


def _notes(scenario: Scenario, question: Question) -> list[str]:
    notes = modelling_notes(scenario, scenario.plant.kind)
    if scenario.communication.follows_traces:
        where = "the named links" if question.links else "every link"
        notes.append(
            f"On {where}, the delay under trial takes the place of any trace and its losses."
        )
    return notes


def _bisect(holds: Callable[[float], bool], most_ms: float) -> tuple[float | None, float | None]:
    """Searches delays up to `most_ms`. Returns the longest that held and the shortest that failed.

    The first is None if even zero delay fails, and the second is None if `most_ms` holds.
    """
    if not holds(0.0):
        return None, 0.0
    good_ms = 0.0
    while holds(trial_ms := min(max(2 * good_ms, _FIRST_MS), most_ms)):
        good_ms = trial_ms
        if good_ms == most_ms:
            return good_ms, None
    bad_ms = trial_ms
    while bad_ms - good_ms > max(1.0, _RESOLUTION * good_ms):
        middle_ms = float(round((good_ms + bad_ms) / 2))
        if holds(middle_ms):
            good_ms = middle_ms
        else:
            bad_ms = middle_ms
    return good_ms, bad_ms


class _Trial(NamedTuple):
    """What one simulation, at one delay, showed."""

    row: dict[str, Any]  # in the summary's `trials`
    warnings: list[str]
    failures: list[Row]  # the checks that did not pass
    other_failures: list[str]  # outside `requirements.checks`
    not_judged: set[str]
    stable: bool | None  # None if that is unknown, as after a collapse


def _try(scenario: Scenario, question: Question) -> _Trial:
    """Simulates and judges the scenario. An unstable loop fails, whichever checks are named."""
    run = simulate_scenario(scenario)
    left_out = {x for x in CHECKS if question.frequency_only and CHECKS[x].besides_frequency}
    named = set(run.requirement(NAMED_CHECKS) or ())
    if named and named <= left_out:
        problem = "has no check that --frequency-only keeps. Add recovery, or drop that flag."
        raise scenario.document.error(("requirements", "checks"), problem)
    verdict = judge(run, Scope(), [name for name in CHECKS if name not in left_out])
    stability = [x for x in verdict["checks"] + verdict["other_checks"] if x["name"] == "stability"]
    checks = verdict["checks"] + [x for x in stability if x not in verdict["checks"]]
    not_judged = set()
    if not (run.plant.reports_grid or run.failed):
        # It reports too little for some checks. The margin leaves those out, and says so.
        not_judged = {x["name"] for x in checks if x["holds"] is None}
        not_judged -= {"recovery", "criteria", *named}
    failures = [x for x in checks if not x["holds"] and x["name"] not in not_judged]
    summary = summarize(run)
    row = {
        "recovery_s": recovery_s(run, distance(run, frequency_only=question.frequency_only)),
        "growth_per_s": summary["closed_loop"]["growth_per_s"],
        "fails": [x["name"] for x in failures],
    }
    return _Trial(
        row,
        summary["warnings"],
        failures,
        failed_checks(verdict, "other_checks"),
        not_judged,
        stability[0]["holds"] if stability else None,
    )


def find_margin(system: System, question: Question, progress: Callable[[float], None]) -> Margin:
    """Finds both margins by exponential search and bisection, with one simulation a trial.

    A trial puts a constant delay on the chosen links. After a trial with no delay, the delay
    doubles from 10 ms until a trial fails. Bisection then narrows the bracket to 2% of the delay,
    or 1 ms. The first search is for stability, and the second, below that, for the requirements.
    The method assumes that a system which passes at one delay passes at every shorter one, so it
    can miss a narrow range of failing delays.
    """
    if not 0 < question.within_s < math.inf:
        raise InputError(f"--within is {question.within_s:g}. Give a number of seconds above 0.")
    if not 0 < question.max_delay_ms <= MAX_DELAY_MS:
        raise InputError(f"--max-delay-ms must be above 0 and at most {MAX_DELAY_MS:,.0f}.")
    delayed = _delayed(system, question)
    retuned = question.retune and _gains_follow_the_delay(delayed)
    trials: dict[float, _Trial] = {}

    def trial(delay_ms: float) -> _Trial:
        if delay_ms not in trials:
            trials[delay_ms] = _try(delayed(delay_ms), question)
            progress(len(trials))
        return trials[delay_ms]

    stable_ms = unstable_ms = None
    if not system.scenario.plant.kind.why_not_copied:
        stable_ms, unstable_ms = _bisect(lambda x: bool(trial(x).stable), question.max_delay_ms)
    most_ms = question.max_delay_ms if stable_ms is None else stable_ms
    good_ms, bad_ms = _bisect(lambda x: not trial(x).failures, most_ms)
    bad_ms = unstable_ms if bad_ms is None else bad_ms
    if unstable_ms is not None and trials[unstable_ms].stable is None:
        unstable_ms = None

    notes = _notes(system.scenario, question)
    if question.retune and not retuned:
        notes.append(_NOT_RETUNED)
    return {
        "format": FORMAT,
        "within_s": question.within_s,
        "criterion": _criterion(system.scenario, question),
        "named_checks": NAMED_CHECKS.value_in(system.scenario.requirements),
        "links": list(question.links) or "all",
        "steps": "retuned for each delay" if retuned else "held as they are",
        "margin_ms": good_ms,
        "first_failure_ms": bad_ms,
        "stability_margin_ms": stable_ms,
        "first_unstable_ms": unstable_ms,
        "binding": [] if bad_ms is None else trials[bad_ms].failures,
        "other_fails": [] if good_ms is None else trials[good_ms].other_failures,
        "not_judged": sorted({name for x in trials.values() for name in x.not_judged}),
        "theorem": theorem_facts(system),
        "trials": [{"delay_ms": key} | trials[key].row for key in sorted(trials)],
        "notes": notes,
        "warnings_without_delay": trials[0.0].warnings,
    }

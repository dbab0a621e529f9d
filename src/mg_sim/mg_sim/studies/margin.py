"""The delay margin: the longest link delay at which a system still meets its requirements."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mg_analysis.checks import CHECKS
from mg_analysis.metrics.notes import modelling_notes
from mg_analysis.metrics.summary import FORMAT, summarize
from mg_analysis.metrics.verdict import judge
from mg_analysis.numbers import cell
from mg_analysis.report import page, provenance
from mg_analysis.report.figures.studies import margin_figure
from mg_analysis.report.scenario_check import theorem_facts, theorem_statement
from mg_analysis.report.statements import Statement
from mg_analysis.report.tables import Table
from mg_analysis.report.wording import in_words
from mg_analysis.rules.control_errors import TRACKING_DISPATCH_SHARE
from mg_analysis.rules.result import Scope
from mg_analysis.scenarios import load_scenario
from mg_analysis.signals.timing import BRIEF_S
from mg_common.errors import InputError, listing
from mg_scenario.resolve.system import System, resolve
from mg_scenario.schema.fields import MAX_DELAY_MS
from mg_scenario.schema.requirements import SETTLE_WITHIN_S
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
        overrides = {
            "duration_s": times_s[-1] + stage_s,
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


def find_margin(system: System, question: Question, progress: Callable[[float], None]) -> Margin:
    """Finds the delay margin by exponential search and bisection, with one simulation a trial.

    A trial puts a constant delay on the chosen links, and passes if every check holds. After a
    trial with no delay, the delay doubles from 10 ms until a trial fails. Bisection then narrows
    the bracket to 2% of the delay, or 1 ms. The method assumes that a system which holds at one
    delay holds at every shorter one, so it can miss a narrow range of failing delays.
    """
    if not 0 < question.within_s < math.inf:
        raise InputError(f"--within is {question.within_s:g}. Give a number of seconds above 0.")
    if not 0 < question.max_delay_ms <= MAX_DELAY_MS:
        raise InputError(f"--max-delay-ms must be above 0 and at most {MAX_DELAY_MS:,.0f}.")
    delayed = _delayed(system, question)
    retuned = question.retune and _gains_follow_the_delay(delayed)
    trials: dict[float, float | None] = {}
    failures: dict[float, list[dict[str, Any]]] = {}
    warnings: list[str] = []
    unjudged: set[str] = set()
    names = [
        name for name, x in CHECKS.items() if not (question.frequency_only and x.besides_frequency)
    ]

    def holds(delay_ms: float) -> bool:
        run = simulate_scenario(delayed(delay_ms))
        errors = distance(run, frequency_only=question.frequency_only)
        trials[delay_ms] = recovery_s(run, errors)
        checks = judge(run, Scope(), names)["checks"]
        if not (run.plant.reports_grid or run.failed):
            # It reports too little for some checks. The margin leaves those out, and says so.
            left_out = {x["name"] for x in checks if x["holds"] is None} - {"recovery"}
            unjudged.update(left_out)
            checks = [x for x in checks if x["name"] not in left_out]
        failures[delay_ms] = [x for x in checks if not x["holds"]]
        if not delay_ms:
            warnings.extend(summarize(run)["warnings"])
        progress(len(trials))
        return not failures[delay_ms]

    good_ms, bad_ms = _bisect(holds, question.max_delay_ms)
    notes = _notes(system.scenario, question)
    if question.retune and not retuned:
        notes.append(_NOT_RETUNED)
    return {
        "format": FORMAT,
        "within_s": question.within_s,
        "criterion": _criterion(system.scenario, question),
        "links": list(question.links) or "all",
        "steps": "retuned for each delay" if retuned else "held as they are",
        "margin_ms": good_ms,
        "first_failure_ms": bad_ms,
        "binding": [] if bad_ms is None else failures[bad_ms],
        "not_judged": sorted(unjudged),
        "theorem": theorem_facts(system),
        "trials": [
            {
                "delay_ms": key,
                "recovery_s": trials[key],
                "fails": [x["name"] for x in failures[key]],
            }
            for key in sorted(trials)
        ],
        "notes": notes,
        "warnings_without_delay": warnings,
    }


def _links_in_words(margin: Margin) -> str:
    return "every link" if margin["links"] == "all" else " and ".join(margin["links"])


def margin_statements(margin: Margin) -> list[Statement]:
    goal = f"recovery of {margin['criterion']} within {margin['within_s']:g} s"
    where = _links_in_words(margin)
    binding = "; ".join(map(in_words, margin["binding"]))
    if margin["margin_ms"] is None:
        text = f"The requirements, with {goal}, fail even with no delay: {binding}."
        found = [Statement(False, " ".join([text, *margin["warnings_without_delay"][:3]]))]
    else:
        bound = "at least " if margin["first_failure_ms"] is None else ""
        bound += f"{margin['margin_ms']:,.0f} ms"
        text = (
            f"The delay margin is {bound} on {where}, with the gains {margin['steps']}. Up to that "
            f"delay the requirements hold, with {goal}."
        )
        found = [Statement(True, text)]
        if margin["not_judged"]:
            left_out = listing(margin["not_judged"], len(CHECKS))
            found = [Statement(None, f"{text} The plant reports too little to judge {left_out}.")]
        if binding:
            failure = f"At {margin['first_failure_ms']:,.0f} ms the run fails on {binding}."
            found.append(Statement(None, failure))
    theorem = margin["theorem"]
    if theorem["zeta"] is None:  # the law is not one of the paper's
        return found
    certified_ms = theorem["max_delay_ms"]
    allowed = "no delay" if certified_ms is None else f"delays up to {certified_ms:,.4g} ms"
    text = f"With the scenario's gains, the paper's sufficient condition allows {allowed}."
    return [*found, Statement(None, text), theorem_statement(theorem)]


def trials_table(margin: Margin) -> Table:
    rows = [
        [cell(x["delay_ms"]), cell(x["recovery_s"], ".2f", "never"), ", ".join(x["fails"]) or "–"]
        for x in margin["trials"]
    ]
    failing = {index for index, trial in enumerate(margin["trials"]) if trial["fails"]}
    header = ["delay (ms)", "recovery time (s)", "failed checks"]
    legend = (
        "The recovery time is the longest that a disturbance took to settle, in "
        f"{margin['criterion']}."
    )
    return Table(
        "Trials: one simulation at each delay", header, rows, failing=failing, legend=legend
    )


def _drawings(margin: Margin) -> Iterator[page.Drawing]:
    caption = "Each point is one run. A mark at the top is a run that never recovered."
    yield page.Drawing("margin", "Recovery time against delay", caption, margin_figure(margin))


def write_margin(
    margin: Margin, scenario: Scenario, command: str, folder: Path, *, figures: bool = True
) -> None:
    page.write_json(folder / "summary.json", margin)
    where = _links_in_words(margin)
    varied = f"the delay of {where}, in place of the scenario's, with the events moved apart"
    parts: list[page.Part] = [
        page.Findings(margin_statements(margin)),
        provenance.of_study(command, [scenario], {"varied": varied}),
        page.notes_part(margin["notes"]),
        *(page.save_drawings(_drawings(margin), folder, pdf=True) if figures else []),
        trials_table(margin),
    ]
    page.write_page(folder, "Delay margin", scenario.title, parts)

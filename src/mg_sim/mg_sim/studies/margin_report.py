"""The delay margins in words, as a table and as a page."""

from collections.abc import Collection, Iterator
from pathlib import Path

from mg_analysis.checks import CHECKS
from mg_analysis.numbers import cell
from mg_analysis.report import page, provenance
from mg_analysis.report.figures.studies import margin_figure
from mg_analysis.report.scenario_check import theorem_statement
from mg_analysis.report.statements import Statement
from mg_analysis.report.tables import Table
from mg_analysis.report.wording import in_words
from mg_common.errors import listing
from mg_scenario.schema.scenario import Scenario
from mg_sim.studies.margin import Margin


def _links_in_words(margin: Margin) -> str:
    return "every link" if margin["links"] == "all" else " and ".join(margin["links"])


def _of_stability(margin: Margin) -> Statement:
    stable_ms, unstable_ms = margin["stability_margin_ms"], margin["first_unstable_ms"]
    if unstable_ms == 0:
        return Statement(False, "The closed loop is unstable even with no delay.")
    if stable_ms is None:
        return Statement(None, "The closed loop's stability could not be tested.")
    if unstable_ms is not None:
        return Statement(
            None,
            f"The classical delay margin is {stable_ms:,.0f} ms: the closed loop is stable up to "
            f"there, and unstable at {unstable_ms:,.0f} ms.",
        )
    longer = any(trial["delay_ms"] > stable_ms for trial in margin["trials"])
    why = "At longer delays the test could not tell." if longer else "No longer delay was tried."
    return Statement(None, f"The classical delay margin is at least {stable_ms:,.0f} ms. {why}")


def margin_statements(margin: Margin) -> list[Statement]:
    goal = f"recovery of {margin['criterion']} within {margin['within_s']:g} s"
    if margin["named_checks"]:
        goal = f"{', '.join(margin['named_checks'])} alone, and {margin['within_s']:g} s to recover"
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
        if others := ", ".join(margin["other_fails"]):
            found.append(Statement(False, f"At the margin it fails on {others}, outside the list."))
    found.append(_of_stability(margin))
    theorem = margin["theorem"]
    if theorem["zeta"] is None:  # the law is not one of the paper's
        return found
    certified_ms = theorem["max_delay_ms"]
    allowed = "no delay" if certified_ms is None else f"delays up to {certified_ms:,.4g} ms"
    text = f"With the scenario's gains, the paper's sufficient condition allows {allowed}."
    return [*found, Statement(None, text), theorem_statement(theorem)]


def trials_table(margin: Margin) -> Table:
    rows = [
        [
            cell(x["delay_ms"]),
            cell(x["recovery_s"], ".2f", "never"),
            cell(x["growth_per_s"], "+.2g"),
            ", ".join(x["fails"]) or "–",
        ]
        for x in margin["trials"]
    ]
    failing = {index for index, trial in enumerate(margin["trials"]) if trial["fails"]}
    header = ["delay (ms)", "recovery time (s)", "growth rate (1/s)", "failed checks"]
    legend = (
        "The recovery time is the longest that a disturbance took to settle, in "
        f"{margin['criterion']}. The closed loop is unstable if its growth rate is above 0."
    )
    return Table(
        "Trials: one simulation at each delay", header, rows, failing=failing, legend=legend
    )


def _drawings(margin: Margin) -> Iterator[page.Drawing]:
    caption = "Each point is one run. A mark at the top is a run that never recovered."
    yield page.Drawing("margin", "Recovery time against delay", caption, margin_figure(margin))


def write_margin(
    margin: Margin, scenario: Scenario, command: str, folder: Path, formats: Collection[str]
) -> None:
    page.write_json(folder / "summary.json", margin)
    where = _links_in_words(margin)
    varied = f"the delay of {where}, in place of the scenario's, with the events moved apart"
    parts: list[page.Part] = [
        page.Findings(margin_statements(margin)),
        provenance.of_study(command, [scenario], {"varied": varied}),
        page.notes_part(margin["notes"]),
        *(page.save_drawings(_drawings(margin), folder, formats) if formats else []),
        trials_table(margin),
    ]
    page.write_page(folder, "Delay margin", scenario.title, parts)

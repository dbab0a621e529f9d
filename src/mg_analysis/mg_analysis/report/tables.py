"""A summary as tables of text, for the page and the terminal alike."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from mg_analysis.checks import CHECKS
from mg_analysis.checks.criteria import condition_in_words, measured_in_words
from mg_analysis.metrics.summary import VOLTAGE_KEYS, Summary
from mg_analysis.metrics.verdict import failed_checks
from mg_analysis.numbers import cell, rounded
from mg_analysis.report.wording import quantity_of
from mg_control.design.objectives import ECONOMIC, objective_named


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]
    numeric: bool = True  # after the first column
    failing: Collection[int] = ()  # the rows that are marked
    legend: str = ""  # under the table: what its headings mean


def span(stage: Summary) -> str:
    return f"{stage['start_s']:g}–{stage['end_s']:g} s"


class Metric(NamedTuple):
    heading: str
    spec: str
    missing: str = "–"  # what no value means
    definition: str = ""  # for the legend

    def text(self, value: Any) -> str:
        return cell(value, self.spec, self.missing)


# By the summary's key. Every table and figure takes its words from here.
METRICS = {
    "demand_kw": Metric("demand (kW)", ",.2f"),
    "unserved_kw": Metric("not served (kW)", ",.2f"),
    "loss_kw": Metric("losses (kW)", ",.2f"),
    "nadir_hz": Metric(
        "nadir (Hz)",
        "+.3f",
        definition="Δf is the deviation from nominal frequency, and the nadir is its lowest value.",
    ),
    "overshoot_hz": Metric("highest Δf (Hz)", "+.3f"),
    "settling_s": Metric(
        "settling time (s)",
        ".2f",
        "never",
        "The settling time runs from an event until |Δf| stays within requirements.settle_band_hz.",
    ),
    "frequency_error_hz": Metric("final |Δf| (Hz)", ".4f"),
    "dispatch_error_kw": Metric(
        "dispatch error (kW)",
        ",.2f",
        definition="The dispatch error is the largest final difference between a unit's output "
        "and its optimum under control.objective.",
    ),
    "dispatch_s": Metric(
        "dispatch time (s)",
        ".2f",
        "never",
        "The dispatch time runs from an event until every unit stays at its optimum, "
        "to within requirements.dispatch_band_share.",
    ),
    "excess_cost_percent": Metric(
        "excess cost (%)", ".4f", definition="The excess cost is the run's cost above the optimum."
    ),
    "mean_voltage_error_pu": Metric(
        "mean voltage error (pu)",
        ".4f",
        definition="The mean voltage error is how far the mean of the running units' bus voltages "
        "ends from 1 pu.",
    ),
    "voltage_s": Metric(
        "voltage time (s)",
        ".2f",
        "never",
        "The voltage time runs from an event until that mean stays within "
        "requirements.mean_voltage_band_pu.",
    ),
    "sharing_error": Metric(
        "sharing error",
        ".4f",
        definition="The sharing error is the final difference between the highest and the lowest "
        "Q / rating, leaving out units that a reactive limit holds.",
    ),
    "sharing_s": Metric(
        "sharing time (s)",
        ".2f",
        "never",
        "The sharing time runs until that difference stays within "
        "requirements.reactive_sharing_band.",
    ),
    "growth_per_s": Metric(
        "growth rate (1/s)",
        "+.3g",
        "not known",
        "A small disturbance of the closed loop goes as exp(growth rate · t).",
    ),
    "unserved_kwh": Metric("energy not served (kWh)", ",.3f"),
    "messages_sent": Metric("messages", ",.0f"),
}
DEVIATIONS = ["nadir_hz", "overshoot_hz", "frequency_error_hz", "dispatch_error_kw"]
STAGE_KEYS = [
    "demand_kw",
    "loss_kw",
    "nadir_hz",
    "overshoot_hz",
    "settling_s",
    "frequency_error_hz",
    "dispatch_error_kw",
]


def definitions(keys: Collection[str]) -> str:
    """Returns the legend for these metrics, in an order that defines Δf before it is used."""
    return " ".join(x.definition for key, x in METRICS.items() if key in keys and x.definition)


_CHECKS_LEGEND = (
    "The worst value is the one nearest to its limit, or furthest beyond it. A residual is what "
    "remains when the grid should have recovered from a disturbance. The scenario's "
    "`requirements` set the limits."
)
_MOST_BRANCHES = 30
_UNITS = {"ms": "ms", "s": "s", "hz": "Hz", "kw": "kW", "kvar": "kvar", "kwh": "kWh", "pu": "pu"}
_SECTIONS = ("communication", "control", "plant", "requirements")


def key_headings(keys: list[str]) -> list[str]:
    """Turns a scenario's keys into headings: communication.delay_ms becomes 'delay (ms)'."""

    def heading(key: str) -> str:
        section, _, rest = key.partition(".")
        words = re.split(r"[._]", rest if rest and section in _SECTIONS else key)
        if len(words) > 1 and words[-1] in _UNITS and words[-2] != "per":
            words[-1] = f"({_UNITS[words[-1]]})"
        return " ".join("law" if word == "algorithm" else word for word in words)

    return list(map(heading, keys))


def failing_rows(results: Iterable[Summary]) -> set[int]:
    return {index for index, result in enumerate(results) if result["holds"] is False}


def verdict_word(holds: bool | None) -> str:
    return {True: "holds", False: "FAILS", None: "unknown"}[holds]


def verdict_cell(verdict: Summary, why: str = "") -> str:
    """Returns a verdict for a table's cell, with the checks that it rests on if they were named."""
    text = f"{verdict_word(verdict['holds'])} {why}".strip()
    if named := verdict.get("named_checks"):
        text += f", on {' '.join(named)} alone"
    if outside := failed_checks(verdict, "other_checks"):
        text += f" (and fails on {' '.join(outside)})"
    return text


def _result_cell(row: Summary, *, decides: bool) -> str:
    text: str = row["note"] if row["holds"] is None else verdict_word(row["holds"])
    return text if decides else f"{text} (outside the verdict)"


def check_table(verdict: Summary) -> Table:
    checks = [*verdict["checks"], *verdict["other_checks"]]
    rows = [
        [
            x["name"],
            _result_cell(x, decides=x in verdict["checks"]),
            quantity_of(x).name,
            *quantity_of(x).worst_and_limit(x),
            cell(x["where"]),
            cell(x["at_s"], ",.10g"),
        ]
        for x in checks
    ]
    header = ["check", "result", "quantity", "worst value", "limit", "where", "when (s)"]
    legends = [CHECKS[x["name"]].legend for x in checks]
    legend = " ".join([_CHECKS_LEGEND, *filter(None, legends)])
    return Table("Checks", header, rows, failing=failing_rows(checks), legend=legend)


def criteria_table(verdict: Summary) -> Table:
    criteria = verdict["criteria"]
    decides = any(x["name"] == "criteria" for x in verdict["checks"])
    rows = [
        [x["name"], condition_in_words(x), measured_in_words(x), _result_cell(x, decides=decides)]
        for x in criteria
    ]
    header = ["criterion", "it fails on", "measured value", "result"]
    return Table("Criteria", header, rows, numeric=False, failing=failing_rows(criteria))


def stage_table(summary: Summary) -> Table:
    keys = STAGE_KEYS
    if any(stage["unserved_kw"] for stage in summary["stages"]):
        keys = [keys[0], "unserved_kw", *keys[1:]]
    rows = [
        [span(stage), *(METRICS[key].text(stage[key]) for key in keys)]
        for stage in summary["stages"]
    ]
    header = ["stage", *(METRICS[key].heading for key in keys)]
    title = "Stages: the intervals between events"
    return Table(title, header, rows, legend=definitions(STAGE_KEYS))


def voltage_table(summary: Summary) -> Table:
    rows = [
        [span(stage), *(METRICS[key].text(stage[key]) for key in VOLTAGE_KEYS)]
        for stage in summary["stages"]
        if stage["sharing_error"] is not None
    ]
    header = ["stage", *(METRICS[key].heading for key in VOLTAGE_KEYS)]
    return Table("Voltage control", header, rows, legend=definitions(VOLTAGE_KEYS))


def dispatch_table(summary: Summary, last_stages: int) -> Table:
    stages = summary["stages"][-last_stages:]
    optimum = objective_named(summary["objective"]).optimum
    shown = ["Generation", optimum] if optimum else ["Generation"]

    def pair(stage: Summary, name: str) -> str:
        kw = [stage["generation_kw"][name], (stage["optimal_kw"] or {}).get(name)]
        return " / ".join(cell(x, ",.2f") for x in kw[: len(shown)])

    return Table(
        f"{' / '.join(shown)}, at the end of each stage (kW)",
        ["unit", *map(span, stages)],
        [[name, *(pair(stage, name) for stage in stages)] for name in summary["controllers"]],
    )


def branch_table(summary: Summary) -> Table:
    branches = sorted(summary["branches"], key=lambda branch: -branch["peak_loading"])
    rows = [
        [
            branch["name"],
            cell(100 * branch["peak_loading"], ".1f"),
            cell(branch["peak_at_s"], ",.10g"),
            cell(100 * branch["final_loading"], ".1f"),
        ]
        for branch in branches[:_MOST_BRANCHES]
    ]
    header = ["branch", "peak loading (%)", "at (s)", "final loading (%)"]
    legend = "A branch's loading is the current at its more loaded end, over its rated current."
    if len(branches) > _MOST_BRANCHES:
        legend += f" These are the most loaded of {len(branches):,}; summary.json has them all."
    return Table("Lines and transformers", header, rows, legend=legend)


def link_table(summary: Summary) -> Table:
    ages = [f"{key} age (ms)" for key in ("min", "mean", "max")]
    rows = [
        [
            f"{link['from']}→{link['to']}",
            *(cell(age_ms, ",.0f") for age_ms in link["age_ms"].values()),
            cell(link["deadline_ms"], ",.0f"),
            cell(link["deadline_misses"], ","),
            cell(link["overdue_s"], ".2f"),
        ]
        for link in summary["links"]
    ]
    header = ["link", *ages, "deadline (ms)", "misses", "overdue (s)"]
    legend = (
        "The age is the time since the message in use was sent. A link misses its deadline when "
        "that age exceeds it, and is overdue until a newer message arrives."
    )
    return Table("Communication links", header, rows, legend=legend)


def controller_table(summary: Summary) -> Table:
    rows = [
        [name, cell(x["iterations"], ","), cell(x["rate_hz"], ",.0f"), cell(x["timer_hz"], ",.1f")]
        for name, x in summary["controllers"].items()
    ]
    header = ["unit", "iterations", "iteration rate (Hz)", "control cycle rate (Hz)"]
    legend = "In each control cycle a controller reads its inputs, iterates its law, and sends."
    return Table("Controllers", header, rows, legend=legend)


def event_table(summary: Summary) -> Table:
    rows = [
        [f"#{number}  {event['what']}", cell(event["at_s"]), event["cause"] or "–"]
        for number, event in enumerate(summary["events"], 1)
    ]
    return Table("Events", ["event", "time (s)", "cause"], rows, numeric=False)


def interruption_table(summary: Summary) -> Table:
    rows = [
        [
            x["unit"] or "the recorder",
            x["state"],
            *(cell(x[key], ",.1f") for key in ("start_s", "end_s")),
        ]
        for x in (summary["site"]["interruptions"] if summary["site"] else [])
    ]
    legend = (
        "An absent controller was not running. One that was unheard may have been dead, frozen or "
        "cut off from the recorder. Either counts as out of service, at 0 kW."
    )
    header = ["unit", "state", "from (s)", "to (s)"]
    return Table("Interruptions", header, rows, numeric=False, legend=legend)


def tracking_table(summary: Summary) -> Table:
    labels = {
        "rms_error_kw": "RMS dispatch error (kW)",
        "max_error_kw": "largest dispatch error (kW)",
        "excess_cost": "excess cost (in the costs' currency)",
        "excess_cost_percent": "excess cost (%)",
        "curtailed_kwh": "PV energy curtailed (kWh)",
    }
    values = (summary["tracking"] or {}).items()
    rows = [[labels[key], cell(rounded(x), ",.9g")] for key, x in values if x is not None]
    return Table(
        f"{'Economic dispatch' if summary['objective'] == ECONOMIC.name else 'Dispatch'} over the "
        "whole run, against the optimum of each instant",
        ["measure", "value"],
        rows,
    )


def device_table(summary: Summary) -> Table:
    rows = [
        [
            x["name"],
            cell(100 * x["reading_share"], ".1f"),
            cell(100 * x["following_share"], ".1f"),
            cell(100 * x["confirmed_share"], ".1f"),
            cell(x["writes"], ","),
            cell(x["missed_cycles"], ","),
            x["fallback"] or "–",
        ]
        for x in summary["devices"]
    ]
    header = ["unit", "with a reading (%)", "following (%)", "confirmed (%)", "writes"]
    header += ["missed cycles", "last fallback"]
    legend = (
        "A device is following while it reads back its controller's set-points, and its power "
        "does not contradict them. What it was sent is confirmed while its power bears that out."
    )
    return Table("Modbus devices", header, rows, legend=legend)

"""A summary as tables of text, for the page and the terminal alike."""

from dataclasses import dataclass
from typing import Any

from mg_analysis.metrics.summary import Summary


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]
    numeric: bool = True  # after the first column


def cell(value: Any, spec: str = ",.6g", missing: str = "–") -> str:
    if value is None:
        return missing
    if isinstance(value, str):
        return value
    text = format(value, spec)
    return text.lstrip("-+") if not text.strip("-+0.") else text


def span(stage: Summary) -> str:
    return f"{stage['start_s']:g}–{stage['end_s']:g} s"


# Heading, key, format, and what a missing value means.
STAGE_METRICS = [
    ("demand (kW)", "demand_kw", ",.2f", "–"),
    ("losses (kW)", "loss_kw", ",.2f", "–"),
    ("dip (Hz)", "nadir_hz", ".3f", "–"),
    ("overshoot (Hz)", "overshoot_hz", ".3f", "–"),
    ("settling (s)", "settling_s", ".2f", "never"),
    ("final error (Hz)", "frequency_error_hz", ".4f", "–"),
    ("off optimum (kW)", "dispatch_error_kw", ",.3f", "–"),
]


def verdict_word(holds: bool | None) -> str:
    return {True: "holds", False: "FAILS", None: "unknown"}[holds]


def check_table(verdict: Summary) -> Table:
    rows = [
        [
            x["name"],
            x["note"] if x["holds"] is None else verdict_word(x["holds"]),
            *(
                cell(x[key], ",.4g") + f" {x['unit']}" * (x[key] is not None)
                for key in ("worst", "limit")
            ),
            cell(x["where"]),
            cell(x["at_s"], ",.10g"),
        ]
        for x in verdict["checks"]
    ]
    return Table("Checks", ["check", "result", "worst", "limit", "where", "when (s)"], rows)


def stage_table(summary: Summary) -> Table:
    rows = [
        [span(stage), *(cell(stage[key], *look) for _, key, *look in STAGE_METRICS)]
        for stage in summary["stages"]
    ]
    return Table("Stages", ["stage", *(metric[0] for metric in STAGE_METRICS)], rows)


def dispatch_table(summary: Summary, last_stages: int) -> Table:
    stages = summary["stages"][-last_stages:]

    def pair(stage: Summary, name: str) -> str:
        optimal_kw = (stage["optimal_kw"] or {}).get(name)
        return f"{cell(stage['generation_kw'][name], ',.2f')} / {cell(optimal_kw, ',.2f')}"

    return Table(
        "Generation / optimum at the end of a stage (kW)",
        ["microgrid", *map(span, stages)],
        [[name, *(pair(stage, name) for stage in stages)] for name in summary["controllers"]],
    )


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
    return Table("Links", ["link", *ages, "deadline (ms)", "misses", "overdue (s)"], rows)


def controller_table(summary: Summary) -> Table:
    rows = [
        [name, cell(x["iterations"], ","), cell(x["rate_hz"], ",.1f"), cell(x["timer_hz"], ",.1f")]
        for name, x in summary["controllers"].items()
    ]
    return Table("Controllers", ["microgrid", "iterations", "rate (Hz)", "timer (Hz)"], rows)


def event_table(summary: Summary) -> Table:
    rows = [
        [f"#{number}  {event['what']}", cell(event["at_s"])]
        for number, event in enumerate(summary["events"], 1)
    ]
    return Table("Events", ["event", "time (s)"], rows)


def tracking_table(summary: Summary) -> Table:
    labels = {
        "rms_error_kw": "RMS distance from the optimum (kW)",
        "max_error_kw": "largest distance (kW)",
        "excess_cost": "excess cost",
        "excess_cost_percent": "excess cost (%)",
    }
    rows = [[labels[key], cell(x, ",.4g")] for key, x in (summary["tracking"] or {}).items()]
    return Table("Tracking over the whole run", ["measure", "value"], rows)

"""The report on several runs."""

from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from mg_analysis.metrics.summary import FORMAT, Summary, summarize
from mg_analysis.report import page, provenance
from mg_analysis.report.figures import overlay
from mg_analysis.report.settings import differing_settings
from mg_analysis.report.statements import Statement, other_warnings, verdict
from mg_analysis.report.tables import (
    DEVIATIONS,
    METRICS,
    STAGE_KEYS,
    Table,
    cell,
    criteria_table,
    definitions,
    span,
    verdict_cell,
)
from mg_analysis.signals.run import Run


def _at_rest(stage: Summary | None) -> bool:
    return stage is not None and not any(round(stage[key] or 0.0, 3) for key in DEVIATIONS)


def _criteria_rows(verdicts: list[Summary]) -> list[list[str]]:
    """Returns a row for each criterion's name, with each run's result and measured value."""
    cells = [
        {name: f"{result} ({value})" for name, _, value, result in criteria_table(x).rows}
        for x in verdicts
    ]
    names = dict.fromkeys(name for own in cells for name in own)
    return [[f"· {name}", *(own.get(name, "–") for own in cells)] for name in names]


def difference_table(summaries: Mapping[str, Summary]) -> Table:
    """Tabulates several runs side by side, with each one's difference from the first run.

    The runs' stages (intervals between events) are matched by their order. The first stage is left
    out if no run has a frequency or dispatch error in it.
    """
    rows = [["verdict", *(verdict_cell(x["verdict"]) for x in summaries.values())]]
    rows += _criteria_rows([summary["verdict"] for summary in summaries.values()])
    keys = STAGE_KEYS
    if any(summary["voltage_algorithm"] for summary in summaries.values()):
        keys = [*keys, "mean_voltage_error_pu", "sharing_error"]
    count = max(len(summary["stages"]) for summary in summaries.values())
    for index in range(count):
        stages = [next(iter(x["stages"][index:]), None) for x in summaries.values()]
        if index == 0 and count > 1 and all(map(_at_rest, stages)):
            continue
        rows.append([f"stage {index + 1}", *(span(stage) if stage else "–" for stage in stages)])
        for key in keys:
            metric = METRICS[key]
            texts = [metric.text(stage[key]) if stage else "–" for stage in stages]
            first, *others = [stage and stage[key] for stage in stages]
            for column, value in enumerate(others, 1):
                if first is not None and value is not None:
                    texts[column] += f" ({cell(value - first, '+' + metric.spec.lstrip('+'))})"
            rows.append([f"· {metric.heading}", *texts])
    title = "Results (in brackets: the difference from the first run)"
    legend = f"A stage is the interval between two events. {definitions(keys)}"
    return Table(title, ["", *summaries], rows, legend=legend)


def verdicts(runs: Mapping[str, Run], summaries: Mapping[str, Summary]) -> list[Statement]:
    said = {label: verdict(run, summaries[label]) for label, run in runs.items()}
    return [
        Statement(summaries[label]["verdict"]["holds"], f"{label}: {' '.join(x.text for x in own)}")
        for label, own in said.items()
    ]


def _drawings(runs: Mapping[str, Run]) -> Iterator[page.Drawing]:
    for name, x in overlay.COMPARED.items():
        yield page.Drawing(name, x.title, x.caption, overlay.overlay(runs, x.label, x.signal))


def _remarks(by_run: Mapping[str, list[str]]) -> list[str]:
    """Merges the runs' remarks. Each appears once, prefixed by the labels of its runs."""
    about: dict[str, list[str]] = {}
    for label, texts in by_run.items():
        for text in texts:
            about.setdefault(text, []).append(label)
    return [f"{', '.join(labels)}: {text}" for text, labels in about.items()]


def write_comparison(
    runs: Mapping[str, Run], folder: Path, formats: Collection[str]
) -> dict[str, Any]:
    summaries = {label: summarize(run) for label, run in runs.items()}
    result = {"format": FORMAT, "runs": summaries}
    page.write_json(folder / "summary.json", result)
    warnings = {label: other_warnings(x, verdict(runs[label], x)) for label, x in summaries.items()}
    not_checked = {label: x["verdict"]["not_checked"] for label, x in summaries.items()}
    parts: list[page.Part] = [
        differing_settings(runs),
        page.Findings(verdicts(runs, summaries)),
        page.warnings_part(_remarks(warnings)),
        page.not_checked_part(_remarks(not_checked)),
        difference_table(summaries),
        *page.save_drawings(_drawings(runs), folder, formats),
        *provenance.of_runs(runs),
        page.notes_part(_remarks({label: x["notes"] for label, x in summaries.items()})),
    ]
    page.write_page(folder, f"{len(runs)} runs compared", " · ".join(runs), parts)
    return result

"""The report on several runs."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from mg_analysis.metrics.run import Run
from mg_analysis.metrics.summary import FORMAT, Summary, summarize
from mg_analysis.report.figures import overlay
from mg_analysis.report.figures.canvas import style
from mg_analysis.report.page import Drawing, save_drawings, write_json, write_page
from mg_analysis.report.statements import Statement, verdict
from mg_analysis.report.tables import STAGE_METRICS, Table, cell, span, verdict_word


def difference_table(summaries: Mapping[str, Summary]) -> Table:
    """Stages are matched by their order."""
    rows = [["verdict", *(verdict_word(x["verdict"]["holds"]) for x in summaries.values())]]
    for index in range(max(len(summary["stages"]) for summary in summaries.values())):
        stages = [next(iter(x["stages"][index:]), None) for x in summaries.values()]
        rows.append([f"stage {index + 1}", *(span(stage) if stage else "–" for stage in stages)])
        for heading, key, spec, missing in STAGE_METRICS:
            texts = [cell(stage[key], spec, missing) if stage else "–" for stage in stages]
            first, *others = [stage and stage[key] for stage in stages]
            for column, value in enumerate(others, 1):
                if first is not None and value is not None:
                    texts[column] += f" ({cell(value - first, '+' + spec)})"
            rows.append([f"· {heading}", *texts])
    return Table("Differences (in brackets: from the first run)", ["", *summaries], rows)


def _flat(data: Any, path: str) -> Iterator[tuple[str, Any]]:
    if isinstance(data, list) and data and all(isinstance(item, dict) for item in data):
        data = {item.get("name", index): item for index, item in enumerate(data)}
    if isinstance(data, dict):
        for key, value in data.items():
            yield from _flat(value, f"{path}.{key}".lstrip("."))
    else:
        yield path, data


def _settings_table(runs: Mapping[str, Run]) -> Table:
    settings = [dict(_flat(x.scenario.as_data() if x.scenario else {}, "")) for x in runs.values()]
    known = [one for one in settings if one]
    keys = dict.fromkeys(key for one in known for key in one)
    rows = [
        [key, *(str(one.get(key, "–"))[:60] for one in settings)]
        for key in keys
        if any(one.get(key) != known[0].get(key) for one in known)
    ]
    return Table("Settings that differ", ["key", *runs], rows)


def _drawings(runs: Mapping[str, Run]) -> Iterator[Drawing]:
    for name, x in overlay.COMPARED.items():
        yield name, x.title, x.caption, overlay.overlay(runs, x.label, x.signal)


def write_comparison(runs: Mapping[str, Run], folder: Path) -> dict[str, Any]:
    summaries = {label: summarize(run) for label, run in runs.items()}
    result = {"format": FORMAT, "runs": summaries}
    write_json(folder / "summary.json", result)
    with style():
        pictures = save_drawings(_drawings(runs), folder, pdf=True)
    statements = []
    for label, run in runs.items():
        said = verdict(run, summaries[label])
        statements.append(Statement(said[0].good, f"{label}: {' '.join(x.text for x in said)}"))
    write_page(
        folder,
        f"{len(runs)} runs compared",
        " · ".join(runs),
        statements,
        [*pictures, difference_table(summaries), _settings_table(runs)],
        [f"{label}: {text}" for label, x in summaries.items() for text in x["warnings"]],
    )
    return result

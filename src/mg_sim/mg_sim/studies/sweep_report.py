"""A sweep's table, figures and page."""

from collections import Counter
from collections.abc import Collection, Iterator
from itertools import chain
from pathlib import Path
from typing import Any

from mg_analysis.metrics.summary import FORMAT, VOLTAGE_KEYS
from mg_analysis.metrics.verdict import Verdict, failed_checks
from mg_analysis.report import page, provenance, tables
from mg_analysis.report.csv_files import write_csv
from mg_analysis.report.figures.studies import stability_figure, sweep_figure
from mg_analysis.report.statements import Statement
from mg_common.errors import listing
from mg_sim.studies import over_seeds, ranking
from mg_sim.studies.sweep import LATER_COLUMNS, METRICS, Outcome, Sweep

_DRAWN = {
    "settling_s": "Settling time",
    "dispatch_s": "Dispatch time",
    "dispatch_error_kw": "Dispatch error",
}
_DRAWN_OF_VOLTAGE = {"voltage_s": "Recovery of the mean voltage", "sharing_error": "Sharing error"}
_SHOWN = ["settling_s", "nadir_hz", "overshoot_hz", "dispatch_error_kw", "growth_per_s"]
_ENDINGS = {"invalid": "could not start", "failed": "collapsed or diverged"}


def _has_voltage_law(rows: list[dict[str, Any]]) -> bool:
    return any(row["sharing_error"] is not None for row in rows)


def sweep_table(result: dict[str, Any]) -> tables.Table:
    keys = list(dict.fromkeys([*result["keys"], "seed"]))
    shown = [*_SHOWN, *VOLTAGE_KEYS] if _has_voltage_law(result["runs"]) else _SHOWN

    def text(row: dict[str, Any], key: str) -> str:
        has_none = row["status"] in _ENDINGS or (
            key in VOLTAGE_KEYS and not _has_voltage_law([row])
        )
        return "–" if has_none else tables.METRICS[key].text(row[key])

    def cells(row: dict[str, Any]) -> list[str]:
        ending = _ENDINGS.get(row["status"])
        why = f"({ending})" if ending else row["fails"]
        return [
            *(str(row[key]) for key in keys),
            *(text(row, key) for key in shown),
            tables.verdict_cell(row["verdict"], why),
        ]

    header = [*tables.key_headings(keys), *(tables.METRICS[x].heading for x in shown), "verdict"]
    rows = list(map(cells, result["runs"]))
    return tables.Table(
        "Runs, each at its worst disturbance",
        header,
        rows,
        failing=tables.failing_rows(result["runs"]),
        legend=f"{tables.definitions(shown)} FAILS is followed by the checks that failed.",
    )


def console_tables(result: dict[str, Any]) -> list[tables.Table]:
    """Returns the tables to print: the laws' ranking and the statistics over the seeds.

    If the sweep has neither, it returns the table of every run.
    """
    found = [ranking.ranking_table(result)] if "league" in result else []
    if "points" in result:
        found.append(over_seeds.points_table(result))
    return found or [sweep_table(result)]


def _has_no_effect(rows: list[dict[str, Any]], keys: list[str], key: str) -> bool:
    others = [other for other in dict.fromkeys([*keys, "seed"]) if other != key]
    points = {tuple(row[x] for x in others) for row in rows}
    outcomes = {repr([row[x] for x in [*others, *METRICS, "verdict"]]) for row in rows}
    return len(rows) > len(outcomes) == len(points) and any(
        x["status"] == "completed" for x in rows
    )


def _on_named_checks(verdicts: list[Verdict]) -> Iterator[Statement]:
    """Says which checks the verdicts rest on, if they were named, and what failed outside them."""
    bases = Counter(", ".join(x["named_checks"]) for x in verdicts if x.get("named_checks"))
    for names, count in bases.items():
        yield Statement(None, f"The verdict of {count:,} rests on {names} alone.")
    outside = Counter(name for x in verdicts for name in failed_checks(x, "other_checks"))
    if outside:
        parts = ", ".join(f"{count:,} failed on {name}" for name, count in outside.most_common())
        yield Statement(False, f"Outside their verdicts, {parts}.")


def _named_columns(verdict: Verdict) -> dict[str, str]:
    return {
        "named_checks": " ".join(verdict.get("named_checks") or ()),
        "other_fails": " ".join(failed_checks(verdict, "other_checks")),
    }


def sweep_statements(result: dict[str, Any]) -> list[Statement]:
    def outcome(row: dict[str, Any]) -> str:
        if row["status"] in _ENDINGS:
            return _ENDINGS[row["status"]]
        if row["holds"] is None:
            return "had no verdict"
        return "held" if row["holds"] else f"failed on {row['fails'].replace(' ', ' and ')}"

    counts = Counter(map(outcome, result["runs"]))
    parts = ", ".join(f"{count:,} {what}" for what, count in counts.most_common())
    found = [Statement(set(counts) == {"held"}, f"Of {len(result['runs']):,} runs, {parts}.")]
    found += _on_named_checks([row["verdict"] for row in result["runs"]])
    reasons = dict.fromkeys(x["reason"] for x in result["runs"] if x["status"] == "invalid")
    found += [Statement(False, f"Could not start: {reason}") for reason in list(reasons)[:3]]
    if "points" in result and _has_no_effect(result["runs"], result["keys"], "seed"):
        text = "Every seed gave the same results. Seeds change only delays, losses and noise."
        found.append(Statement(None, text))
    return found + [
        Statement(None, f"Every value of {key} gave the same results. Check that it applies here.")
        for key in result["keys"]
        if _has_no_effect(result["runs"], result["keys"], key)
    ]


def _drawings(rows: list[dict[str, Any]], keys: list[str]) -> Iterator[page.Drawing]:
    keys = keys[:2] or ["seed"]
    if len(keys) == 1 and ranking.compares_laws(keys):  # laws lie on no line
        return
    caption = "The worst disturbance of the worst seed at each point. "
    if len(keys) > 1:
        caption += "✗ marks a verdict that fails, and ? a run with no verdict."
    else:
        caption += "A mark at the top has no result."
    for column, title in (_DRAWN | (_DRAWN_OF_VOLTAGE if _has_voltage_law(rows) else {})).items():
        figure = sweep_figure(rows, keys, column, tables.METRICS[column])
        yield page.Drawing(column, title, caption, figure)
    caption = (
        "The closed loop's growth rate, for the worst seed at each point. It is unstable above 0. "
        "A stable loop may still fail its requirements."
    )
    figure = stability_figure(rows, keys, tables.METRICS["growth_per_s"])
    yield page.Drawing("growth_per_s", "Stability", caption, figure)


def _what_was_run(sweep: Sweep, command: str) -> provenance.Provenance:
    varied = [
        f"{key} over {listing(list(dict.fromkeys(job.point[place] for job in sweep.jobs)), 12)}"
        for place, key in enumerate(sweep.keys)
    ]
    seeds = listing(list(dict.fromkeys(str(job.seed) for job in sweep.jobs)))
    own = {"seed": seeds, "varied": "; ".join(varied) or "only the seed"}
    return provenance.of_study(command, sweep.scenarios, own, sweep.keys)


def write_sweep(
    sweep: Sweep,
    results: dict[int, Outcome],
    title: str,
    command: str,
    folder: Path,
    formats: Collection[str],
) -> dict[str, Any]:
    any_named = any(x["verdict"].get("named_checks") for x in results.values())
    rows = [
        {
            **dict(zip(sweep.keys, job.point, strict=True)),
            "seed": job.seed,
            **{key: results[index].get(key) for key in ["status", *METRICS, "reason"]},
            "holds": results[index]["verdict"]["holds"],
            "fails": " ".join(failed_checks(results[index]["verdict"])),
            **{key: results[index].get(key) for key in LATER_COLUMNS},
            **(_named_columns(results[index]["verdict"]) if any_named else {}),
            "verdict": results[index]["verdict"],
        }
        for index, job in enumerate(sweep.jobs)
    ]
    result: dict[str, Any] = {"format": FORMAT, "keys": sweep.keys, "runs": rows}
    if ranking.compares_laws(sweep.keys):
        result["league"] = ranking.ranked(rows, sweep.keys)
    if len(sweep.jobs) > len(sweep.scenarios):
        result["points"] = over_seeds.points_of(rows, sweep.keys)
        over_seeds.write_points(folder / "points.csv", result["points"])
    curves = {
        ranking.label(sweep.keys, job.point): results[i]["curves"]
        for i, job in enumerate(sweep.jobs)
        if "curves" in results[i]
    }
    page.write_json(folder / "summary.json", result)
    columns = [key for key in rows[0] if key != "verdict"]
    write_csv(folder / "sweep.csv", columns, ([row[key] for key in columns] for row in rows))
    drawings = chain(
        ranking.ranking_drawings(curves), _drawings(rows, sweep.keys) if formats else []
    )
    parts: list[page.Part] = [
        page.Findings(sweep_statements(result)),
        *([ranking.ranking_table(result)] if "league" in result else []),
        *([over_seeds.points_table(result)] if "points" in result else []),
        _what_was_run(sweep, command),
        page.notes_part(sweep.notes),
        *page.save_drawings(drawings, folder, formats),
        sweep_table(result),
    ]
    page.write_page(folder, "Sweep", title, parts)
    return result

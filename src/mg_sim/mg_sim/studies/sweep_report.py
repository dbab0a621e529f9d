"""A sweep's table, figures and page."""

from collections import Counter
from itertools import chain
from pathlib import Path
from typing import Any

from mg_analysis.metrics.summary import FORMAT
from mg_analysis.metrics.verdict import failed_checks
from mg_analysis.report.csv_files import write_csv
from mg_analysis.report.figures.canvas import style
from mg_analysis.report.figures.studies import sweep_axes
from mg_analysis.report.page import save_drawings, write_json, write_page
from mg_analysis.report.statements import Statement
from mg_analysis.report.tables import Table, cell, verdict_word
from mg_sim.studies import league
from mg_sim.studies.sweep import LATER_COLUMNS, METRICS, Result, Sweep

_DRAWN = {"settling_s": "settling (s)", "dispatch_error_kw": "off optimum (kW)"}
_SHOWN = ["seed", "status", "settling_s", "nadir_hz", "dispatch_error_kw"]


def sweep_table(result: dict[str, Any]) -> Table:
    header = [*result["keys"], *(key for key in _SHOWN if key not in result["keys"])]
    rows = [
        [
            *(cell(row[key], ",.4g") for key in header),
            f"{verdict_word(row['holds'])} {row['fails']}".strip(),
        ]
        for row in result["runs"]
    ]
    return Table("Runs", [*header, "verdict"], rows)


def sweep_statement(result: dict[str, Any]) -> Statement:
    def outcome(row: dict[str, Any]) -> str:
        words = {"invalid": "could not start", "failed": "collapsed or diverged"}
        usual = "held" if row["holds"] else f"failed on {row['fails'].replace(' ', ' and ')}"
        return words.get(row["status"], "had no verdict" if row["holds"] is None else usual)

    counts = Counter(map(outcome, result["runs"]))
    parts = ", ".join(f"{count:,} {what}" for what, count in counts.most_common())
    return Statement(set(counts) == {"held"}, f"Of {len(result['runs']):,} runs, {parts}.")


def write_sweep(
    sweep: Sweep, results: dict[int, Result], title: str, folder: Path
) -> dict[str, Any]:
    rows = [
        {
            **dict(zip(sweep.keys, job.point, strict=True)),
            "seed": job.seed,
            **{key: results[index].get(key) for key in ["status", *METRICS, "reason"]},
            "holds": results[index]["verdict"]["holds"],
            "fails": " ".join(failed_checks(results[index]["verdict"])),
            **{key: results[index].get(key) for key in LATER_COLUMNS},
            "verdict": results[index]["verdict"],
        }
        for index, job in enumerate(sweep.jobs)
    ]
    result: dict[str, Any] = {"format": FORMAT, "keys": sweep.keys, "runs": rows}
    if league.compares_laws(sweep.keys):
        result["league"] = league.league(rows, sweep.keys)
    curves = {
        league.label(sweep.keys, job.point): results[i]["curves"]
        for i, job in enumerate(sweep.jobs)
        if "curves" in results[i]
    }
    write_json(folder / "summary.json", result)
    columns = [key for key in rows[0] if key != "verdict"]
    write_csv(folder / "sweep.csv", columns, ([row[key] for key in columns] for row in rows))
    keys = sweep.keys[:2] or ["seed"]
    caption = "The worst stage of the worst run at each point. × marks no result."
    with style():
        drawings = (
            (
                metric,
                label.capitalize().replace("kw", "kW"),
                caption,
                sweep_axes(rows, keys, metric, label),
            )
            for metric, label in _DRAWN.items()
            if len(keys) > 1 or "league" not in result  # laws lie on no line
        )
        pictures = save_drawings(chain(league.league_drawings(curves), drawings), folder, pdf=True)
    first = [league.league_table(result)] if "league" in result else []
    statements = [sweep_statement(result), *(Statement(None, note) for note in sweep.notes)]
    write_page(folder, "Sweep", title, statements, [*first, *pictures, sweep_table(result)])
    return result

"""The closed loop's modes in words, as a table and as a page, and the files of its models."""

from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from mg_analysis.numbers import cell
from mg_analysis.report import page, provenance
from mg_analysis.report.csv_files import write_csv
from mg_analysis.report.statements import Statement
from mg_analysis.report.tables import Table
from mg_common.errors import listing
from mg_sim.studies.root_locus import Locus, rightmost

Summary = dict[str, Any]

_NUMBERS = ("growth_per_s", "frequency_hz", "damping_ratio")


def _notes(summary: Summary, locus: Locus) -> list[str]:
    """Returns each note once, with the values that it is about unless it is about all."""
    values_of: dict[str, list[str]] = {}
    for point in summary["points"]:
        for note in point["notes"]:
            values_of.setdefault(note, []).append(point["value"])
    notes = [
        note if len(values) == len(locus.points) else f"With {listing(values)}: {note}"
        for note, values in values_of.items()
    ]
    scenarios = [point.scenario for point in locus.points]
    is_tuned = any(isinstance(x.control.gains, str) and x.law.parameters for x in scenarios)
    if locus.key and is_tuned:
        notes.append("Any automatic gains are tuned anew for each value.")
    return notes


def statements(summary: Summary, locus: Locus, *, is_opened: bool) -> list[Statement]:
    subject = f"The linear model of the {'opened' if is_opened else 'closed'} loop"
    has_notes = any(point["notes"] for point in summary["points"])
    found = []
    for stable, words in ((True, "is stable"), (False, "is UNSTABLE"), (None, "was refused")):
        if values := [x["value"] for x in summary["points"] if x["stable"] is stable]:
            where = f" with {locus.key} = {listing(values, 12)}" if locus.key else ""
            # What was approximated may hide an instability.
            good = None if stable and has_notes else stable
            found.append(Statement(good, f"{subject} {words}{where}."))
    return [*found, *(Statement(None, note) for note in _notes(summary, locus))]


def modes_table(summary: Summary) -> Table:
    """Tabulates the modes of one model, or the rightmost mode for each value of the key."""
    key = summary["key"]
    if key:
        modes = [(x["value"], next(iter(x["modes"]), None)) for x in summary["points"]]
    else:
        modes = [(str(n), x) for n, x in enumerate(summary["points"][0]["modes"], 1)]
    rows = [
        [
            label,
            cell(x["growth_per_s"], "+.4g"),
            cell(x["frequency_hz"], ".3f"),
            cell(100 * x["damping_ratio"], ".1f"),
            ", ".join(f"{name} {share:.0%}" for name, share in [*x["participation"].items()][:2]),
        ]
        if x
        else [label, *"––––"]
        for label, x in modes
    ]
    return Table(
        "The rightmost mode for each value" if key else "The rightmost modes",
        [key or "mode", "real part (1/s)", "frequency (Hz)", "damping (%)", "participation"],
        rows,
        failing={row for row, (_, x) in enumerate(modes) if x and x["growth_per_s"] >= 0},
        legend="A complex pair is one row. Modes that only conserve something are left out.",
    )


def _drawings(locus: Locus, count: int) -> Iterator[page.Drawing]:
    from mg_analysis.report.figures.poles import poles_figure  # Matplotlib is slow to import

    poles = {
        x.value: x.model.eigenvalues[rightmost(x.model, count)] for x in locus.points if x.model
    }
    caption = "The rightmost eigenvalues. Any in the tinted half of the plane grows."
    title = "Root locus" if locus.key else "Eigenvalues"
    yield page.Drawing("modes", title, caption, poles_figure(poles, locus.key))


def write_locus(
    locus: Locus,
    summary: Summary,
    findings: list[Statement],
    command: str,
    folder: Path,
    formats: Collection[str],
) -> None:
    page.write_json(folder / "summary.json", summary)
    for point, own in zip(locus.points, summary["points"], strict=True):
        if point.model:
            point.model.save(folder / f"{own['file']}.npz")
            point.model.save(folder / f"{own['file']}.mat")
    rows = (
        [point["value"], *(mode[key] for key in _NUMBERS), next(iter(mode["participation"]), "")]
        for point in summary["points"]
        for mode in point["modes"]
    )
    write_csv(folder / "modes.csv", [locus.key or "value", *_NUMBERS, "main_state"], rows)

    scenarios = [point.scenario for point in locus.points]
    count = max(len(point["modes"]) for point in summary["points"])
    parts: list[page.Part] = [
        page.Findings(findings),
        provenance.of_study(command, scenarios, {}, [locus.key] if locus.key else []),
        *(page.save_drawings(_drawings(locus, count), folder, formats) if formats else []),
        modes_table(summary),
    ]
    page.write_page(folder, "Modes of the closed loop", scenarios[0].title, parts)

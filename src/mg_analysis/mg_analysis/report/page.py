"""One self-contained HTML page, and the files of its figures."""

import base64
import hashlib
import html
import json
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import jinja2
from markupsafe import Markup

from mg_analysis.report.figures.chart import Chart
from mg_analysis.report.plot_data import plot_data
from mg_analysis.report.provenance import Provenance
from mg_analysis.report.statements import Statement
from mg_analysis.report.tables import Table

if TYPE_CHECKING:
    from mg_analysis.report.figures.files import Content

_TEMPLATES = Path(__file__).parent / "templates"


class Drawing(NamedTuple):
    name: str  # of its file
    title: str
    caption: str
    content: "Content | None"


@dataclass(frozen=True)
class Picture:
    title: str
    caption: str
    png: bytes


@dataclass(frozen=True)
class Plot:
    """A chart that the browser draws, with its title and caption."""

    title: str
    caption: str
    chart: Chart


@dataclass(frozen=True)
class Findings:
    statements: Sequence[Statement]


@dataclass(frozen=True)
class Remarks:
    title: str
    texts: Sequence[str]
    most_open: int  # more are folded away


Part = Findings | Remarks | Provenance | Table | Picture | Plot


def warnings_part(texts: Sequence[str]) -> Remarks:
    return Remarks("Warnings", texts, most_open=8)


def not_checked_part(texts: Sequence[str]) -> Remarks:
    return Remarks("Not checked", texts, most_open=8)


def notes_part(texts: Sequence[str]) -> Remarks:
    return Remarks("Notes on what was assumed", texts, most_open=3)


def write_json(path: Path, data: Any) -> None:
    path.write_text(json.dumps(data, indent=2, allow_nan=False) + "\n", encoding="utf-8")


def save_drawings(
    drawings: Iterable[Drawing], folder: Path, formats: Collection[str]
) -> list[Picture | Plot]:
    """Saves the drawings in figures/, and returns them as parts of the page.

    `formats` are the files' suffixes, and include "png", which the page shows. With none, nothing
    is drawn or saved, and the page gets only the charts, which the browser draws. Give the drawings
    as a generator, so that its figures are made in our style.
    """
    if not formats:
        return [
            Plot(x.title, x.caption, x.content) for x in drawings if isinstance(x.content, Chart)
        ]
    from mg_analysis.report.figures.canvas import style  # Matplotlib is slow to import
    from mg_analysis.report.figures.files import save_figures

    with style():
        made = {folder / f"figures/{x.name}.png": x for x in drawings if x.content is not None}
    if made:
        (folder / "figures").mkdir(parents=True, exist_ok=True)
        contents = {path: x.content for path, x in made.items() if x.content is not None}
        save_figures(contents, formats)
    return [
        Plot(title, caption, content)
        if isinstance(content, Chart)
        else Picture(title, caption, path.read_bytes())
        for path, (_, title, caption, content) in made.items()
    ]


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()


def _cells(row: list[str]) -> Markup:
    """Returns a table row's cells as HTML. A loop in the template takes several times as long."""
    return Markup(f"<td>{'</td><td>'.join(map(html.escape, row))}</td>")


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES), autoescape=True, trim_blocks=True
    )
    environment.filters["base64"] = _base64
    environment.filters["sha256"] = lambda text: _base64(hashlib.sha256(text.encode()).digest())
    environment.filters["cells"] = _cells
    environment.filters["kind"] = lambda part: type(part).__name__
    return environment.get_template("page.html")


def _joined(*names: str) -> str:
    return "\n".join((_TEMPLATES / name).read_text("utf-8") for name in names)


def write_page(folder: Path, title: str, facts: str, parts: Sequence[Part]) -> None:
    charts = [part.chart for part in parts if isinstance(part, Plot)]
    plotting = ["uplot/uPlot.iife.min.js", "plots.js"] if charts else []
    for part in parts:
        for file in part.files if isinstance(part, Provenance) else []:
            if not file.fits_page:
                (folder / file.name).write_text(file.text, encoding="utf-8")
    text = _template().render(
        title=title,
        facts=facts,
        parts=parts,
        first_plot=next((part for part in parts if isinstance(part, Plot)), None),
        plot_data=plot_data(charts) if charts else None,
        licence=_joined("uplot/LICENSE"),
        style=_joined("uplot/uPlot.min.css", "page.css"),
        script=_joined("page.js", *plotting),
    )
    (folder / "report.html").write_text(text, "utf-8", "replace")  # a path may be in any encoding

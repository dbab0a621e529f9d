"""One self-contained HTML page."""

import base64
import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mg_analysis.report.figures.canvas import Picture, save
from mg_analysis.report.statements import Statement
from mg_analysis.report.tables import Table

# File name, title, caption, and the axes of the figure if there is one.
Drawing = tuple[str, str, str, Axes | None]


def write_json(path: Path, data: Any) -> None:
    path.write_text(json.dumps(data, indent=2, allow_nan=False) + "\n", encoding="utf-8")


def save_drawings(drawings: Iterable[Drawing], folder: Path, *, pdf: bool) -> list[Picture]:
    return [
        Picture(name, title, caption, save(axes.figure, folder / "figures", name, pdf=pdf))
        for name, title, caption, axes in drawings
        if axes is not None and isinstance(axes.figure, Figure)
    ]


def write_page(
    folder: Path,
    title: str,
    facts: str,
    statements: Sequence[Statement],
    body: Sequence[Picture | Table],
    warnings: Sequence[str] = (),
) -> None:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        trim_blocks=True,
    )
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    html = environment.get_template("page.html").render(
        title=title, facts=facts, statements=statements, body=body, warnings=warnings
    )
    (folder / "report.html").write_text(html, encoding="utf-8")

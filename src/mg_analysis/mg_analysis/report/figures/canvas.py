"""What all drawn figures share: size, style, event marks and saving."""

import io
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from mg_analysis.report.colours import ALERT, ATTACK_OPACITY, GREY
from mg_common.events import Event, lasting_spans_s

WIDTH_IN = 7.2
_DPI = 150
_CHARACTER_IN = 0.068  # a generous mean width at 8 points

_STYLE: Any = {
    "font.size": 9,
    "text.hinting": "no_hinting",  # which is quicker, and no less sharp at this resolution
    "text.parse_math": False,  # a user's $ is a dollar
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 7),
    "axes.titley": 1.0,  # or else every label is measured to place a title, even an empty one
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "legend.fontsize": 8,
    "lines.linewidth": 1.2,
    "lines.scale_dashes": False,
    "pdf.fonttype": 42,
    "svg.fonttype": "none",  # so that text can be searched and edited
}
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


@contextmanager
def style() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE):
        yield


def new_figure(height_in: float) -> Figure:
    """Returns an empty figure of the standard width, without the slow automatic layout."""
    return FigureCanvasAgg(Figure(figsize=(WIDTH_IN, height_in), dpi=_DPI)).figure


def as_png(figure: Figure) -> bytes:
    """Renders a figure as PNG. Unlike `savefig`, it keeps the size whatever matplotlibrc says."""
    canvas = figure.canvas
    assert isinstance(canvas, FigureCanvasAgg)
    file = io.BytesIO()
    canvas.print_png(file, pil_kwargs={"compress_level": 1})  # the quickest compression
    return file.getvalue()


def _as_svg(figure: Figure) -> bytes:
    """Renders a figure as SVG. A control character in a user's text would make it invalid XML."""
    file = io.StringIO()
    figure.savefig(file, format="svg")
    return _NOT_IN_XML.sub("\ufffd", file.getvalue()).encode()


def save_figure(figure: Figure, path: Path) -> None:
    """Saves a figure in the format of the path's suffix. Call it within `style()`."""
    if render := {".png": as_png, ".svg": _as_svg}.get(path.suffix):
        path.write_bytes(render(figure))
    else:
        figure.savefig(path)


def short(text: str, most: int = 14) -> str:
    return text if len(text) <= most else f"{text[: most // 2 - 1]}…{text[-(most // 2) :]}"


def mark_time(axes: Axes, span_s: tuple[float, float], events: Sequence[Event]) -> None:
    """Sets up the time axis, and draws a dotted line and a label at each event.

    The labels are the events' descriptions if all of them fit, or else the events' numbers.
    """
    start_s, end_s = span_s
    axes.set_xlim(span_s)
    axes.set_xlabel("time (s)")
    numbered = [(i, x) for i, x in enumerate(events, 1) if start_s <= x.time_s <= end_s]
    across = axes.get_xaxis_transform()
    marks = [[(x.time_s, 0), (x.time_s, 1)] for _, x in numbered]
    axes.add_collection(
        LineCollection(marks, colors=GREY, linestyles=":", lw=0.8, transform=across), autolim=False
    )
    for span in lasting_spans_s(events, end_s):
        axes.axvspan(*span, color=ALERT, alpha=ATTACK_OPACITY, lw=0)
    character_s = _CHARACTER_IN / (axes.get_position().width * WIDTH_IN) * (end_s - start_s)

    def fitting(labels: list[tuple[float, str]]) -> list[tuple[float, str]]:
        kept = []
        free_s = start_s
        for at_s, text in labels:
            if at_s >= free_s and at_s + (len(text) - 8) * character_s < end_s:
                kept.append((at_s, text))
                free_s = at_s + (len(text) + 1) * character_s
        return kept

    labels = fitting([(event.time_s, event.describe()) for _, event in numbered])
    if len(labels) < len(numbered):
        labels = fitting([(event.time_s, f"#{number}") for number, event in numbered])
    for at_s, text in labels:
        axes.text(at_s, 1.02, text, transform=across, size=8, color=GREY, va="bottom")

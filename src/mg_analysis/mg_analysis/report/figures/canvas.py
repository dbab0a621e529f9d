"""What all figures share: size, style, legends, event marks and saving."""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mg_common.recording import Event
from mg_common.wire import Floats

WIDTH_IN = 7.2
GREY = "#666666"
_MOST_POINTS = 2000
_MOST_LEGEND_ROWS = 10
_CHARACTER_IN = 0.068  # a generous mean width at 8 points

_STYLE: Any = {
    "font.size": 9,
    "text.parse_math": False,  # a user's $ is a dollar
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 7),
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "legend.fontsize": 8,
    "lines.linewidth": 1.2,
    "pdf.fonttype": 42,
    "savefig.dpi": 150,
}


@dataclass(frozen=True)
class Picture:
    name: str
    title: str
    caption: str
    png: bytes


@contextmanager
def style() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE):
        yield


def save(figure: Figure, folder: Path, name: str, *, pdf: bool) -> bytes:
    """Writes the figure, and returns its PNG."""
    folder.mkdir(parents=True, exist_ok=True)
    png = io.BytesIO()
    figure.savefig(png, format="png", pil_kwargs={"compress_level": 3})
    (folder / f"{name}.png").write_bytes(png.getvalue())
    if pdf:
        figure.savefig(folder / f"{name}.pdf")
    return png.getvalue()


def short(text: str, most: int = 14) -> str:
    return text if len(text) <= most else f"{text[: most // 2 - 1]}…{text[-(most // 2) :]}"


def time_axes(label: str, time_s: Floats, events: Sequence[Event], legend_in: float = 1.3) -> Axes:
    """Margins are fixed, because automatic layout takes longer than the drawing."""
    figure = Figure(figsize=(WIDTH_IN, 2.9))
    axes = figure.add_axes((0.125, 0.16, 0.865 - legend_in / WIDTH_IN, 0.75))
    axes.set_ylabel(label)
    axes.grid()
    mark_time(axes, time_s, events)
    return axes


def mark_time(axes: Axes, time_s: Floats, events: Sequence[Event]) -> None:
    """Events get their description where all fit, and otherwise their number."""
    start_s, end_s = float(time_s[0]), float(time_s[-1])
    axes.set(xlim=(start_s, end_s), xlabel="time (s)")
    numbered = [(i, x) for i, x in enumerate(events, 1) if start_s <= x.time_s <= end_s]
    across = axes.get_xaxis_transform()
    axes.vlines([x.time_s for _, x in numbered], 0, 1, GREY, ":", lw=0.8, transform=across)
    character_s = _CHARACTER_IN / (axes.get_position().width * WIDTH_IN) * (end_s - start_s)

    def fitting(labels: list[tuple[float, str]]) -> list[tuple[float, str]]:
        kept, free_s = [], start_s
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


def thinned(time_s: Floats, values: Floats, most: int = _MOST_POINTS) -> tuple[Floats, Floats]:
    """A long signal keeps the extremes of each slice, so that no dip is lost."""
    if len(values) > most:
        width = -(-2 * len(values) // most)
        slices = np.pad(values, (0, -len(values) % width), "edge").reshape(-1, width)
        starts = np.arange(len(slices)) * width
        rows = np.concatenate([starts + slices.argmin(1), starts + slices.argmax(1)])
        rows = np.unique(np.minimum([0, *rows, len(values)], len(values) - 1))
        time_s, values = time_s[rows], values[rows]
    return time_s, values


def draw(axes: Axes, time_s: Floats, values: Floats, **look: Any) -> None:
    axes.plot(*thinned(time_s, values), **look)


def at_least(axes: Axes, span: float) -> None:
    """Keeps a flat signal from being magnified into its rounding errors."""
    low, high = axes.get_ylim()
    if high - low < span:
        axes.set_ylim((low + high - span) / 2, (low + high + span) / 2)


def legend(axes: Axes, colours: dict[str, str], *styles: tuple[str, Any], most: int = 14) -> None:
    """`styles` are (label, line style). Of many names, an even sample stands for the scale."""
    names = list(colours)
    title = None
    if len(names) + len(styles) > _MOST_LEGEND_ROWS + 2:
        picks = np.linspace(0, len(names) - 1, _MOST_LEGEND_ROWS - len(styles)).round().astype(int)
        title, names = f"{len(picks)} of {len(names)}", [names[pick] for pick in picks]
    handles = [Line2D([], [], color=colours[name], label=short(name, most)) for name in names]
    handles += [Line2D([], [], color=GREY, linestyle=look, label=text) for text, look in styles]
    axes.legend(
        handles,
        [str(handle.get_label()) for handle in handles],
        title=title,
        title_fontsize=8,
        loc="upper left",
        bbox_to_anchor=(1.0, 1.0),
        handlelength=1.6,
        labelspacing=0.35,
    )

"""Draws figures, and saves them as files. It imports Matplotlib, and little else that is slow."""

from collections.abc import Mapping
from pathlib import Path

from matplotlib.figure import Figure

from mg_analysis.report.figures.canvas import as_png, style
from mg_analysis.report.figures.chart import Chart
from mg_analysis.report.figures.grid import draw_grid
from mg_analysis.report.figures.links import draw_link_ages
from mg_analysis.report.figures.pictures import GridMap, LinkAges
from mg_analysis.report.figures.sheet import Sheet
from mg_common.child_process import in_parallel

Content = Chart | GridMap | LinkAges | Figure


def as_figure(content: Content, sheet: Sheet) -> Figure:
    if isinstance(content, Chart):
        return sheet.draw(content)
    if isinstance(content, GridMap):
        return draw_grid(content)
    return draw_link_ages(content) if isinstance(content, LinkAges) else content


def save_figures(contents: Mapping[Path, Content], pdf: bool) -> None:
    """By the path of each PNG file. Two processes share the work."""

    def save_all(paths: list[Path]) -> None:
        sheet = Sheet()
        for path in paths:
            figure = as_figure(contents[path], sheet)
            path.write_bytes(as_png(figure))
            if pdf:
                figure.savefig(path.with_suffix(".pdf"))

    with style(), in_parallel(lambda: save_all(list(contents)[1::2])):
        save_all(list(contents)[::2])

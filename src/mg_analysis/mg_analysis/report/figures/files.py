"""Draws figures, and saves them as files. It imports Matplotlib, and little else that is slow."""

from collections.abc import Collection, Mapping
from pathlib import Path

from matplotlib.figure import Figure

from mg_analysis.report.figures.canvas import save_figure, style
from mg_analysis.report.figures.chart import Chart
from mg_analysis.report.figures.chart_figure import ChartFigure
from mg_analysis.report.figures.grid import draw_grid
from mg_analysis.report.figures.links import draw_link_ages
from mg_analysis.report.figures.pictures import GridMap, LinkAges
from mg_common.child_process import in_parallel

Content = Chart | GridMap | LinkAges | Figure


def as_figure(content: Content, chart_figure: ChartFigure) -> Figure:
    if isinstance(content, Chart):
        return chart_figure.draw(content)
    if isinstance(content, GridMap):
        return draw_grid(content)
    return draw_link_ages(content) if isinstance(content, LinkAges) else content


def save_figures(contents: Mapping[Path, Content], formats: Collection[str]) -> None:
    """Saves each figure at its path, with each format's suffix. Two processes share the work."""

    def save_all(paths: list[Path]) -> None:
        chart_figure = ChartFigure()
        for path in paths:
            figure = as_figure(contents[path], chart_figure)
            for suffix in formats:
                save_figure(figure, path.with_suffix(f".{suffix}"))

    with style(), in_parallel(lambda: save_all(list(contents)[1::2])):
        save_all(list(contents)[::2])

"""The picture of a Gymnasium episode in progress."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from numpy.typing import NDArray

from mg_analysis.report.colours import unit_colours
from mg_analysis.report.figures.canvas import new_figure, short, style
from mg_common.arrays import Floats
from mg_scenario.schema.scenario import Scenario

_MOST_IN_LEGEND = 20


def episode_pixels(
    time_s: Sequence[float], signals: Mapping[str, Sequence[Floats]], scenario: Scenario
) -> NDArray[np.uint8]:
    """Plots each signal so far, with a line for each unit, and returns rows of RGB pixels.

    `signals` has the values by instant and unit, under the label of their axis.
    """
    colours = [unit_colours(scenario.names)[name] for name in scenario.names]
    with style():
        figure = new_figure(1.4 * len(signals))
        figure.subplots_adjust(left=0.12, right=0.83, bottom=0.08, top=0.98)
        for row, (label, values) in enumerate(signals.items(), 1):
            axes = figure.add_subplot(len(signals), 1, row)
            axes.set_prop_cycle(color=colours)
            lines = axes.plot(time_s, np.array(values))
            axes.set(ylabel=label, xlabel="time (s)", xlim=(0, scenario.duration_s))
            axes.label_outer()
            axes.grid()
        figure.align_ylabels()
        if len(lines) <= _MOST_IN_LEGEND:
            figure.legend(lines, list(map(short, scenario.names)), loc="upper right")
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()

"""Eigenvalues in the complex plane."""

from collections.abc import Mapping

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from mg_analysis.report.colours import ALERT, ATTACK_OPACITY, GREY
from mg_analysis.report.figures.canvas import new_figure, short
from mg_common.arrays import Complexes

_MOST_IN_LEGEND = 12


def poles_figure(poles: Mapping[str, Complexes], key: str) -> Figure:
    """Draws the poles for each value of a key, each with its conjugate, from dark to light."""
    figure = new_figure(4.4)
    axes = figure.add_axes((0.1, 0.12, 0.66 if key else 0.86, 0.84))
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(poles)))
    labelled = np.linspace(0, len(poles) - 1, _MOST_IN_LEGEND).round()
    for place, (value, upper) in enumerate(poles.items()):
        both = np.concatenate([upper, upper.conj()])
        label = short(value, 18) if place in labelled else None
        axes.plot(both.real, both.imag, "x", color=colours[place], markersize=6, label=label)
    axes.axvline(0, color=GREY, linewidth=0.8)
    left, right = axes.get_xlim()
    right = max(right, -0.05 * left)
    axes.axvspan(0, right, color=ALERT, alpha=ATTACK_OPACITY, linewidth=0)
    axes.set(xlabel="real part (1/s)", ylabel="imaginary part (rad/s)", xlim=(left, right))
    axes.grid()
    if key:
        axes.legend(title=short(key, 26), title_fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))
    return figure

"""The signals of secondary voltage control. Each gives None unless a law set voltage offsets."""

import numpy as np

from mg_analysis.report.figures.chart import Chart, Curve
from mg_analysis.report.figures.signals import span_s, unit_chart
from mg_analysis.rules.voltage_errors import (
    MEAN_VOLTAGE_BAND_PU,
    REACTIVE_SHARING_BAND,
    mean_voltage_pu,
)
from mg_analysis.signals.run import Run


def mean_voltage(run: Run) -> Chart | None:
    """Charts the running units' mean bus voltage.

    While the grid is split, it draws the highest and the lowest of the islands' means.
    """
    if run.reactive_share is None:
        return None
    band_pu = run.requirement(MEAN_VOLTAGE_BAND_PU)
    lowest_pu = np.fmin.reduce(mean_voltage_pu(run), axis=1)
    highest_pu = np.fmax.reduce(mean_voltage_pu(run), axis=1)
    lines = [Curve("", run.time_s, lowest_pu, "#000000")]
    if (highest_pu > lowest_pu).any():
        lines.append(Curve("", run.time_s, highest_pu, "#000000"))
    band = (1 - band_pu, 1 + band_pu) if run.description.voltage_law else None
    label = "mean voltage (pu)"
    return Chart(label, span_s(run), run.events, lines, band=band, least_span=4 * band_pu)


def reactive_share(run: Run) -> Chart | None:
    if run.reactive_share is None:
        return None
    least_span = 4 * run.requirement(REACTIVE_SHARING_BAND)
    shares = np.where(run.online, run.reactive_share, np.nan)
    return unit_chart(run, "Q / rating", shares, least_span=least_span)


def voltage_offset(run: Run) -> Chart | None:
    if run.voltage_offset_pu is None:
        return None
    return unit_chart(run, "voltage offset (pu)", run.voltage_offset_pu, least_span=0.01)

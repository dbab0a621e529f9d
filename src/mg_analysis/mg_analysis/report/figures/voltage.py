"""The signals of secondary voltage control. Each gives None unless a law set voltage offsets."""

import numpy as np

from mg_analysis.metrics.voltage_errors import mean_voltage_pu
from mg_analysis.report.figures.chart import Chart, Line
from mg_analysis.report.figures.signals import microgrid_chart, span_s
from mg_analysis.signals.run import Run


def mean_voltage(run: Run) -> Chart | None:
    """While the grid is split, it has a line for the highest island and one for the lowest."""
    if run.reactive_share is None:
        return None
    band_pu = run.description.requirements.mean_voltage_band_pu
    lowest_pu = np.fmin.reduce(mean_voltage_pu(run), axis=1)
    highest_pu = np.fmax.reduce(mean_voltage_pu(run), axis=1)
    lines = [Line("", run.time_s, lowest_pu, "#000000")]
    if (highest_pu > lowest_pu).any():
        lines.append(Line("", run.time_s, highest_pu, "#000000"))
    band = (1 - band_pu, 1 + band_pu) if run.description.voltage_law else None
    label = "mean voltage (pu)"
    return Chart(label, span_s(run), run.events, lines, band=band, least_span=4 * band_pu)


def reactive_share(run: Run) -> Chart | None:
    if run.reactive_share is None:
        return None
    least_span = 4 * run.description.requirements.reactive_sharing_band
    shares = np.where(run.online, run.reactive_share, np.nan)
    return microgrid_chart(run, "Q / rating", shares, least_span=least_span)


def voltage_offset(run: Run) -> Chart | None:
    if run.voltage_offset_pu is None:
        return None
    return microgrid_chart(run, "voltage offset (pu)", run.voltage_offset_pu, least_span=0.01)

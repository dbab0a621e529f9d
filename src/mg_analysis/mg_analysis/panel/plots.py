"""The panel's live plots."""

from html import escape
from typing import Any, NamedTuple

import numpy as np
import pyqtgraph as pg

from mg_analysis.panel.history import History
from mg_analysis.panel.series import WINDOW_S
from mg_common.channels import MEASUREMENT, SETPOINT, Channel


class _Signal(NamedTuple):
    title: str
    channel: Channel
    field: str
    least_span: float
    sign: int = 1


_FREQUENCY = _Signal("frequency (Hz)", MEASUREMENT, "frequency_hz", 0.02)
_GENERATION = _Signal("generation (kW)", MEASUREMENT, "p_kw", 1.0)
_LAMBDA = _Signal("cost λ (per MWh)", SETPOINT, "mu", 1e-3, sign=-1)
_SIGNALS = [
    _FREQUENCY,
    _Signal("AC voltage (pu)", MEASUREMENT, "bus_voltage_pu", 0.01),
    _Signal("DC voltage (V)", MEASUREMENT, "dc_voltage_v", 2.0),
    _GENERATION,
    _Signal("reactive power (kvar)", MEASUREMENT, "q_kvar", 1.0),
    _LAMBDA,
]
_ALWAYS = (_FREQUENCY, _GENERATION)
_MOST_COLUMNS = 3
_MOST_NAMED = 12


class Plots(pg.GraphicsLayoutWidget):
    """A plot for each signal that some unit has given as other than 0 or NaN."""

    def __init__(self, font: pg.QtGui.QFont) -> None:
        super().__init__()
        self.setFont(font)
        self.setBackground("w")
        size = f"{font.pointSize()}pt"
        self._plots = {signal: pg.PlotItem() for signal in _SIGNALS}
        for signal, plot in self._plots.items():
            # Above the plot, since beside a low one it would run into its neighbour's.
            plot.setTitle(signal.title, color="k", size=size)
            for side in ("left", "bottom"):
                plot.getAxis(side).enableAutoSIPrefix(False)
                plot.getAxis(side).setTextPen("k")
                plot.getAxis(side).setTickFont(font)
                plot.getAxis(side).setStyle(hideOverlappingLabels=True)
            plot.getAxis("left").setWidth(self.fontMetrics().horizontalAdvance("-0.00000"))
            plot.getAxis("bottom").setLabel("time (s)", color="k", **{"font-size": size})
            plot.showGrid(True, True, 0.15)
            plot.setLimits(minYRange=signal.least_span)
            plot.setMouseEnabled(x=False)
        self.ci.setContentsMargins(2, 0, 8, 0)
        self.ci.setSpacing(0)
        self.legend = pg.QtWidgets.QLabel()  # outside the plots, where it can wrap
        self.legend.setWordWrap(True)
        self.curves: dict[tuple[str, str], Any] = {}
        self.shown: list[_Signal] = []
        self._marks: list[list[Any]] = []  # a line in each plot, for each event
        self._arrange()

    def forget(self) -> None:
        for plot in self._plots.values():
            plot.clear()
        self.curves = {}
        self._marks = []

    def refresh(self, history: History, colours: dict[str, str], *, from_now: bool) -> None:
        """Draws the last `WINDOW_S`. With `from_now`, the axis has the present at 0."""
        now_s = history.axis_s
        zero_s = now_s if from_now else 0.0
        span_s = (-WINDOW_S, 0.0) if from_now else (max(0.0, now_s - WINDOW_S), max(now_s, 1.0))
        self._name_lambda(history)
        for signal, plot in self._plots.items():
            for name, series in history.series[signal.channel.name].items():
                values = signal.sign * series.records[signal.field]
                if (signal.field, name) not in self.curves:
                    if signal not in _ALWAYS and not np.nan_to_num(values).any():
                        continue
                    self.curves[signal.field, name] = plot.plot()
                times_s = series.times_s(by_stamp=not history.is_site)
                # A line across an outage would show values that nobody measured.
                gaps = np.flatnonzero(np.diff(times_s) > series.arrivals.patience_s) + 1
                values = np.where(times_s < now_s - WINDOW_S, np.nan, values)
                times_s = np.insert(times_s - zero_s, gaps, times_s[gaps] - zero_s)
                values = np.insert(values, gaps, np.nan)
                count = len(values) if np.isfinite(values).any() else 0
                self.curves[signal.field, name].setData(
                    times_s[:count], values[:count], pen=colours[name], connect="finite"
                )
            plot.setXRange(*span_s, padding=0)
        self._arrange()
        named = list(colours.items())[:: -(-len(colours) // _MOST_NAMED) or 1]
        text = " &nbsp; ".join(
            f'<b style="color:{colour}">■&nbsp;{escape(name)}</b>' for name, colour in named
        )
        if text != self.legend.text():
            self.legend.setText(text)
        self._mark({x.time_s - zero_s for x in history.events if x.time_s > now_s - WINDOW_S})

    def _name_lambda(self, history: History) -> None:
        """Titles λ as a cost only where the run's description says that it is one."""
        known = history.description
        title = "λ" if known is None else _LAMBDA.title if known.objective.has_costs else "λ (pu)"
        if title != (label := self._plots[_LAMBDA].titleLabel).text:
            label.setText(title)

    def _arrange(self) -> None:
        fields = {field for field, _ in self.curves}
        shown = [x for x in _SIGNALS if x in _ALWAYS or x.field in fields]
        if shown == self.shown:
            return
        self.shown = shown
        self.ci.clear()
        columns = len(shown) if len(shown) <= _MOST_COLUMNS else -(-len(shown) // 2)
        for index, signal in enumerate(shown):
            self.addItem(self._plots[signal], *divmod(index, columns))
            self._plots[signal].getAxis("bottom").showLabel(
                index >= columns or len(shown) == columns
            )

    def _mark(self, times_s: set[float]) -> None:
        plots = self._plots.values()
        while len(self._marks) > len(times_s):
            for plot, line in zip(plots, self._marks.pop(), strict=True):
                plot.removeItem(line)
        while len(self._marks) < len(times_s):
            pen = pg.mkPen("#888888", dash=[2, 3])
            self._marks.append([plot.addLine(x=0, pen=pen) for plot in plots])
        for time_s, lines in zip(sorted(times_s), self._marks, strict=True):
            for line in lines:
                line.setValue(time_s)

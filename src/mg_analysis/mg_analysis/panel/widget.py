"""The whole panel. ROS must be started before it is made."""

import rclpy
from pyqtgraph.Qt import QtCore, QtWidgets

from mg_analysis.panel.controls import Controls, offer
from mg_analysis.panel.feed import Feed
from mg_analysis.panel.judging import LiveVerdict
from mg_analysis.panel.links import LinkGraph, LinkTable, read_links
from mg_analysis.panel.plots import Plots
from mg_analysis.report.colours import ALERT, microgrid_colours

_REFRESH_MS = 200


class Panel(QtWidgets.QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.setObjectName("TickgridPanel")
        self.setWindowTitle("Tickgrid")
        self.feed = Feed()
        self.headline, self.answer = QtWidgets.QLabel(), QtWidgets.QLabel()
        self.verdict, self._judge = QtWidgets.QLabel(), LiveVerdict()
        for label in (self.headline, self.verdict, self.answer):
            label.setTextFormat(QtCore.Qt.TextFormat.PlainText)
            label.setWordWrap(True)
        self.plots, self.graph, self.table = Plots(), LinkGraph(), LinkTable()
        self.runs = QtWidgets.QComboBox()
        self.runs.setToolTip("The namespace of the run to show")
        self.controls = Controls(self.feed, self.answer.setText)

        layout = QtWidgets.QGridLayout(self)
        layout.addWidget(self.headline, 0, 0)
        layout.addWidget(self.runs, 0, 1)
        layout.addWidget(self.plots, 1, 0, 2, 1)
        layout.addWidget(self.graph, 1, 1)
        layout.addWidget(self.table, 2, 1)
        layout.addWidget(self.verdict, 3, 0, 1, 2)
        layout.addWidget(self.controls, 4, 0, 1, 2)
        layout.addWidget(self.answer, 5, 0, 1, 2)
        layout.setColumnStretch(0, 1)
        for row in (1, 2):
            layout.setRowStretch(row, 1)
        self._timer = QtCore.QTimer(self)
        self._timer.timeout.connect(self._refresh)
        self._timer.start(_REFRESH_MS)

    def shut_down(self) -> None:
        self._timer.stop()
        self.feed.close()

    def _refresh(self) -> None:
        if not rclpy.ok():
            return
        self.feed.poll()
        self._follow_chosen_run()
        colours, readings = microgrid_colours(self.feed.measurement), read_links(self.feed)
        self.plots.refresh(self.feed, colours)
        self.graph.refresh(readings, colours)
        self.table.refresh(readings)
        self.controls.refresh(self.feed, list(colours))
        self.headline.setText(self._state())
        said = self._judge.update(self.feed)
        if said.text != self.verdict.text():
            self.verdict.setText(said.text)
            self.verdict.setStyleSheet(f"color: {ALERT}; font-weight: bold" * (said.good is False))

    def _follow_chosen_run(self) -> None:
        if self.feed.namespaces:  # else the last run stays on show
            offer(self.runs, [namespace or "/" for namespace in self.feed.namespaces])
        self.runs.setVisible(self.runs.count() > 1 or bool(self.feed.namespace))
        if (chosen := self.runs.currentText().rstrip("/")) != self.feed.namespace:
            earlier, self.feed = self.feed, Feed(chosen)
            earlier.close()  # second, because the last node to go takes DDS's discoveries with it
            self.plots.forget()
            self._judge = LiveVerdict()

    def _state(self) -> str:
        feed, status = self.feed, self.feed.status
        if not feed.measurement:
            return "Waiting for a run. Open this with the variables that `tickgrid run` prints."
        state = "live" if feed.controllable else "replay: the controls are off"
        if status and status.ended and abs(status.time_s - feed.now_s) < 1:
            state = f"{status.status}. {status.reason}"
        last = f" · last event: {feed.events[-1].describe()}" if feed.events else ""
        return f"{feed.now_s:.1f} s · {state}{last}"

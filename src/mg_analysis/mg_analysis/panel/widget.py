"""The whole panel. ROS must be started before it is made."""

from typing import Any

import rclpy
from pyqtgraph.Qt import QtCore, QtWidgets

from mg_analysis.panel.controls import Controls, offer
from mg_analysis.panel.feed import Feed
from mg_analysis.panel.judging import LiveVerdict
from mg_analysis.panel.links import LinkGraph, LinkTable, read_links
from mg_analysis.panel.plots import Plots
from mg_analysis.report.colours import ALERT, unit_colours

_REFRESH_MS = 200
_WIDE_PX = 900
_FONT_PT = 9


def _stacked(*widgets: QtWidgets.QWidget) -> QtWidgets.QWidget:
    box = QtWidgets.QWidget()
    layout = QtWidgets.QBoxLayout(QtWidgets.QBoxLayout.Direction.TopToBottom, box)
    layout.setContentsMargins(0, 0, 0, 0)
    for widget in widgets:
        layout.addWidget(widget, int(not isinstance(widget, QtWidgets.QLabel)))
    return box


class Panel(QtWidgets.QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.setObjectName("TickgridPanel")
        self.setWindowTitle("Tickgrid")
        font = QtWidgets.QApplication.font()
        font.setPointSizeF(_FONT_PT)  # so that it fits the 600 pixels at which rqt opens
        self.setFont(font)
        self.feed = Feed()
        self.headline = QtWidgets.QLabel()
        self.answer = QtWidgets.QLabel()
        self.verdict = QtWidgets.QLabel()
        self._judge = LiveVerdict()
        for label in (self.headline, self.verdict, self.answer):
            label.setTextFormat(QtCore.Qt.TextFormat.PlainText)
            label.setWordWrap(True)
        self.plots = Plots(font)
        self.graph = LinkGraph()
        self.table = LinkTable()
        self.runs = QtWidgets.QComboBox()
        self.runs.setToolTip("The namespace of the run to show")
        self.controls = Controls(self.feed, self.answer.setText)

        self._links = _stacked(self.graph, self.table)
        self._tabs = QtWidgets.QTabWidget()
        self._tabs.setTabBarAutoHide(True)
        self._tabs.setDocumentMode(True)
        self._tabs.addTab(_stacked(self.plots, self.plots.legend), "Signals")
        self._tabs.addTab(self._links, "Links")
        top = QtWidgets.QHBoxLayout()
        self._middle = QtWidgets.QHBoxLayout()
        top.addWidget(self.headline, 1)
        top.addWidget(self.runs)
        self._middle.addWidget(self._tabs, 1)
        layout = QtWidgets.QVBoxLayout(self)
        layout.setContentsMargins(6, 4, 6, 4)
        layout.setSpacing(3)
        layout.addLayout(top)
        layout.addLayout(self._middle, 1)
        for widget in (self.verdict, self.controls, self.answer):
            layout.addWidget(widget)
        self._timer = QtCore.QTimer(self)
        self._timer.timeout.connect(self._refresh)
        self._timer.start(_REFRESH_MS)

    def resizeEvent(self, event: Any) -> None:
        """Puts the view of the links beside the plots in a wide window, or else in a tab."""
        wide = self.width() >= _WIDE_PX
        tabbed = self._tabs.count() > 1
        if wide and tabbed:
            self._tabs.removeTab(1)
            self._middle.addWidget(self._links)
            self._links.show()
        elif not (wide or tabbed):
            self._tabs.addTab(self._links, "Links")
        directions = QtWidgets.QBoxLayout.Direction
        self._links.layout().setDirection(
            directions.TopToBottom if wide else directions.LeftToRight
        )

    def shut_down(self) -> None:
        self._timer.stop()
        self.feed.close()

    def _refresh(self) -> None:
        if not rclpy.ok():
            return
        self.feed.poll()
        self._follow_chosen_run()
        colours = unit_colours(self.feed.measurement)
        readings = read_links(self.feed)
        self.plots.refresh(self.feed, colours)
        self.graph.refresh(readings, colours)
        self.table.refresh(readings)
        self.controls.refresh(self.feed)
        self.headline.setText(self._state())
        said = self._judge.update(self.feed)
        if said.text != self.verdict.text():
            self.verdict.setText(said.text)
            alarming = f"color: {ALERT}; font-weight: bold"
            self.verdict.setStyleSheet(alarming if said.good is False else "")

    def _follow_chosen_run(self) -> None:
        if self.feed.namespaces:  # else the last run stays on show
            offer(self.runs, [namespace or "/" for namespace in self.feed.namespaces])
        self.runs.setVisible(self.runs.count() > 1 or bool(self.feed.namespace))
        if (chosen := self.runs.currentText().rstrip("/")) != self.feed.namespace:
            earlier = self.feed
            self.feed = Feed(chosen)
            earlier.close()  # second, because the last node to go takes DDS's discoveries with it
            self.plots.forget()
            self._judge = LiveVerdict()

    def _state(self) -> str:
        feed = self.feed
        status = feed.status
        if not feed.measurement:
            return "Waiting for a run. Open this with the variables that `tickgrid run` prints."
        state = "live" if feed.controllable else "replay: the controls are off"
        if status and status.ended and abs(status.time_s - feed.now_s) < 1:
            state = f"{status.status}. {status.reason}"
        listed = [event for event in feed.events if event.kind.listed]
        last = f" · last event: {listed[-1].describe_with_cause()}" if listed else ""
        return f"{feed.now_s:.1f} s · {state}{last}"

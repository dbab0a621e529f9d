"""The whole panel. ROS must be started before it is made."""

from typing import Any

import rclpy
from pyqtgraph.Qt import QtCore, QtWidgets

from mg_analysis.panel.alarms import read_alarms
from mg_analysis.panel.bars import Label, ReleaseBar, ReplayBar
from mg_analysis.panel.controls import Controls, offer
from mg_analysis.panel.feed import Feed
from mg_analysis.panel.headline import headline
from mg_analysis.panel.judging import LiveVerdict
from mg_analysis.panel.links import LinkGraph, LinkTable, read_links
from mg_analysis.panel.plots import Plots
from mg_analysis.panel.tables import COLOURS, AlarmList, UnitTable
from mg_analysis.panel.units import Level, read_units
from mg_analysis.report.colours import unit_colours

_REFRESH_MS = 200
_FONT_PT = 9
# In a window of this size, everything is in view. A smaller one has tabs.
_WIDE_PX = 1000
_TALL_PX = 560
_MOST_ROWS = 8  # of units above the plots, beyond which their table scrolls
_ALARM_LINES = 6
_DOWN = QtWidgets.QBoxLayout.Direction.TopToBottom
_ACROSS = QtWidgets.QBoxLayout.Direction.LeftToRight


def _stacked(*widgets: QtWidgets.QWidget) -> QtWidgets.QWidget:
    box = QtWidgets.QWidget()
    layout = QtWidgets.QBoxLayout(_DOWN, box)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for widget in widgets:
        layout.addWidget(widget, int(not isinstance(widget, QtWidgets.QLabel)))
    return box


def _style(level: Level) -> str:
    return f"color: {COLOURS[level]}; font-weight: bold" if level else ""


class Panel(QtWidgets.QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.setObjectName("TickgridPanel")
        self.setWindowTitle("Tickgrid")
        font = QtWidgets.QApplication.font()
        font.setPointSizeF(_FONT_PT)  # so that it fits the 600 pixels at which rqt opens
        self.setFont(font)
        self.setStyleSheet(f"QWidget {{ font-size: {_FONT_PT}pt }}")
        self.feed = Feed()
        self._history = self.feed.history
        self._judge = LiveVerdict()
        self.headline, self.verdict, self.answer = Label(), Label(), Label()
        self.release_bar = ReleaseBar(self.feed, self.answer)
        self.replay_bar = ReplayBar(self.feed)
        self.units = UnitTable()
        self.alarms = AlarmList()
        self.plots = Plots(font)
        self.graph = LinkGraph()
        self.table = LinkTable()
        self.runs = QtWidgets.QComboBox()
        self.runs.setToolTip("The namespace of the run to show")
        self.controls = Controls(self.feed, self.answer.say, self.release_bar.ask_to_resume)

        self._overview = _stacked(self.units, self.alarms)
        self._links = _stacked(self.graph, self.table)
        self.tabs = QtWidgets.QTabWidget()
        self.tabs.setTabBarAutoHide(True)
        self.tabs.setDocumentMode(True)
        self.tabs.addTab(_stacked(self.plots, self.plots.legend), "Signals")
        self._arrangement: tuple[bool, bool] | None = None
        top = QtWidgets.QHBoxLayout()
        top.addWidget(self.headline, 1)
        top.addWidget(self.runs)
        self._middle = QtWidgets.QGridLayout()
        self._middle.addWidget(self.tabs, 1, 0)
        self._middle.setRowStretch(1, 1)
        self._middle.setColumnStretch(0, 1)
        layout = QtWidgets.QVBoxLayout(self)
        layout.setContentsMargins(6, 4, 6, 4)
        layout.setSpacing(3)
        layout.addLayout(top)
        layout.addWidget(self.release_bar)
        layout.addLayout(self._middle, 1)
        for widget in (self.verdict, self.replay_bar, self.controls, self.answer):
            layout.addWidget(widget)
        self._timer = QtCore.QTimer(self)
        self._timer.timeout.connect(self._refresh)
        self._timer.start(_REFRESH_MS)

    def minimumSizeHint(self) -> QtCore.QSize:
        """Lets a large window shrink to the size at which it takes to tabs."""
        return super().minimumSizeHint().boundedTo(QtCore.QSize(_WIDE_PX - 1, _TALL_PX - 1))

    def resizeEvent(self, event: Any) -> None:
        self._arrange()

    def shut_down(self) -> None:
        self._timer.stop()
        self.hide()  # what it shows is no longer present
        self.feed.close()

    def _arrange(self) -> None:
        """Puts the units and the links around the plots in a large window, or else in tabs."""
        is_large = self.width() >= _WIDE_PX and self.height() >= _TALL_PX
        has_links = bool(self.table.rowCount())
        if (is_large, has_links) != self._arrangement:
            self._arrangement = is_large, has_links
            for view in (self._overview, self._links):
                view.setParent(self)  # which takes it out of its tab
                self._middle.removeWidget(view)
                view.hide()
            if is_large:
                self._middle.addWidget(self._overview, 0, 0, 1, 2)
                self._middle.addWidget(self._links, 1, 1)
                self._overview.show()
                self._links.setVisible(has_links)
            else:
                self.tabs.setCurrentIndex(self.tabs.insertTab(0, self._overview, "Units"))
                if has_links:
                    self.tabs.addTab(self._links, "Links")
            self._overview.layout().setDirection(_ACROSS if is_large else _DOWN)
            self.controls.rows.setDirection(_ACROSS if is_large else _DOWN)
            self._links.layout().setDirection(_DOWN if is_large else _ACROSS)
        units_px = self.units.needed_height_px(_MOST_ROWS)
        alarms_px = _ALARM_LINES * self.fontMetrics().height() + 10
        self._overview.setMaximumHeight(max(units_px, alarms_px) if is_large else self.height())
        self._overview.setMinimumHeight(self._overview.maximumHeight() if is_large else 0)
        room_px = self._overview.height() - (alarms_px // 2 if self.alarms.count() else 0)
        is_shared = bool(self.alarms.count()) and not is_large  # the alarms take what is left
        self.units.setMaximumHeight(min(units_px, room_px) if is_shared else self.height())
        self._overview.layout().setStretch(0, 1 if is_large else 100)
        self.units.setMinimumWidth(min(self.units.needed_width_px, self.width() * 2 // 3))
        self.table.setMinimumWidth(min(self.table.needed_width_px, self.width() * 3 // 5))

    def _refresh(self) -> None:
        if not rclpy.ok():
            self.hide()
            return
        self.feed.poll()
        self._follow_chosen_run()
        feed = self.feed
        history = feed.history
        if history is not self._history:  # another run, or another time in a replay
            self._history = history
            self._judge = LiveVerdict()
            self.plots.forget()
            self.units.forget()
            self.answer.say("")
        units = read_units(history)
        alarms = read_alarms(history, units)
        colours = unit_colours(history.units)
        readings = read_links(history)
        level, text = headline(feed, alarms)
        self.headline.say(text, _style(level))
        self.release_bar.refresh(feed, units)
        self.replay_bar.refresh(feed)
        self.units.refresh(units)
        self.alarms.refresh(alarms)
        self.alarms.setVisible(bool(alarms))
        self.plots.refresh(history, colours, from_now=history.is_site and not feed.position)
        self.graph.refresh(readings, colours)
        self.table.refresh(readings)
        self.controls.refresh(feed)
        self._arrange()
        said = self._judge.update(history, is_live=feed.is_live, is_well=not alarms)
        scope = " (It is of the whole recording.)" if feed.position and history.verdict else ""
        self.verdict.say(said.text + scope, _style(Level.ERROR) if said.good is False else "")

    def _follow_chosen_run(self) -> None:
        namespaces = set(self.feed.namespaces)
        if self.feed.history.is_site and not self.feed.position:  # its loss must stay in view
            namespaces.add(self.feed.namespace)
        if namespaces:  # else the last run stays on show
            offer(self.runs, [namespace or "/" for namespace in sorted(namespaces)])
        self.runs.setVisible(self.runs.count() > 1 or bool(self.feed.namespace))
        chosen = self.runs.currentText().rstrip("/")
        if chosen != self.feed.namespace or self.feed.is_superseded:
            earlier = self.feed
            self.feed = Feed(chosen)
            earlier.close()  # second, because the last node to go takes DDS's discoveries with it

"""The communication graph, with each link's age and state."""

import math
from typing import Any

from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from mg_analysis.panel.feed import Feed
from mg_analysis.report.colours import ALERT
from mg_common import wire
from mg_common.channels import LinkEnds
from mg_common.topics import natural_order

_SILENT_S = 1.5  # a receiver that is off or dead reports nothing at all
_MOST_LABELLED = 16
_WELL = ("live", "apart")
_COLUMNS = {
    "link": "From the sender to the receiver",
    "state": "live: in use. overdue: past its deadline. apart: between two islands. "
    "silent: the receiver reports nothing",
    "age (ms)": "The time since the message in use was sent",
    "deadline": "The greatest age that is allowed, in ms",
    "misses": "How often the link has missed its deadline",
}

Reading = tuple[str, Any]
"""A link's state in a word, and its latest record."""


def read_links(feed: Feed) -> dict[LinkEnds, Reading]:
    readings = {}
    for link in sorted(feed.links, key=natural_order):
        latest = feed.links[link][-1:]
        silent = feed.now_s - wire.stamps_s(latest)[0] > _SILENT_S
        state = "silent" if silent else wire.LINK_STATE_NAMES.get(int(latest["state"][0]), "?")
        readings[link] = state, latest[0]
    return readings


class LinkGraph(QtWidgets.QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.setMinimumSize(200, 150)
        self._readings: dict[LinkEnds, Reading] = {}
        self._colours: dict[str, str] = {}

    def refresh(self, readings: dict[LinkEnds, Reading], colours: dict[str, str]) -> None:
        self._readings = readings
        self._colours = colours
        self.update()

    def paintEvent(self, event: Any) -> None:
        painter = QtGui.QPainter(self)
        painter.setRenderHint(QtGui.QPainter.RenderHint.Antialiasing)
        painter.fillRect(self.rect(), QtGui.QColor("white"))
        centre = QtCore.QPointF(self.rect().center())
        radius = min(self.width(), self.height()) / 2 - 34
        outward = {}
        for index, name in enumerate(self._colours):
            angle = 2 * math.pi * index / len(self._colours)
            outward[name] = QtCore.QPointF(math.sin(angle), -math.cos(angle))
        place = {name: centre + direction * radius for name, direction in outward.items()}
        for (sender, receiver), (state, _) in self._readings.items():
            if sender in place and receiver in place:
                # Each direction is the half of the line that is nearer its receiver.
                styles = QtCore.Qt.PenStyle
                style = styles.SolidLine if state == "live" else styles.DotLine
                colour = QtGui.QColor("#666666" if state in _WELL else ALERT)
                painter.setPen(QtGui.QPen(colour, 2, style))
                painter.drawLine((place[sender] + place[receiver]) / 2, place[receiver])
        for index, (name, colour) in enumerate(self._colours.items()):
            painter.setPen(QtGui.QColor("black"))
            painter.setBrush(QtGui.QColor(colour))
            painter.drawEllipse(place[name], 6, 6)
            if index % -(-len(place) // _MOST_LABELLED) == 0:
                at = place[name] + QtCore.QPointF(outward[name].x() * 30, outward[name].y() * 20)
                box = QtCore.QRectF(at.x() - 50, at.y() - 10, 100, 20)
                painter.drawText(box, QtCore.Qt.AlignmentFlag.AlignCenter, name)
        painter.end()


class LinkTable(QtWidgets.QTableWidget):
    def __init__(self) -> None:
        super().__init__(0, len(_COLUMNS))
        self.setHorizontalHeaderLabels(list(_COLUMNS))
        for column, meaning in enumerate(_COLUMNS.values()):
            self.horizontalHeaderItem(column).setToolTip(meaning)
        self.horizontalHeader().setSectionResizeMode(QtWidgets.QHeaderView.ResizeMode.Stretch)
        fitted = QtWidgets.QHeaderView.ResizeMode.ResizeToContents
        self.horizontalHeader().setSectionResizeMode(0, fitted)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 4)
        self.setEditTriggers(QtWidgets.QAbstractItemView.EditTrigger.NoEditTriggers)
        self.setMinimumWidth(370)

    def refresh(self, readings: dict[LinkEnds, Reading]) -> None:
        self.setRowCount(len(readings))
        for row, (link, (state, latest)) in enumerate(readings.items()):
            numbers = [f"{latest[key]:.0f}" for key in ("age_ms", "deadline_ms", "deadline_misses")]
            for column, text in enumerate(["→".join(link), state, *numbers]):
                item = QtWidgets.QTableWidgetItem(text)
                if state not in _WELL:
                    item.setForeground(QtGui.QColor(ALERT))
                self.setItem(row, column, item)

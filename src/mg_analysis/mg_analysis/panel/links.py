"""The communication graph, with each link's age and state."""

import math
from typing import Any

from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from mg_analysis.panel.history import History
from mg_analysis.panel.tables import Table, number
from mg_analysis.panel.units import Level, State
from mg_analysis.report.colours import ALERT
from mg_common import wire
from mg_common.channels import LinkEnds
from mg_common.topics import natural_order

_MOST_LABELLED = 16
_GAP_PX = 9  # from a unit's point to its name
_WELL = ("live", "apart", "ended")
_COLUMNS = {
    "link": "From the sender to the receiver",
    "state": "live: in use. overdue: past its deadline. apart: between two islands. "
    "silent: the receiver reports nothing",
    "age (ms)": "The time since the message in use was sent",
    "deadline": "The greatest age that is allowed, in ms",
    "misses": "How often the link has missed its deadline",
}

Reading = tuple[str, Any]
"""A link's state in a word, and its present record or None."""


def read_links(history: History) -> dict[LinkEnds, Reading]:
    readings: dict[LinkEnds, Reading] = {}
    for link, series in sorted(history.links.items(), key=lambda x: natural_order(x[0])):
        latest = series.records[-1]
        if history.has_ended:
            readings[link] = "ended", None
        elif series.arrivals.is_fresh(history.now_s):
            readings[link] = wire.LINK_STATE_NAMES.get(int(latest["state"]), "?"), latest
        else:  # a receiver that is off or dead reports nothing at all
            readings[link] = "silent", None
    return readings


class LinkGraph(QtWidgets.QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.setMinimumSize(200, 110)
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
        metrics = self.fontMetrics()
        label_px = max(map(metrics.horizontalAdvance, self._colours), default=0)
        across_px = self.width() / 2 - label_px - _GAP_PX - 2
        radius = max(10, min(across_px, self.height() / 2 - metrics.height() - _GAP_PX))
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
                box = QtCore.QRectF(0, 0, metrics.horizontalAdvance(name) + 2, metrics.height())
                away_x = max(-1, min(2 * outward[name].x(), 1)) * (box.width() / 2 + _GAP_PX)
                away_y = outward[name].y() * (box.height() / 2 + _GAP_PX)
                box.moveCenter(place[name] + QtCore.QPointF(away_x, away_y))
                painter.drawText(box, QtCore.Qt.AlignmentFlag.AlignCenter, name)
        painter.end()


class LinkTable(Table):
    def __init__(self) -> None:
        super().__init__(_COLUMNS, first_number=2)

    def refresh(self, readings: dict[LinkEnds, Reading]) -> None:
        rows = []
        for link, (state, latest) in readings.items():
            keys = ("age_ms", "deadline_ms", "deadline_misses")
            numbers = [number(math.nan if latest is None else float(latest[x])) for x in keys]
            level = Level.OK if state in _WELL else Level.ERROR
            rows.append([State(text, level) for text in ("→".join(link), state, *numbers)])
        self.fill(rows)

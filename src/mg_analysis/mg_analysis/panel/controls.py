"""The controls that act on a live run, through the plant's services."""

import json
from collections.abc import Callable
from functools import partial

from pyqtgraph.Qt import QtWidgets

from mg_analysis.panel.feed import Feed
from mg_common import topics


def offer(box: QtWidgets.QComboBox, choices: list[str]) -> None:
    if choices != [box.itemText(index) for index in range(box.count())]:
        chosen = box.currentText()
        box.clear()
        box.addItems(choices)
        box.setCurrentText(chosen)


class Controls(QtWidgets.QWidget):
    def __init__(self, feed: Feed, answered: Callable[[str], None]) -> None:
        super().__init__()
        self._feed, self._answered = feed, answered
        self.microgrid, self.link = QtWidgets.QComboBox(), QtWidgets.QComboBox()
        self.line, self._lines, self._described = QtWidgets.QComboBox(), list[list[str]](), ""
        self.kw = QtWidgets.QDoubleSpinBox()
        self.kw.setRange(-1e7, 1e7)
        self.kw.setValue(20.0)
        self.kw.setSuffix(" kW")
        actions: dict[str, Callable[[], None]] = {
            "Step load": self._step_load,
            "Generator off": partial(self._switch, topics.SWITCH_GENERATOR, False),
            "Generator on": partial(self._switch, topics.SWITCH_GENERATOR, True),
            "Controller off": partial(self._switch, topics.SWITCH_CONTROLLER, False),
            "Controller on": partial(self._switch, topics.SWITCH_CONTROLLER, True),
            "Cut link": partial(self._switch_link, False),
            "Restore link": partial(self._switch_link, True),
            "Open line": partial(self._switch_line, False),
            "Close line": partial(self._switch_line, True),
        }
        self.buttons = {label: QtWidgets.QPushButton(label) for label in actions}
        for label, action in actions.items():
            self.buttons[label].clicked.connect(lambda _=False, action=action: action())
        buttons = list(self.buttons.values())
        rows = QtWidgets.QVBoxLayout(self)
        rows.setContentsMargins(0, 0, 0, 0)
        for widgets in (
            (self.microgrid, self.kw, *buttons[:-4]),
            (self.link, *buttons[-4:-2], self.line, *buttons[-2:]),
        ):
            row = QtWidgets.QHBoxLayout()
            rows.addLayout(row)
            for widget in widgets:
                row.addWidget(widget)
            row.addStretch()
        for box in (self.microgrid, self.link, self.line):
            box.setSizeAdjustPolicy(QtWidgets.QComboBox.SizeAdjustPolicy.AdjustToContents)

    def refresh(self, feed: Feed, names: list[str]) -> None:
        self._feed = feed
        self.setEnabled(bool(names) and self._feed.controllable)
        offer(self.microgrid, names)
        pairs = {"–".join(sorted(link, key=topics.natural_order)) for link in self._feed.link_state}
        offer(self.link, sorted(pairs, key=topics.natural_order))

        if feed.description_text != self._described:
            self._described = feed.description_text
            self._lines = json.loads(self._described or "{}").get("lines", [])
            offer(self.line, ["–".join(line) for line in self._lines])
        for widget in (self.line, self.buttons["Open line"], self.buttons["Close line"]):
            widget.setEnabled(bool(self._lines))

    def _step_load(self) -> None:
        name, kw = self.microgrid.currentText(), self.kw.value()
        self._feed.call(topics.STEP_LOAD, self._answered, microgrid=name, kw=kw)

    def _switch(self, service: str, on: bool) -> None:
        self._feed.call(service, self._answered, microgrid=self.microgrid.currentText(), enabled=on)

    def _switch_link(self, up: bool) -> None:
        one, _, other = self.link.currentText().partition("–")
        self._feed.call(topics.SWITCH_LINK, self._answered, microgrid=one, peer=other, enabled=up)

    def _switch_line(self, closed: bool) -> None:
        one, other = self._lines[self.line.currentIndex()]
        self._feed.call(
            topics.SWITCH_LINE, self._answered, bus=one, other_bus=other, enabled=closed
        )

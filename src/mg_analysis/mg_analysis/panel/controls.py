"""The controls that act on a live run, through the plant's services."""

import json
from collections.abc import Callable
from functools import partial

from pyqtgraph.Qt import QtWidgets

from mg_analysis.panel.feed import Feed
from mg_common import topics

_SUBJECTS = ("Generator", "Controller", "load", "link", "line")


def offer(box: QtWidgets.QComboBox, choices: list[str]) -> None:
    if choices != [box.itemText(index) for index in range(box.count())]:
        chosen = box.currentText()
        box.clear()
        box.addItems(choices)
        box.setCurrentText(chosen)
        box.setMinimumWidth(box.sizeHint().width())  # Qt's own minimum is that of the empty box


def _button(label: str) -> QtWidgets.QToolButton:
    """Makes a button that shows only its label's action, such as "Cut" for "Cut link"."""
    button = QtWidgets.QToolButton()
    button.setText(next(word for word in label.split() if word not in _SUBJECTS))
    button.setToolTip(label)
    button.setAccessibleName(label)
    return button


class Controls(QtWidgets.QWidget):
    def __init__(self, feed: Feed, answered: Callable[[str], None]) -> None:
        super().__init__()
        self._feed = feed
        self._answered = answered
        self._lines: list[list[str]] = []
        self._described = ""
        self.microgrid = QtWidgets.QComboBox()
        self.link = QtWidgets.QComboBox()
        self.line = QtWidgets.QComboBox()
        self.kw = QtWidgets.QDoubleSpinBox()
        self.kw.setRange(-1e7, 1e7)
        self.kw.setValue(20.0)
        self.kw.setSuffix(" kW")
        self.kw.setFixedWidth(110)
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
        self.buttons = {label: _button(label) for label in actions}
        for label, action in actions.items():
            self.buttons[label].clicked.connect(lambda _=False, action=action: action())
        step, *switches, cut, restore, open_, close = self.buttons.values()
        rows = QtWidgets.QVBoxLayout(self)
        rows.setContentsMargins(0, 0, 0, 0)
        for items in (
            (
                self.microgrid,
                self.kw,
                step,
                "Generator",
                *switches[:2],
                "Controller",
                *switches[2:],
            ),
            ("Link", self.link, cut, restore, "Line", self.line, open_, close),
        ):
            row = QtWidgets.QHBoxLayout()
            row.setSpacing(4)
            rows.addLayout(row)
            for item in items:
                if isinstance(item, str) and row.count():
                    row.addSpacing(8)
                row.addWidget(QtWidgets.QLabel(item) if isinstance(item, str) else item)
            row.addStretch()
        for box in (self.microgrid, self.link, self.line):
            box.setSizeAdjustPolicy(QtWidgets.QComboBox.SizeAdjustPolicy.AdjustToContents)

    def refresh(self, feed: Feed) -> None:
        self._feed = feed
        pairs = {"–".join(sorted(link, key=topics.natural_order)) for link in feed.links}
        offer(self.link, sorted(pairs, key=topics.natural_order))
        if feed.description_text != self._described:
            # It names all units at once, whereas their topics are found one by one.
            self._described = feed.description_text
            grid = json.loads(self._described or "{}")
            self._lines = grid.get("lines", [])
            offer(self.microgrid, sorted(grid.get("microgrids", []), key=topics.natural_order))
            offer(self.line, ["–".join(line) for line in self._lines])
        self.setEnabled(bool(self._described) and feed.controllable)
        for widget in (self.line, self.buttons["Open line"], self.buttons["Close line"]):
            widget.setEnabled(bool(self._lines))

    def _step_load(self) -> None:
        name = self.microgrid.currentText()
        kw = self.kw.value()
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

"""The controls that act on one unit, link or line of a live run or site."""

from collections.abc import Callable
from functools import partial
from typing import Any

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


def _group(*items: QtWidgets.QWidget | str) -> QtWidgets.QWidget:
    group = QtWidgets.QWidget()
    row = QtWidgets.QHBoxLayout(group)
    row.setContentsMargins(0, 0, 8, 0)
    row.setSpacing(4)
    for item in items:
        row.addWidget(QtWidgets.QLabel(item) if isinstance(item, str) else item)
    return group


class Controls(QtWidgets.QWidget):
    def __init__(
        self, feed: Feed, say: Callable[[str], None], ask_to_resume: Callable[[str], None]
    ) -> None:
        super().__init__()
        self._feed = feed
        self._say = say
        self._ask_to_resume = ask_to_resume
        self._lines: list[tuple[str, str]] = []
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
            "Generator off": partial(self._switch_generator, False),
            "Generator on": partial(self._switch_generator, True),
            "Controller off": partial(self._switch_controller, False),
            "Controller on": partial(self._switch_controller, True),
            "Cut link": partial(self._switch_link, False),
            "Restore link": partial(self._switch_link, True),
            "Open line": partial(self._switch_line, False),
            "Close line": partial(self._switch_line, True),
        }
        self.buttons = {label: _button(label) for label in actions}
        for label, action in actions.items():
            self.buttons[label].clicked.connect(lambda _=False, action=action: action())
        step, *switches, cut, restore, open_, close = self.buttons.values()
        self._of_power = _group(self.kw, step), _group("Generator", *switches[:2])
        self._of_link = _group("Link", self.link, cut, restore)
        self._of_line = _group("Line", self.line, open_, close)
        of_unit = _group(self.microgrid), *self._of_power, _group("Controller", *switches[2:])
        self.rows = QtWidgets.QBoxLayout(QtWidgets.QBoxLayout.Direction.TopToBottom, self)
        self.rows.setContentsMargins(0, 0, 0, 0)
        self.rows.setSpacing(2)
        for groups in (of_unit, (self._of_link, self._of_line)):
            row = QtWidgets.QHBoxLayout()
            self.rows.addLayout(row)
            for group in groups:
                row.addWidget(group)
            row.addStretch()
        self.rows.addStretch(1)
        for box in (self.microgrid, self.link, self.line):
            box.setSizeAdjustPolicy(QtWidgets.QComboBox.SizeAdjustPolicy.AdjustToContents)
        self.setEnabled(False)
        self.hide()

    def refresh(self, feed: Feed) -> None:
        """Offers the controls that can act on this plant now, and hides the others."""
        self._feed = feed
        history = feed.history
        described = None if history.is_site else history.description
        is_disturbable = bool(described and described.plant.takes_disturbances)
        self._lines = described.lines if described and is_disturbable else []
        pairs = {"–".join(sorted(link, key=topics.natural_order)) for link in history.links}
        offer(self.link, sorted(pairs, key=topics.natural_order))
        offer(self.microgrid, history.units)
        offer(self.line, ["–".join(line) for line in self._lines])
        for group in self._of_power:
            group.setVisible(is_disturbable)
        self._of_link.setVisible(bool(described and pairs))
        self._of_line.setVisible(bool(self._lines))
        self.setEnabled(feed.is_live and bool(described or history.is_site))
        self.setVisible(self.isEnabled())

    def _answered(self, response: Any) -> None:
        self._say(response.message if response else "There was no answer.")

    def _step_load(self) -> None:
        name = self.microgrid.currentText()
        kw = self.kw.value()
        self._feed.call(topics.STEP_LOAD, self._answered, microgrid=name, kw=kw)

    def _switch_generator(self, on: bool) -> None:
        name = self.microgrid.currentText()
        self._feed.call(topics.SWITCH_GENERATOR, self._answered, microgrid=name, enabled=on)

    def _switch_controller(self, on: bool) -> None:
        name = self.microgrid.currentText()
        if on and self._feed.history.has_devices:
            self._ask_to_resume(name)
        else:
            self._feed.switch_controller(name, self._answered, on=on)

    def _switch_link(self, up: bool) -> None:
        one, _, other = self.link.currentText().partition("–")
        self._feed.call(topics.SWITCH_LINK, self._answered, microgrid=one, peer=other, enabled=up)

    def _switch_line(self, closed: bool) -> None:
        one, other = self._lines[self.line.currentIndex()]
        self._feed.call(
            topics.SWITCH_LINE, self._answered, bus=one, other_bus=other, enabled=closed
        )

"""The controls that act on a live run, through the plant's services."""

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
        }
        self.buttons = {label: QtWidgets.QPushButton(label) for label in actions}
        for label, action in actions.items():
            self.buttons[label].clicked.connect(lambda _=False, action=action: action())
        *for_microgrid, cut, restore = self.buttons.values()
        row = QtWidgets.QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        for widget in (self.microgrid, self.kw, *for_microgrid):
            row.addWidget(widget)
        row.addStretch()
        for widget in (self.link, cut, restore):
            row.addWidget(widget)
        for box in (self.microgrid, self.link):
            box.setSizeAdjustPolicy(QtWidgets.QComboBox.SizeAdjustPolicy.AdjustToContents)

    def refresh(self, feed: Feed, names: list[str]) -> None:
        self._feed = feed
        self.setEnabled(bool(names) and self._feed.controllable)
        offer(self.microgrid, names)
        pairs = {"–".join(sorted(link, key=topics.natural_order)) for link in self._feed.link_state}
        offer(self.link, sorted(pairs, key=topics.natural_order))

    def _step_load(self) -> None:
        name, kw = self.microgrid.currentText(), self.kw.value()
        self._feed.call(topics.STEP_LOAD, self._answered, microgrid=name, kw=kw)

    def _switch(self, service: str, on: bool) -> None:
        self._feed.call(service, self._answered, microgrid=self.microgrid.currentText(), enabled=on)

    def _switch_link(self, up: bool) -> None:
        one, _, other = self.link.currentText().partition("–")
        self._feed.call(topics.SWITCH_LINK, self._answered, microgrid=one, peer=other, enabled=up)

"""The banner with the button that releases the devices, and the bar that steers a replay."""

from collections.abc import Callable
from functools import partial
from typing import Any

from pyqtgraph.Qt import QtCore, QtWidgets

from mg_analysis.panel import playback
from mg_analysis.panel.feed import Feed
from mg_analysis.panel.release import Release, resumable
from mg_analysis.panel.units import Level, Unit
from mg_analysis.report.colours import ALERT
from mg_common.errors import listing

_BANNERS = {
    Level.OK: "background: #DCE6F0; color: black",
    Level.WARNING: "background: #FFD54F; color: black",
    Level.ERROR: f"background: {ALERT}; color: white",
}
_STEPS_PER_S = 10


class Label(QtWidgets.QLabel):
    """A label of plain text that wraps, and takes no room while it is empty."""

    def __init__(self) -> None:
        super().__init__()
        self.setTextFormat(QtCore.Qt.TextFormat.PlainText)
        self.setWordWrap(True)
        self.hide()

    def say(self, text: str, style: str = "") -> None:
        self.setText(text)
        self.setVisible(bool(text))
        if style != self.styleSheet():
            self.setStyleSheet(style)


class ReleaseBar(QtWidgets.QWidget):
    def __init__(self, feed: Feed, answer: Label) -> None:
        super().__init__()
        self._feed = feed
        self._answer = answer
        self._release = Release()
        self._units: list[Unit] = []
        self._failures: list[str] = []
        self.banner = Label()
        self.release = QtWidgets.QPushButton("Release all")
        self.release.setCheckable(True)
        self.release.setToolTip("Switch every controller off, so that its device gets its fallback")
        self.release.clicked.connect(self._press)
        self.resume = QtWidgets.QPushButton("Resume…")
        self.resume.clicked.connect(lambda: self.ask_to_resume(None))
        buttons = QtWidgets.QMessageBox.StandardButton
        self.question = QtWidgets.QMessageBox(self)
        self.question.setWindowTitle("Resume control")
        self.question.setTextFormat(QtCore.Qt.TextFormat.PlainText)
        self.question.setStandardButtons(buttons.Yes | buttons.Cancel)
        self.question.setDefaultButton(buttons.Cancel)
        self._if_yes: Callable[[], None] = lambda: None
        self.question.button(buttons.Yes).clicked.connect(lambda: self._if_yes())
        row = QtWidgets.QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        row.addWidget(self.banner, 1)
        row.addWidget(self.release)
        row.addWidget(self.resume)
        self.hide()

    def refresh(self, feed: Feed, units: list[Unit]) -> None:
        history = feed.history
        applies = history.has_devices and bool(units) and not (feed.position or history.has_ended)
        if feed is not self._feed or not applies:
            self._release.let_go()
            self.question.reject()
        self._feed, self._units = feed, units
        self.setVisible(applies)
        if not applies:
            return
        self._release.keep_asking(feed, units)
        is_pressed = self._release.is_pressed
        level, text = self._release.banner(history, units)
        self.banner.say(text, f"{_BANNERS[level]}; font-weight: bold; padding: 4px")
        self.release.setChecked(is_pressed)
        self.release.setVisible(is_pressed or any(unit.may_be_written for unit in units))
        self.resume.setVisible(is_pressed or bool(resumable(history, units)))

    def ask_to_resume(self, only: str | None) -> None:
        """Asks the operator, and then resumes one unit, or else all that were released."""
        names = [only] if only else resumable(self._feed.history, self._units)
        text = f"Resume control of {listing(names, 20)}? Their set-points will move real power."
        self.question.setText(text if names else "No unit can be resumed. Stop asking them?")
        self._if_yes = partial(self._resume, names, is_all=not only)
        self.question.open()

    def _press(self) -> None:
        self._answer.say("")
        self._release.press()
        self.refresh(self._feed, self._units)

    def _resume(self, names: list[str], *, is_all: bool) -> None:
        if is_all:
            self._release.let_go()
        self._failures = []
        self._answer.say("")
        for name in names:
            self._release.exempt(name)
            self._feed.switch_controller(name, partial(self._note_answer, name), on=True)

    def _note_answer(self, name: str, response: Any) -> None:
        if not (response and response.success):
            self._failures.append(f"{name} ({response.message if response else 'no answer'})")
            self._answer.say(f"Did not confirm that it resumes: {listing(self._failures)}.")


class ReplayBar(QtWidgets.QWidget):
    def __init__(self, feed: Feed) -> None:
        super().__init__()
        self._feed = feed
        self.pause = QtWidgets.QPushButton("Pause")
        self.pause.clicked.connect(self._toggle)
        self.slider = QtWidgets.QSlider(QtCore.Qt.Orientation.Horizontal)
        self.slider.setAccessibleName("Time")
        self.slider.setTracking(False)  # so that a drag seeks once, at its end
        self.slider.valueChanged.connect(self._seek)
        self._time = QtWidgets.QLabel()
        row = QtWidgets.QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        row.addWidget(self.pause)
        row.addWidget(self.slider, 1)
        row.addWidget(self._time)
        self.hide()

    def refresh(self, feed: Feed) -> None:
        self._feed = feed
        self.setVisible(feed.is_playing)
        if (position := feed.position) is None:
            return
        self.pause.setText("Play" if position.paused else "Pause")
        if not self.slider.isSliderDown():
            times_s = position.start_s, position.end_s, position.time_s
            first, last, now = (min(round(x * _STEPS_PER_S), 2**31 - 1) for x in times_s)
            self.slider.blockSignals(True)
            self.slider.setRange(first, last)
            self.slider.setPageStep(max(1, (last - first) // 10))
            self.slider.setValue(now)
            self.slider.blockSignals(False)
        chosen_s = self.slider.sliderPosition() / _STEPS_PER_S
        self._time.setText(f"{chosen_s:,.1f} of {position.end_s:,.1f} s")

    def _toggle(self) -> None:
        if position := self._feed.position:
            self._feed.set_replay(playback.PAUSED, not position.paused)

    def _seek(self, steps: int) -> None:
        if position := self._feed.position:
            time_s = min(max(steps / _STEPS_PER_S, position.start_s), position.end_s)
            self._feed.set_replay(playback.SEEK_S, time_s)

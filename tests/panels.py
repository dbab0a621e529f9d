"""Opens the real panel, and reads and presses it as an operator does."""

import pytest
from support import wait_for

QtTest = pytest.importorskip(
    "PyQt5.QtTest", reason="needs Qt's system libraries", exc_type=ImportError
)


def open_panel():
    """The panel, and a function that runs it until a condition holds. End it with `shut_down`."""
    import pyqtgraph

    from mg_analysis.panel.widget import Panel

    application = pyqtgraph.mkQApp()

    def until(condition, what):
        def failure():
            return f"{what}. It shows {panel.headline.text()!r}, {banner(panel)!r}, {rows(panel)}"

        try:
            return wait_for(lambda: application.processEvents() or condition(), what, 40)
        except AssertionError:
            raise AssertionError(f"gave up waiting for {failure()}") from None

    panel = Panel()
    panel.resize(1280, 720)
    panel.show()
    return panel, until


def click(button):
    from PyQt5.QtCore import Qt

    assert button.isVisible()
    QtTest.QTest.mouseClick(button, Qt.LeftButton)


def press(panel, label):
    click(panel.controls.buttons[label])


def answer(panel, *, yes):
    question = panel.release_bar.question
    click(question.button(question.Yes if yes else question.Cancel))


def rows(panel):
    """Each unit's cells: controller, device, commanded, measured, age and charge."""
    table = panel.units
    cells = [[table.item(row, x).text() for x in range(7)] for row in range(table.rowCount())]
    return {name: rest for name, *rest in cells}


def states(panel):
    return {name: tuple(cells[:2]) for name, cells in rows(panel).items()}


def banner(panel):
    return panel.release_bar.banner.text() if panel.release_bar.isVisible() else ""


def errors(panel):
    return [text for level, text in panel.alarms.shown if level == 2]


def offered(panel):
    return {label for label, button in panel.controls.buttons.items() if button.isVisible()}

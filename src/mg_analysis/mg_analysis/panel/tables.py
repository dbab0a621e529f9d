"""The table of units and the list of alarms. Qt shows their items as plain text."""

import math
from collections.abc import Mapping, Sequence

from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from mg_analysis.panel.alarms import Alarm
from mg_analysis.panel.units import Level, State, Unit
from mg_analysis.report.colours import ALERT

COLOURS = {Level.OK: "black", Level.WARNING: "#8A5A00", Level.ERROR: ALERT}
_MOST_ALARMS = 100
_UNIT_COLUMNS = {
    "unit": "Its name",
    "controller": "The state of its controller",
    "device": "The state of its generator, or of its Modbus device",
    "commanded\n(kW)": "Its set-point. For a device, what was written or would have been",
    "measured\n(kW)": "The power that it gives",
    "reading's\nage (s)": "The time since its last good reading",
    "charge\n(%)": "Its battery's state of charge",
}


def number(value: float, decimals: int = 0) -> str:
    return f"{round(value, decimals) + 0.0:,.{decimals}f}" if math.isfinite(value) else "–"


class Table(QtWidgets.QTableWidget):
    """A table that cannot be edited, and scrolls where it would otherwise cut a text short."""

    def __init__(self, columns: Mapping[str, str], first_number: int) -> None:
        super().__init__(0, len(columns))
        self._first_number = first_number
        self._needed_px = [0] * len(columns)
        self.setHorizontalHeaderLabels(list(columns))
        for column, meaning in enumerate(columns.values()):
            self.horizontalHeaderItem(column).setToolTip(meaning)
        self.verticalHeader().hide()
        self.verticalHeader().setMinimumSectionSize(1)
        self.setWordWrap(False)
        self.setEditTriggers(QtWidgets.QAbstractItemView.EditTrigger.NoEditTriggers)
        self.setSelectionMode(QtWidgets.QAbstractItemView.SelectionMode.NoSelection)
        self.setFocusPolicy(QtCore.Qt.FocusPolicy.NoFocus)
        self.setStyleSheet("QTableWidget { background: white }")

    @property
    def needed_width_px(self) -> int:
        bar_px = self.verticalScrollBar().sizeHint().width()
        return sum(self._needed_px) + 2 * self.frameWidth() + bar_px

    def needed_height_px(self, most_rows: int) -> int:
        rows_px = min(self.rowCount(), most_rows) * self.verticalHeader().defaultSectionSize()
        return int(rows_px + self.horizontalHeader().sizeHint().height() + 2 * self.frameWidth())

    def fill(self, rows: Sequence[Sequence[State]]) -> None:
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 4)
        self.setRowCount(len(rows))
        flags = QtCore.Qt.AlignmentFlag
        for row, cells in enumerate(rows):
            for column, (text, level, _) in enumerate(cells):
                if (item := self.item(row, column)) is None:
                    self.setItem(row, column, item := QtWidgets.QTableWidgetItem())
                    if column >= self._first_number:
                        item.setTextAlignment(flags.AlignRight | flags.AlignVCenter)
                item.setText(text)
                item.setForeground(QtGui.QColor(COLOURS[level]))
        self._fit_columns()

    def _fit_columns(self) -> None:
        """Gives each column the width that it has ever needed, and a share of what is left."""
        shown = [x for x in range(self.columnCount()) if not self.isColumnHidden(x)]
        for column in shown:
            header_px = self.horizontalHeader().sectionSizeHint(column)
            text_px = self.sizeHintForColumn(column) + 2
            self._needed_px[column] = max(self._needed_px[column], header_px, text_px)
        spare_px = max(0, self.viewport().width() - sum(self._needed_px[x] for x in shown))
        for column in shown:
            self.setColumnWidth(column, self._needed_px[column] + spare_px // len(shown))


class UnitTable(Table):
    def __init__(self) -> None:
        super().__init__(_UNIT_COLUMNS, first_number=3)
        self._charge = len(_UNIT_COLUMNS) - 1
        self.forget()

    def forget(self) -> None:
        self.hideColumn(self._charge)

    def refresh(self, units: list[Unit]) -> None:
        if any(math.isfinite(unit.soc) for unit in units):
            self.showColumn(self._charge)
        rows = []
        for x in units:
            numbers = [number(value, 1) for value in (x.commanded_kw, x.measured_kw, x.age_s)]
            numbers.append(number(100 * x.soc))
            rows.append([State(x.name), x.controller, x.device, *map(State, numbers)])
        self.fill(rows)


class AlarmList(QtWidgets.QListWidget):
    def __init__(self) -> None:
        super().__init__()
        self.setAccessibleName("Alarms")
        self.setWordWrap(True)
        self.setTextElideMode(QtCore.Qt.TextElideMode.ElideNone)
        self.setResizeMode(QtWidgets.QListView.ResizeMode.Adjust)
        self.setVerticalScrollMode(QtWidgets.QAbstractItemView.ScrollMode.ScrollPerPixel)
        self.setSelectionMode(QtWidgets.QAbstractItemView.SelectionMode.NoSelection)
        self.setFocusPolicy(QtCore.Qt.FocusPolicy.NoFocus)
        self.setStyleSheet("QListWidget { background: white }")
        self.setMinimumHeight(1)
        self.shown: list[Alarm] = []

    def refresh(self, alarms: list[Alarm]) -> None:
        if alarms == self.shown:
            return
        self.shown = alarms
        scrolled = self.verticalScrollBar().value()
        self.clear()
        for level, text in alarms[:_MOST_ALARMS]:
            item = QtWidgets.QListWidgetItem(f"{level.name.capitalize()}: {text}")
            item.setForeground(QtGui.QColor(COLOURS[level]))
            self.addItem(item)
        if len(alarms) > _MOST_ALARMS:
            self.addItem(f"and {len(alarms) - _MOST_ALARMS} more")
        self.verticalScrollBar().setValue(scrolled)

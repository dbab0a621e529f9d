"""The panel as an rqt plugin. plugin.xml registers it."""

from typing import Any

from rqt_gui_py.plugin import Plugin

from mg_analysis.panel.widget import Panel


class TickgridPlugin(Plugin):
    def __init__(self, context: Any) -> None:
        super().__init__(context)
        self.setObjectName("Tickgrid")
        self._panel = Panel()
        context.add_widget(self._panel)

    def shutdown_plugin(self) -> None:
        self._panel.shut_down()

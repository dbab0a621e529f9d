"""What an operator can do to a site's controller: release it, resume it, and set parameters."""

from collections.abc import Callable
from typing import Any

from mg_bringup.site.folder import OperatorSettings
from mg_bringup.site.ports import SitePorts
from mg_bringup.site.unit_setup import UnitSetup
from mg_common import topics
from mg_common.events import CONTROLLER_OFF, CONTROLLER_ON, Event
from mg_common.ros.log import ERROR, INFO, WARNING
from mg_common.ros.node import RunNode
from mg_control.node.live import LiveParameters
from mg_msgs.srv import Switch


class Operating:
    """Offers a controller's service and parameters, and keeps their effect over a restart.

    `on_switch` is called when the controller has been released or resumed.
    """

    def __init__(
        self, node: RunNode, ports: SitePorts, setup: UnitSetup, on_switch: Callable[[], None]
    ) -> None:
        self._node = node
        self._ports = ports
        self._name = ports.config.name
        self._folder = folder = setup.folder
        self._is_a_trial = not setup.write_devices
        self._on_switch = on_switch
        saved = OperatorSettings.read(folder)
        self._settings = OperatorSettings(saved.released)
        self._parameters = LiveParameters(node, ports, self._note_change)
        self._set_again(saved)
        if self.released:
            ports.bring_about(Event(0.0, CONTROLLER_OFF, self._name))
            node.log.write(
                "switch", WARNING, f"{self._name} is still released, until it is resumed."
            )
        service = node.run_namespace + topics.switch_controller_of(self._name)
        node.create_service(Switch, service, self._switch)

    @property
    def released(self) -> bool:
        return self._settings.released

    def _set_again(self, saved: OperatorSettings) -> None:
        """Sets each parameter as it was before the restart, unless the file has changed it."""
        table = self._ports.settables
        values = {
            name: value
            for name, (value, in_file) in saved.changes.items()
            if name in table and table[name].initial == in_file
        }
        for name, value in values.items():
            # One at a time, so that a value which the file no longer allows does not undo the rest.
            self._parameters.set({name: value})
        if dropped := saved.changes.keys() - self._settings.changes.keys():
            text = f"The file has changed, and overrides the live {', '.join(sorted(dropped))}."
            self._node.log.write("dropped", WARNING, text)
            self._save()

    def _note_change(self, name: str, value: float) -> None:
        in_file = self._ports.settables[name].initial
        if value == in_file:
            self._settings.changes.pop(name, None)
        else:
            self._settings.changes[name] = value, in_file
        self._node.log.write(name, INFO, f"{name} is set to {value:g}. The file has {in_file:g}.")
        self._save()

    def _save(self) -> str:
        """Saves the settings. Returns "", or else a sentence on why that has failed."""
        if self._is_a_trial:  # which must not change what a real start would do
            return ""
        try:
            self._settings.save(self._folder)
        except OSError as error:
            problem = f"A restart will undo this, since {self._folder} fails: {error.strerror}."
            self._node.log.write("save", ERROR, problem)
            return problem
        return ""

    def _switch(self, request: Any, response: Any) -> Any:
        if request.microgrid not in ("", self._name):
            response.message = f"This is the controller of {self._name}. Name it, or no unit."
            return response
        problem = ""
        if is_change := self.released == request.enabled or self._ports.has_diverged:
            self._settings.released = not request.enabled
            problem = self._save()
            kind = CONTROLLER_ON if request.enabled else CONTROLLER_OFF
            self._ports.bring_about(Event(0.0, kind, self._name))
            self._on_switch()
        response.success = True
        done = "resumed" if request.enabled else "released"
        if not is_change:
            done = "not released, so nothing changes" if request.enabled else "released already"
        response.message = f"{self._name} is {done}. {problem}".strip()
        self._node.log.write("switch", INFO, response.message)
        return response

"""A controller's node: its parameters, and its life from start-up to the end of the run."""

import argparse
import json
import sys
import time
from functools import cache, partial
from pathlib import Path

from rclpy.utilities import remove_ros_args

from mg_common import topics
from mg_common.channels import FREQUENCY, VOLTAGE
from mg_common.errors import InputError, TickgridError
from mg_common.process import Stop
from mg_common.recording import RunStatus, note_from_message
from mg_common.ros.endpoints import Announcer, Inlet, Outlet, flush
from mg_common.ros.log import WARNING
from mg_common.ros.loop import Loop
from mg_common.ros.node import RunNode
from mg_common.ros.session import session, settle_memory
from mg_common.units import NEVER_NS, to_ns
from mg_control.config import Conditions
from mg_control.node.live import LiveParameters
from mg_control.node.pacing import Lockstep, Proxying, RealTime
from mg_control.node.ports import Ports
from mg_control.node.proxy import Proxy
from mg_control.parameters import from_parameters
from mg_control.runtime.controllers import node_kernels
from mg_control.runtime.finding import built_in_law, is_path, users_law
from mg_control.runtime.loading.declaration import Declaration

_WATCH_S = 0.2
_JOIN_WITHOUT_ALL_S = 3.0  # a late controller's neighbours may be dead too
_COMPLAIN_S = 10.0
_PLANT_LOST_S = 600.0


def _find_law(copies: dict[str, str], role: str, algorithm: str) -> Declaration:
    if is_path(algorithm):
        return users_law(algorithm, Path(copies[role] or algorithm).read_text("utf-8"))
    return built_in_law(algorithm)


@cache
def _read_conditions(path: str) -> Conditions:
    return Conditions.from_data(json.loads(Path(path).read_bytes())) if path else Conditions()


class ControllerNode(RunNode):
    """The ROS node of one controller, which follows the plant's status until the run ends."""

    def __init__(self, namespace: str | None, loop: Loop, stop: Stop) -> None:
        """Creates the node. Its namespace is the run's, followed by its microgrid's name."""
        # A node's own remapping outranks the process's, which a launch file may have pushed.
        remapping = ["--ros-args", "-r", f"__ns:={namespace}"] if namespace else None
        super().__init__("controller", loop, cli_args=remapping)
        parameter = self.declare
        self.run_namespace, _, name = self.run_namespace.rpartition("/")
        if not name:
            raise InputError("Name the microgrid, with --microgrids NAME or -r __ns:=/NAME.")
        self.claim_role(name)
        self._run_clock = parameter("clock", "realtime", "realtime or lockstep")
        self._digest = parameter("scenario_digest", "", "join only a run of this scenario, if set")
        duration_s = parameter("duration_s", 0.0, "the run's length; 0 if it is open-ended")
        lookahead_ns = parameter("lookahead_ns", 1, topics.LOOKAHEAD)
        self.finished = False
        self._seen_running = False
        copies = {
            FREQUENCY: parameter("law_file", "", "a copy of the user's law"),
            VOLTAGE: parameter("voltage_law_file", "", "a copy of the user's voltage law"),
        }
        config, laws = from_parameters(name, parameter, partial(_find_law, copies))
        conditions = _read_conditions(parameter("conditions_file", "", "links' traces and bursts"))
        kind_of_ports = Proxy if config.external else Ports
        self._ports = kind_of_ports(self, config, laws, conditions)
        self._live = LiveParameters(self, self._ports)
        self._pacing: Lockstep | RealTime
        end_ns = to_ns(duration_s) or NEVER_NS
        if isinstance(self._ports, Proxy):
            self._pacing = Proxying(self, loop, self._ports, end_ns)
        elif self._run_clock == "lockstep":
            self._pacing = Lockstep(self, loop, self._ports, end_ns, lookahead_ns, stop)
        else:
            self._pacing = RealTime(self, loop, self._ports, end_ns)
        self._status = Inlet(self, topics.STATUS)
        self._announcer = Announcer(self, name)
        self._ports.on_failure = partial(self._announcer.announce, "failed")
        self._first_heard_s: float | None = None
        self._last_heard_s = time.monotonic()
        self._complained = False
        loop.every(self, _WATCH_S, self._watch, background=True)

    def _watch(self) -> None:
        """Reads the plant's status, and announces this node as ready once its topics are connected.

        If the plant is silent it logs a warning, and after `_PLANT_LOST_S` raises TickgridError.
        """
        now_s = time.monotonic()
        for message in self._status.messages()[-1:]:
            self._follow(note_from_message(RunStatus, message))
            self._first_heard_s = self._first_heard_s or now_s
            self._last_heard_s = now_s
        silent = now_s - self._last_heard_s > _COMPLAIN_S
        if silent and not self._complained:
            self.log.write("plant", WARNING, f"Waiting for the plant.{self.connection_advice}")
        self._complained = silent
        if self._first_heard_s is None:
            return
        if self._announcer.status == "starting":
            if all(x.matched for x in [*self._ports.endpoints, *self._pacing.endpoints]):
                self._announcer.announce("ready")
            waited = now_s - self._first_heard_s > _JOIN_WITHOUT_ALL_S
            if waited and not self._seen_running:
                self._ports.changes.note_complaints(self._ports.complaints())
            self._pacing.may_join = waited or self._announcer.status == "ready"
        if now_s - self._last_heard_s > _PLANT_LOST_S:
            raise TickgridError(f"The plant has been silent for {_PLANT_LOST_S:g} s.")

    def _follow(self, status: RunStatus) -> None:
        if self._digest not in ("", status.scenario_digest) or status.clock != self._run_clock:
            raise InputError(
                f"{self._ports.config.name} cannot join: the plant in this ROS domain runs another "
                "scenario or clock. Give every host the same file, --set and --clock."
            )
        # A plant that starts up after one was seen running belongs to the next run.
        superseded = status.status == "starting" and self._seen_running
        self._seen_running |= status.status == "running"
        self.finished = status.ended or superseded

    @property
    def outlets(self) -> list[Outlet]:
        return self._ports.outlets

    def say_finished(self) -> Outlet:
        self._announcer.announce("finished", self._pacing.now_ns)
        return self._announcer


def _pushed_namespace() -> str:
    rules = [word.removeprefix("__ns:=") for word in sys.argv if word.startswith("__ns:=")]
    return topics.checked_namespace(rules[0]) if rules else ""


def run(stop: Stop) -> None:
    """Runs a controller node for each name of `--microgrids`, until the run ends or is stopped."""
    parser = argparse.ArgumentParser(description="Runs one controller node for each microgrid.")
    parser.add_argument("--microgrids", nargs="+", default=[None], metavar="NAME")
    names = parser.parse_args(remove_ros_args(sys.argv)[1:]).microgrids
    for load in node_kernels():
        load()
    with session(sys.argv) as loop:
        # Without --microgrids there is one node, and its namespace names its microgrid.
        namespaces = [f"{_pushed_namespace()}/{name}" if name else None for name in names]
        nodes = [ControllerNode(namespace, loop, stop) for namespace in namespaces]
        settle_memory()
        while not (stop.requested or all(node.finished for node in nodes)):
            loop.spin_once()
        flush(outlet for node in nodes for outlet in node.outlets)
        flush([node.say_finished() for node in nodes])

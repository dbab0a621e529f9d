"""From a scenario to the graph's processes and parameters, for the launch file and `run` alike."""

import json
import os
import socket
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mg_bringup.flags import LOG_LEVELS, checked_choice
from mg_bringup.folders import new_folder
from mg_common import channels
from mg_common.channels import ROLE_PREFIXES
from mg_common.dds import confinement, domains, profile
from mg_common.errors import InputError, suggest
from mg_common.jit import load_or_compile
from mg_common.process import PARENT_VARIABLE
from mg_common.topics import DEVICES, PLANT, RECORDER
from mg_common.units import NS_PER_S
from mg_control.config import Conditions, ControllerConfig, PeerConfig
from mg_control.parameters import parameters_text, to_parameters
from mg_control.runtime import controllers
from mg_plant.builtin import plant
from mg_scenario.resolve.system import System, law_jobs, refuse_external, refuse_too_many_topics
from mg_scenario.schema.scenario import MAX_PROCESSES
from mg_sim import simulator

CLOCKS = ("realtime", "lockstep")
MAX_MICROGRIDS = 200
# Beyond this many, a process for each would spend more on start-up and memory than on control.
_OWN_PROCESS_UP_TO = 12
_OBJECTIVE_COPY = "objective.py"


@dataclass(frozen=True)
class Process:
    """One process of the ROS graph, with its nodes and their parameters.

    `module` is the Python module that the ROS executable `package/executable` runs.
    """

    package: str
    executable: str
    module: str
    nodes: list[str]  # microgrids, or the plant, the recorder or the devices
    parameters: dict[str, dict[str, Any]]  # by the node's full name

    @property
    def commands_devices(self) -> bool:
        return self.executable == "devices"

    @property
    def arguments(self) -> list[str]:
        return ["--microgrids", *self.nodes] if self.executable == "controller" else []

    def log_arguments(self, level: str) -> list[str]:
        """Returns ROS arguments that set the log level of this process's nodes only.

        The loggers of the ROS library rcl are left alone, since they are noisy.
        """
        loggers = [name.strip("/").replace("/", ".") for name in self.parameters]
        return [word for logger in loggers for word in ("--log-level", f"{logger}:={level}")]

    def parameter_file(self, out: Path) -> Path:
        return out.absolute() / "nodes" / f"{self.nodes[0]}.yaml"


@dataclass(frozen=True)
class Options:
    """How to run the graph, from the flags of a command or the arguments of the launch file."""

    out: Path | None = None
    clock: str = "realtime"
    only: Sequence[str] = ()
    interface: str = ""
    peers: Sequence[str] = ()
    namespace: str = ""
    log_level: str = "info"
    recorder_reports: bool = False
    strict: bool = False  # for the recorder that reports
    write_devices: bool = False
    serve_ip_address: str = ""  # the address on which the plant is served over Modbus, if it is
    serve_port: int = 0
    wait_for_client: bool = False  # of the served plant, before the clock starts


@dataclass(frozen=True)
class Graph:
    """A ROS graph that is ready to start, with its files written and its ROS domain chosen."""

    out: Path
    processes: list[Process]
    domain: int
    profile: Path
    lock: socket.socket | None
    options: Options
    environment: dict[str, str]  # of the nodes


def external_hint(system: System) -> str:
    """A reminder to start the nodes of the units that are `external`. Empty if none is."""
    names = ", ".join(system.plant.external)
    return f"Start your own node for {names} in such a shell." if names else ""


def _lookahead_ns(system: System) -> int:
    """Returns how far the nodes may advance in one turn of the lockstep clock.

    It is the shortest delay of any link, so that no control cycle needs a message that is sent in
    the same turn. It is capped at the measurement period, so that no message is published much
    before it is due.
    """
    quickest_s = system.tuning.delay_s[:, 0] * system.scenario.communication.delay_scale
    quickest_ns = [int(seconds * NS_PER_S + 1e-3) for seconds in quickest_s]
    return max(1, min([system.plant.measurement_period_ns, *quickest_ns]))


def _link_entry(sender: str, peer: PeerConfig) -> str:
    flags = {"long": peer.long_message, "sent": peer.records_sent}
    words = [sender, peer.name, str(peer.send_deadline_ms)]
    return " ".join([*words, *(flag for flag, is_set in flags.items() if is_set)])


def _recorder_parameters(system: System, out: Path, options: Options) -> dict[str, Any]:
    files = out.absolute() / "nodes"
    configs = system.controllers
    lists = {
        "microgrids": system.scenario.names,
        "external": system.plant.external,
    }
    for role, prefix in ROLE_PREFIXES.items():
        lists[f"{prefix}links"] = [
            _link_entry(x.name, peer)
            for x in configs
            for peer in x.peers
            if peer.role == role and peer.sends
        ]
    for channel in channels.OPTIONAL:
        lists[channel.parameter_name] = [x.name for x in configs if channel.name in x.channels]
    objective = {"objective_file": str(files / _OBJECTIVE_COPY)}
    return {
        **(objective if system.scenario.objective.is_users else {}),
        "out": str(out.absolute()),
        "report": options.recorder_reports,
        "strict": options.strict,
        "reports": list(system.plant.report_layout.names or ()),
        "scenario_file": str(files / "scenario.json"),
        "parameters_file": str(files / "controllers.json"),
        "description_file": str(files / "description.json"),
        # ROS cannot tell the type of an empty list.
        **{name: items for name, items in lists.items() if items},
    }


def _law_copy(files: Path, role: str) -> Path:
    return files / f"{ROLE_PREFIXES[role]}law.py"


def _share_out(configs: list[ControllerConfig], system: System) -> list[list[ControllerConfig]]:
    """Divides the controllers among processes, and returns a list of them for each process."""
    if not configs:
        return []
    automatic = len(configs) if len(configs) <= _OWN_PROCESS_UP_TO else len(os.sched_getaffinity(0))
    wanted = system.scenario.graph.controller_processes or automatic
    shares = np.array_split(np.arange(len(configs)), min(wanted, len(configs), MAX_PROCESSES))
    return [[configs[index] for index in share] for share in shares]


def describe_graph(
    system: System, out: Path, only: Collection[str], options: Options
) -> list[Process]:
    """The processes, with their parameters, that run the nodes named in `only`."""
    scenario = system.scenario
    files = out.absolute() / "nodes"
    of_all: dict[str, Any] = {"clock": options.clock, "scenario_digest": system.digest}
    law = {f"{ROLE_PREFIXES[x]}law_file": str(_law_copy(files, x)) for x in scenario.law_sources}
    lookahead = {"lookahead_ns": _lookahead_ns(system)}

    processes = []
    if RECORDER in only:
        values = of_all | law | _recorder_parameters(system, out, options)
        parameters = {f"{options.namespace}/{RECORDER}": values}
        module = "mg_bringup.recorder.node"
        processes.append(Process("mg_bringup", RECORDER, module, [RECORDER], parameters))
    if PLANT in only:
        values = of_all | lookahead
        values["model_file"] = str(files / "plant.json")
        values["start_timeout_s"] = scenario.graph.start_timeout_s
        if options.serve_ip_address:
            values |= {"serve_host": options.serve_ip_address, "serve_port": options.serve_port}
            values["wait_for_client"] = options.wait_for_client
        parameters = {f"{options.namespace}/{PLANT}": values}
        processes.append(Process("mg_plant", PLANT, "mg_plant.node.plant", [PLANT], parameters))
    if scenario.plant.kind.writes_to_devices and (
        names := [name for name in scenario.names if name in only]
    ):
        values = {
            "scenario_digest": system.digest,
            "model_file": str(files / "plant.json"),
            "microgrids": names,
            "write_devices": options.write_devices,
            "folder": str(files),
        }
        parameters = {f"{options.namespace}/devices": values}
        processes.append(
            Process("mg_plant", "devices", "mg_plant.node.devices", [DEVICES], parameters)
        )

    of_controllers = of_all | lookahead | law | {"duration_s": scenario.duration_s or 0.0}
    if system.conditions != Conditions():
        of_controllers["conditions_file"] = str(files / "conditions.json")
    for configs in _share_out([x for x in system.controllers if x.name in only], system):
        parameters = {}
        for config in configs:
            node = f"{options.namespace}/{config.name}/controller"
            parameters[node] = of_controllers | to_parameters(config, scenario.laws)
        names = [config.name for config in configs]
        module = "mg_control.node.controller"
        processes.append(Process("mg_control", "controller", module, names, parameters))
    return processes


def _selection(system: System, only: Sequence[str]) -> set[str]:
    """The nodes that `--only` names, as the scenario spells them, or else all nodes."""
    known = {name.lower(): name for name in [*system.scenario.names, PLANT, RECORDER]}
    for name in only:
        if name.lower() not in known:
            raise InputError(f"--only: there is no node '{name}'. {suggest(name, known.values())}")
    return {known[name.lower()] for name in only} or set(known.values())


def _write_files(system: System, processes: list[Process], out: Path) -> None:
    for role, source in system.scenario.law_sources.items():
        _law_copy(out / "nodes", role).write_text(source, "utf-8")
    if objective := system.scenario.loaded.objective_source:
        (out / "nodes" / _OBJECTIVE_COPY).write_text(objective, "utf-8")
    if system.conditions != Conditions():
        (out / "nodes" / "conditions.json").write_text(json.dumps(asdict(system.conditions)))
    for process in processes:
        # JSON is YAML, and its quotes keep ROS from reading a name such as `no` as a boolean.
        nested = {node: {"ros__parameters": values} for node, values in process.parameters.items()}
        text = json.dumps(nested, indent=2, ensure_ascii=False)
        process.parameter_file(out).write_text(text, "utf-8")
        if process.package == "mg_plant":
            (out / "nodes" / "plant.json").write_text(json.dumps(asdict(system.plant)), "utf-8")
        elif process.executable == RECORDER:
            (out / "nodes" / "scenario.json").write_text(system.text, "utf-8")
            (out / "nodes" / "description.json").write_text(system.plant.description, "utf-8")
            (out / "nodes" / "controllers.json").write_text(
                parameters_text(system.controllers, system.scenario.laws)
            )


def compile_kernels(system: System) -> None:
    """Compiles the nodes' Numba kernels into the cache, so that each node need only load them."""
    jobs = [*law_jobs(system.scenario), *controllers.node_kernels(bool(system.plant.external))]
    if system.scenario.plant.kind.built_from_scenario:
        jobs += plant.node_kernels(system.plant)
        jobs += simulator.kernels(system)  # for the recorder's stability test
    load_or_compile(jobs)


def prepare_graph(
    system: System, label: str, options: Options, environment: Mapping[str, str]
) -> Graph:
    """Claims a ROS domain, writes the nodes' files in a new folder, and returns the `Graph`.

    If an option is bad, it raises InputError before it creates anything. It does not change this
    process's environment variables.
    """
    checked_choice("--clock", options.clock, CLOCKS)
    checked_choice("--log-level", options.log_level, LOG_LEVELS)
    if len(system.controllers) > MAX_MICROGRIDS:
        problem = f"the graph takes up to {MAX_MICROGRIDS}. Use `tickgrid sim` for more."
        raise system.scenario.document.error(("microgrids",), problem)
    refuse_too_many_topics(system)
    model_key = ("plant", "model")
    kind = system.scenario.plant.kind
    if kind.needs_real_time and options.clock == "lockstep":
        problem = "devices cannot wait for their turn. Use the real-time clock."
        raise system.scenario.document.error(model_key, problem)
    if options.write_devices and not kind.writes_to_devices:
        problem = "there are no devices to write to. Set it to modbus, or drop --write-devices."
        raise system.scenario.document.error(model_key, problem)
    if options.clock == "lockstep":
        refuse_external(system.scenario, "lockstep")
    only = _selection(system, options.only)
    opened = options.interface or options.peers
    profile_text = profile.open_profile(options.interface, options.peers) if opened else None
    path = profile.profile_path()
    confinement.require_accepted(profile.confined_environment(environment, path))
    domain = domains.requested_domain() or 0
    lock = None
    if PLANT in only:
        # The other parts of a split graph must be able to guess the domain.
        whole = len(only) == len(system.controllers) + 2
        domain, lock = domains.claim_domain(options.namespace, None if whole else domain)
    out = new_folder(options.out, label)
    (out / "nodes").mkdir()
    if profile_text:
        path = out.absolute() / "nodes" / "fastdds.xml"
        path.write_text(profile_text, "utf-8")
    processes = describe_graph(system, out, only, options)
    _write_files(system, processes, out)
    own = {"ROS_DOMAIN_ID": str(domain), PARENT_VARIABLE: str(os.getpid())}
    if not system.scenario.control.compiled:
        own["PYTHONUNBUFFERED"] = "1"  # for a law's `print`
    confined = profile.confined_environment(environment, path) | own
    return Graph(out, processes, domain, path, lock, options, confined)

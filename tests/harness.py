"""Starts real graphs, and watches them over real DDS."""

import contextlib
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil
import pytest
import rclpy
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from support import TICKGRID, command_line, wait_for

from mg_common import channels, topics
from mg_common.dds.confinement import confine
from mg_common.ros.endpoints import Inlet, nanoseconds
from mg_common.units import NS_PER_S

SMALL = {
    "duration_s": "open",
    "microgrids": [
        {"name": "east", "cost": {"a": 1, "b": 0.01}, "p_max_kw": 100, "load_kw": 60},
        {"name": "west", "type": "dc", "cost": {"a": 2, "b": 0.01}, "p_max_kw": 100, "load_kw": 30},
    ],
    "graph": {"controller_processes": 1},
}


def small(**changes):
    """The path of a two-microgrid scenario, which starts quickly."""
    path = Path(tempfile.mkdtemp(dir="."), "small.yaml").absolute()
    path.write_text(json.dumps(SMALL | changes))
    return path


def alive(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class Started:
    """A command that runs in the background. Leaving the block ends what is left of it."""

    def __init__(self, *arguments, program=TICKGRID, domain=None, figures=False, **options):
        self._logs = tempfile.TemporaryDirectory()
        self.folder = Path(self._logs.name)
        self.env = os.environ | ({} if domain is None else {"ROS_DOMAIN_ID": str(domain)})
        with (self.folder / "out").open("w") as out, (self.folder / "err").open("w") as err:
            self.process = psutil.Popen(
                [*program, *command_line(arguments, figures)],
                stdout=out,
                stderr=err,
                env=self.env | options.pop("env", {}),
                start_new_session=True,
                **options,
            )
        self.seen = set()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in [self.process, *self.children(), *self.seen]:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        self.process.wait()
        self._logs.cleanup()

    @property
    def output(self):
        return (self.folder / "out").read_text()

    @property
    def errors(self):
        return (self.folder / "err").read_text()

    @property
    def domain(self):
        hint = wait_for(
            lambda: re.search(r"ROS_DOMAIN_ID=(\d+)", self.errors + self.output), "hint"
        )
        return int(hint[1])

    def children(self):
        found = []
        with contextlib.suppress(psutil.NoSuchProcess):
            found = self.process.children(recursive=True)
        self.seen.update(found)
        return found

    def node(self, name):
        """A node's process: by its pid file, or by its arguments if `ros2 launch` started it."""
        for child in self.children():
            if not alive(child):
                continue
            pid_file = Path(child.cwd(), "nodes", f"{name}.pid")
            if pid_file.exists():
                return psutil.Process(int(pid_file.read_text()))
            if f"/nodes/{name}.yaml" in " ".join(child.cmdline()):
                return child
        raise LookupError(f"no process runs {name}")

    def interrupt(self, number=signal.SIGINT):
        """As a terminal does: to the whole process group."""
        self.children()
        os.killpg(self.process.pid, number)

    def finish(self, code, timeout_s=200):
        self.children()
        assert self.process.wait(timeout_s) == code, self.output + self.errors
        assert "Traceback" not in self.output + self.errors, self.output + self.errors
        assert not any(map(alive, self.seen))

    def summary(self, code):
        self.finish(code)
        return json.loads(self.output)


class Observer:
    """A node of the test's own, in one run's domain."""

    def __init__(self, domain, namespace=""):
        confine()
        rclpy.init(args=[], domain_id=domain, signal_handler_options=SignalHandlerOptions.NO)
        self.node = Node("observer")
        self.node.run_namespace = namespace
        self._inlets, self._latest = {}, {}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.node.destroy_node()
        rclpy.shutdown()

    def received(self, topic):
        """What has come since the last look, as rclpy's own messages."""
        if topic.name not in self._inlets:
            self._inlets[topic.name] = Inlet(self.node, topic)
        return self._inlets[topic.name].messages()

    def latest(self, topic):
        for message in self.received(topic):
            self._latest[topic.name] = message
        return self._latest.get(topic.name)

    def until(self, topic, condition, what):
        def met():
            message = self.latest(topic)
            return message if message is not None and condition(message) else None

        return wait_for(met, what)

    def time_s(self):
        status = self.until(topics.STATUS, lambda x: x.status != "starting", "the start")
        return nanoseconds(status.stamp) / NS_PER_S

    def run_for(self, seconds):
        """Waits for the run's own time, however slow the machine is."""
        until_s = self.time_s() + seconds
        wait_for(lambda: self.time_s() >= until_s, f"{until_s} s", 120 + seconds)

    def call(self, service, kind, **request):
        client = self.node.create_client(kind, self.node.run_namespace + service)
        assert client.wait_for_service(60)
        future = client.call_async(kind.Request(**request))
        rclpy.spin_until_future_complete(self.node, future, timeout_sec=60)
        return future.result()

    def wait_until_shared(self, names):
        """Until frequency is back and these controllers agree on the marginal cost."""

        def settled():
            setpoints = [self.latest(channels.SETPOINT.topic(name)) for name in names]
            measured = [self.latest(channels.MEASUREMENT.topic(name)) for name in names]
            if None in setpoints + measured:
                return False
            spread = max(x.mu for x in setpoints) - min(x.mu for x in setpoints)
            return spread < 2e-6 and all(abs(x.frequency_hz - 50) < 1e-4 for x in measured)

        self.run_for(1)
        wait_for(settled, "one marginal cost")


def bound_addresses(processes):
    return {c.laddr.ip for process in processes for c in process.net_connections("inet")}


def run_quietly(*arguments):
    subprocess.run(arguments, check=True, capture_output=True)


def as_job(program):
    """The program as a shell's job, which Ctrl-Z can suspend. It is the first child."""
    start = "import os, subprocess, sys\n"
    start += "sys.exit(subprocess.call(sys.argv[1:], preexec_fn=os.setpgrp))"
    return [sys.executable, "-c", start, *program]


def fenced(program):
    """The program in a network namespace of its own, which has only loopback."""
    fence = ["unshare", "--net", *(["--map-root-user"] if os.geteuid() else [])]
    fence += ["sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
    if (
        not shutil.which("unshare")
        or subprocess.run([*fence, "true"], capture_output=True).returncode
    ):
        pytest.skip("needs a network namespace, and iproute2")
    return [*fence, *program]

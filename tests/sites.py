"""Three hosts that each run `tickgrid control` on a unit of `tickgrid serve`, and their faults."""

import json
import re
import signal
from pathlib import Path

import numpy as np
from harness import Observer, Started, run_quietly
from hosts import ADDRESSES, HOSTS, HUB, in_the_hub, ip, on_host, three_hosts
from support import DATA, TICKGRID, optimum_by_scipy, wait_for

import tickgrid
from mg_common import channels, topics
from mg_msgs.srv import StepLoad

NAMES = ["east", "west", "north"]
COST_A, COST_B = np.array([0.8, 1.0, 0.65]), np.array([0.01, 0.01, 0.014])
LOW_KW, HIGH_KW = np.array([10.0, 10.0, 10.0]), np.array([100.0, 55.0, 120.0])
LOAD_KW = [60, 40, 50]
FALLBACK_KW = [None, 41.0, 52.0]  # east returns to its own control
RAMP_KW_PER_S = 15
RATE_HZ = 10
BAND_HZ, BAND_SHARE = 0.015, 0.022  # the verdict's own, for meters that count in 10 mHz
PLANT_ADDRESS = "198.51.100.100"


def site_data(host="127.0.0.1", port=1502):
    microgrids = [
        {
            "name": name,
            "cost": {"a": COST_A[n], "b": COST_B[n]},
            "p_min_kw": LOW_KW[n],
            "p_max_kw": HIGH_KW[n],
            "load_kw": LOAD_KW[n],
            "timer_hz": RATE_HZ,
            "sensor_resolution_hz": 0.01,
            "device": {"host": host, "port": port, "unit_id": n + 1}
            | {"ramp_kw_per_s": RAMP_KW_PER_S}
            | ({"fallback_kw": FALLBACK_KW[n]} if FALLBACK_KW[n] else {}),
        }
        for n, name in enumerate(NAMES)
    ]
    return {"duration_s": "open", "microgrids": microgrids, "plant": {"measurement_hz": RATE_HZ}}


def saved(data, name="site.yaml"):
    Path(name).write_text(json.dumps(data))
    return name


class Plant:
    """`tickgrid serve`, watched from its own graph."""

    def __init__(self, stack, file, *options):
        arguments = ["--wait-for-client", "--out", "served", "--json", *options]
        self.command = stack.enter_context(Started("serve", file, *arguments))
        found = wait_for(lambda: re.search(r"SunSpec on \S+:(\d+)", self.command.errors), "serve")
        self.port = int(found[1])
        self.observer = stack.enter_context(Observer(self.command.domain))

    def step(self, name, kw):
        assert self.observer.call(topics.STEP_LOAD, StepLoad, microgrid=name, kw=float(kw)).success

    def read(self, field):
        latest = [self.observer.latest(channels.MEASUREMENT.topic(name)) for name in NAMES]
        return np.array([getattr(x, field) if x else np.nan for x in latest])

    def is_at_nominal(self):
        return abs(self.read("deviation_hz")).max() < BAND_HZ

    def is_optimal(self, high_kw=HIGH_KW):
        p_kw = self.read("p_kw")
        if not (self.is_at_nominal() and LOW_KW.sum() < p_kw.sum() < high_kw.sum()):
            return False
        best_kw = optimum_by_scipy(COST_A, COST_B, LOW_KW, high_kw, p_kw.sum())
        return (abs(p_kw - best_kw) < BAND_SHARE * HIGH_KW).all()

    def wait_until_steadily(self, condition, what, seconds=2):
        since_s = self.observer.time_s()

        def has_held():
            nonlocal since_s
            now_s = self.observer.time_s()
            since_s = since_s if condition() else now_s
            return now_s - since_s >= seconds

        wait_for(has_held, what, poll_s=0.05)

    def end(self):
        self.command.interrupt()
        return self.command.summary(130), tickgrid.load_bag("served")


class Site:
    """Each host has one cable to the other hosts, and another to its device."""

    def __init__(self, stack):
        self._stack = stack
        stack.enter_context(three_hosts())
        ip(
            f"-n {HUB} link add field up type bridge",
            f"-n {HUB} addr add {PLANT_ADDRESS}/24 dev field",
        )
        for n, host in enumerate(HOSTS):
            ip(
                f"-n {HUB} link add field{n} type veth peer name eth1 netns {host}",
                f"-n {HUB} link set field{n} master field up",
                f"-n {host} addr add 198.51.100.{n + 1}/24 dev eth1",
                f"-n {host} link set eth1 up",
            )
        run_quietly("cc", "-shared", "-fPIC", "-o", "wall_clock.so", DATA / "wall_clock.c")
        stack.enter_context(in_the_hub())
        self.file = saved(site_data(PLANT_ADDRESS))
        self.plant = Plant(stack, self.file, "--host", PLANT_ADDRESS)
        self._awaited = []  # what must have happened before a fault is over
        self.controllers = [None] * len(NAMES)

    def command(self, n, *arguments):
        """Starts a command on a host, whose wall clock is hours off the others'."""
        network = ["--interface", ADDRESSES[n], "--peers", ",".join(ADDRESSES)]
        clock = [
            f"LD_PRELOAD={Path('wall_clock.so').absolute()}",
            f"WALL_OFFSET_S={18000 * (n - 1)}",
        ]
        program = [*on_host(n), "env", *clock]
        started = Started(*arguments, *network, program=[*program, *TICKGRID])
        return self._stack.enter_context(started)

    def start(self, n):
        options = ["--unit", NAMES[n], "--write-devices", "--state", "state"]
        self.controllers[n] = self.command(n, "control", self.file, *options)

    def signal(self, n, number):
        """Signals both of a controller's processes."""
        self.controllers[n].interrupt(number)

    def plug(self, n, cable, *, up):
        ip(f"-n {HUB} link set {cable}{n} {'up' if up else 'down'}")

    def is_following(self, n):
        said = re.findall(r"The device of \w+ ([^.]*)", self.controllers[n].errors)
        return said[-1:] == ["follows its controller"]

    def wait_until_optimal(self, what):
        def is_well():
            are_back = all(x() for x in self._awaited) and all(map(self.is_following, range(3)))
            return self.plant.is_optimal() and are_back

        try:
            self.plant.wait_until_steadily(is_well, f"the optimum {what}")
        except AssertionError as error:
            raise AssertionError("\n".join(x.errors[-3000:] for x in self.controllers)) from error
        self._awaited.clear()

    def begin(self, n, fault):
        """Brings a fault about at a host, and returns the function that ends it."""
        controller = self.controllers[n]
        if fault in ("killed", "stopped", "command killed"):
            if fault == "killed":
                self.signal(n, signal.SIGKILL)
            else:
                controller.children()
                controller.process.send_signal(signal.SIGTERM if fault == "stopped" else 9)

            def restart():
                if fault == "stopped":
                    controller.finish(0)
                controller.process.wait()
                self.start(n)

            return restart
        if fault in ("node killed", "node frozen"):
            starts = controller.errors.count("is started again")
            (node,) = controller.children()
            node.send_signal(signal.SIGKILL if fault == "node killed" else signal.SIGSTOP)
            self._awaited.append(
                lambda: (
                    controller.errors.rpartition("is started again")[2].count("has joined")
                    and controller.errors.count("is started again") > starts
                )
            )
            return lambda: None
        if fault == "frozen":
            self.signal(n, signal.SIGSTOP)
            return lambda: self.signal(n, signal.SIGCONT)
        cables = {"unplugged": ["port"], "no device": ["field"], "cut off": ["port", "field"]}
        for cable in cables[fault]:
            self.plug(n, cable, up=False)
        return lambda: [self.plug(n, cable, up=True) for cable in cables[fault]]


def assert_within_limits_and_ramps(run):
    """Judges each set-point that the plant held under a client. Only a fallback may be a step."""
    for column, name in enumerate(NAMES):
        is_commanded = np.zeros(len(run.time_s), bool)
        for event in run.events:
            if event.microgrid == name and event.type.startswith("client_"):
                is_commanded[run.time_s > event.time_s - 1e-9] = event.type == "client_enabled"
        kw = run.setpoint_kw[:, column]
        assert is_commanded.mean() > 0.3
        assert LOW_KW[column] - 1e-6 <= kw[is_commanded].min()
        assert kw[is_commanded].max() <= HIGH_KW[column] + 1e-6
        on_fallback = np.isclose(kw, FALLBACK_KW[column] or np.nan)
        for rows in (1, RATE_HZ):
            exempt = np.convolve(
                ~is_commanded | (on_fallback & ~np.roll(on_fallback, 1)), np.ones(rows + 1), "valid"
            )
            moves_kw = abs(kw[rows:] - kw[:-rows])[exempt == 0]
            # Writes jitter against the plant's samples, so one more may fall between two of those.
            assert moves_kw.max() <= RAMP_KW_PER_S * (rows + 1) / RATE_HZ + 1e-6

"""What an outside plant costs: the Python loop for each exchange, and polling 30 Modbus devices."""

import json
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from timing import describe_machine

import tickgrid

DEVICES = 30
POLLING_HZ = 10
POLLING_S = 60
TICKGRID = [sys.executable, "-m", "mg_bringup"]


class Idle(tickgrid.Plant):
    """A plant that does no work, so a run's time is that of the loop and the controllers."""

    def start(self, names: Sequence[str]) -> tickgrid.Readings:
        ones = np.ones(len(names))
        self.readings = tickgrid.Readings(50 * ones, 55 * ones, 5 * ones, ones, 750 * ones)
        return self.readings

    def advance(self, to_s: float, commands: tickgrid.Commands) -> tickgrid.Readings:
        return self.readings


def exchange_us(settings: dict[str, Any], plant: tickgrid.Plant | None = None) -> float:
    """The time of one exchange with the paper's six units, as the median of five runs."""
    times_us = []
    for _ in range(5):
        run = tickgrid.simulate("paper", {"duration_s": 100, "events": []} | settings, plant=plant)
        assert run.recording.status and not run.failed
        times_us.append(1e6 * run.recording.status.wall_s / len(run.time_s))
    return float(np.median(times_us))


def python_loop() -> None:
    """Prints the time of an exchange with each kind of plant, with and without a law to iterate."""
    in_a_file = {"plant": {"model": "python", "file": __file__}}
    cases = {
        "the built-in plant, fused, with its 20 steps": ({}, None),
        "an idle plant, as an instance": ({}, Idle()),
        "an idle plant, as a file in its own process": (in_a_file, None),
    }
    print(f"{'Time for each exchange with six microgrids':47} rtasdpd     droop")
    for label, (settings, plant) in cases.items():
        with_law_us = exchange_us(settings, plant)
        without_us = exchange_us(settings | {"control.algorithm": "droop"}, plant)
        print(f"  {label:45} {with_law_us:4.0f} µs   {without_us:4.0f} µs")


def write_site(path: Path, port: int) -> None:
    microgrids = [
        {
            "name": f"mg{number}",
            "cost": {"a": 0.5 + number / DEVICES},
            "p_max_kw": 100,
            "load_kw": 50,
            "timer_hz": POLLING_HZ,
            "device": {"host": "127.0.0.1", "port": port, "unit_id": number},
        }
        for number in range(1, DEVICES + 1)
    ]
    scenario = {
        "duration_s": POLLING_S,
        "plant": {"model": "modbus", "measurement_hz": POLLING_HZ},
        "microgrids": microgrids,
        "events": [{"at_s": 30, "type": "load_step", "microgrid": "mg1", "kw": 100}],
    }
    path.write_text(json.dumps(scenario))


def polling(folder: Path) -> None:
    """Prints the cost of commanding the devices of a `tickgrid serve` on the same cores.

    The client takes every unit over, so the server's own controllers are given little to do.
    """
    write_site(site := folder / "site.yaml", port=1)
    command = [*TICKGRID, "serve", str(site), "--port", "0", "--set", "duration_s=open"]
    command += ["--set", "control.algorithm=droop", "--set", "microgrids.*.timer_hz=1"]
    with (log := folder / "serve.log").open("w") as errors:
        server = subprocess.Popen(command, cwd=folder, stdout=errors, stderr=errors)
    try:
        while not (found := re.search(r"on 127.0.0.1:(\d+)", log.read_text())):
            if server.poll() is not None:
                sys.exit(log.read_text())
            time.sleep(0.2)
        write_site(site, int(found[1]))
        command = [*TICKGRID, "run", str(site), "--write-devices", "--json"]
        psutil.cpu_percent()
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
        busy_percent = psutil.cpu_percent()
    finally:
        server.send_signal(signal.SIGINT)
        server.wait()
    devices = json.loads(done.stdout)["devices"]
    print(
        f"{len(devices)} devices at {POLLING_HZ} Hz for {POLLING_S} s: "
        f"{sum(x['missed_cycles'] for x in devices)} missed cycles, "
        f"{sum(x['writes'] for x in devices):,} writes, and a reading in "
        f"{min(x['reading_share'] for x in devices):.1%} of the cycles or more. "
        f"The machine was {busy_percent:.0f}% busy."
    )


if __name__ == "__main__":
    describe_machine()
    python_loop()
    with tempfile.TemporaryDirectory() as scratch:
        polling(Path(scratch))

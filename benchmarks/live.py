"""Watches a run of the graph from outside."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import psutil
from timing import environment_for

UNDER_WAY_BYTES = 100_000  # a bag this large holds measurements


class Sample(NamedTuple):
    time_s: float
    used_s: float  # of processor time, by all processes
    resident_mb: list[float]


class Live(NamedTuple):
    start_s: float
    cores: float
    total_pss_mb: float
    names: list[str]
    samples: list[Sample]  # one a second
    summary: dict[str, Any]


def _sample(processes: list[psutil.Process]) -> Sample:
    cpu_times = [process.cpu_times() for process in processes]
    used_s = sum(times.user + times.system for times in cpu_times)
    resident_mb = [process.memory_info().rss / 2**20 for process in processes]
    return Sample(time.monotonic(), used_s, resident_mb)


def watch_paper(python: str, duration_s: float, *options: str) -> Live:
    """Runs the paper's case in real time, and measures all its processes, the command included."""
    with tempfile.TemporaryDirectory() as folder:
        command = [python, "-m", "mg_bringup", "run", "paper", "--out", folder, "--json", *options]
        started_s = time.monotonic()
        run = psutil.Popen(
            [*command, "--set", f"duration_s={duration_s}"],
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=environment_for(python),
        )
        bag = Path(folder, "bag/bag.mcap")
        while not (bag.exists() and bag.stat().st_size > UNDER_WAY_BYTES):
            if run.poll() is not None:
                sys.exit("the run did not start")
            time.sleep(0.05)
        processes = [run, *run.children()]
        names = ["command", *(process.name() for process in processes[1:])]
        samples = [_sample(processes)]
        while time.monotonic() - samples[0].time_s < duration_s - 3:
            time.sleep(1)
            samples.append(_sample(processes))
        pss_mb = sum(process.memory_full_info().pss for process in processes) / 2**20
        summary = json.loads(run.communicate()[0])
    first, last = samples[0], samples[-1]
    cores = (last.used_s - first.used_s) / (last.time_s - first.time_s)
    return Live(first.time_s - started_s, cores, pss_mb, names, samples, summary)

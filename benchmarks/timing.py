"""What the benchmarks share."""

import os
import platform
import re
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

TICKGRID = [sys.executable, "-m", "mg_bringup"]


def describe_machine() -> None:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    cores = len(os.sched_getaffinity(0))
    print(f"{model[1] if model else '?'}, {cores} cores, Python {platform.python_version()}")


def median_s(work: Callable[[], object], repeats: int) -> float:
    """After one call that warms up."""
    work()
    times_s = []
    for _ in range(repeats):
        started_s = time.perf_counter()
        work()
        times_s.append(time.perf_counter() - started_s)
    return sorted(times_s)[repeats // 2]


def cost_of(*arguments: object, folder: str) -> tuple[float, float]:
    """A whole command's wall time in seconds, and its largest process in MB."""
    started_s = time.perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen([*TICKGRID, *map(str, arguments)], cwd=folder, **quiet)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"tickgrid {arguments} ended with code {process.returncode}")
    return time.perf_counter() - started_s, usage.ru_maxrss / 1024

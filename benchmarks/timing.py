"""What the benchmarks share."""

import os
import platform
import re
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path


def environment_for(python: str) -> dict[str, str]:
    """The environment in which to run that Python, without what ROS's wheels set for this one."""
    own = ("LD_LIBRARY_PATH", "_ROS_WHEELS_BOOTSTRAP_COMPLETE") * (python != sys.executable)
    return {name: value for name, value in os.environ.items() if name not in own}


def describe_machine() -> None:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    cores = len(os.sched_getaffinity(0))
    print(f"{model[1] if model else '?'}, {cores} cores, Python {platform.python_version()}")


def median_s(work: Callable[[], object], repeats: int, *, warm_up: bool = True) -> float:
    if warm_up:
        work()
    times_s = []
    for _ in range(repeats):
        started_s = time.perf_counter()
        work()
        times_s.append(time.perf_counter() - started_s)
    return sorted(times_s)[repeats // 2]


def cost_of(*arguments: object, folder: str, python: str = sys.executable) -> tuple[float, float]:
    """Runs a `tickgrid` command. Returns its wall time in s, and its largest process in MB."""
    started_s = time.perf_counter()
    command = [python, "-m", "mg_bringup", *map(str, arguments)]
    with (errors := Path(folder, "errors.log")).open("w") as log:
        process = subprocess.Popen(
            command, cwd=folder, env=environment_for(python), stdout=subprocess.DEVNULL, stderr=log
        )
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"{command} ended with code {process.returncode}:\n{errors.read_text()}")
    return time.perf_counter() - started_s, usage.ru_maxrss / 1024

"""The paper's case on the real-time graph: rates, processor use and memory.

With a number of seconds as its argument, such as 600, it also shows each node's growth in memory.
A second argument names the plant's model.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
from timing import TICKGRID, describe_machine

import tickgrid

UNDER_WAY_BYTES = 100_000  # a bag this large holds measurements


def sample(processes: list[psutil.Process]) -> tuple[float, float, list[float]]:
    """The time, the processor time used so far, and each process's memory in MB."""
    used_s = sum(sum(process.cpu_times()[:2]) for process in processes)
    return time.monotonic(), used_s, [process.memory_info().rss / 2**20 for process in processes]


def main(duration_s: float = 14.0, model: str = "phasor") -> None:
    describe_machine()
    with tempfile.TemporaryDirectory() as folder:
        arguments = ["run", "paper", "--set", f"duration_s={duration_s}", "--out", folder, "--json"]
        arguments += ["--set", f"plant.model={model}"]
        started_s = time.monotonic()
        run = psutil.Popen([*TICKGRID, *arguments], stdout=subprocess.PIPE)
        bag = Path(folder, "bag/bag.mcap")
        while not (bag.exists() and bag.stat().st_size > UNDER_WAY_BYTES):
            if run.poll() is not None:
                sys.exit("the run did not start")
            time.sleep(0.05)
        processes = [run, *run.children()]
        names = ["command", *(Path(node.cmdline()[-1]).stem for node in processes[1:])]
        samples = [sample(processes)]
        while time.monotonic() - samples[0][0] < duration_s - 2.5:
            time.sleep(1)
            samples.append(sample(processes))
        summary = json.loads(run.communicate()[0])

    (first_s, first_used_s, _), (last_s, last_used_s, last_mb) = samples[0], samples[-1]
    print(f"start-up: {first_s - started_s:.1f} s")
    cores = (last_used_s - first_used_s) / (last_s - first_s)
    print(f"whole graph, with the command: {cores:.2f} cores")
    for microgrid in tickgrid.load_scenario("paper").microgrids:
        done = summary["controllers"][microgrid.name]
        iterations = done["iterations"] / (microgrid.rate_hz * duration_s)
        firings = done["timer_hz"] / microgrid.timer_hz
        print(f"{microgrid.name}: {iterations:.2%} of iterations, {firings:.2%} of firings")
    print(f"largest node: {max(last_mb[1:]):.0f} MB; warnings: {summary['warnings']}")
    if len(samples) > 120:
        for name, early_mb, late_mb in zip(names, samples[60][2], last_mb, strict=True):
            print(f"{name}: {early_mb:.2f} MB after a minute, {late_mb:.2f} MB at the end")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:2]), *sys.argv[2:])

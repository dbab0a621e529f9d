"""Measures one `tickgrid control` at 10 cycles a second, with two neighbours and a recorder.

The argument is the time in seconds. The load steps every 20 s. Run it in a network namespace.
"""

import json
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

import tickgrid

TICKGRID = [sys.executable, "-m", "mg_bringup"]
WARM_UP_S = 20
PORT = 1502
MB = 2**20


def site(duration_s: float) -> dict[str, object]:
    faster = {"plant.measurement_hz": 10, "microgrids.*.timer_hz": 10}
    events = [
        {"at_s": at_s, "type": "load_step", "microgrid": "west", "kw": 30 * (-1) ** number}
        for number, at_s in enumerate(range(15, round(duration_s) - 15, 20))
    ]
    scenario = tickgrid.load_scenario("laboratory", faster).as_given()
    return scenario | {"duration_s": duration_s, "events": events}


def memory_mb(processes: list[psutil.Process]) -> tuple[float, float, float]:
    """Returns the resident memory with each page counted once, its anonymous part, and the node's.

    The anonymous part is what the kernel cannot drop and read again from a library's file.
    """
    files_kb: dict[str, int] = {}
    anonymous_kb = 0
    for process in processes:
        rollup = Path(f"/proc/{process.pid}/smaps_rollup").read_text()
        anonymous_kb += int(rollup.partition("Pss_Anon:")[2].split()[0])
        for mapped in process.memory_maps():
            size_kb = (mapped.rss - mapped.anonymous) // 1024
            files_kb[mapped.path] = max(files_kb.get(mapped.path, 0), size_kb)
    total_kb = anonymous_kb + sum(files_kb.values())
    return total_kb / 1024, anonymous_kb / 1024, processes[-1].memory_info().rss / MB


def used_s(processes: list[psutil.Process]) -> float:
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def main(seconds: float) -> None:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "site.yaml").write_text(json.dumps(site(seconds + WARM_UP_S + 10)))

        def start(*words: str) -> psutil.Popen:
            quiet = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
            return psutil.Popen([*TICKGRID, words[0], "site.yaml", *words[1:]], cwd=folder, **quiet)

        served = start("serve", "--wait-for-client", "--json", "--no-figures", "--out", "served")
        while not any(x.laddr.port == PORT for y in served.children() for x in y.net_connections()):
            if served.poll() is not None:
                sys.exit("the plant did not start")
            time.sleep(0.2)
        started = [
            start("control", "--unit", unit, "--write-devices", "--state", "state")
            for unit in ("east", "west", "north")
        ]
        started.append(start("record", "--out", "parts", "--part-minutes", "10"))
        try:
            time.sleep(WARM_UP_S)
            processes = [started[0], *started[0].children()]
            first_s, first_used_s = time.monotonic(), used_s(processes)
            print("time in s, and MB: both processes, their anonymous part, the node, the recorder")
            for at_s in np.linspace(0, seconds, 13):
                time.sleep(max(0.0, first_s + at_s - time.monotonic()))
                sizes_mb = [*memory_mb(processes), started[-1].memory_info().rss / MB]
                print(f"{at_s:6.0f}", *(f"{x:7.1f}" for x in sizes_mb), flush=True)
            share = (used_s(processes) - first_used_s) / (time.monotonic() - first_s)
            print(f"processor time: {100 * share:.1f}% of a core", flush=True)
            print("the plant's verdict:", json.loads(served.communicate()[0])["verdict"]["holds"])
        finally:
            for process in [*started, served]:
                if process.poll() is None:
                    process.send_signal(signal.SIGTERM)
            psutil.wait_procs([*started, served])


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 60)

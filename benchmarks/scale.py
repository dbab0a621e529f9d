"""The simulator at 10, 100 and 1,000 microgrids, each size in a process of its own."""

import json
import resource
import subprocess
import sys
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
from timing import cost_of, describe_machine, median_s

import tickgrid

DURATION_S = 10
PER_FEEDER = 10


def feeders(count: int) -> dict:
    """Low-voltage feeders of ten microgrids and twenty buses, on a branching 20 kV backbone."""
    draw = np.random.default_rng(count)
    buses, lines, branches, microgrids = [], [], [], []
    for feeder in range(count // PER_FEEDER):
        buses.append({"name": f"mv{feeder}", "kv": 20})
        if feeder:
            ends = [f"mv{(feeder - 1) // 3}", f"mv{feeder}"]
            lines.append({"between": ends, "r_ohm": 0.25, "x_ohm": 0.35})
        branches.append({"between": [f"mv{feeder}", f"f{feeder}_0"], "r_pu": 0.016, "x_pu": 0.064})
        for place in range(2 * PER_FEEDER):
            name = f"f{feeder}_{place}"
            buses.append({"name": name, "kv": 0.4, "load_kw": 25, "load_kvar": 8})
            if place:
                ends = [f"f{feeder}_{place - 1}", name]
                lines.append({"between": ends, "r_ohm": 0.0057, "x_ohm": 0.0029})
            if place % 2:
                microgrids.append(
                    {
                        "name": f"mg{len(microgrids)}",
                        "type": "ac" if place % 3 else "dc",
                        "bus": name,
                    }
                    | {
                        "cost": {"a": draw.uniform(0.65, 1), "b": 0.01},
                        "p_max_kw": 85,
                        "rate_hz": 1000,
                    }
                )
    return {
        "duration_s": DURATION_S,
        "record_hz": 50,  # every message, at every size
        "network": {"buses": buses, "lines": lines, "branches": branches},
        "microgrids": microgrids,
        "communication": {"topology": "mesh"},
        "events": [{"at_s": 1, "type": "load_step", "bus": "all", "kw": 5.0 * count}],
    }


def measure(count: int, model: str) -> dict:
    scenario = feeders(count) | {"plant": {"model": model}}
    time_s = median_s(
        lambda: tickgrid.simulate(scenario), 1 if model == "detailed" and count > 100 else 3
    )
    process_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    tracemalloc.start()
    run = tickgrid.simulate(scenario)
    own_mb = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    summary = tickgrid.summarize(run)
    result = {"time_s": time_s, "process_mb": process_mb, "own_mb": own_mb}
    return result | {"settling_s": summary["stages"][-1]["settling_s"]}


def sizes(model: str) -> None:
    print(f"The {model} model:")
    before = None
    for count in (10, 100, 1000):
        now = json.loads(subprocess.check_output([sys.executable, __file__, str(count), model]))
        line = (
            f"{count:5} microgrids: {now['time_s']:.3f} s "
            f"({DURATION_S / now['time_s']:.1f} times real time), "
            f"{now['own_mb']:.0f} MB allocated, "
            f"process {now['process_mb']:.0f} MB, "
            f"settles in {now['settling_s']} s"
        )
        if before:
            line += "; time ×{time_s:.1f}, memory ×{own_mb:.1f}".format_map(
                {key: now[key] / before[key] for key in ("time_s", "own_mb")}
            )
        print(line)
        before = now


def main() -> None:
    describe_machine()
    sizes("phasor")
    sizes("detailed")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "large.yaml").write_text(json.dumps(feeders(1000) | {"record_hz": None}))
        time_s, memory_mb = cost_of("sim", "large.yaml", folder=folder)
    print(f"tickgrid sim with 1,000, at the default record_hz: {time_s:.1f} s, {memory_mb:.0f} MB")


if __name__ == "__main__":
    if sys.argv[1:]:
        print(json.dumps(measure(int(sys.argv[1]), sys.argv[2])))
    else:
        main()

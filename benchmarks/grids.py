"""Grids of any size."""

import numpy as np

DURATION_S = 10
PER_FEEDER = 10


def feeders(count: int) -> dict:
    """A scenario of `count` units, in low-voltage feeders of ten on a branching 20 kV backbone."""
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

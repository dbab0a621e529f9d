"""Closed loops whose poles are known."""

from itertools import pairwise

import numpy as np
from support import DATA, event

DELAYED = str(DATA / "laws" / "delayed_averaging.py")


def equal_units(count, **keys):
    shared = {"cost": {"a": 1}, "p_max_kw": 100, "load_kw": 50, "droop_kw_per_hz": 50}
    return [{"name": f"g{i + 1}", "timer_hz": 200} | shared | keys for i in range(count)]


def integral_loop(gain, inertia=8.0, governor_s=0.3, count=3, **keys):
    """Equal machines under DAPI. The common mode obeys M·T·s³ + M·s² + D·s + 1000·k = 0."""
    machine = {"source": "machine", "inertia_kw_s_per_hz": inertia, "governor_s": governor_s}
    return {
        "duration_s": 40,
        "plant": {"measurement_hz": 200},
        "microgrids": equal_units(count, ramp_kw_per_s=1e6, **machine | keys),
        "communication": {"delay_ms": 0},
        "control": {"algorithm": "dapi", "gains": {"gain": gain, "averaging_per_s": 1}},
        "events": [event(1, "load_step", "g1", 0.3)],
    }


def delayed_loop(delay_ms, w=2.0, count=4, topology="ring"):
    return {
        "duration_s": 20,
        "plant": {"measurement_hz": 200},
        "microgrids": equal_units(count),
        "communication": {"delay_ms": delay_ms, "topology": topology},
        "control": {"algorithm": DELAYED, "gains": {"gain": 0.05, "w": w}},
        "events": [event(1, "load_step", "g1", 20)],
    }


def delayed_system(seed):
    """Returns a feeder of two to five units of mixed kinds, with unequal delays on its links.

    Every fifth is on the dq model. It has no events.
    """
    draw = np.random.default_rng([seed, 33])
    count = int(draw.integers(2, 6))
    is_detailed = seed % 5 == 4
    buses, units = [], []
    for index, kw in enumerate(draw.uniform(80, 250, count).tolist()):
        load_kw = kw * draw.uniform(0.4, 0.6)
        buses.append({"name": f"b{index}", "kv": 0.4, "load_kw": load_kw, "load_kvar": load_kw / 5})
        source = str(draw.choice(["ideal", "inverter", "machine"]))
        units.append(
            {
                "name": f"m{index}",
                "bus": f"b{index}",
                "source": source,
                "type": "dc" if index and source != "machine" and draw.random() < 0.3 else "ac",
                "p_max_kw": kw,
                "cost": {"a": draw.uniform(80, 120) / kw},
                "timer_hz": int(draw.choice([50, 50, 100, 25])),
                "measurement_delay_ms": int(draw.choice([0, 0, 30])),
                "setpoint_delay_ms": int(draw.choice([0, 0, 25])),
            }
        )
    pairs = list(pairwise(range(count)))
    lines = [
        {"between": [f"b{i}", f"b{j}"], "r_ohm": draw.uniform(0.01, 0.02), "x_ohm": 0.02}
        for i, j in pairs
    ]
    links = [{"between": [f"m{i}", f"m{j}"], "delay_ms": draw.uniform(20, 400)} for i, j in pairs]
    return {
        "duration_s": 8,
        "plant": {"model": "detailed" if is_detailed else "phasor"},
        "network": {"buses": buses, "lines": lines},
        "microgrids": units,
        "communication": {"topology": "line", "links": links},
        "control": {"algorithm": str(draw.choice(["rtasdpd", "dapi", "agc", "reckoning"]))},
    }

"""Closed loops whose poles are known."""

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

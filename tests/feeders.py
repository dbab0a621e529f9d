"""Random feeders of mixed sources, with a load step and a fault."""

import numpy as np
from support import event

DURATION_S, STEP_S = 30, 0.002


def random_system(seed):
    """One microgrid at each bus of a feeder. Every plant step is measured and recorded."""
    draw = np.random.default_rng(seed)
    count = int(draw.integers(2, 6))
    sources = [
        draw.choice(["machine", "inverter", "battery"]),
        *draw.choice(["machine", "inverter", "battery", "pv", "ideal"], count - 1),
    ]
    microgrids, series = [], []
    for index, source in enumerate(map(str, draw.permutation(sources))):
        kw = draw.uniform(80, 300)
        m = {"name": f"m{index}", "bus": f"b{index}", "source": source, "p_max_kw": kw}
        m["cost"] = {"a": draw.uniform(50, 150) / kw, "b": draw.uniform(0, 0.03)}
        m["setpoint_delay_ms"], m["measurement_delay_ms"] = draw.choice([0, 0, 50], 2).tolist()
        if source in ("inverter", "battery", "ideal") and draw.random() < 0.3:
            m["type"] = "dc"
        if source == "battery":
            m |= {
                "energy_kwh": kw * draw.uniform(10, 150) / 3600,
                "soc": draw.uniform(0.1, 1),
                "efficiency": draw.uniform(0.8, 1),
            }
        if source == "machine":
            m["governor_s"] = draw.uniform(0.1, 0.5)
        if source == "pv":
            m["cost"] = {}
            series.append(
                {"microgrid": m["name"], "solar_kw": (kw * draw.uniform(0, 0.6, 3)).tolist()}
            )
        microgrids.append(m)
    firm_kw = sum(m["p_max_kw"] for m in microgrids if m["source"] != "pv")
    loads_kw = firm_kw * draw.uniform(0.3, 0.6) * draw.dirichlet(np.ones(count))
    bus, name, line = (f"{x}{draw.integers(count)}" for x in ("b", "m", ""))
    step_kw = firm_kw * draw.uniform(-0.1, 0.25)
    events = [{"at_s": 1, "type": "load_step", "bus": bus, "kw": step_kw, "kvar": step_kw / 3}]
    ends = max(1, int(line)) - 1, max(1, int(line))
    kinds, where = [
        (("generator_off", "generator_on"), name),
        (("controller_off", "controller_on"), name),
        (("line_open", "line_close"), "b{} b{}".format(*ends)),
        (("link_down", "link_up"), "m{} m{}".format(*ends)),
        ((), ""),
    ][draw.integers(5)]
    events += [event(at_s, kind, where) for at_s, kind in zip((10, 19), kinds, strict=False)]
    buses = [
        {"name": f"b{i}", "kv": 0.4, "load_kw": kw, "load_kvar": kw / 5}
        for i, kw in enumerate(loads_kw)
    ]
    lines = [
        {
            "between": [f"b{i - 1}", f"b{i}"],
            "r_ohm": draw.uniform(0, 0.02),
            "x_ohm": draw.uniform(0.005, 0.03),
        }
        for i in range(1, count)
    ]
    return {
        "duration_s": DURATION_S,
        "seed": seed,
        "network": {"buses": buses, "lines": lines},
        "microgrids": [m | {"rate_hz": 500} for m in microgrids],
        "plant": {
            "step_ms": 1000 * STEP_S,
            "measurement_hz": 1 / STEP_S,
            "impedance_share": float(draw.choice([0, 0.5])),
        },
        "profile": {"time_s": [2, 3, 4], "series": series},
        "requirements": {"max_rocof_hz_per_s": 1.0, "min_endurance_s": 0},
        "events": events,
    }


def loads_kva(run, data):
    """By instant and bus, at 1 pu and before any shedding."""
    step = data["events"][0]
    buses = data["network"]["buses"]
    stepped = np.outer(run.time_s > 1, [bus["name"] == step["bus"] for bus in buses])
    at_start_kva = np.array([complex(bus["load_kw"], bus["load_kvar"]) for bus in buses])
    return at_start_kva + stepped * complex(step["kw"], step["kvar"])


def assert_energy_balances(run, data, served=1.0, tolerance=1e-3):
    """Walks down the feeder: what each bus has left over goes into the next line, less I²R."""
    voltage, share = run.bus_voltage_pu, data["plant"]["impedance_share"]
    flow_kva, consumed_kw = 0j, 0
    for index, load_kva in enumerate((loads_kva(run, data) * served).T):
        load_kva = load_kva * (1 - share + share * voltage[:, index] ** 2) * (voltage[:, index] > 0)
        flow_kva = (
            flow_kva + run.ac_power_kw[:, index] + 1j * run.reactive_kvar[:, index] - load_kva
        )
        consumed_kw += load_kva.real
        for line in data["network"]["lines"][index : index + 1]:
            squared_ka = abs(flow_kva) ** 2 / (400 * np.maximum(voltage[:, index], 0.01)) ** 2
            loss_kva = 1000 * squared_ka * complex(line["r_ohm"], line["x_ohm"])
            flow_kva, consumed_kw = flow_kva - loss_kva, consumed_kw + loss_kva.real
    # The capacitors are 0.125 s of a droop of 6% of voltage for the rating, and hold C·V²/2.
    dc = run.dc_voltage_v[0] > 0
    ratings_kw = np.array([m["p_max_kw"] for m in data["microgrids"]])
    stored_kj = (ratings_kw * 0.125 / 0.06 * (run.dc_voltage_v / 750) ** 2 / 2)[:, dc]
    lit = (run.terminal_voltage_pu[1:] * run.terminal_voltage_pu[:-1] > 0)[:, dc]
    taken_kj = consumed_kw[:-1].sum() * STEP_S + (np.diff(stored_kj, axis=0) * lit).sum()
    error = abs(run.generation_kw[:-1].sum() * STEP_S / taken_kj - 1)
    assert error < tolerance
    return error


def under_voltage_control(seed, duration_s=120):
    """A random feeder with a voltage law, delays of up to 1 s, loss, a load step and a restart."""
    data = random_system(seed)
    draw = np.random.default_rng([seed, 1])
    for microgrid in data["microgrids"]:
        microgrid.pop("energy_kwh", None)  # so that it lasts the run
        if microgrid["source"] == "battery":
            microgrid["soc"] = 0.5
        if microgrid["source"] == "machine" and draw.random() < 0.5:
            microgrid["field_s"] = draw.uniform(1.5, 5)
        if microgrid["source"] != "ideal" and draw.random() < 0.2:
            microgrid["q_max_kvar"] = microgrid["p_max_kw"] * draw.uniform(0.1, 0.3)
    microgrids = data["microgrids"]
    if draw.random() < 0.3:
        microgrids[1]["bus"] = microgrids[0]["bus"]
    name = microgrids[draw.integers(len(microgrids))]["name"]
    restart = [event(10, "controller_off", name), event(12, "controller_on", name)]
    delay_ms = draw.choice([20, 100, 300, 1000])
    return data | {
        "duration_s": duration_s,
        "control": {"voltage": "average_voltage"},
        "communication": {
            "delay_ms": [delay_ms * draw.choice([0.5, 1]), delay_ms],
            "loss": draw.uniform(0, 0.2),
        },
        "plant": data["plant"] | {"measurement_hz": 50},
        "requirements": {},
        "events": [data["events"][0], *restart],
    }

"""Small seeded systems, each of which combines up to nine of the product's features."""

import numpy as np
from support import event

MOST_FEATURES = 9


def _one_of(draw, items):
    return items[draw.integers(len(items))]


def _time_s(draw, data):
    return round(draw.uniform(0.5, 0.7 * data["duration_s"]), 2)


def _capacity_kw(data):
    return sum(m["p_max_kw"] for m in data["microgrids"] if m["source"] != "pv")


def _add_unit(draw, data, source, p_max_kw, **keys):
    name = f"m{len(data['microgrids'])}"
    bus = _one_of(draw, data["network"]["buses"])["name"]
    cost = {"a": draw.uniform(50, 150) / p_max_kw, "b": draw.uniform(0, 0.03)}
    unit = {"name": name, "bus": bus, "source": source, "p_max_kw": p_max_kw, "cost": cost}
    data["microgrids"].append(unit | {"rate_hz": 500} | keys)
    return name


def _add_series(data, place, key, values_kw):
    """The profile has a value for each second, and rests for the run's last 30%."""
    time_s = list(range(len(values_kw)))
    profile = data.setdefault("profile", {"time_s": time_s, "series": []})
    profile["series"].append(place | {key: values_kw.tolist()})


def _seconds(data):
    return int(0.7 * data["duration_s"])


def _off_and_on(draw, data, off, on, where):
    at_s = _time_s(draw, data)
    data["events"].append(event(at_s, off, where))
    if draw.random() < 0.8:
        data["events"].append(event(round(at_s + draw.uniform(0.3, 8), 2), on, where))


def machines(draw, data):
    data["microgrids"][0] |= {"source": "machine", "governor_s": draw.uniform(0.1, 0.4)}


def dc_unit(draw, data):
    data["microgrids"][1]["type"] = "dc"


def battery(draw, data):
    """Half of them fill or run empty during the run."""
    kw = draw.uniform(5, 60)
    lasts_s = draw.uniform(5, 40) if draw.random() < 0.5 else 20_000
    cost = {"a": 100 / kw, "b": _one_of(draw, [0.0, 0.03, 0.12])}
    _add_unit(draw, data, "battery", kw, energy_kwh=kw * lasts_s / 3600, soc=0.5, cost=cost)
    data["requirements"]["min_soc"] = _one_of(draw, [0, "off"])


def pv(draw, data):
    kw = draw.uniform(20, 80)
    name = _add_unit(draw, data, "pv", kw, cost={})
    shares = (0.5 + draw.normal(0, 0.05, _seconds(data)).cumsum()).clip(0, 1)
    _add_series(data, {"microgrid": name}, "solar_kw", kw * shares)


def profile(draw, data):
    """A random walk, whose steps are 0.001% to 2% of the capacity."""
    step_kw = _capacity_kw(data) * 10 ** draw.uniform(-5, -1.7)
    bus = _one_of(draw, data["network"]["buses"])["name"]
    _add_series(data, {"bus": bus}, "load_kw", draw.normal(0, step_kw, _seconds(data)).cumsum())


def islands(draw, data):
    line = _one_of(draw, data["network"]["lines"])
    _off_and_on(draw, data, "line_open", "line_close", " ".join(line["between"]))


def relays(draw, data):
    bus = _one_of(draw, data["network"]["buses"])["name"]
    shed = {"shed": {"bus": bus, "share": 10 ** draw.uniform(-2, -0.5)}}
    trip = {"trip": data["microgrids"][-1]["name"]}
    opening = {"open": _one_of(draw, data["network"]["lines"])["between"]}
    relay = {"watch": "frequency_hz", "at": bus, "below": 50 - draw.uniform(0.01, 0.1)}
    relay |= {"for_s": draw.uniform(0, 0.5), **_one_of(draw, [shed, shed, shed, trip, opening])}
    if draw.random() < 0.6:
        relay["restore_s"] = 10 ** draw.uniform(-1, 0.7)
    data["relays"] = [relay]
    data["requirements"] |= {"max_unserved_share": 0.5, "max_trips": 1000}


def generator_outage(draw, data):
    _off_and_on(draw, data, "generator_off", "generator_on", data["microgrids"][-1]["name"])


def more_load_steps(draw, data):
    """One more, or a staircase of them."""
    at_s, count = _time_s(draw, data), _one_of(draw, [1, 1, 2, 6])
    kw = _capacity_kw(data) * draw.uniform(-0.1, 0.1) / count
    data["events"] += [event(at_s + 0.4 * i, "load_step", "m1", kw) for i in range(count)]


def voltage_law(draw, data):
    data["control"]["voltage"] = "average_voltage"


def imperfect_sensors(draw, data):
    if draw.random() < 0.5:
        data["plant"]["noise"] = {"frequency_hz": draw.uniform(0.0002, 0.002)}
    else:
        for microgrid in data["microgrids"]:
            microgrid["sensor_resolution_hz"] = 0.005


def controller_outage(draw, data):
    name = _one_of(draw, data["microgrids"])["name"]
    _off_and_on(draw, data, "controller_off", "controller_on", name)


def link_faults(draw, data):
    data["communication"] |= {"delay_ms": _one_of(draw, [20, 60, 150]), "loss": 0.05}
    _off_and_on(draw, data, "link_down", "link_up", "m0 m1")


def sensor_fault(draw, data):
    fault = event(_time_s(draw, data), "sensor_fault", "m0")
    keys = {"bias_hz": 10 ** draw.uniform(-3, -1), "for_s": round(draw.uniform(0.3, 5), 2)}
    data["events"].append(fault | keys)


def time_to_settle(draw, data):
    data["requirements"]["settle_within_s"] = round(draw.uniform(1.5, 8), 1)


FEATURES = [
    machines,
    dc_unit,
    battery,
    pv,
    profile,
    islands,
    relays,
    generator_outage,
    more_load_steps,
    voltage_law,
    imperfect_sensors,
    controller_outage,
    link_faults,
    sensor_fault,
    time_to_settle,
]


def mixed_system(seed):
    """Returns a feeder of two or three buses, with a load step and one to nine of `FEATURES`.

    Its title names the features. A few such systems cannot start, and raise InputError.
    """
    draw = np.random.default_rng([seed, 9])
    count = int(draw.integers(2, 4))
    ratings_kw = draw.uniform(80, 250, count).tolist()
    loads_kw = [kw * draw.uniform(0.25, 0.5) for kw in ratings_kw]
    buses = [
        {"name": f"b{i}", "kv": 0.4, "load_kw": kw, "load_kvar": kw / 5}
        for i, kw in enumerate(loads_kw)
    ]
    lines = [
        {"between": [f"b{i - 1}", f"b{i}"], "r_ohm": draw.uniform(0, 0.02), "x_ohm": 0.02}
        for i in range(1, count)
    ]
    laws = ["rtasdpd", "rtasdpd", "reckoning", "dapi", "dapi", "agc", "droop"]
    data = {
        "duration_s": int(draw.integers(16, 31)),
        "seed": seed,
        "network": {"buses": buses, "lines": lines},
        "microgrids": [],
        "control": {"algorithm": _one_of(draw, laws)},
        "communication": {},
        "plant": {},
        "requirements": {},
    }
    for bus, kw in zip(buses, ratings_kw, strict=True):
        _add_unit(draw, data, _one_of(draw, ["inverter", "inverter", "ideal"]), kw, bus=bus["name"])
    step_kw = _capacity_kw(data) * draw.uniform(-0.1, 0.2)
    data["events"] = [event(round(draw.uniform(0.5, 3), 2), "load_step", "m0", step_kw)]

    chosen = draw.choice(len(FEATURES), draw.integers(1, MOST_FEATURES + 1), replace=False)
    features = [FEATURES[index] for index in sorted(chosen)]
    for feature in features:
        feature(draw, data)
    data["events"] = sorted(
        (x for x in data["events"] if x["at_s"] < data["duration_s"]), key=lambda x: x["at_s"]
    )
    return data | {"title": ", ".join(feature.__name__ for feature in features)}

"""Random feeders with ratings, limits and random relays."""

from collections import Counter

import numpy as np
import pytest
from feeders import STEP_S, assert_energy_balances, loads_kva, random_system
from support import campaign, checks_of

import tickgrid

TRIPS = ("generator_tripped", "line_tripped")


def random_relay(draw, data, name):
    microgrids = data["microgrids"]
    buses = [bus["name"] for bus in data["network"]["buses"]]
    lines = [line["between"] for line in data["network"]["lines"]]

    def one_of(items):
        return items[draw.integers(len(items))]

    microgrid = one_of(microgrids)
    anywhere = one_of([microgrid["name"], *buses])
    watches = [
        ("frequency_hz", anywhere, "below", 50 - draw.uniform(0.01, 0.3)),
        ("frequency_hz", anywhere, "above", 50 + draw.uniform(0.01, 0.3)),
        ("rocof_hz_per_s", anywhere, "above", draw.uniform(0.02, 0.6)),
        ("voltage_pu", anywhere, "below", draw.uniform(0.92, 1.02)),
        ("voltage_pu", anywhere, "above", draw.uniform(1.02, 1.06)),
        ("loading", microgrid["name"], "above", draw.uniform(0.4, 1.1)),
        ("loading", one_of(lines), "above", draw.uniform(0.1, 1.2)),
    ]
    if microgrid.get("type") == "dc":
        watches += [("dc_voltage_pu", microgrid["name"], "below", draw.uniform(0.96, 0.999))] * 3
    if microgrid["source"] == "battery":
        watches += [("soc", microgrid["name"], "below", draw.uniform(0.05, 0.6))] * 2
    watch, at, side, threshold = one_of(watches)
    shed = {"shed": {"bus": one_of([*buses, "all"]), "share": draw.uniform(0.05, 0.7)}}
    action = one_of([shed, shed, {"trip": one_of(microgrids)["name"]}, {"open": one_of(lines)}])
    relay = {"name": name, "watch": watch, "at": at, side: threshold, **action}
    relay["for_s"] = one_of([0, draw.uniform(0, 0.3), draw.uniform(0, 3)])
    return relay | ({"restore_s": draw.uniform(0.3, 8)} if draw.random() < 0.5 else {})


def protected_system(seed):
    data = random_system(seed)
    draw = np.random.default_rng([seed, 1547])
    for line in data["network"]["lines"]:
        line["rating_a"] = draw.uniform(100, 500)
    for m in data["microgrids"]:
        if draw.random() < 0.2:
            m["protection"] = str(draw.choice(["ieee1547_i", "ieee1547_ii", "ieee1547_iii"]))
        if draw.random() < 0.3:
            m["q_min_kvar"], m["q_max_kvar"] = m["p_max_kw"] * draw.uniform([-0.5, 0.1], [0, 0.5])
        if m["source"] in ("inverter", "battery") and draw.random() < 0.5:
            m["peak_kw"] = m["p_max_kw"] * draw.uniform(1.1, 2)
            m["peak_s"] = draw.uniform(0.5, 5)
    data["relays"] = [random_relay(draw, data, f"r{i}") for i in range(draw.integers(2, 8))]
    data["requirements"] = {}
    return data


def served_shares(run, data):
    """By instant and bus, from the recorded events and the relays that they name."""
    buses = np.array([bus["name"] for bus in data["network"]["buses"]])
    shed = np.zeros((len(run.time_s), len(buses)))
    relays = {relay["name"]: relay for relay in data["relays"]}
    for event in run.events:
        if sign := {"load_shed": 1, "load_restored": -1}.get(event.type):
            action = relays[event.cause.partition(":")[0]]["shed"]
            assert action["bus"] == event.bus
            where = (buses == event.bus) | (event.bus == "all")
            shed += sign * action["share"] * np.outer(run.time_s > event.time_s + 1e-9, where)
    return np.maximum(1 - shed, 0)


def assert_no_free_pass(run, summary, seed):
    types = [event.type for event in run.events]
    checks = checks_of(summary)
    trips = sum(name in TRIPS for name in types)
    assert checks["trips"]["worst"] == trips, seed
    assert (checks["trips"]["holds"] is False) == (trips > 0), seed
    if "load_shed" in types:
        assert checks["supply"]["holds"] is False, seed
    if trips or "load_shed" in types:
        assert summary["verdict"]["holds"] is False, seed


def simulated_or_none(data, overrides=None):
    try:
        return tickgrid.simulate(data, overrides)
    except tickgrid.InputError as error:  # too much reactive power at the start
        assert "rating_kva" in str(error) or "q_max_kvar" in str(error)
        return None


@campaign(300, few=10)
def test_systems_with_random_relays(count):
    outcomes, events, errors, seed = Counter(), Counter(), [], -1
    while outcomes.total() < count:
        data = protected_system(seed := seed + 1)
        if (run := simulated_or_none(data)) is None:
            continue
        summary = tickgrid.summarize(run)
        assert_no_free_pass(run, summary, seed)
        types = {event.type for event in run.events}
        events.update(types)
        acted = bool(types & {"load_shed", *TRIPS})
        ending = "collapsed" if run.failed else {True: "held"}.get(summary["verdict"]["holds"])
        outcomes[f"{ending or 'did not hold'}{', after a relay acted' if acted else ''}"] += 1
        if len(run.time_s) < 10:  # a relay tripped the only source at once
            continue

        served = served_shares(run, data)
        # A run that collapses is short, so the one step around each switching weighs more.
        errors.append(assert_energy_balances(run, data, served, tolerance=5e-3))
        lost = 1 - served * (run.bus_voltage_pu > 0)
        lost_kwh = (loads_kva(run, data).real.clip(0) * lost)[1:].sum() * STEP_S / 3600
        assert summary["unserved_kwh"] == pytest.approx(lost_kwh, rel=1e-3, abs=3e-4), seed
    print(dict(outcomes), dict(events), f"energy balances to {max(errors):.1e}")
    assert outcomes["held"] >= count // 30
    assert outcomes["did not hold, after a relay acted"] >= count // 3
    for name in (*TRIPS, "load_shed", "load_restored", "generator_restored", "line_restored"):
        assert events[name] >= count // 30


@campaign(12, few=3)
def test_random_relays_on_the_dq_model(count):
    acted = 0
    for seed in range(count):
        overrides = {"plant.model": "detailed", "plant.measurement_hz": 50, "duration_s": 12}
        if run := simulated_or_none(protected_system(seed), overrides):
            assert_no_free_pass(run, tickgrid.summarize(run), seed)
            acted += any(event.type in ("load_shed", *TRIPS) for event in run.events)
    assert acted >= count // 3

"""Random feeders of mixed sources with faults, against sums that are written out here."""

from collections import Counter
from itertools import pairwise

import numpy as np
from feeders import DURATION_S, STEP_S, assert_energy_balances, loads_kva, random_system
from support import campaign, checks_of, failed

import tickgrid


def assert_none_gives_what_it_lacks(run, data):
    sun = {x["microgrid"]: x["solar_kw"] for x in data["profile"]["series"]}
    for index, m in enumerate(data["microgrids"]):
        kw = run.generation_kw[:, index]
        if m["source"] == "pv":
            assert kw.min() >= 0
            assert (kw <= np.interp(run.time_s, [2, 3, 4], sun[m["name"]]) + 1e-9).all()
        if m["source"] == "battery":
            drawn_kw = np.where(kw > 0, kw / m["efficiency"], kw * m["efficiency"])
            soc = m["soc"] - np.cumsum(drawn_kw[:-1]) * STEP_S / 3600 / m["energy_kwh"]
            soc -= np.maximum.accumulate(np.maximum(soc - 1, 0))  # a full one spills a surplus
            assert soc.min() > -1e-3
            assert abs(soc - run.soc[1:, index]).max() < 1e-3
        if m["source"] in ("battery", "inverter"):
            assert abs(kw).max() <= m["p_max_kw"] * (1 + 1e-9)


def plainly_failed(run, data, grace_s=0):
    """The default requirements, straight from the trajectories.

    It leaves out each deadline that comes within `grace_s` of a battery running empty or full.
    """
    lit, microgrids = run.terminal_voltage_pu > 0, data["microgrids"]
    off_hz = (run.frequency_hz - 50) * lit
    high_kw = np.array([m["p_max_kw"] for m in microgrids])
    low_kw = -high_kw * [m["source"] == "battery" for m in microgrids]
    kw = run.generation_kw
    beyond = np.maximum(kw - high_kw, low_kw - kw) / high_kw
    beyond = np.maximum(beyond, np.hypot(run.ac_power_kw, run.reactive_kvar) / (high_kw / 0.9) - 1)
    spells = [
        np.diff(np.flatnonzero([True, *(column <= 0.02), True])).max() - 1 for column in beyond.T
    ]
    # Only the load step, a switched generator or line, and the end of the run set a time by which
    # to recover. The last second is enough here, since PV is at rest by 4 s.
    power_s = [x.time_s for x in run.events if not x.type.startswith(("link", "controller"))]
    commanded_s = [x["at_s"] for x in data["events"] if x["at_s"] in power_s]
    battery_s = [x.time_s for x in run.events if x.type.startswith("battery")]
    settled = np.zeros(len(run.time_s), bool)
    for start_s, end_s in pairwise(sorted({0, DURATION_S, *power_s})):
        if any(0 < end_s - x < grace_s for x in battery_s):
            continue
        if end_s == DURATION_S or (end_s - start_s >= 1 and end_s in commanded_s):
            settled |= (run.time_s > end_s - min(1, (end_s - start_s) / 4)) & (run.time_s <= end_s)
    padded_hz = np.concatenate([np.zeros((250, len(high_kw))), off_hz])
    broken = {
        "recovery": abs(off_hz[settled]).max(initial=0) > 0.005,
        "frequency": abs(off_hz).max() > 1,
        "rocof": abs((off_hz - padded_hz[:-250]) * lit).max() / 0.5 > 1,
        "dispatch": (abs(kw - run.optimal_kw)[settled] > 0.005 * high_kw).any(),
        "voltage": abs(run.bus_voltage_pu - 1).max() > 0.1,
        "dc_voltage": (abs(run.dc_voltage_v / 750 - 1) * lit)[run.dc_voltage_v > 0].max(initial=0)
        > 0.1,
        "loading": beyond.max() > 0.3 or max(spells) * STEP_S > 5 or beyond[-1].max() > 0.02,
        "supply": ((run.bus_voltage_pu == 0) & (loads_kva(run, data).real > 0)).any(),
        "energy": (run.soc < 1e-6).any(),
    }
    return {name for name, is_broken in broken.items() if is_broken}


def time_outside_s(run, data):
    off_hz = abs(run.frequency_hz - 50) * (run.terminal_voltage_pu > 0)
    off = abs(run.generation_kw - run.optimal_kw) / [m["p_max_kw"] for m in data["microgrids"]]
    return STEP_S * max((off_hz > 0.05).any(axis=1).sum(), (off > 0.05).any(axis=1).sum())


@campaign(300, few=10)
def test_random_systems(count):
    outcomes, causes, errors, seed = Counter(), Counter(), [], -1
    while outcomes.total() < count:
        data = random_system(seed := seed + 1)
        try:
            run = tickgrid.simulate(data)
        except tickgrid.InputError as error:  # too much reactive power for an inverter at the start
            assert "rating_kva" in str(error)
            causes["(refused)"] += 1
            continue
        summary, thinned = (
            tickgrid.summarize(run),
            tickgrid.summarize(tickgrid.simulate(data, {"record_hz": 0.5})),
        )
        errors.append(assert_energy_balances(run, data))
        assert_none_gives_what_it_lacks(run, data)
        if summary["status"] == "failed":
            assert summary["verdict"]["holds"] is thinned["verdict"]["holds"] is False
            outcomes["collapsed"] += 1
            assert "the running generators cover" in summary["reason"], seed
            continue
        broken = plainly_failed(run, data)
        undecided = {name for name in broken if checks_of(summary)[name]["holds"] is None}
        assert failed(summary) - {"tracking", "stability"} == broken - undecided, seed
        assert not undecided & plainly_failed(run, data, grace_s=4), seed
        if "stability" in failed(summary):  # sources at their limits have no damping
            assert "recovery" in failed(summary), seed
        if "tracking" in checks_of(summary):  # which leaves out the recovery from each event
            assert checks_of(summary)["tracking"]["worst"] <= time_outside_s(run, data) + 0.05, seed
        # A line or a generator has had only 11 of its 30 s to close again.
        all_closed = len(set(run.island[-1])) == 1 and run.online[-1].all()
        unless_failed = True if all_closed else None
        assert summary["verdict"]["holds"] is (False if failed(summary) else unless_failed), seed
        for name in checks_of(summary).keys() - {
            "recovery",
            "dispatch",
            "tracking",
            "links",
            "stability",
        }:
            # A lower rate rounds a command's time up, as it does a settling time.
            for key in ("holds",) if name == "commands" else ("holds", "worst"):
                assert checks_of(thinned)[name][key] == checks_of(summary)[name][key], seed
        assert summary["verdict"]["holds"] or not thinned["verdict"]["holds"], seed
        outcomes["failed a check" if failed(summary) else "held"] += 1
        causes.update(failed(summary))
    print(dict(outcomes), dict(causes), f"energy balances to {max(errors):.1e}")
    assert outcomes["held"] > count / 10
    assert len(causes) >= 8 * count / 300

"""The verdict on seeded families: harmless blemishes leave it, and lack of control fails it."""

import itertools
from collections import Counter

import numpy as np
import pytest
from feeders import random_system
from support import campaign, checks_of, event, failed, summary_of, unit

import tickgrid


def varied_system(seed):
    """A random feeder under one of three laws. A third of them ask for a time of recovery."""
    draw = np.random.default_rng([seed, 1])
    data = random_system(seed)
    data["plant"]["measurement_hz"] = 50
    data["control"] = {"algorithm": str(draw.choice(["rtasdpd", "reckoning", "dapi"]))}
    data["requirements"] = {"settle_within_s": 8} if draw.random() < 1 / 3 else {}
    return data


def short_run(seed):
    """Only the load step, over slower links, so that recovering takes much of the run."""
    draw = np.random.default_rng([seed, 3])
    data = varied_system(seed)
    data["duration_s"] = int(draw.integers(6, 16))
    data["events"] = data["events"][:1]
    data["communication"] = {"delay_ms": float(draw.choice([20, 100, 300]))}
    return data


def with_outage(data, draw):
    start_s, length_s = draw.uniform(0.1, data["duration_s"]), draw.uniform(0.1, 0.5)
    outage = [event(start_s, "link_down", "m0 m1"), event(start_s + length_s, "link_up", "m0 m1")]
    return {"events": data["events"] + outage}


def with_loss(data, draw):
    return {"communication.loss": 0.01}


def with_stall(data, draw):
    start_s = draw.uniform(0.1, data["duration_s"])
    trace = {"time_s": [0, start_s, start_s + 0.1], "delay_ms": [20, 120, 20], "length_s": 60}
    return {"communication.delay_trace": trace}


def with_wandering_load(data, draw):
    """Each second, all loads take a new value within 1% of their own."""
    time_s, before = np.arange(data["duration_s"] + 1.0), data["profile"]
    share = np.append(0, draw.uniform(-0.01, 0.01, len(time_s) - 1))
    loads = [{"bus": x["name"], "load_kw": x["load_kw"] * share} for x in data["network"]["buses"]]
    series = [x | {"load_kw": x["load_kw"].tolist()} for x in loads]
    series += [
        x | {"solar_kw": np.interp(time_s, before["time_s"], x["solar_kw"]).tolist()}
        for x in before["series"]
    ]
    return {"profile": {"time_s": time_s.tolist(), "series": series}}


BLEMISHES = [with_outage, with_loss, with_stall, with_wandering_load]


@pytest.mark.parametrize(
    ("family", "blemishes"),
    [(varied_system, BLEMISHES), (short_run, [with_wandering_load])],
    ids=["with a fault", "short"],
)
@campaign(200, few=4)
def test_a_harmless_blemish_does_not_flip_a_verdict(family, blemishes, count):
    held, flips = 0, []
    for seed in itertools.count():
        data = family(seed)
        try:
            holds = summary_of(data)["verdict"]["holds"]
        except tickgrid.InputError:  # too much reactive power for an inverter at the start
            continue
        for blemish in blemishes if holds else []:
            verdict = summary_of(data, blemish(data, np.random.default_rng([seed, 2])))["verdict"]
            if not verdict["holds"]:
                flips.append(
                    (seed, blemish.__name__, [x for x in verdict["checks"] if not x["holds"]])
                )
        if (held := held + bool(holds)) == count:
            break
    print(f"{seed + 1} systems", *flips, sep="\n")
    assert len(flips) <= count / 100


def droop_on_a_profile(seed):
    """Humps of load in a run of 20 s to 20 minutes. Half have a small load step as well."""
    draw = np.random.default_rng(seed)
    duration_s = round(20 * 60 ** draw.random())
    sources = draw.choice(["machine", "inverter", "ideal"], draw.integers(1, 4))
    microgrids = [
        unit(f"m{i}", str(x), 400, load_kw=160, rate_hz=10) for i, x in enumerate(sources)
    ]
    time_s = np.sort(draw.uniform(0, 0.9 * duration_s, draw.integers(4, 12)))
    load_kw = len(sources) * draw.uniform(-120, 200, len(time_s)) * (draw.random(len(time_s)) < 0.7)
    load_kw[[0, -1]] = 0  # so that it ends at nominal frequency, with no help
    step = event(draw.choice(time_s[:-1]), "load_step", "m0", draw.uniform(-0.3, 0.3))
    return {
        "duration_s": duration_s,
        "control": {"algorithm": "droop"},
        "plant": {"step_ms": 10, "measurement_hz": 10},
        "microgrids": microgrids,
        "profile": {
            "time_s": time_s.tolist(),
            "series": [{"microgrid": "m0", "load_kw": load_kw.tolist()}],
        },
        "events": [step] if draw.random() < 0.5 else [],
    }


@campaign(100, few=5)
def test_no_profile_that_leaves_droop_off_nominal_for_a_third_of_the_run_holds(count):
    causes = Counter()
    for seed in itertools.count():
        run = tickgrid.simulate(droop_on_a_profile(seed))
        off_hz = abs(run.frequency_hz - 50).max(axis=1)
        if (off_hz > 0.1).mean() < 1 / 3 or run.failed:
            continue
        summary = tickgrid.summarize(run)
        assert "tracking" in failed(summary), seed
        assert checks_of(summary)["tracking"]["worst"] >= 0.1 * (off_hz > 0.05).sum() - 0.5, seed
        causes[" ".join(sorted(failed(summary)))] += 1
        if causes.total() == count:
            break
    print(f"{seed + 1} profiles", dict(causes))
    assert not any("stability" in names for names in causes)

"""What must not change a verdict, on seeded systems that combine up to nine features.

`VERDICT_SEEDS=0:1000 pytest -s -m campaign tests/verification/test_verdict_properties.py` runs
any range of seeds, and prints each exception with its seed.
"""

import copy
import os
import shutil
from collections import Counter
from pathlib import Path

import numpy as np
from mixed_systems import mixed_system
from support import campaign, event, summary_of, unit

import tickgrid
from mg_analysis.bag.store import save_recording
from mg_scenario.resolve.system import resolve
from mg_sim.simulator import run_simulation


def failures(summary):
    return [check for check in summary["verdict"]["checks"] if check["holds"] is False]


def quick_summary(data, overrides=None):
    """Leaves out the stability test, which takes longer than all the rest."""
    scenario = tickgrid.load_scenario(data, overrides)
    recording = run_simulation(resolve(scenario), tests_stability=False)
    return tickgrid.summarize(tickgrid.Run(recording, scenario))


def passes(summary, data, overrides=None):
    """Tells whether a changed system passes the checks that `summary` failed."""
    names = {check["name"] for check in failures(summary)}
    if names == {"stability"}:
        return summary_of(data, overrides)["verdict"]["holds"]
    checks = quick_summary(data, overrides)["verdict"]["checks"]
    return all(check["holds"] for check in checks if check["name"] in names - {"stability"})


def shortly_before_a_failure_s(summary, draw):
    """An event has the best chance of excusing a failure just before it, or before its deadline."""
    at_s = failures(summary)[0]["at_s"] or summary["simulated_s"]
    return round(max(at_s + draw.uniform(-1.5, 0.5), 0.0), 3)


def with_events(data, events):
    return data | {"events": sorted(data["events"] + events, key=lambda x: x["at_s"])}


def with_a_far_island(data):
    """Adds a bus with two units of its own, behind a line that is open from the start."""
    data = copy.deepcopy(data)
    data["network"]["buses"].append({"name": "far", "kv": 0.4, "load_kw": 60})
    data["network"]["lines"].append({"between": ["b0", "far"], "r_ohm": 0, "x_ohm": 0.02})
    for name in ("far0", "far1"):
        data["microgrids"].append(unit(name, "inverter", 150, bus="far", rate_hz=500))
    data["communication"]["topology"] = "complete"
    return with_events(data, [event(0, "line_open", "b0 far")])


def an_event_in_another_island(data, run, summary, draw):
    """A load step, a staircase of them, an outage, or a sensor fault."""
    data = with_a_far_island(data)
    summary = quick_summary(data)
    own = {x["name"] for x in failures(summary) if "far" not in (x["where"] or "far")}
    if not own:
        return
    at_s = shortly_before_a_failure_s(summary, draw)
    events = [
        [event(at_s, "load_step", "far0", 10)],
        [event(max(at_s - 0.7 * i, 0), "load_step", "far0", 2) for i in range(8)],
        [event(at_s, "generator_off", "far1")],
        [event(at_s, "sensor_fault", "far0") | {"bias_hz": 1e-4}],
    ][draw.integers(4)]
    after = quick_summary(with_events(data, events))
    if passed := own - {x["name"] for x in after["verdict"]["checks"] if not x["holds"]}:
        yield f"passes {sorted(passed)} after {events[0]}"


def an_event_too_small_to_matter(data, run, summary, draw):
    """A step of 1 W, a train of them through the whole run, or a profile that moves by 1 W."""
    at_s = shortly_before_a_failure_s(summary, draw)
    train = [event(x, "load_step", "m0", 0.001) for x in np.arange(0.1, data["duration_s"], 0.7)]
    time_s = [0, data["duration_s"]]
    creep = {"time_s": time_s, "series": [{"microgrid": "m0", "load_kw": [0, 0.001]}]}
    variants = {
        "a step": with_events(data, [event(at_s, "load_step", "m0", 0.001)]),
        "a train": with_events(data, train),
    }
    if "profile" not in data:
        variants["a profile"] = data | {"profile": creep}
    name = str(draw.choice(list(variants)))
    if passes(summary, variants[name]):
        yield f"passes with {name} of 1 W"


def a_lower_record_hz(data, run, summary, draw):
    record_hz = float(draw.choice([25, 10, 5, 2, 1, 0.3]))
    if passes(summary, data, {"record_hz": record_hz}):
        yield f"passes at {record_hz:g} Hz"


def a_cut_bag(data, run, summary, draw):
    shutil.rmtree("bag", ignore_errors=True)
    save_recording(run.recording, resolve(run.scenario), Path("bag"))
    (path,) = Path("bag").glob("*.mcap")
    share = 1 - draw.random() ** 2
    os.truncate(path, int(share * path.stat().st_size))
    try:
        if tickgrid.summarize(tickgrid.load_bag("bag"))["verdict"]["holds"]:
            yield f"holds when cut to {share:.1%}"
    except tickgrid.InputError:  # too little is left to read
        return


def a_long_rest(data, run, summary, draw):
    """Past the endurance that the verdict gave, it has promised nothing."""
    rest_s = 5 * data["duration_s"]
    longer = summary_of(data, {"duration_s": data["duration_s"] + rest_s})["verdict"]
    endurance_s = summary["verdict"]["endurance_s"]
    if not longer["holds"] and (endurance_s is None or endurance_s > 1.1 * rest_s):
        yield f"no longer holds: {longer['reason']}"


def a_shorter_step(data, run, summary, draw):
    finer = quick_summary(data, {"plant.step_ms": 0.25})
    peaks_hz = [
        max((max(-x["nadir_hz"], x["overshoot_hz"]) for x in own["stages"]), default=0.0)
        for own in (summary, finer)
    ]
    # A collapse has no peak: the run ends wherever the frequency then is.
    has_peak = "completed" in (summary["status"], finer["status"])
    if has_peak and abs(peaks_hz[0] - peaks_hz[1]) > 0.05 * max(peaks_hz):
        yield f"peaks at {peaks_hz[0]:g} and {peaks_hz[1]:g} Hz"


BY_VERDICT = {
    False: [an_event_in_another_island, an_event_too_small_to_matter, a_lower_record_hz, a_cut_bag],
    True: [a_long_rest],
    None: [],
}


@campaign(100, few=4)
def test_what_does_not_matter_leaves_the_verdict(count, caplog):
    caplog.set_level("ERROR", "tickgrid")  # each cut bag warns
    seeds = range(*map(int, os.environ.get("VERDICT_SEEDS", f"0:{count}").split(":")))
    verdicts, exceptions = Counter(), []
    for seed in seeds:
        data = mixed_system(seed)
        summary = tickgrid.summarize(run := tickgrid.simulate(data))
        verdicts[holds := summary["verdict"]["holds"]] += 1
        for change in [*BY_VERDICT[holds], a_shorter_step]:
            try:
                found = list(change(data, run, summary, np.random.default_rng([seed, 2])))
            except tickgrid.InputError as error:
                found = [f"is refused: {error}"]
            for text in found:
                exceptions.append(f"seed {seed}, with {change.__name__}, {text} ({data['title']})")
                print(exceptions[-1], flush=True)
    print(f"{len(exceptions)} exceptions. The verdicts were {dict(verdicts)}")
    assert min(verdicts[True], verdicts[False]) >= len(seeds) // 4
    assert not exceptions

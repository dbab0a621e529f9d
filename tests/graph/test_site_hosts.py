"""`tickgrid control` on three hosts whose clocks differ, against `tickgrid serve`."""

import contextlib
import signal

import numpy as np
import pytest
from sites import NAMES, Site, assert_within_limits_and_ramps
from support import command, json_of, wait_for

# For how long each lasts. DDS gives a silent node up after 20 s, and a device its client after 10.
OUTAGES_S = {"killed": 12, "frozen": 30, "unplugged": 30, "stopped": 5}


@pytest.fixture
def site():
    with contextlib.ExitStack() as stack:
        yield Site(stack)


@pytest.mark.timely
def test_each_host_in_turn_is_killed_frozen_unplugged_and_restarted(site):
    plant = site.plant
    for n in (2, 0, 1):
        site.start(n)
    site.wait_until_optimal("at the start")
    outages = []
    for n in range(3):
        for number, (fault, seconds) in enumerate(OUTAGES_S.items()):
            recorder = site.command((n + 1) % 3, "record", site.file, "--out", "parts")
            wait_for(lambda x=recorder: "north" in x.errors, "the recorder")
            logged = [len(x.errors) for x in site.controllers]
            from_s = plant.observer.time_s()
            plant.step(NAMES[number % 3], 25 * (-1) ** number)
            end_fault = site.begin(n, fault)
            plant.observer.run_for(seconds)
            if seconds >= 30:
                assert plant.is_at_nominal()
            end_fault()
            site.wait_until_optimal(f"after {NAMES[n]} was {fault}")
            outages.append((from_s, plant.observer.time_s(), NAMES[n], fault))
            for other, controller in enumerate(site.controllers):
                if other != n or fault == "unplugged":
                    assert "The device of" not in controller.errors[logged[other] :]
            recorder.interrupt(signal.SIGKILL if fault == "killed" else signal.SIGTERM)
            recorder.finish(-signal.SIGKILL if fault == "killed" else 0)
    site.wait_until_optimal("at the end")
    summary, run = plant.end()

    assert summary["verdict"]["holds"], summary["verdict"]
    assert_within_limits_and_ramps(run)
    let_go = [(x.time_s, x.microgrid) for x in run.events if x.type == "client_disabled"]
    assert len(let_go) == 3  # east's, which alone has no fallback_kw
    for time_s, name in let_go:
        assert any(x[0] < time_s < x[1] and x[2] == name and x[3] != "unplugged" for x in outages)

    # The recorder's own hosts and clocks differed too.
    assert json_of("report", "parts")["verdict"]["holds"] is None
    counts = command("replay", "parts", "--verify").stdout.replace(",", "").split()
    checked, skipped = (int(word) for word in counts if word.isdecimal())
    assert checked > 5000
    assert skipped < checked


@pytest.mark.timely
def test_a_host_that_starts_without_its_cable_regulates_and_joins_later_with_no_fallback(site):
    site.plug(0, "port", up=False)
    for n in range(3):
        site.start(n)
    wait_for(lambda: all(map(site.is_following, range(3))), "control")
    site.plant.step("west", 30)
    site.plant.observer.run_for(2)
    site.plant.wait_until_steadily(site.plant.is_at_nominal, "frequency")
    site.plug(0, "port", up=True)
    wait_for(lambda: site.controllers[0].errors.count("has joined") == 2, "the second start")
    site.wait_until_optimal("with all three")
    _, run = site.plant.end()
    assert [x.type for x in run.events].count("client_disabled") == 0
    assert_within_limits_and_ramps(run)


FAULTS = [
    *OUTAGES_S,
    "command killed",
    "node killed",
    "node frozen",
    "no device",
    "cut off",
]


@pytest.mark.parametrize("first_seed", range(0, 50, 10))
def test_random_faults_all_end_at_the_optimum_within_limits_and_ramps(site, first_seed):
    """In each schedule, up to all three hosts have a fault at once, while the load steps twice."""
    plant = site.plant
    for n in range(3):
        site.start(n)
    site.wait_until_optimal("at the start")
    added_kw = 0.0
    for seed in range(first_seed, first_seed + 10):
        random = np.random.default_rng(seed)
        hosts = random.permutation(3)[: random.integers(1, 4)]
        faults = {int(n): str(random.choice(FAULTS)) for n in hosts}
        actions = [(random.uniform(0, 6), "step", random.uniform(-40, 70)) for _ in range(2)]
        for n in faults:
            begin_s = random.uniform(0, 3)
            actions += [(begin_s, "begin", n), (begin_s + random.uniform(0.3, 7), "end", n)]
        start_s = plant.observer.time_s()
        endings = {}
        for at_s, action, what in sorted(actions):
            plant.observer.run_for(max(0.0, start_s + at_s - plant.observer.time_s()))
            if action == "step":
                plant.step("north", what - added_kw)
                added_kw = what
            elif action == "begin":
                endings[what] = site.begin(what, faults[what])
            else:
                endings[what]()
        site.wait_until_optimal(f"after the seed {seed}, with {faults}")
    assert_within_limits_and_ramps(plant.end()[1])

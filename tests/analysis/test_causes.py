"""A cause is named if the recording shows it, and only then."""

import pytest
from support import event, failed, summary_of, unit, warned

OUTAGES = {
    "controller": ("controller_off", "controller_on", "a", "the last set-point of a"),
    "link": ("link_down", "link_up", "a b", "in 2 parts"),
}


def pair(events, averaging_per_s):
    """Two equal units with unequal gains, which only the averaging brings to equal outputs."""
    return {
        "duration_s": 20,
        "control": {
            "algorithm": "dapi",
            "gains": {"gain": 0.4, "averaging_per_s": averaging_per_s},
        },
        "microgrids": [
            {"name": "a", "cost": {"a": 1}, "p_max_kw": 100, "load_kw": 50, "gains": {"gain": 0.1}},
            {"name": "b", "cost": {"a": 1}, "p_max_kw": 100},
        ],
        "events": events,
    }


@pytest.mark.parametrize("outage", OUTAGES)
@pytest.mark.parametrize(("off_s", "on_s"), [(10, 11), (6, 19)])
def test_an_outage_that_comes_after_the_error_is_not_its_cause(outage, off_s, on_s):
    off, on, where, _ = OUTAGES[outage]
    events = [event(1, "load_step", "a", 20), event(off_s, off, where), event(on_s, on, where)]
    summary = summary_of(pair(events, 0.001))
    assert "dispatch" in failed(summary)
    assert not warned(summary, "because")


@pytest.mark.parametrize("outage", OUTAGES)
def test_an_outage_that_comes_before_the_error_is_named(outage):
    off, _, where, words = OUTAGES[outage]
    step = event(3, "load_step", "a", 20)
    assert not failed(summary_of(pair([step], 2)))
    assert warned(summary_of(pair([event(1, off, where), step], 2)), "From 3 to 20 s", words)


def test_an_outage_that_explains_little_of_the_error_is_not_named():
    scenario = pair([event(1, "controller_off", "small"), event(3, "load_step", "a", 20)], 0.001)
    scenario["microgrids"].append({"name": "small", "cost": {"a": 10}, "p_max_kw": 100})
    summary = summary_of(scenario, {"communication.topology": "ring"})
    assert "dispatch" in failed(summary)
    assert not warned(summary, "because")


def test_an_outage_in_another_island_is_not_named():
    events = [
        event(0.5, "line_open", "west east"),
        event(2, "controller_off", "c"),
        event(3, "load_step", "a", 20),
    ]
    scenario = pair(events, 0.001)
    scenario["microgrids"].append({"name": "c", "cost": {"a": 1}, "p_max_kw": 100, "load_kw": 25})
    for microgrid, bus in zip(scenario["microgrids"], ["west", "west", "east"], strict=True):
        microgrid["bus"] = bus
    scenario["network"] = {
        "buses": [{"name": "west", "kv": 0.4}, {"name": "east", "kv": 0.4}],
        "lines": [{"between": ["west", "east"], "r_ohm": 0.01, "x_ohm": 0.03}],
    }
    summary = summary_of(scenario)
    assert "dispatch" in failed(summary)
    assert not warned(summary, "because")


@pytest.mark.parametrize(("droop_kw_per_hz", "step_kw"), [(2e7, 400), (5e7, 250)])
def test_a_stiff_utility_is_not_taken_for_a_jump_in_the_merit_order(droop_kw_per_hz, step_kw):
    """λ is past the jump, and stays there because the frequency does not move."""
    stiff = {"rating_kw": 20000, "droop_kw_per_hz": droop_kw_per_hz, "inertia_kw_s_per_hz": 1e8}
    scenario = {
        "duration_s": 120,
        "microgrids": [
            unit("tie", "ideal", 1500, cost={"a": 1, "b": 110}, load_kw=1400, **stiff),
            unit("bess", "battery", 1000, cost={"a": 50, "b": 200}, p_min_kw=0),
        ],
        "events": [event(5, "load_step", "tie", step_kw)],
    }
    summary = summary_of(scenario)
    assert "dispatch" in failed(summary)
    assert not warned(summary, "merit order")


def test_losses_are_not_named_for_an_error_of_another_size():
    blind = {"control.algorithm": "asdpd"}
    assert warned(summary_of("paper", blind), "losses, which the law does not measure")
    events = [event(0.5, "controller_off", f"mg{n}") for n in range(1, 7)]
    events.append(event(2, "load_step", "mg1", 60))
    summary = summary_of("paper", blind | {"events": events})
    assert not warned(summary, "From 2 to", "losses")

import numpy as np
import pytest
from support import BLIND, LAWS, NAMES, SIX, campaign, event, generation, summary_of, warned

import tickgrid
from mg_common import wire
from mg_common.channels import PLANT_FRAME
from mg_common.run_clock import RunClock
from mg_common.units import NS_PER_MS, NS_PER_S
from mg_control.config import ControllerConfig, PeerConfig
from mg_control.runtime.comms.links import receive
from mg_control.runtime.controllers import Controllers
from mg_control.runtime.cycle import run_cycle
from mg_control.runtime.finding import built_in_law
from mg_control.runtime.sensing import receive_frame

STEP = event(3, "load_step", "mg2", 80)
RING = [f"{one} {other}" for one, other in zip(NAMES, NAMES[1:] + NAMES[:1], strict=True)]
MS = NS_PER_MS


def test_a_dead_neighbour_is_dropped_and_rejoins_without_a_jolt():
    events = [event(1, "controller_off", "mg3"), STEP, event(20, "controller_on", "mg3")]
    summary = summary_of("paper", {"events": events, "duration_s": 35})
    *_, dead, back = summary["stages"]
    assert dead["frequency_error_hz"] < 1e-4
    assert np.ptp([x for name, x in dead["marginal_cost"].items() if name != "mg3"]) < 1e-6
    assert dead["generation_kw"]["mg3"] == pytest.approx(66.15, abs=0.01)
    assert back["dispatch_error_kw"] < 0.01
    assert max(back["overshoot_hz"], -back["nadir_hz"]) < 0.01
    assert warned(summary, "silent", "mg3")


def test_without_the_safeguard_a_dead_neighbour_leaves_a_lasting_error():
    settings = {"events": [event(1, "controller_off", "mg3"), STEP], "control.safeguards": False}
    assert summary_of("paper", settings)["stages"][-1]["frequency_error_hz"] > 0.01


@pytest.mark.parametrize("law", LAWS)
def test_thirty_percent_loss_on_every_link(law):
    summary = summary_of(SIX, {"communication.loss": 0.3, "control.algorithm": law})
    assert all(stage["dispatch_error_kw"] < 0.01 for stage in summary["stages"])
    assert warned(summary, "missed their deadline")


def test_the_share_of_samples_lost_is_the_one_asked_for():
    sent = tickgrid.simulate(SIX, {"communication.loss": 0.3}).recording.mu["mg6", "mg1"]
    assert len(sent) / 4200 == pytest.approx(0.7, abs=0.025)


def test_a_graph_cut_in_two_restores_frequency_and_heals():
    cuts = ["mg3 mg4", "mg6 mg1"]
    events = [event(1, "link_down", link) for link in cuts] + [
        event(15, "link_up", x) for x in cuts
    ]
    summary = summary_of("paper", {"events": [*events, STEP], "duration_s": 30})
    *_, cut, healed = summary["stages"]
    assert cut["frequency_error_hz"] < 1e-3
    assert warned(summary, "From 3 to 15 s", "not optimal", "2 parts")
    assert healed["dispatch_error_kw"] < 0.01
    assert not warned(summary, "From 15")


def overload(seconds, kw, **more):
    events = [event(1, "load_step", "mg1", kw), event(1 + seconds, "load_step", "mg1", -kw)]
    return summary_of("paper", {"events": events, "duration_s": seconds + 25} | more)


@pytest.mark.parametrize(("kw", "word"), [(220, "shortfall"), (-400, "surplus")])
@pytest.mark.parametrize("steps", [{}, {"control.steps": "auto"}])
def test_recovery_does_not_grow_with_the_length_of_an_overload(kw, word, steps):
    brief, long = overload(2, kw, **steps), overload(20, kw, **steps)
    assert long["stages"][-1]["settling_s"] <= 1.5 * brief["stages"][-1]["settling_s"]
    stage = long["stages"][1]
    missing_kw = stage["demand_kw"] + stage["loss_kw"] - (500 if kw > 0 else 0)
    assert warned(long, f"{word} of {abs(missing_kw):.1f} kW")


def test_without_the_safeguard_mu_winds_up():
    brief, long = (overload(x, 220, **{"control.safeguards.anti_windup": False}) for x in (2, 20))
    assert long["stages"][-1]["settling_s"] > 1.5 * brief["stages"][-1]["settling_s"]


@pytest.mark.parametrize("safeguard", [True, False])
def test_dc_microgrids_alone_need_the_droop_term(safeguard):
    run = tickgrid.simulate(SIX, {"microgrids.*.type": "dc", "control.safeguards": safeguard})
    assert (abs(run.dc_voltage_v[-1] - 750).max() < 0.01) == safeguard
    assert (tickgrid.summarize(run)["stages"][-1]["dispatch_error_kw"] < 0.01) == safeguard


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"events.0.kw": 6000}, ["At 2.0", "mg2", "running generators cover"]),
        ({"events.0": event(2, "load_step", "mg1", 9000)}, ["At 2.000 s", "collapsed at bus"]),
        ({"control.steps.eta": 30}, ["diverged at mg"]),
        ({"control.steps.eta": 30, "control.safeguards": False}, ["diverged at mg"]),
        ({"events": [event(1, "generator_off", x) for x in NAMES]}, ["no generator is on"]),
    ],
)
def test_a_collapse_names_the_time_the_place_and_the_cause(settings, words):
    summary = summary_of("paper", settings)
    assert summary["status"] == "failed"
    assert all(word in summary["reason"] for word in words), summary["reason"]


def random_faults(draw):
    events = [event(draw.uniform(0.5, 8), "load_step", draw.choice(NAMES), draw.uniform(-60, 90))]
    for _ in range(draw.integers(1, 7)):
        start_s, end_s = np.sort(draw.uniform(0.5, 12, 2))
        name = draw.choice(NAMES)
        match draw.choice(["link", "controller", "generator", "load"]):
            case "link":
                link = draw.choice(RING)
                events += [event(start_s, "link_down", link), event(end_s, "link_up", link)]
            case "load":
                kw = draw.uniform(-200, 200)
                events += [
                    event(start_s, "load_step", name, kw),
                    event(end_s, "load_step", name, -kw),
                ]
            case thing:
                events += [event(start_s, f"{thing}_off", name), event(end_s, f"{thing}_on", name)]
    return events


@pytest.mark.parametrize("law", ["rtasdpd", "reckoning", *BLIND, "rtsdpd", "dapi"])
@campaign(40, few=1)
def test_random_fault_schedules_end_at_the_optimum(law, count):
    is_quick = law in ("rtasdpd", "reckoning")
    for seed in range(5 * count if is_quick else count):
        draw = np.random.default_rng(seed)
        settings = {
            "seed": seed,
            "duration_s": 60 if is_quick else 150,
            "control": {"algorithm": law},
            "communication": {
                "delay_ms": [10, draw.uniform(10, 120)],
                "loss": draw.uniform(0, 0.2),
            },
            "plant.step_ms": 2,
            "events": random_faults(draw),
        }
        run = tickgrid.simulate(SIX if law in BLIND else "paper", settings)
        summary = tickgrid.summarize(run)
        assert summary["status"] == "completed", (seed, summary["reason"])
        assert summary["stages"][-1]["dispatch_error_kw"] < 0.04, seed
        assert summary["stages"][-1]["frequency_error_hz"] < 0.005, seed
        for name, high_kw in zip(NAMES, [85, 80, 90, 85, 80, 80], strict=True):
            setpoints_kw = run.recording.setpoint[name]["p_kw"]
            assert 0 <= setpoints_kw.min() <= setpoints_kw.max() <= high_kw, seed


def lone_controller():
    steps = {"sigma_mu": 0.01, "sigma_g": 0.1, "eta": 1.0}
    settings = {"frequency": steps}
    config = ControllerConfig("one", (PeerConfig("other"),), settings, p_max_kw=100.0, droop=100.0)
    return Controllers([config], {"frequency": built_in_law("rtasdpd")}).control


def stamped(layout, time_ms, **fields):
    records = np.zeros(1, layout)
    records["stamp_sec"], records["stamp_nanosec"] = divmod(time_ms * MS, NS_PER_S)
    for name, value in fields.items():
        records[name] = value
    return records[0]


def receive_measurement(control, unit, measurement, now_ns):
    frame = PLANT_FRAME.blank([()])[0]
    frame["measurement"] = measurement
    receive_frame(control, unit, frame, now_ns)


def test_bad_samples_are_ignored_and_counted():
    control = lone_controller()
    for time_ms, mu in [(10, 1), (10, 2), (5, 3), (12, np.nan), (13, np.inf), (90_000, 4), (14, 5)]:
        receive(control, 0, stamped(wire.MU, time_ms, mu=mu), np.zeros(0), 20 * MS)
        receive_measurement(
            control, 0, stamped(wire.MEASUREMENT, time_ms, frequency_hz=mu), 20 * MS
        )
        assert (
            control.peers["received"]["mu"][0]
            == control.inputs["measurement"]["frequency_hz"][0]
            in (1, 5)
        )
    assert control.peers["received"]["mu"][0] == 5
    assert (
        control.link_states["rejected_samples"][0]
        == control.outputs["setpoint"]["rejected_measurements"][0]
        == 5
    )


def test_a_controller_without_measurements_holds_its_output():
    control, outputs = lone_controller(), {}
    for time_ms in range(20, 1600, 20):
        if not 100 < time_ms < 1200:
            sample = stamped(wire.MEASUREMENT, time_ms, frequency_hz=49.9999)
            receive_measurement(control, 0, sample, time_ms * MS)
        run_cycle(control, 0, time_ms * MS)
        outputs[time_ms] = control.outputs["setpoint"][["p_kw", "state"]][0].item()
    assert outputs[400] == outputs[1180] == (outputs[400][0], wire.HOLDING)
    assert outputs[60][0] < outputs[400][0] < outputs[1580][0]
    assert outputs[1580][1] == wire.RUNNING


def test_the_run_clock_follows_the_plant_from_any_origin():
    clock, draw, origin_ns = RunClock(), np.random.default_rng(0), 987_654_321_000
    for stamp_ns in range(0, 60_000 * MS, 20 * MS):
        arrival_ns = origin_ns + int(stamp_ns * 1.0002 + draw.exponential(2 * MS))
        wrong_ns = 10**12 * (stamp_ns == 30_000 * MS)
        clock.observe(stamp_ns + wrong_ns, arrival_ns)
    assert clock.now_ns(origin_ns + 60_012 * MS) == pytest.approx(60_000 * MS, abs=2 * MS)


def test_silent_controllers_leave_the_plant_on_droop():
    stage = summary_of("paper", {"events": [event(1, "controller_off", x) for x in NAMES] + [STEP]})
    last = stage["stages"][-1]
    assert generation(last).sum() == pytest.approx(last["demand_kw"] + last["loss_kw"], abs=1e-3)
    # Droop alone: 1.2% of 50 Hz for the full 500 kW.
    assert last["frequency_error_hz"] == pytest.approx(
        0.6 * (generation(last).sum() - 339.4) / 500, 1e-3
    )

"""The voltage offset, the two voltage laws through faults, and a user's law in their place."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from support import EXAMPLES, LEAKY, ROOT, checks_of, event, failed, summary_of, unit, warned

import tickgrid

VOLT_VAR = str(EXAMPLES / "volt_var.py")
BOTH_MODELS = pytest.mark.parametrize("model", ["phasor", "detailed"])
BOTH_LAWS = pytest.mark.parametrize("law", ["average_voltage", "voltage_dapi"])


def law_file(body, name="mine.py", head=""):
    lines = "".join(f"        {line}\n" for line in body.splitlines())
    Path(name).write_text(
        f"import tickgrid\n{head}\nclass Mine(tickgrid.Law):\n"
        f"    def step(self, unit, neighbours):\n{lines}"
    )
    return name


STEP_AT_1_S = "unit.voltage_offset_pu = 0.02 if unit.time_s >= 1 else 0.0"


def alone(source, **keys):
    return {"duration_s": 30, "microgrids": [unit("g", source, load_kw=1, **keys)]}


@BOTH_MODELS
@pytest.mark.parametrize(
    ("source", "keys", "share"),
    [
        ("ideal", {}, 1),
        ("ideal", {"type": "dc"}, 1),
        ("inverter", {}, 1),
        ("inverter", {"type": "dc"}, 1),
        ("battery", {}, 1),
        ("machine", {}, 1),
        ("machine", {"voltage_regulator": False}, 1),
        ("machine", {"field_s": 2}, 100 / 101),  # K/(1 + K)
        ("machine", {"field_s": 2, "voltage_regulator": False}, 1),
    ],
)
def test_the_offset_moves_the_voltage_of_every_grid_forming_source(model, source, keys, share):
    overrides = {"control.voltage": law_file(STEP_AT_1_S), "plant.model": model}
    voltage_pu = tickgrid.simulate(alone(source, **keys), overrides).terminal_voltage_pu
    assert voltage_pu[-1, 0] - voltage_pu[0, 0] == pytest.approx(0.02 * share, abs=5e-5)


@BOTH_MODELS
@pytest.mark.parametrize(
    ("offset_pu", "keys", "kvar"),
    [(0.02, {}, 20), (-0.02, {}, -20), (0.15, {}, 60), (0.15, {"q_max_kvar": 30}, 30)],
)
def test_pv_gives_reactive_power_within_its_rating(model, offset_pu, keys, kvar):
    solar = {"name": "pv", "source": "pv", "p_max_kw": 80, "rating_kva": 100} | keys
    scenario = {"duration_s": 4, "microgrids": [unit("g", "ideal", 500, load_kw=200), solar]}
    law = law_file(f"unit.voltage_offset_pu = {offset_pu} if unit.rating_kva == 100 else 0.0")
    run = tickgrid.simulate(scenario, {"control.voltage": law, "plant.model": model})
    np.testing.assert_allclose(run.reactive_kvar[-1], [-kvar, kvar], atol=0.3)
    assert run.generation_kw[-1, 1] == pytest.approx(80)
    assert np.hypot(run.generation_kw, run.reactive_kvar)[:, 1].max() < 100.001


def test_the_offset_waits_out_the_set_points_delay():
    overrides = {"control.voltage": law_file(STEP_AT_1_S)}
    run = tickgrid.simulate(alone("ideal", setpoint_delay_ms=300), overrides)
    assert run.time_s[run.voltage_offset_pu[:, 0] > 0][0] == pytest.approx(1.32)


def test_a_frequency_law_reads_voltage_and_can_set_the_offset_too():
    body = "unit.price = unit.reactive_kvar / unit.rating_kva\n"
    body += "unit.voltage_offset_pu -= 2 * (unit.voltage_pu - 0.98) * unit.step_s"
    step = {"at_s": 1, "type": "load_step", "microgrid": "g", "kvar": 25}
    scenario = alone("inverter", rating_kva=125) | {"events": [step]}
    run = tickgrid.simulate(scenario, {"control.algorithm": law_file(body)})
    assert run.terminal_voltage_pu[-1, 0] == pytest.approx(0.98)
    assert run.marginal_cost[-1, 0] == pytest.approx(0.2)
    summary = tickgrid.summarize(run)
    assert "voltage_recovery" not in checks_of(summary)
    assert any("need control.voltage" in text for text in summary["verdict"]["not_checked"])


def test_a_laws_start_sees_the_voltage_of_the_initial_steady_state():
    Path("hold.py").write_text(
        "import tickgrid\n"
        "class Hold(tickgrid.Law):\n"
        "    first_pu: float = 0.0\n"
        "    def start(self, unit, neighbours):\n"
        "        self.first_pu = unit.voltage_pu\n"
        "    def step(self, unit, neighbours):\n"
        "        unit.voltage_offset_pu += (self.first_pu - unit.voltage_pu) * unit.step_s\n"
    )
    run = tickgrid.simulate("voltage_sharing", {"control.voltage": "hold.py", "events": []})
    assert abs(run.voltage_offset_pu).max() < 1e-7


@pytest.mark.parametrize("decorator", ["", "import numba\n@numba.njit\n"], ids=["plain", "jitted"])
def test_an_offset_that_a_helper_sets_is_sent(decorator):
    head = decorator + "def lift(unit):\n    unit.voltage_offset_pu = 0.01\n"
    run = tickgrid.simulate(
        alone("ideal"), {"control.algorithm": law_file("lift(unit)", head=head)}
    )
    assert run.voltage_offset_pu[-1, 0] == 0.01


def test_a_voltage_law_may_have_state_of_its_own_that_is_named_like_an_output():
    body = "self.iterations += 1\nunit.voltage_offset_pu = 1e-5 * self.iterations"
    path = Path(law_file(body))
    path.write_text(
        path.read_text().replace("    def step", "    iterations: int = 0\n    def step")
    )
    run = tickgrid.simulate(alone("ideal"), {"control.voltage": str(path)})
    assert run.voltage_offset_pu[-1, 0] == pytest.approx(0.015, abs=2e-5)


def test_an_offset_that_could_not_be_foreseen_is_never_dropped():
    law = law_file("setattr(unit, 'voltage_' + 'offset_pu', 0.01)")
    summary = summary_of(alone("ideal"), {"control": {"algorithm": law, "compiled": False}})
    assert "write `unit.voltage_offset_pu = ...` in `step` itself" in summary["reason"]


@pytest.mark.parametrize("keys", [{"source": "inverter"}, {}, {"field_s": 2}], ids=str)
def test_the_offset_does_not_wind_up_at_a_reactive_limit(keys):
    limited = unit("a", "machine", load_kw=30, q_max_kvar=20, rating_kva=150) | keys
    scenario = {"duration_s": 60, "microgrids": [limited, unit("b", "ideal", 1000, load_kw=30)]}
    body = "if unit.rating_kva == 150:\n"
    body += "    unit.voltage_offset_pu += (0.002 if unit.time_s < 50 else -0.002) * unit.step_s"
    run = tickgrid.simulate(scenario, {"control.voltage": law_file(body)})
    at = {time_s: np.searchsorted(run.time_s, time_s) for time_s in (30, 50, 55)}
    assert run.reactive_kvar[at[50], 0] == pytest.approx(20, abs=0.4)
    assert run.voltage_offset_pu[at[50], 0] - run.voltage_offset_pu[at[30], 0] < 0.001
    assert run.reactive_kvar[at[55], 0] < 18


@pytest.mark.parametrize("held_s", [30, 300])
def test_a_bounded_offset_fails_the_check_by_name_and_does_not_wind_up(held_s):
    steps = [
        {"at_s": at_s, "type": "load_step", "bus": "town", "kvar": kvar}
        for at_s, kvar in ((10, 90), (10 + held_s, -90))
    ]
    overrides = {
        "microgrids.*.max_voltage_offset_pu": 0.025,
        "events": steps,
        "duration_s": 20 + held_s,
    }
    run = tickgrid.simulate("voltage_sharing", overrides)
    assert abs(run.voltage_offset_pu).max() == 0.025
    summary = tickgrid.summarize(run)
    check = checks_of(summary)["voltage_recovery"]
    assert check["holds"] is False
    assert "is at max_voltage_offset_pu" in check["note"]
    assert summary["stages"][-1]["voltage_s"] < 5
    assert summary["stages"][-1]["sharing_s"] < 5


def test_what_a_limiter_cancels_is_given_back():
    limited = unit("a", "inverter", load_kw=30, q_max_kvar=20, rating_kva=150)
    step = {"at_s": 20, "type": "load_step", "microgrid": "b", "kvar": 200}
    scenario = {"duration_s": 40, "microgrids": [limited, unit("b", "ideal", 1000, load_kw=30)]}
    body = "if unit.rating_kva == 150:\n    unit.voltage_offset_pu += 0.002 * unit.step_s"
    run = tickgrid.simulate(scenario | {"events": [step]}, {"control.voltage": law_file(body)})
    before_pu = run.voltage_offset_pu[run.time_s <= 20][-1, 0]
    sag_pu = 200 * 0.06 / 1000  # of the ideal source, behind its reactance
    assert run.voltage_offset_pu[-1, 0] == pytest.approx(before_pu - sag_pu, abs=0.001)
    assert run.reactive_kvar[-1, 0] == pytest.approx(20, abs=0.4)


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"exciter_max_pu": 1.9}, "keeps near (exciter_max_pu) out"),
        ({"max_voltage_offset_pu": 0.002, "voltage_pu": 0.97}, "near is at max_voltage_offset_pu"),
    ],
)
def test_a_unit_that_cannot_follow_does_not_drag_the_voltage_down(keys, named):
    keys = {"source": "machine", "field_s": 2} | keys
    overrides = {f"microgrids.near.{key}": value for key, value in keys.items()}
    run = tickgrid.simulate("voltage_sharing", overrides | {"duration_s": 80})
    assert run.terminal_voltage_pu[-1].mean() == pytest.approx(1, abs=0.001)
    assert warned(tickgrid.summarize(run), named)


@pytest.mark.parametrize("key", ["setpoint_delay_ms", "measurement_delay_ms"])
def test_auto_gains_allow_for_a_controllers_own_delays(key):
    overrides = {f"microgrids.*.{key}": 900, "duration_s": 150}
    assert summary_of("voltage_sharing", overrides)["verdict"]["holds"]


def test_the_guides_laws_are_the_example_and_the_core_of_voltage_dapi():
    guide = (ROOT / "docs/guides/voltage.md").read_text()
    example, averaging, _ = re.findall(r"(?s)```python\n(.*?)```", guide)
    assert Path(VOLT_VAR).read_text().endswith(example)
    Path("mine.py").write_text(averaging)
    built_in = {"algorithm": "voltage_dapi", "gains": {"beta": 1, "sharing": 0.6}}
    mine, theirs = (
        tickgrid.simulate("voltage_sharing", {"control.voltage": law})
        for law in ("mine.py", built_in)
    )
    np.testing.assert_allclose(mine.reactive_kvar[-1], theirs.reactive_kvar[-1], atol=0.01)
    assert tickgrid.summarize(mine)["verdict"]["holds"]


def ring(law, overrides):
    fixed = {"control": {"voltage": law}, "plant.model": "phasor", "duration_s": 40}
    return tickgrid.simulate("four_inverters", fixed | overrides)


def ring_after(law, *events):
    step = {"at_s": 1, "type": "load_step", "bus": "b1", "kw": 3, "kvar": 2}
    return ring(law, {"events": [step, *events]})


@BOTH_LAWS
@pytest.mark.parametrize(
    "events",
    [
        [event(10, "controller_off", "dg2"), event(14, "controller_on", "dg2")],
        [
            event(t, kind, f"dg{i}")
            for i in range(1, 5)
            for t, kind in ((10, "controller_off"), (11, "controller_on"))
        ],
        [
            event(t, kind, f"dg3 dg{i}")
            for i in (2, 4)
            for t, kind in ((0.5, "link_down"), (20, "link_up"))
        ],
        [event(10, "generator_off", "dg4"), event(20, "generator_on", "dg4")],
        [event(10, "line_open", "b2 b3"), event(20, "line_close", "b2 b3")],
    ],
    ids=["restart", "all_restart", "cut_off", "trip", "split"],
)
def test_each_law_returns_to_its_steady_state_after_a_fault(law, events):
    undisturbed = ring_after(law)
    run = ring_after(law, *events)
    assert not run.failed
    np.testing.assert_allclose(
        run.terminal_voltage_pu[-1], undisturbed.terminal_voltage_pu[-1], atol=1e-4
    )
    np.testing.assert_allclose(run.reactive_kvar[-1], undisturbed.reactive_kvar[-1], atol=0.02)


@BOTH_LAWS
def test_a_brief_restart_leaves_the_voltage_where_it_was(law):
    run = ring_after(law, event(20, "controller_off", "dg3"), event(20.5, "controller_on", "dg3"))
    assert np.ptp(run.terminal_voltage_pu[run.time_s > 19], axis=0).max() < 1e-4


@pytest.mark.parametrize(
    ("fault", "groups"),
    [
        (event(5, "link_down", "dg1 dg2"), [[0, 1, 2, 3]]),
        (event(5, "generator_off", "dg2"), [[0, 2, 3]]),
        (event(5, "line_open", "b2 b3"), [[0, 1], [2, 3]]),
    ],
    ids=lambda x: x["type"] if isinstance(x, dict) else "",
)
def test_the_running_units_of_each_island_still_share_at_a_mean_of_one(fault, groups):
    run = ring_after("average_voltage", fault)
    for group in groups:
        assert run.terminal_voltage_pu[-1, group].mean() == pytest.approx(1, abs=1e-4)
        assert np.ptp((run.reactive_kvar[-1] / [45, 45, 34, 34])[group]) < 1e-3
    assert not failed(tickgrid.summarize(run)) & {"voltage_recovery", "reactive_sharing"}


def test_an_inverter_that_touches_its_rating_in_a_resistive_grid_keeps_its_reactive_power():
    step = {"at_s": 1, "type": "load_step", "bus": "b1", "kw": 3, "kvar": 2}
    events = [step, event(5, "generator_off", "dg2")]
    phasor, detailed = (
        ring("average_voltage", {"events": events, "plant.model": model, "duration_s": 6})
        for model in ("phasor", "detailed")
    )
    assert (
        0.98 <= np.nanmax(phasor.recording.grid["microgrids"]["loading"]["highest"][:, 0]) < 1.001
    )
    np.testing.assert_allclose(phasor.reactive_kvar[-1], detailed.reactive_kvar[-1], atol=0.2)


@BOTH_MODELS
def test_the_others_share_equally_around_a_unit_at_its_limit(model):
    limit = {"microgrids.dg2.q_max_kvar": 8, "communication.topology": "line", "plant.model": model}
    run = ring("average_voltage", limit)
    assert run.reactive_kvar[-1, 1] == pytest.approx(8, abs=0.1)
    assert np.ptp(run.reactive_kvar[-1, [0, 2, 3]] / [45, 34, 34]) < 1e-3
    assert run.terminal_voltage_pu[-1].mean() == pytest.approx(1, abs=1e-4)
    summary = tickgrid.summarize(run)
    assert checks_of(summary)["reactive_sharing"]["holds"]
    assert warned(summary, "a reactive limit keeps dg2 (q_max_kvar)")


@BOTH_LAWS
def test_a_unit_at_its_limit_rejoins_soon_however_long_it_was_there(law):
    def shares_after(held_s):
        steps = [
            {"at_s": at_s, "type": "load_step", "bus": "b1", "kvar": kvar}
            for at_s, kvar in ((5, 25), (5 + held_s, -25))
        ]
        limit = {"microgrids.dg1.q_max_kvar": 17, "events": steps, "duration_s": held_s + 10}
        return ring(law, limit).reactive_share[-1]

    unlimited = ring(law, {"events": []}).reactive_share[-1]
    np.testing.assert_allclose(shares_after(100), unlimited, atol=0.005)


def test_the_mean_is_one_even_if_the_controllers_gains_differ():
    run = ring("average_voltage", {"microgrids.dg3.voltage_gains": {"beta": 0.4, "sharing": 0.1}})
    assert run.terminal_voltage_pu[-1].mean() == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("delay_ms", [20, 1000])
@pytest.mark.parametrize("field_s", [None, 2])
def test_auto_gains_suit_two_machines_on_one_bus_where_an_inverters_gains_do_not(delay_ms, field_s):
    overrides = {"events": [], "profile": None, "communication.delay_ms": delay_ms}
    overrides |= {f"microgrids.{name}.field_s": field_s for name in ("diesel1", "diesel2")}
    assert summary_of("island", overrides | {"control.voltage": {}})["verdict"]["holds"]
    if field_s is None:
        fixed = {"control.voltage.gains": {"beta": 1, "sharing": 0.3, "integral": 0.32}}
        assert summary_of("island", overrides | fixed)["verdict"]["holds"] is False


def test_both_laws_messages_meet_the_same_delays_and_losses():
    links = {"delay_ms": [10, 90], "loss": 0.3, "loss_burst_s": 0.1}
    recording = tickgrid.simulate("voltage_sharing", {"communication": links}).recording
    for link, messages in recording.mu.items():
        header = ["stamp_sec", "stamp_nanosec", "seq", "delay_ms"]
        np.testing.assert_array_equal(recording.voltage_message[link][header], messages[header])
        np.testing.assert_array_equal(
            recording.voltage_link_state[link], recording.link_state[link]
        )
        assert recording.link_state[link]["deadline_misses"][-1] > 0


def test_a_voltage_law_has_links_beside_a_frequency_law_that_has_none():
    summary = summary_of("four_inverters", {"control.voltage": "average_voltage", "duration_s": 6})
    assert summary["verdict"]["holds"]
    assert len(summary["links"]) == 8
    lossy = {"control.voltage": {}, "communication.loss": 1}
    assert "links" in failed(summary_of("four_inverters", lossy))


def test_a_scenario_without_a_voltage_law_has_no_new_topics(simulated):
    assert "voltage" not in (simulated / "bag/metadata.yaml").read_text()
    assert "reactive" not in (simulated / "bag/metadata.yaml").read_text()


def test_a_users_two_laws_are_kept_in_the_bag_and_audited(cli):
    laws = ["--set", f"control.algorithm={LEAKY}", "--set", f"control.voltage={VOLT_VAR}"]
    cli("sim", "voltage_sharing", *laws, "--out", "run")
    assert tickgrid.load_bag("run").recording.voltage_law_text == Path(VOLT_VAR).read_text()
    audit = ["replay", "run", "--verify", "--law", LEAKY]
    assert "--voltage-law FILE" in cli(*audit, code=2).err
    assert "Verified" in cli(*audit, "--voltage-law", VOLT_VAR).out
    Path("other.py").write_text(Path(VOLT_VAR).read_text().replace("- 1.0)", "- 1.001)"))
    said = cli(*audit, "--voltage-law", "other.py", code=1).err
    assert "/voltage_offset has pu" in said
    assert "other.py is not the recorded source" in said


@pytest.mark.slow
def test_a_users_voltage_law_gives_the_same_in_plain_python_and_rests_where_it_should():
    overrides = {"control.voltage": VOLT_VAR, "events": [], "duration_s": 60}
    run = tickgrid.simulate("voltage_sharing", overrides)
    np.testing.assert_allclose(
        run.terminal_voltage_pu[-1] - 1, -0.1 * run.voltage_offset_pu[-1], atol=1e-5
    )
    plain = tickgrid.simulate(
        "voltage_sharing", overrides | {"control.compiled": False, "duration_s": 1}
    )
    np.testing.assert_allclose(plain.voltage_offset_pu, run.voltage_offset_pu[:51], atol=1e-12)


def test_a_mistake_in_a_voltage_law_is_named_with_its_line():
    law = law_file("unit.voltage_offset_pu = 0.0 / (unit.time_s < 0.5)")
    reason = summary_of("voltage_sharing", {"control.voltage": law})["reason"]
    assert "the voltage law failed at near" in reason
    assert "mine.py, line 5" in reason


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"control.voltage": "average_volts"}, r"control\.voltage\.algorithm: .*average_voltage"),
        ({"control.voltage": "dapi"}, r"Give that law as control\.algorithm"),
        ({"control.algorithm": "voltage_dapi"}, r"Give that law as control\.voltage\.algorithm"),
        ({"control.voltage": LEAKY}, r"sets unit\.\w+, and a voltage law may set only"),
        ({"control.voltage": "missing.py"}, r"control\.voltage\.algorithm: there is no file"),
        ({"control.algorithm": VOLT_VAR}, "sets unit.voltage_offset_pu too"),
        ({"control.voltage.gains.betta": 1}, r"control\.voltage\.gains\.betta: .*beta"),
        ({"control.voltage.gains.beta": 0}, "must be above 0"),
        ({"control.voltage.gains": "certified"}, r"control\.voltage\.gains: .*auto"),
        ({"microgrids.far.voltage_gains.eta": 1}, r"microgrids\[1\]\.voltage_gains\.eta: unknown"),
    ],
)
def test_a_wrong_law_or_gain_gets_one_clear_message(overrides, message):
    with pytest.raises(tickgrid.InputError, match=message):
        tickgrid.load_scenario("voltage_sharing", overrides)


def test_a_laws_name_stands_for_its_section_and_another_laws_gains_are_left_out():
    def control(voltage, overrides=None):
        data = tickgrid.load_scenario("voltage_sharing").as_data() | {
            "control": {"voltage": voltage}
        }
        Path("mine.yaml").write_text(json.dumps(data))
        return tickgrid.load_scenario("mine.yaml", overrides).control.voltage

    assert control("Voltage_DAPI", {"control.voltage.gains.beta": 2}).algorithm == "voltage_dapi"
    assert control("off") is control("voltage_dapi", {"control.voltage": "off"}) is None
    given = {"gains": {"beta": 1, "integral": 0.2}}
    swapped = control(given, {"control.voltage.algorithm": "voltage_dapi"})
    assert swapped.gains.model_dump() == {"beta": 1}


class TwoSources(tickgrid.Plant):
    """Two EMFs of 1.02 pu, behind reactances of 0.1 and 0.2 pu, with a load of 0.6 pu of Q."""

    def start(self, names):
        return self.advance(0, tickgrid.Commands(p_kw=np.array([30.0, 30.0])))

    def advance(self, to_s, commands):
        emf_pu = 1.02 + commands.voltage_offset_pu
        voltage_pu = (emf_pu @ [10, 5] - 0.6) / 15
        kvar = 100 * (emf_pu - voltage_pu) * [10, 5]
        return tickgrid.Readings([50, 50], commands.p_kw, kvar, [voltage_pu] * 2)


def test_a_plant_of_the_users_gets_the_offsets():
    run = tickgrid.simulate("voltage_sharing", {"events": []}, plant=TwoSources())
    np.testing.assert_allclose(run.voltage_offset_pu[-1], [0.01, 0.04], atol=1e-6)
    assert checks_of(tickgrid.summarize(run))["reactive_sharing"]["holds"]

    class Silent(TwoSources):
        def advance(self, to_s, commands):
            return tickgrid.Readings([50, 50], commands.p_kw)

    run = tickgrid.simulate("voltage_sharing", {"events": []}, plant=Silent())
    assert "must give q_kvar as 2 numbers" in run.recording.status.reason

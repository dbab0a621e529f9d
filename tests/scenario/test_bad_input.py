"""Each mistake gets exit code 2 and one message that names the file, the key and the fix."""

import json
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, command

import tickgrid
from mg_scenario.overrides import parse_assignments
from mg_scenario.resolve.system import resolve

PAPER = (ROOT / "config/paper.yaml").read_text()
BOMB = "a0: &a0 [x, x, x, x, x, x, x, x, x, x]\n" + "".join(
    f"a{i}: &a{i} [{', '.join([f'*a{i - 1}'] * 10)}]\n" for i in range(1, 12)
)

EDITS = [
    ("duration_s:", "duraton_s:", "duraton_s: unknown key. Did you mean 'duration_s'?"),
    ("p_max_kw: 90", "p_maxkw: 90", "microgrids[2].p_maxkw: unknown key. Did you mean 'p_max_kw'?"),
    ("sigma_mu", "sigma_nu", "control.gains.sigma_nu: unknown key. Use one of: sigma_mu, sigma_z,"),
    ("seed: 1", "seed: 1\nSeed: 2", "seed: this key is already on line"),
    ("name: mg2", "name: MG1", "microgrids[1].name: 'MG1' is used twice"),
    ("name: mg6", "name: mg-6", "microgrids[5].name: ROS cannot use the name 'mg-6'"),
    ("name: mg6", "name: 6mg", "microgrids[5].name: ROS cannot use"),
    ("name: mg6", "name: plant", "microgrids[5].name: 'plant' is the name of another node"),
    ("a: 0.80", "a: 0", "microgrids[0].cost.a: is 0, but must be above 0"),
    ("a: 0.80", "a: .nan", "microgrids[0].cost.a: cannot be '.nan'"),
    ("a: 0.80", "a: NaN", "microgrids[0].cost.a: cannot be 'NaN'. Write a finite number"),
    ("a: 0.80", "a: 0,80", "microgrids[0].cost.80: ',80' looks like a decimal comma"),
    ("duration_s: 14", "duration_s: 14,5", "duration_s: '14,5' has a comma"),
    ("duration_s: 14", "duration_s: 1:30", "duration_s: cannot be '1:30'"),
    ("duration_s: 14", "duration_s:", "duration_s: has no value"),
    ("duration_s: 14", "duration_s: 1e9", "duration_s: is 1e9, but must be at most 604,800"),
    ("delay_ms: 20", "delay_ms: [20,5, 30,5]", "communication.delay_ms: give one number or"),
    ("delay_ms: 20", "delay_ms: [20,5]", "communication.delay_ms: 20 is above 5"),
    ("delay_ms: 20", "delay_ms: -1", "communication.delay_ms: is -1, but must be at least 0"),
    ("p_max_kw: 90", "p_max_kw: 90, p_min_kw: 95", "microgrids[2].p_min_kw: 95 is above p_max_kw"),
    ("bus: R4", "bus: R44", "microgrids[1].bus: there is no bus 'R44'. Did you mean 'R4'?"),
    ("bus: R4, ", "", "microgrids[1].bus: is required when there is a network"),
    (
        "microgrid: mg2, kw: -",
        "microgrid: mg9, kw: -",
        "events[1].microgrid: there is no microgrid",
    ),
    (", kw: -55.8", "", "events[1].kw: load_step takes microgrid and kw. Add this key"),
    ("type: dc, bus: R4", "type: cd, bus: R4", "microgrids[1].type: cannot be 'cd'"),
    ("bus: R1,", "bus: R1, capacitance_mf: 5,", "microgrids[0].capacitance_mf: is for type dc"),
    ("bus: R1,", "bus: R1, inertia_kw_s_per_hz: 0.001,", "plant.step_ms: is too long for mg1"),
    (
        "bus: R1,",
        "bus: R1, governor_s: 1,",
        "governor_s: makes no sense for source ideal. Remove it, or set source to machine",
    ),
    ("bus: R1,", "bus: R1, source: machine, soc: 1,", "microgrids[0].soc: makes no sense"),
    ("bus: R1,", "bus: R1, source: pv, emf_pu: 1,", "emf_pu: makes no sense for source pv"),
    (
        "bus: R1,",
        "bus: R1, source: pv, p_min_kw: -1,",
        "p_min_kw: is below 0, and pv cannot absorb",
    ),
    ("bus: R1,", "bus: R1, source: battery, soc: 50,", "soc: is 50, but must be at most 1"),
    (
        "bus: R1,",
        "bus: R1, source: batery,",
        "source: cannot be 'batery'. Use one of: ideal, battery,",
    ),
    ("bus: R4,", "bus: R4, source: machine,", "microgrids[1].source: machine is not for type dc"),
    ("bus: R1,", "bus: R1, source: inverter, rating_kva: 9,", "rating_kva: mg1 would start at"),
    ("kw: -55.8", "kvar: 5", "events[1].kvar: mg2's load is DC"),
    (
        "load_step, microgrid: mg2, kw: -55.8",
        "line_open, between: [R1, R3]",
        "no line joins these. Those from R1 go to R2, R0",
    ),
    (
        "load_step, microgrid: mg2, kw: -55.8",
        "line_open, between: [MV, R0]",
        "a switch joins these",
    ),
    (
        "seed: 1",
        "requirements: {voltage_pu: [1.1, 0.9]}",
        "requirements.voltage_pu: 1.1 is above 0.9",
    ),
    ("seed: 1", "requirements: {min_soc: }", "requirements.min_soc: has no value"),
    ("topology: ring", "topology: none", "communication.links: the communication graph is disconn"),
    ("336.01", "600", "microgrids: the start is infeasible: demand is 600.0 kW"),
    ("336.01", "499", "microgrids: the start is infeasible: demand with losses"),
    ("rate_hz: 10000", "rate_hz: 1e12", "microgrids[0].rate_hz: is 1e12, but must be at most"),
    ("rate_hz: 10000", "rate_hz: 10", "microgrids[0].timer_hz: is above rate_hz"),
    ("network: cigre_lv", "network: lost.yaml", "network: there is no file lost.yaml"),
    (
        "delay_ms: 20",
        "delay_ms: 2000\n  delay_scale: 500",
        "delay_scale: makes a delay of 1,000,000",
    ),
    ("seed: 1", "format: 2", "format: this release reads format 1"),
    ("  topology", "\ttopology", "Indent with spaces"),
    ("seed: 1", "seed: " + "[" * 5000 + "]" * 5000, "nested deeper than the limit of 20"),
    ("seed: 1", BOMB, "aliases expand to over 200,000 values"),
    ("seed: 1", "seed: &a [*a]", "seed[0]: *a needs a whole &a above"),
    ("seed: 1", "seed: 1\n---", "a second document"),
    (
        "load_step, microgrid: mg2, kw: -55.8",
        "link_down, between: [mg1, mg3]",
        "events[1].between: these two have no link",
    ),
]


@pytest.mark.parametrize(("old", "new", "message"), EDITS, ids=[edit[2] for edit in EDITS])
def test_a_mistake_in_the_file(cli, old, new, message):
    assert old in PAPER
    Path("mine.yaml").write_text(PAPER.replace(old, new, 1))
    errors = cli("sim", "mine.yaml", code=2).err
    assert errors.startswith("error: mine.yaml")
    assert message in errors
    assert errors.count("\n") == 1
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "the file is empty"),
        (b"# only a comment", "this is not a scenario"),
        (bytes(range(256)), "binary file"),
        (b"#" * (17 * 2**20), "over the limit of 16 MB"),
    ],
    ids=["empty", "comment", "binary", "huge"],
)
def test_a_file_that_is_no_scenario(cli, content, message):
    Path("mine.yaml").write_bytes(content)
    errors = cli("check", "mine.yaml", code=2).err
    assert "mine.yaml" in errors
    assert message in errors


def test_a_grid_with_nothing_to_form_it(cli):
    Path("mine.yaml").write_text("duration_s: 1\nmicrogrids: [{name: a, source: pv, p_max_kw: 5}]")
    assert "line 2: microgrids: no source is grid-forming" in cli("check", "mine.yaml", code=2).err


def test_too_many_microgrids(cli):
    many = [{"name": f"m{i}", "cost": {"a": 1}, "p_max_kw": 1} for i in range(5001)]
    Path("mine.yaml").write_text(json.dumps({"duration_s": 1, "microgrids": many}))
    assert (
        "microgrids: has more entries than the limit of 5,000"
        in cli("check", "mine.yaml", code=2).err
    )


def test_a_mistake_in_a_network_file_names_that_file(cli):
    Path("net.yaml").write_text("buses:\n  - {name: R1}\n  - {name: R4, kw: 3}\n")
    errors = cli(
        "check", "paper", "--set", "network=" + str(Path("net.yaml").absolute()), code=2
    ).err
    assert "net.yaml, line 3: buses[1].kw: unknown key" in errors


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["check", "papr"], "Did you mean 'paper'?"),
        (["check", "."], "cannot read it"),
        (["check", "paper", "--set", "seed"], "write key.path=value"),
        (["check", "paper", "--set", "control.step=auto"], "(overridden): control.step: unknown"),
        (["check", "paper", "--set", "microgrids.mg9.load_kw=1"], "the entry 'mg9'"),
        (["sim", "paper", "--set", "duration_s=open"], "is for `tickgrid run`"),
        (["report", "."], "this is not a bag"),
        (["report", "nothing"], "no such bag"),
        (["replay", "."], "this is not a bag"),
    ],
)
def test_a_mistake_on_the_command_line(cli, arguments, message):
    assert message in cli(*arguments, code=2).err


@pytest.mark.slow
def test_the_real_process_prints_no_traceback_and_overwrites_nothing():
    Path("out").mkdir()
    Path("out/mine.txt").write_text("keep")
    for verb in ("sim", "run"):
        assert "already in use" in command(verb, "paper", "--out", "out", code=2).stderr
    assert [path.name for path in Path("out").iterdir()] == ["mine.txt"]


JUNK = ["", "-1", "0", "1e-30", "1e30", "x", "[]", "{}", "[1, 2]", "{a: 1}", "true", "null", "1,5"]


@given(st.data())
def test_no_value_in_any_place_gives_a_traceback(data):
    def places(value, path):
        items = value.items() if isinstance(value, dict) else enumerate(value[:2])
        for key, item in items:
            yield f"{path}{key}"
            if isinstance(item, dict | list):
                yield from places(item, f"{path}{key}.")

    key = data.draw(st.sampled_from(list(places(tickgrid.load_scenario("paper").as_data(), ""))))
    try:
        overrides = parse_assignments([f"{key}={data.draw(st.sampled_from(JUNK))}"])
        assert resolve(tickgrid.load_scenario("paper", overrides)).controllers
    except tickgrid.InputError as error:
        assert ".yaml" in str(error)

"""A law in a user's own file."""

import json
import os
import shutil
from pathlib import Path

import distributed
import numpy as np
import pytest
from support import EXAMPLES, LEAKY, ROOT, SIX, checks_of, command, event, json_of, summary_of

import tickgrid
from mg_control.laws import NAMES as BUILT_IN
from mg_scenario.resolve.description import Description
from mg_sim.studies.sweep import plan_sweep
from mg_sim.studies.workers import on_dask

SOURCE = Path(LEAKY).read_text()
FAULTS = [
    event(1, "load_step", "mg2", 100),
    event(2, "controller_off", "mg3"),
    event(3, "link_down", "mg1 mg2"),
    event(4, "controller_on", "mg3"),
    event(5, "generator_off", "mg4"),
    event(7, "generator_on", "mg4"),
]


def written(text, name="mine.py"):
    Path(name).write_text(text, "utf-8")
    return name


def edited(old, new):
    assert old in SOURCE
    return written(SOURCE.replace(old, new, 1))


def test_the_docs_show_the_examples_whole_and_they_are_short():
    for name, most in (("leaky", 30), ("external_node", 80)):
        text = (EXAMPLES / f"{name}.py").read_text()
        assert text.count("\n") < most
        assert text in (ROOT / "docs/guides/own-control.md").read_text()


def test_the_docs_law_with_messages_holds():
    page = (ROOT / "docs/guides/own-control.md").read_text()
    source = next(
        x.partition("```")[0] for x in page.split("```python\n") if "class Averaging" in x
    )
    assert summary_of("paper", {"control.algorithm": written(source)})["verdict"]["holds"]


def test_no_other_file_names_a_law():
    allowed = ("laws/", "studies/paper")
    for path in ROOT.glob("src/**/*.py"):
        if not any(part in str(path) for part in allowed):
            text = path.read_text()
            names = [name for name in BUILT_IN if name != "droop"]  # which is a quantity too
            assert not [name for name in names if f'"{name}"' in text], path


def test_rtasdpd_as_a_users_file_gives_the_built_ins_trajectories():
    settings = {"events": FAULTS, "communication": {"delay_ms": [10, 90], "loss": 0.1}}
    ours = tickgrid.simulate("paper", settings)
    theirs = tickgrid.simulate("paper", settings | {"control.algorithm": EXAMPLES / "consensus.py"})
    assert np.ptp(ours.generation_kw[:, 0]) > 15
    np.testing.assert_allclose(theirs.generation_kw, ours.generation_kw, atol=1e-8, rtol=0)
    np.testing.assert_allclose(theirs.marginal_cost, ours.marginal_cost, atol=1e-12, rtol=0)


@pytest.mark.slow
def test_uncompiled_it_gives_the_same_and_can_print_anything(capsys):
    law = edited(
        "        unit.price =", "        print(f'{unit.time_s:.2f}', self)\n        unit.price ="
    )
    settings = {"duration_s": 3, "events": FAULTS[:2]}
    plain = tickgrid.simulate(
        "paper", settings | {"control": {"algorithm": law, "compiled": False}}
    )
    printed = capsys.readouterr().out
    assert "0.02 (K=0.0001, T=0.003, p_kw=" in printed
    assert printed.splitlines()[-1].startswith("3.00")  # and nothing from the stability test
    compiled = tickgrid.simulate("paper", settings | {"control.algorithm": LEAKY})
    np.testing.assert_allclose(plain.generation_kw, compiled.generation_kw, atol=1e-9, rtol=0)


def test_uncompiled_controllers_share_no_global_variable():
    law = edited(
        "        unit.price =",
        "        COSTS.add(unit.cost_a)\n        assert len(COSTS) == 1\n        unit.price =",
    )
    written(Path(law).read_text() + "COSTS = set()")
    settings = {"control": {"algorithm": law, "compiled": False}, "duration_s": 0.1}
    assert summary_of("paper", settings)["status"] == "completed"


def test_its_random_numbers_follow_the_seed():
    law = edited("unit.first_kw + self.p_kw", "unit.first_kw + unit.draw")
    one, again, other = (
        tickgrid.simulate(
            SIX, {"control.algorithm": law, "duration_s": 2, "seed": seed}
        ).setpoint_kw
        for seed in (1, 1, 2)
    )
    assert np.array_equal(one, again)
    assert not np.array_equal(one, other)
    assert (one[2:] - one[0]).std() == pytest.approx(12**-0.5, rel=0.1)


ECHO = """
from __future__ import annotations
import tickgrid

class Echo(tickgrid.Law):
    class Message:
        place: float
        sent_s: float

    class Memory:
        heard: int

    def step(self, unit, neighbours):
        for place, other in enumerate(neighbours):
            other.sending.place, other.sending.sent_s = place, unit.time_s
            if other.live:
                other.memory.heard += 1
                assert other.stamp_s == other.received.sent_s
                assert 0.1 - 1e-9 <= other.age_s < 0.125
                assert abs(other.stamp_s + other.age_s - unit.time_s) < 1e-9
        unit.price = neighbours[0].memory.heard
"""


def test_it_sees_stamps_and_sends_each_neighbour_its_own_values():
    settings = {"control.algorithm": written(ECHO), "communication.delay_ms": 100, "duration_s": 1}
    run = tickgrid.simulate("paper", settings)
    assert run.recording.status.status == "completed"
    assert set(run.recording.mu["mg1", "mg2"]["z"]) == {0}
    assert set(run.recording.mu["mg1", "mg6"]["z"]) == {1}
    assert -run.setpoints["mg1"]["mu"][-1] == 45  # of its 50 cycles, those after the first sample


@pytest.mark.parametrize("pace", ["cycle", "firing"])
def test_either_name_of_the_default_pace_runs_and_opens_from_a_bag(pace):
    law = edited("    p_kw: float", f"    pace = '{pace}'\n    p_kw: float")
    settings = {"duration_s": 3, "events": FAULTS[:1]}
    named = tickgrid.simulate("paper", settings | {"control": {"algorithm": law}})
    default = tickgrid.simulate("paper", settings | {"control": {"algorithm": LEAKY}})
    np.testing.assert_array_equal(named.setpoint_kw, default.setpoint_kw)
    recorded = json.loads(named.description.as_text())
    recorded["law"]["pace"] = pace
    assert Description.from_text(json.dumps(recorded)).law.pace == "cycle"


TUNED = """
import tickgrid

class Tuned(tickgrid.Law):
    Gain: float = tickgrid.parameter()
    other: float = tickgrid.parameter(5)
    plain: float = tickgrid.parameter(7)

    def step(self, unit, neighbours):
        pass

    @staticmethod
    def tune(grid):
        return {"Gain": grid.p_max_kw, "other": 6}
"""


def test_steps_come_from_the_default_then_tune_then_control_then_the_microgrid(cli):
    options = [
        "control.algorithm=" + written(TUNED),
        "control.steps.OTHER=8",
        "microgrids.mg2.steps.gain=1e-3",
    ]
    printed = cli("check", "paper", "--json", *(x for option in options for x in ("--set", option)))
    steps = json.loads(printed.out)["steps"]
    assert steps["mg1"] == {"Gain": 85, "other": 8, "plain": 7}
    assert steps["mg2"] == {"Gain": 0.001, "other": 8, "plain": 7}
    assert "sigma_mu, sigma_z, sigma_g, eta are not mine.py's" in printed.err


def test_one_step_can_be_overridden_on_top_of_auto(cli):
    def steps(*options):
        return json.loads(cli("check", SIX, "--json", *options).out)["steps"]["mg1"]

    assert steps("--set", "control.steps.eta=0.5") == steps() | {"eta": 0.5}
    whole = steps("--set", "control.steps={sigma_mu: 1, sigma_g: 2, eta: 3}")
    assert whole["cost_scale"] == 1 != steps()["cost_scale"]


MISTAKES = [
    ("unit.deviation_hz", "unit.deviaton_hz", "line 15: there is no field 'deviaton_hz' here. Did"),
    ("/ self.T", "/ self.T +", "line 15: SyntaxError"),
    ("/ self.T", "/ self.T + gain", "line 15: name 'gain' is not defined"),
    ("/ self.T", "/ self.helper()", "line 15: there is no field 'helper'"),
    ("/ self.T", "/ self.T + 'a'", "line 15: this cannot be compiled (wrong arguments or types"),
    ("/ self.T", "/ len(open('x').read())", "line 15: this cannot be compiled"),
    ("/ self.T", "/ (0 * self.T)", "line 15: ZeroDivisionError"),
    ("/ self.T", "/ neighbours[3].age_s", "line 15: IndexError"),
    ("/ self.T", "/ self.T + self.T * 1e308 * 1e308", "diverged at mg6: its setpoint_kw is"),
    ("= unit.setpoint_kw - unit.first_kw", "= 1 / (not unit.restarted)", "line 12: ZeroDivision"),
    ("p_kw: float = 0.0", "p_kw: int = 0", "line 15: TypeError: p_kw is not a float"),
    ("unit.price =", "unit.cost_a =", "line 17: unit.cost_a is only to be read"),
    ("unit.price =", "self.K =", "line 17: K is a parameter"),
    (
        "unit.price =",
        "neighbours[0].sending.mu =",
        "line 17: the law has no nested `class Message`",
    ),
    ("unit.price =", "return", "line 17: what it returns is not used"),
    ("/ self.T", "/ np.random.rand()", "line 15: this would not follow the scenario's seed"),
    ("import tickgrid", "import tickgrd", "line 3: ModuleNotFoundError"),
    ("(tickgrid.Law)", "", "there is no law in it"),
    ("def step(self, unit: tickgrid.Unit,", "def step(self,", "must each take (self, unit, nei"),
    ("def step", "def setp", "it has no step"),
    ("p_kw: float = 0.0", "p_kw = []", "'p_kw' must be a float"),
    ("p_kw: float = 0.0", "def __init__(self): ...", "__init__ is never called"),
    ("p_kw: float = 0.0", "p_kw = 0\n    def tune(self, grid): ...", "must be a @staticmethod"),
    (
        "p_kw: float = 0.0",
        "p_kw = 0\n    tune = staticmethod(lambda x: {'t': 1})",
        "Use one of: T, K.",
    ),
    ("p_kw: float = 0.0", "p_kw = 0\n    tune = staticmethod(lambda x: x.no)", "line 10: Attrib"),
    (
        "p_kw: float = 0.0",
        "class Message: " + "; ".join(f"v{number}: float" for number in range(33)),
        "Keep to 32",
    ),
    ("parameter(0.003,", "parameter(-1,", "the default of 'T' is -1, but must be above 0"),
    ("parameter(0.003,", "parameter(None,", "control.gains.T: mine.py has no value for it"),
]


@pytest.mark.parametrize(("old", "new", "message"), MISTAKES, ids=[x[2] for x in MISTAKES])
def test_check_finds_a_mistake_and_says_where(cli, old, new, message):
    errors = cli("check", SIX, "--set", f"control.algorithm={edited(old, new)}", code=2).err
    errors = errors.partition("error: ")[2]
    assert "mine.py" in errors
    assert message in errors
    assert errors.count("\n") == 1


@pytest.mark.parametrize("compiled", [True, False])
def test_an_error_during_a_run_names_the_time_the_unit_and_the_line(compiled):
    law = edited(
        "        unit.price =", "        assert unit.time_s < 1, 'late'\n        unit.price ="
    )
    summary = summary_of("paper", {"control": {"algorithm": law, "compiled": compiled}})
    assert summary["verdict"]["holds"] is False
    assert summary["reason"].startswith("At 1.000 s the control law failed at mg")
    assert summary["reason"].endswith("mine.py, line 17: AssertionError: late.")


@pytest.mark.slow
def test_an_edit_to_a_law_or_to_a_value_that_it_imports_is_never_served_from_the_cache():
    written("import os\nKW = float(os.environ['KW'])", "outside.py")
    law = "import sys; sys.path.insert(0, '.')\nimport outside\n"
    written(law + SOURCE.replace("unit.first_kw + self.p_kw", "outside.KW"))
    for kw in (50, 60):
        options = ["--set", "control.algorithm=mine.py", "--set", "duration_s=0.1"]
        command("sim", SIX, *options, "--out", kw, env=os.environ | {"KW": str(kw)})
        assert tickgrid.load_bag(str(kw)).setpoint_kw[-1, 0] == kw


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_law_as_people_save_it_is_found_from_the_scenarios_folder(encoding):
    Path("site").mkdir()
    Path("site/Mine.PY").write_text(SOURCE, encoding, newline="\r\n")
    data = tickgrid.load_scenario(SIX, {"duration_s": 4}).as_data()
    Path("site/grid.yaml").write_text(json.dumps(data | {"control": {"algorithm": "Mine.PY"}}))
    clean = tickgrid.simulate(data, {"control.algorithm": LEAKY})
    np.testing.assert_array_equal(
        tickgrid.simulate("site/grid.yaml").frequency_hz, clean.frequency_hz
    )


@pytest.mark.slow
def test_a_bag_keeps_the_source_and_never_runs_it():
    source = f"open({str(Path('ran').absolute())!r}, 'w').close()\n{SOURCE}"
    made = json_of("sim", "paper", "--set", f"control.algorithm={written(source)}", "--out", "run")
    Path("ran").unlink()
    shutil.copy("mine.py", "run")
    run = tickgrid.load_bag("run")
    assert run.recording.law_text == source
    assert json_of("report", "run") == made
    assert "links" not in checks_of(made)
    assert "--law FILE" in command("replay", "run", "--verify", code=2).stderr
    command("replay", "run", "--rate", 1000)
    with pytest.raises(tickgrid.InputError, match="a bag's law is never run"):
        tickgrid.simulate(run.scenario, {"seed": 2})
    assert "Verified" in command("replay", "run", "--verify", "--law", LEAKY).stdout
    other = written(SOURCE.replace("/ self.T", "/ self.T / 2"), "other.py")
    assert (
        "not the recorded source"
        in command("replay", "run", "--verify", "--law", other, code=1).stderr
    )
    assert not Path("ran").exists()


@pytest.mark.slow
def test_its_parameters_can_be_swept_and_dask_needs_no_copy_of_it():
    options = ["--set", f"control.algorithm={LEAKY}", "--vary", "control.steps.K=0.001,0.002"]
    here = json_of("sweep", SIX, *options)
    assert here["runs"][0]["frequency_error_hz"] < here["runs"][1]["frequency_error_hz"]
    plan = plan_sweep(str(SIX), {"control.algorithm": written(SOURCE)}, [options[-1]], 1)
    Path("mine.py").unlink()
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    local["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=1, **local) as cluster,
        on_dask(dict(enumerate(plan.jobs)), cluster.scheduler_address) as finished,
    ):
        there = {index: result["frequency_error_hz"] for index, result in finished}
    assert there == {index: row["frequency_error_hz"] for index, row in enumerate(here["runs"])}


@pytest.mark.slow
def test_its_margin_is_the_built_ins(cli):
    def margin_ms(*options):
        return json.loads(cli("margin", "paper", "--json", *options).out)["margin_ms"]

    assert margin_ms("--set", f"control.algorithm={EXAMPLES / 'consensus.py'}") == margin_ms()
    assert (
        "sends no messages"
        in cli("margin", "paper", "--set", "control.algorithm=droop", code=2).err
    )

"""`steps` is the older name of `gains`. Either works anywhere, and they mix."""

import csv
import json
from itertools import product
from pathlib import Path

import pytest
from support import ROOT

import tickgrid
from mg_analysis.report.provenance import of_run
from mg_analysis.scenarios import scenario_from_text

NAMES = ["gains", "steps", "Gains", "STEPS"]
TEXT = """duration_s: 1
microgrids:
  - {{name: steps, cost: {{a: 1}}, p_max_kw: 80, load_kw: 30}}
  - name: b
    cost: {{a: 2}}
    p_max_kw: 80
    {own}: {{eta: 0.003}}
control:
  {common}: {{sigma_mu: 0.08, sigma_g: 0.08, eta: 0.002}}
"""


def written(name, *replacement):
    text = TEXT.format(own=name, common=name)
    Path("mine.yaml").write_text(text.replace(*replacement) if replacement else text)
    return "mine.yaml"


def refusal(*arguments):
    with pytest.raises(tickgrid.InputError) as raised:
        tickgrid.simulate(*arguments)
    return str(raised.value)


@pytest.mark.parametrize(("in_file", "in_override"), list(product(NAMES, NAMES)))
def test_an_override_under_either_name_joins_a_file_under_either(in_file, in_override):
    overrides = {
        f"control.{in_override}.eta": 0.004,
        f"microgrids.b.{in_override}.sigma_g": 0.05,
        f"microgrids.steps.{in_override}": {"eta": 0.001},
    }
    loaded = tickgrid.load_scenario(written(in_file))
    for start in ("mine.yaml", loaded, loaded.as_data(), loaded.as_data(older_names=False)):
        scenario = tickgrid.load_scenario(start, overrides)
        assert (scenario.control.gains.sigma_mu, scenario.control.gains.eta) == (0.08, 0.004)
        own = [microgrid.gains.model_dump() for microgrid in scenario.microgrids]
        assert own == [{"eta": 0.001}, {"eta": 0.003, "sigma_g": 0.05}]
    assert scenario_from_text(loaded.as_text(), overrides).as_data() == scenario.as_data()


@pytest.mark.parametrize(("first", "second"), list(product(NAMES, NAMES)))
def test_an_overridden_section_may_use_either_name(first, second):
    unit = {"name": "a", "cost": {"a": 1}, "p_max_kw": 80, first: {"eta": 0.1}}
    overrides = {
        "control": {first: {"eta": 0.2}},
        "microgrids": [unit],
        f"control.{second}.sigma_g": 0.3,
        f"microgrids.*.{second}.sigma_g": 0.4,
    }
    scenario = tickgrid.load_scenario(written("gains"), overrides)
    assert scenario.control.gains.model_dump() == {"eta": 0.2, "sigma_g": 0.3}
    assert scenario.microgrids[0].gains.model_dump() == {"eta": 0.1, "sigma_g": 0.4}


def test_a_program_finds_the_gains_under_the_older_name(cli):
    scenario = tickgrid.load_scenario(written("gains"))
    assert (scenario.control.steps.eta, scenario.microgrids[1].steps.eta) == (0.002, 0.003)
    data = scenario.as_data()
    data["control"]["steps"]["eta"] = 0.004
    data["microgrids"][1]["steps"]["eta"] = 0.005
    edited = tickgrid.simulate(data).scenario
    assert (edited.control.gains.eta, edited.microgrids[1].gains.eta) == (0.004, 0.005)
    assert "gains" not in data["control"]
    assert json.loads(cli("check", "mine.yaml", "--json").out)["steps"]["b"]["eta"] == 0.003


@pytest.mark.parametrize("name", ["gains", "steps"])
def test_a_copy_takes_new_gains_under_either_name(name):
    scenario = tickgrid.load_scenario(written("gains"))
    assert scenario.control.model_copy(update={name: "auto"}).gains == "auto"
    assert scenario.microgrids[1].model_copy(update={name: None}).gains is None


@pytest.mark.parametrize(("first", "second"), [("gains", "steps"), ("steps", "gains")])
def test_both_names_in_one_section_are_refused(first, second):
    problem = f"`{first}` is given too, and both name the same key. Keep only `gains`."
    path = written(first, "0.002}\n", f"0.002}}\n  {second}: auto\n")
    assert refusal(path) == f"mine.yaml, line 10: control.{second}: {problem}"
    path = written(first, "0.003}\n", f"0.003}}\n    {second}: {{}}\n")
    assert refusal(path) == f"mine.yaml, line 8: microgrids[1].{second}: {problem}"
    both = {"control": {first: "auto", second: "auto"}}
    assert refusal(written(first), both) == f"mine.yaml (overridden): control.{second}: {problem}"


@pytest.mark.parametrize(("name", "other"), list(product(NAMES[:2], NAMES[:2])))
def test_an_error_names_the_key_as_it_was_written(name, other):
    fine = {f"control.{other}.sigma_g": 0.05}
    found = refusal(written(name, "sigma_mu", "sigma_nu"), fine)
    assert found.startswith(f"mine.yaml, line 9: control.{name}.sigma_nu: unknown key.")
    found = refusal(written(name, "0.003", "much"), fine)
    assert found.startswith(f"mine.yaml, line 7: microgrids[1].{name}.eta: cannot be 'much'.")
    found = refusal(written(name), {f"microgrids.b.{other}.eta": -1})
    assert found.startswith(f"mine.yaml (overridden): microgrids[1].{other}.eta: ")
    found = refusal(written(name), {"control.algorithm": "dapi", f"control.{other}": "certified"})
    assert found.startswith(f"mine.yaml (overridden): control.{other}: no theorem")


@pytest.mark.parametrize("name", NAMES[:2])
def test_another_law_drops_the_gains_under_either_name(name):
    scenario = tickgrid.load_scenario(written(name), {"control.algorithm": "dapi"})
    assert (scenario.control.gains, scenario.microgrids[1].gains) == ("auto", None)


@pytest.mark.parametrize("name", NAMES[:2])
def test_a_report_repeats_the_override_and_saves_the_newer_name(name):
    found = of_run(tickgrid.simulate(written("steps"), {f"control.{name}.eta": 0.004}))
    assert found.command == f"tickgrid sim mine.yaml --set control.{name}.eta=0.004"
    assert "  gains:" in found.files[0].text
    assert '"steps":' not in found.files[0].text and " steps:" not in found.files[0].text


@pytest.mark.parametrize(("fixed", "varied"), [("gains", "steps"), ("steps", "gains")])
def test_a_sweep_varies_one_name_over_the_other(cli, fixed, varied):
    sweep = ["sweep", written(fixed), "--vary", f"control.{varied}.eta=0.002,-1"]
    assert f"control.{varied}.eta: " in cli(*sweep, code=2).err
    assert "each key once" in cli(*sweep, "--vary", f"control.{fixed}.eta=1", code=2).err
    sweep[-1] = f"control.{varied}.eta=0.002,0.004"
    cli(*sweep, "--set", f"control.{fixed}.eta=-1", "--out", "swept")
    rows = csv.DictReader(Path("swept/sweep.csv").read_text().splitlines())
    found = [(row[f"control.{varied}.eta"], row["steps"]) for row in rows]
    assert found == [("0.002", "given"), ("0.004", "given")]


def test_the_scenario_in_a_released_bag_takes_the_newer_name():
    recorded = tickgrid.load_bag(ROOT / "tests/release/0.1.0/simulator").scenario
    assert tickgrid.load_scenario(recorded, {"control.gains.eta": 0.004}).control.steps.eta == 0.004

"""Plants in a Python file or an FMU, in the simulator."""

import json
import re
import subprocess
import sys
from pathlib import Path

import fmus
import numpy as np
import psutil
import pytest
from support import EXAMPLES, LEAKY, checks_of, event, failed, optimum_by_scipy, summary_of

import tickgrid

ONE_BUS = EXAMPLES / "one_bus.yaml"
SOURCE = (EXAMPLES / "one_bus_plant.py").read_text()


def plant_with(line, method="advance"):
    """The example, whose method first runs this line. `advance` does so from half a second on."""
    when = "self.time_s > 0.49" if method == "advance" else "True"
    text = f"""{SOURCE}

class Changed(OneBus):
    def {method}(self, *arguments):
        if {when}:
            {line}
        return super().{method}(*arguments)
"""
    Path("changed.py").write_text(text)
    return {"plant.file": "changed.py"}


def assert_restored_at_least_cost(run):
    summary = tickgrid.summarize(run)
    assert summary["status"] == "completed", summary["reason"]
    units = run.scenario.microgrids
    columns = np.array([(m.cost.a, m.cost.b, m.p_min_kw, m.p_max_kw) for m in units]).T
    optimum_kw = optimum_by_scipy(*columns, run.generation_kw[-1].sum())
    np.testing.assert_allclose(run.generation_kw[-1], optimum_kw, atol=0.2)
    assert run.frequency_hz.min() < 49.97
    assert abs(run.frequency_hz[-1] - 50).max() < 0.002
    checks = checks_of(summary)
    assert checks["recovery"]["holds"] is checks["dispatch"]["holds"] is True
    assert checks["supply"]["note"] == "not recorded"
    assert summary["verdict"]["holds"] is None
    assert summary["stages"][-1]["loss_kw"] is None


@pytest.mark.slow
@pytest.mark.parametrize("law", ["rtasdpd", "rtsdpd", "reckoning", "dapi", "agc", LEAKY])
def test_each_law_starts_from_what_the_plant_reports(law):
    """The scenario knows of no load, so a power flow would start every unit at 0 kW."""
    run = tickgrid.simulate(ONE_BUS, {"control.algorithm": law, "duration_s": 20})
    assert run.setpoint_kw[0].tolist() == [45, 45]
    assert [run.setpoints[x]["p_kw"][0] for x in run.names] == pytest.approx([45, 45], abs=5)
    assert abs(run.frequency_hz[run.time_s <= 4] - 50).max() < 0.06  # from 0 kW it is 0.28
    if law != LEAKY:
        assert not tickgrid.summarize(run)["warnings"]
        assert_restored_at_least_cost(run)


def test_droop_keeps_the_plants_own_setpoints_even_off_nominal_frequency():
    line = "return tickgrid.Readings([49.9, 49.9], [56.0, 66.0])"
    run = tickgrid.simulate(ONE_BUS, plant_with(line, "start") | {"control.algorithm": "droop"})
    np.testing.assert_allclose(run.setpoint_kw, [[40, 50]] * len(run.time_s))


def test_a_file_gives_what_an_instance_of_its_class_does():
    namespace = {}
    exec(SOURCE, namespace)
    overrides = {"plant.parameters.load_kw": 70, "microgrids.east.sensor_resolution_hz": 0.01}
    from_file = tickgrid.simulate(ONE_BUS, overrides)
    instance = tickgrid.simulate(ONE_BUS, overrides, plant=namespace["OneBus"](70))
    assert from_file.generation_kw[0].sum() == 70
    np.testing.assert_array_equal(from_file.generation_kw, instance.generation_kw)


@pytest.mark.slow
def test_the_papers_law_works_on_andes():
    pytest.importorskip("andes", reason="ANDES needs Python 3.11")
    assert_restored_at_least_cost(tickgrid.simulate(EXAMPLES / "andes.yaml"))


@pytest.mark.parametrize("version", [2, 3])
def test_the_papers_law_works_on_an_fmu(version):
    run = tickgrid.simulate(fmus.scenario_for(fmus.build(version)))
    assert run.setpoint_kw[0].tolist() == [45, 45]
    assert_restored_at_least_cost(run)


def test_it_works_on_an_fmu_from_another_exporter():
    pytest.importorskip("pythonfmu")
    Path("grid.py").write_text("""
from pythonfmu import Boolean, Fmi2Causality, Fmi2Slave, Fmi2Variability, Real

class Grid(Fmi2Slave):
    def __init__(self, **arguments):
        super().__init__(**arguments)
        self.f, self.Pload, self.On = 50.0, 90e3, True
        self.P1 = self.P2 = self.Pref1 = self.Pref2 = 45e3
        for name in ("f", "P1", "P2"):
            self.register_variable(Real(name, causality=Fmi2Causality.output))
        for name in ("Pref1", "Pref2", "Pload"):
            self.register_variable(Real(name, causality=Fmi2Causality.input))
        discrete = Fmi2Variability.discrete
        self.register_variable(Boolean("On", causality=Fmi2Causality.input, variability=discrete))

    def do_step(self, time, step):
        self.P1 = self.Pref1 - 160e3 * (self.f - 50)
        self.P2 = self.On * (self.Pref2 - 80e3 * (self.f - 50))
        self.f += step * (self.P1 + self.P2 - self.Pload) / 30e3
        return True
""")
    subprocess.run([sys.executable, "-m", "pythonfmu", "build", "-f", "grid.py"], check=True)
    scenario = fmus.scenario_for(Path("Grid.fmu").absolute())
    assert_restored_at_least_cost(tickgrid.simulate(scenario))
    scenario["plant"]["signals"]["West"] |= {"generator_on": "On", "online": "On"}
    run = tickgrid.simulate(scenario, {"events": [event(1, "generator_off", "West")]})
    assert run.online[-1].tolist() == [True, False]
    assert run.generation_kw[-1] == pytest.approx([90, 0], abs=0.1)


def assert_failed_with_a_whole_bag(cli, *arguments, words):
    before = set(psutil.Process().children())
    printed = cli("sim", *arguments, "--out", "run", "--json", code=1)
    summary = json.loads(printed.out)
    assert re.search(words, summary["reason"]), summary["reason"]
    assert summary["reason"].startswith("At 0.520 s the plant ")
    assert summary["verdict"]["holds"] is False
    run = tickgrid.load_bag("run")
    assert not run.recording.recovered
    assert run.time_s[-1] == 0.5
    assert Path("run/report.html").exists()
    assert set(psutil.Process().children()) <= before


PYTHON_FAULTS = {
    "1 / 0": r"failed at \S+changed.py, line \d+: ZeroDivisionError",
    "raise SystemExit(3)": r"line \d+: SystemExit: 3",
    "while True: pass": "hung: .* in 2 s. If it is only slow, raise plant.timeout_s",
    "import os; os.abort()": "crashed in `advance`: its process was killed by SIGABRT",
    "self.deviation_hz = math.nan": "gave frequency_hz = nan at east",
    "self.deviation_hz = 1e200": r"gave frequency_hz = \S+e\+199 at east",
    "return None": "returned NoneType. Its start and advance must return Readings",
}


@pytest.mark.slow
@pytest.mark.parametrize(("line", "words"), PYTHON_FAULTS.items())
def test_a_python_plant_that_fails_leaves_a_message_and_a_whole_bag(cli, line, words):
    plant_with(line)
    settings = ["--set", "plant.file=changed.py", "--set", "plant.timeout_s=2"]
    assert_failed_with_a_whole_bag(cli, ONE_BUS, *settings, words=words)


FMU_FAULTS = {
    "error": "fmi3DoStep failed with status 3",
    "nan": "gave p_kw = nan at West",
    "hang": "hung",
    "crash": "SIGABRT",
    "terminate": "asked to end the simulation",
}


@pytest.mark.slow
@pytest.mark.parametrize(("fault", "words"), FMU_FAULTS.items())
def test_so_does_an_fmu(cli, fault, words):
    scenario = fmus.scenario_for(fmus.build(3))
    scenario["plant"] |= {"parameters": {"fault": fmus.FAULTS[fault]}, "timeout_s": 2}
    Path("s.yaml").write_text(json.dumps(scenario))
    assert_failed_with_a_whole_bag(cli, "s.yaml", words=words)


def test_a_plant_that_fails_at_its_start_still_leaves_a_bag(cli):
    plant_with("1 / 0", "start")
    errors = cli("sim", ONE_BUS, "--set", "plant.file=changed.py", "--out", "run", code=1).err
    assert "At 0.000 s the plant changed.py failed at" in errors
    assert tickgrid.load_bag("run").failed


def test_an_error_as_it_closes_loses_nothing(capfd):
    assert summary_of(ONE_BUS, plant_with("1 / 0", "close"))["status"] == "completed"
    assert "as it closed" in capfd.readouterr().err


def test_what_it_prints_stays_out_of_the_result(capfd):
    tickgrid.simulate(ONE_BUS, plant_with("print('hello')", "start"))
    printed = capfd.readouterr()
    assert (printed.out, "hello" in printed.err) == ("", True)


def test_it_finds_a_module_and_data_beside_it_however_it_was_saved():
    Path("site").mkdir()
    Path("site/helper.py").write_text("def load_kw(): return float(open('load.txt').read())")
    Path("site/load.txt").write_text("64")
    text = SOURCE.replace("= load_kw", "= __import__('helper').load_kw()").replace("\n", "\r\n")
    Path("site/plant.py").write_bytes(text.encode("utf-16"))
    assert tickgrid.simulate(ONE_BUS, {"plant.file": "site/plant.py"}).demand_kw[0] == 64


def reporting(**readings):
    keys = ", ".join(f"{name}={values}" for name, values in readings.items())
    usual = "**vars(super().readings(*arguments))"
    return plant_with(f"return tickgrid.Readings({usual} | dict({keys}))", "readings")


def test_what_it_reports_can_fail_the_run():
    assert failed(summary_of(ONE_BUS, reporting(q_kvar=[0, 150]))) == {"loading"}
    assert failed(summary_of(ONE_BUS, reporting(soc="[math.nan, 0]"))) == {"energy"}
    run = tickgrid.simulate(ONE_BUS, reporting(soc="[math.nan, 0.4]"))
    assert run.soc[-1, 1] == 0.4
    in_percent = summary_of(ONE_BUS, reporting(soc="[math.nan, 40]"))
    assert "not in %" in in_percent["reason"]
    assert checks_of(tickgrid.summarize(run))["energy"]["holds"]


def test_check_shows_its_readings_and_the_optimum_for_them(cli):
    found = json.loads(cli("check", ONE_BUS, "--json").out)
    assert [x["p_kw"] for x in found["readings"]] == [45, 45]
    assert found["stages"][0]["optimal_kw"] == {"east": 60, "west": 30}
    assert "What the plant reads" in cli("check", ONE_BUS).out


@pytest.mark.slow
def test_its_bag_opens_without_the_file_and_never_runs_it(cli):
    plant_with("pass")
    cli("sim", ONE_BUS, "--set", "plant.file=changed.py", "--out", "run")
    scenario = tickgrid.load_bag("run").scenario
    with pytest.raises(tickgrid.InputError, match="a bag's plant is never run"):
        tickgrid.simulate(scenario, {"seed": 2})
    assert tickgrid.simulate(scenario, {"plant.file": "changed.py"}).end_s == 10
    Path("changed.py").unlink()
    assert "Verified" in cli("replay", "run", "--verify").out
    cli("report", "run", "--out", "again")
    assert "changed.py" in Path("again/report.html").read_text()


def test_a_sweep_runs_on_it(cli):
    printed = cli(
        "sweep", ONE_BUS, "--vary", "plant.parameters.load_kw=60,80", "--out", "s", "--json"
    )
    assert "80" in printed.out


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "overrides", "words"),
    [
        ("x = 1", {}, "must define one subclass of tickgrid.Plant, and it has none"),
        (SOURCE + "class Other(tickgrid.Plant): pass", {}, "it has OneBus, Other"),
        ("def f(:", {}, "is not Python, at line 1"),
        ("import no_such_module", {}, "line 1: ModuleNotFoundError"),
        (SOURCE, {"plant.parameters.lood_kw": 1}, "plant.parameters.lood_kw. Use one of: load_kw"),
        (
            SOURCE.replace("def apply", "def other"),
            {},
            "cannot take a load_step. Give it `def apply",
        ),
        (SOURCE, {"plant.file": "gone.py"}, r"plant.file: there is no file \S+gone.py"),
        (SOURCE, {"plant.model": "fmu"}, "plant.signals: east has none"),
        (SOURCE, {"plant": {"file": "p.py"}}, "plant.file: needs plant.model"),
        (SOURCE, {"plant": {"model": "python"}}, "plant.file: this model needs it"),
    ],
    ids=range(10),
)
def test_a_wrong_python_plant_is_refused(text, overrides, words):
    Path("p.py").write_text(text)
    with pytest.raises(tickgrid.InputError, match=words):
        tickgrid.simulate(ONE_BUS, {"plant.file": "p.py"} | overrides)


@pytest.mark.parametrize(
    ("built", "overrides", "words"),
    [
        ({}, {"plant.signals.east.p_kw": "p1"}, "east.p_kw: the FMU has no variable 'p1'. Did you"),
        ({}, {"plant.signals.east.setpoint_kw": "P1"}, "'P1' is not an input"),
        ({}, {"plant.signals.east.setpoint_kw": "Pref2"}, "is also the setpoint_kw of east"),
        ({}, {"plant.signals.east.frequency": "f"}, "unknown key. Did you mean 'frequency_hz'"),
        ({}, {"plant.signals.east.q_kvar": "f"}, "only some microgrids have q_kvar"),
        ({}, {"plant.parameters.inertia": 1}, "parameters.inertia: the FMU has no such parameter"),
        ({}, {"events.0.microgrid": "west"}, "Name one as plant.signals.West.load_kw"),
        ({}, {"microgrids.east.type": "dc"}, "Add dc_voltage_v"),
        ({}, {"control.voltage": "average_voltage"}, "voltage control needs q_kvar"),
        ({"units": {"P1": "pu"}}, {"plant.signals.east.p_kw": "P1"}, "'P1' is in pu, which does"),
        ({"units": {"P1": "N.m"}}, {"plant.signals.east.p_kw": "P1"}, "not convert to p_kw"),
        ({"variable_step": False, "prefers": 60}, {}, "cannot follow its step of 60 s"),
        ({"interface": "ModelExchange"}, {}, "needs co-simulation"),
        ({"folder": "win64"}, {}, "Export it for linux64"),
    ],
)
def test_a_wrong_fmu_is_refused(built, overrides, words):
    with pytest.raises(tickgrid.InputError, match=words):
        tickgrid.simulate(fmus.scenario_for(fmus.build(2, **built)), overrides)


def test_a_file_that_is_no_fmu_is_refused():
    Path("text.fmu").write_text("hello")
    with pytest.raises(tickgrid.InputError, match=r"plant\.file: this is not an FMU"):
        tickgrid.simulate(fmus.scenario_for("text.fmu"))


@pytest.mark.slow
def test_a_margin_names_the_checks_that_the_plant_reports_too_little_for(cli):
    printed = cli("margin", EXAMPLES / "one_bus.yaml", "--max-delay-ms", 20, "--within", 10).out
    assert "The delay margin is at least 20 ms" in printed
    assert re.search("reports too little to judge .*supply", " ".join(printed.split()))


def test_the_laws_balance_the_charge_that_a_plant_reports():
    text = f"""{SOURCE}

import dataclasses

class Charged(OneBus):
    def start(self, *arguments):
        return dataclasses.replace(super().start(*arguments), soc=[0.7, 0.6])

    def advance(self, *arguments):
        return dataclasses.replace(super().advance(*arguments), soc=[0.7, 0.6])
"""
    Path("charged.py").write_text(text)
    battery = {"source": "battery", "energy_kwh": 100, "rating_kw": 100}
    overrides = {f"microgrids.*.{key}": x for key, x in battery.items()}
    overrides |= {"control.objective": "soc_balance", "duration_s": 4, "events": []}
    run = tickgrid.simulate(ONE_BUS, overrides | {"plant.file": "charged.py"})
    # λ = P/100 kW − 2·(soc − ½) is the same at both.
    assert -np.diff(run.setpoint_kw[-1]) == pytest.approx(20, abs=1)
    unreported = checks_of(summary_of(ONE_BUS, overrides))["dispatch"]
    assert unreported["holds"] is None

"""Tickgrid from a notebook: a law as a class, NumPy values, tables and the run's own display."""

import csv
import json
import re
from pathlib import Path

import nbclient
import nbformat
import numpy as np
import pytest
from support import EXAMPLES, LEAKY, event

import tickgrid


def leaky_class(leak):
    class Leaky(tickgrid.Law):
        p_kw: float = 0.0

        def step(self, unit, neighbours):
            self.p_kw += unit.step_s * (-unit.deviation_hz - leak * self.p_kw) / 0.003
            unit.setpoint_kw = unit.first_kw + self.p_kw

    return Leaky


def executed(notebook):
    nbclient.NotebookClient(notebook, timeout=600, kernel_name="python3").execute()
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


@pytest.mark.slow
def test_the_example_notebook_defines_a_law_runs_it_and_plots_it():
    outputs = executed(nbformat.read(EXAMPLES / "own_law.ipynb", 4))
    data = [x.get("data", {}) for x in outputs]
    (run,) = [x["text/html"] for x in data if "<img" in x.get("text/html", "")]
    assert re.search("<strong>[^<]*[Hh]olds", run)
    assert run.count("data:image/png") >= 3
    assert any("image/png" in x for x in data)


@pytest.mark.slow
def test_a_cell_that_is_edited_and_run_again_gives_the_new_law_and_an_error_names_its_line():
    law = (
        "class Mine(tickgrid.Law):\n"
        "    def step(self, unit, neighbours):\n"
        "        unit.setpoint_kw = unit.first_kw + {}\n"
    )
    run = (
        "try:\n"
        "    run = tickgrid.simulate('paper', {'control': {'algorithm': Mine}, 'duration_s': 1})\n"
        "    print(round(run.setpoint_kw[-1, 0] - run.setpoint_kw[0, 0]))\n"
        "except tickgrid.InputError as error:\n"
        "    print(error)\n"
    )
    cells = [
        "import tickgrid",
        *(x for kw in (1, 2, "unit.nothing") for x in (law.format(kw), run)),
    ]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    # A busy kernel may send one print in two parts.
    printed = "".join(x["text"] for x in executed(notebook) if x.get("name") == "stdout")
    one, two, error = printed.splitlines(keepends=True)
    assert (one, two) == ("1\n", "2\n")
    assert "line 3" in error
    assert "nothing" in error


@pytest.mark.parametrize("compiled", [True, False])
def test_a_class_gives_the_run_of_its_file_and_sees_its_own_constants(compiled):
    for leak in (0.0001, 0.01):
        settings = {"duration_s": 3, "events": [event(1, "load_step", "mg2", 60)]}
        as_class = {"algorithm": leaky_class(leak), "compiled": compiled}
        as_file = {"algorithm": LEAKY, "gains": {"K": leak}}
        ours, theirs = (
            tickgrid.simulate("paper", settings | {"control": x}) for x in (as_class, as_file)
        )
        np.testing.assert_allclose(ours.generation_kw, theirs.generation_kw, atol=1e-9)
    assert tickgrid.summarize(ours)["algorithm"] == "Leaky"
    assert ours.recording.law_text.startswith("class Leaky")


def test_an_instance_in_place_of_the_class_is_refused():
    with pytest.raises(tickgrid.InputError, match="Write Leaky, not"):
        tickgrid.simulate("paper", {"control.algorithm": leaky_class(0)()})


def as_numpy(value):
    if isinstance(value, dict):
        return {key: as_numpy(x) for key, x in value.items()}
    if isinstance(value, list):
        is_flat = value and len({type(x) for x in value}) == 1 and np.isscalar(value[0])
        return np.array(value) if is_flat else list(map(as_numpy, value))
    return value if value is None else np.array(value)[()]


@pytest.mark.parametrize("name", ["paper_delays", "island", "load_shedding", "voltage_sharing"])
def test_every_value_of_a_scenario_may_be_from_numpy(name):
    data = tickgrid.load_scenario(name).as_data()
    assert json.dumps(tickgrid.load_scenario(as_numpy(data)).as_data()) == json.dumps(data)
    overrides = {"seed": np.int32(4), "communication.delay_ms": np.arange(2, dtype=np.float32)}
    scenario = tickgrid.load_scenario(name, overrides)
    assert (scenario.seed, scenario.communication.delay_ms) == (4, (0, 1))


@pytest.mark.slow
def test_the_dataframe_is_the_csv_file(cli, simulated):
    table = tickgrid.load_bag(simulated).to_dataframe()
    cli("report", simulated, "--csv", "--out", "report")
    with Path("report/signals.csv").open(encoding="utf-8-sig") as file:
        header, *rows = csv.reader(file)
    assert [table.index.name, *table.columns] == header
    np.testing.assert_allclose(table.reset_index(), np.array(rows, float), rtol=1e-5, atol=1e-6)


def test_a_users_text_stays_text_in_a_notebook():
    run = tickgrid.simulate("paper", {"title": "<script>x</script>", "duration_s": 2.5})
    page = run._repr_html_()
    assert "<script" not in page
    assert not re.search("<strong>[^<]*[Hh]olds", page)

"""Figures as SVG, and signals for MATLAB."""

import csv
import json
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.io import loadmat

import tickgrid
from mg_analysis.report.figures.canvas import new_figure, save_figure, style

BUS = "<a> & $b_$ é"
SCENARIO = {
    "duration_s": 2,
    "network": {"buses": [{"name": BUS}]},
    "microgrids": [{"name": "end", "bus": BUS, "cost": {"a": 1}, "p_max_kw": 10}],
    "events": [{"at_s": 1, "type": "load_step", "bus": BUS, "kw": 4}],
}


def texts_in(path):
    return [x.text or "" for x in ElementTree.parse(path).iterfind(".//{*}text")]


def rows_of(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_every_figure_is_also_an_svg_in_which_a_users_name_stays_text(cli):
    Path("mine.yaml").write_text(json.dumps(SCENARIO))
    cli("sim", "mine.yaml", "--svg", "--out", "run", figures=True)
    pngs = list(Path("run/figures").glob("*.png"))
    assert len(list(Path("run/figures").iterdir())) == 2 * len(pngs)
    texts = {png.stem: texts_in(png.with_suffix(".svg")) for png in pngs}
    assert "time (s)" in texts["frequency"]
    assert any(BUS in text for text in texts["frequency"])


@pytest.mark.filterwarnings("ignore:Glyph")
def test_a_control_character_leaves_an_svg_valid():
    with style():
        figure = new_figure(1)
        figure.text(0, 0, "a\x1bb")
        save_figure(figure, Path("odd.svg"))
    assert texts_in("odd.svg") == ["a\ufffdb"]


def test_svg_without_figures_is_refused_before_the_run(cli):
    assert "Leave one out" in cli("sim", "paper", "--svg", "--out", "run", code=2).err
    assert not Path("run").exists()


def test_the_mat_file_holds_what_the_csv_files_do(simulated, cli):
    cli("report", simulated, "--csv", "--mat", "--out", "out")
    mat = loadmat("out/signals.mat", simplify_cells=True)
    names = mat["unit_names"].tolist()
    assert names == [f"mg{i}" for i in range(1, 7)]
    signals = rows_of("out/signals.csv")
    for heading in signals[0]:
        name, _, signal = heading.partition("_")
        values = mat[signal][:, names.index(name)] if name in names else mat[heading]
        np.testing.assert_array_equal(values, [float(row[heading]) for row in signals])
    last = rows_of("out/voltages.csv")[-1]
    assert mat["bus_voltage_pu"][-1].tolist() == [float(last[f"{x}_pu"]) for x in mat["bus_names"]]
    links = [
        (str(time_s), link["from"], link["to"], str(age_ms), state.strip())
        for link in mat["links"]
        for time_s, age_ms, state in zip(
            *(link[key].tolist() for key in ("time_s", "age_ms", "state")), strict=True
        )
    ]
    keys = ("time_s", "from", "to", "age_ms", "state")
    assert links == [tuple(row[key] for key in keys) for row in rows_of("out/links.csv")]
    measures = mat["units_of_measure"]
    assert [measures[x] for x in ("time_s", "frequency_hz", "generation_kw")] == ["s", "Hz", "kW"]


def test_users_names_are_values_in_a_mat_file_and_every_variable_is_one_for_matlab():
    class Counting(tickgrid.Law):
        λ: float = 0.0

        def step(self, unit, neighbours):
            self.λ = 7.0

    control = {"algorithm": Counting, "compiled": False, "record": ["λ"]}
    tickgrid.simulate(SCENARIO, {"control": control}).to_mat("run.mat")
    mat = {name: x for name, x in loadmat("run.mat").items() if not name.startswith("__")}
    fields = [field for x in mat.values() for field in x.dtype.names or ()]
    assert all(re.fullmatch(r"[A-Za-z]\w{0,30}", name, re.ASCII) for name in [*mat, *fields])
    assert mat["time_s"].shape == mat["generation_kw"].shape == (101, 1)
    assert mat["generation_kw"][-1, 0] == pytest.approx(4, abs=0.01)
    assert mat["bus_names"][0, 0] == mat["events"]["bus"][0, 0] == BUS
    assert mat["law_state"]["name"][0, 0] == "λ"
    assert mat["law_state"]["values"][0, 0][-1, 0] == 7

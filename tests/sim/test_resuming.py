"""A sweep resumes only on the files that its saved runs read."""

import json
import os
import shutil
import sqlite3
import subprocess
from pathlib import Path

import distributed
import fmus
import pytest
from support import EXAMPLES, THREE, TICKGRID, command, json_of

from mg_common import input_files

JOURNAL = Path("out/journal.jsonl")
LAW = """
import tickgrid

class Fixed(tickgrid.Law):
    def step(self, unit, neighbours):
        with open({path!r}) as file:
            unit.setpoint_kw = float(file.read()) + law_helper.OFFSET_KW

import law_helper
"""


def written(name, text):
    path = Path(name).absolute()
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


def edit(path, text="\n"):
    with open(path, "a") as file:
        file.write(text)


def python_plant(more=""):
    written("model/one_bus_plant.py", (EXAMPLES / "one_bus_plant.py").read_text() + more)
    return [shutil.copy(EXAMPLES / "one_bus.yaml", "model")]


def plant_with_inputs():
    """Its module lies in a package, and it reads a table from another folder as it runs."""
    written("model/parts/__init__.py", "")
    written("model/parts/loads.py", "SCALE = 1\n")
    written("data/load.csv", "90\n")
    more = """
class WithInputs(OneBus):
    def start(self, names):
        from parts import loads

        self.load_kw = loads.SCALE * float(np.loadtxt("../data/load.csv"))
        with open("started.log", "a+") as log:
            log.write("once more")
        return super().start(names)
"""
    return python_plant(more)


def fmu():
    return [written("site.yaml", json.dumps(fmus.scenario_for(fmus.build(2))))]


def uncompiled_law():
    written("law_helper.py", "OFFSET_KW = 0\n")
    written("law.py", LAW.format(path=str(written("data/kw.txt", "40\n"))))
    return [THREE, "--set", "control={algorithm: law.py, compiled: false}"]


def profile():
    written("load.csv", "time_s,load_kw\n0,50\n10,60\n")
    columns = "[{column: load_kw, microgrid: mg1}]"
    return ["paper", "--set", f"profile={{file: load.csv, columns: {columns}}}"]


def sweep_of(scenario):
    return ["sweep", *scenario, "--set", "duration_s=2", "--seeds", 2, "--out", "out"]


def drop_the_last_run():
    JOURNAL.write_text(JOURNAL.read_text().rpartition("\n")[0])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "files"),
    [
        (python_plant, ["model/one_bus_plant.py", "model/one_bus.yaml"]),
        (plant_with_inputs, ["model/parts/loads.py", "data/load.csv"]),
        (fmu, ["one bus.fmu"]),
        (uncompiled_law, ["law.py", "law_helper.py", "data/kw.txt"]),
        (profile, ["load.csv"]),
    ],
)
def test_an_edit_to_any_file_that_it_read_is_named_and_loses_no_run(cli, scenario, files):
    arguments = sweep_of(scenario())
    runs = json_of(*arguments)["runs"]
    assert [run["status"] for run in runs] == ["completed"] * 2
    drop_the_last_run()
    saved = JOURNAL.read_bytes()
    for path in map(Path, files):
        before = path.read_bytes()
        edit(path)
        assert f"{path.absolute()} changed" in cli(*arguments, code=2).err
        assert JOURNAL.read_bytes() == saved
        path.write_bytes(before)
    written("model/notes.txt", "No run reads this.")
    resumed = command(*arguments, "--json")
    assert "1 of 2 runs to do" in resumed.stderr
    assert json.loads(resumed.stdout)["runs"] == runs


@pytest.mark.slow
def test_a_sweep_of_an_earlier_release_is_run_again_and_a_copy_of_it_kept():
    result = {"status": "completed", "reason": "", "verdict": {"holds": True, "checks": []}}
    earlier = {
        "journal.jsonl": json.dumps({"sweep": 64 * "0"}) + "\n" + json.dumps([0, result]),
        "sweep.csv": "seed,holds\n1,True\n",
    }
    for name, text in earlier.items():
        written(f"out/{name}", text)
    arguments = sweep_of([THREE])
    assert "2 of 2 runs to do" in command(*arguments).stderr
    assert "0 of 2 runs to do" in command(*arguments).stderr
    assert {x.name: x.read_text() for x in Path("out/earlier_release").iterdir()} == earlier


@pytest.mark.slow
def test_a_run_that_could_not_start_is_tried_again():
    arguments = sweep_of(python_plant("\nimport os\nassert 'LICENCE' in os.environ"))
    assert [run["status"] for run in json_of(*arguments)["runs"]] == ["invalid"] * 2
    runs = json_of(*arguments, env=os.environ | {"LICENCE": "1"})["runs"]
    assert [run["status"] for run in runs] == ["completed"] * 2


@pytest.mark.slow
def test_a_plant_that_a_dask_worker_lacks_is_an_error_and_resuming_runs_it():
    def hide_the_plant(hidden):
        """As on another host."""
        import genericpath

        def isfile(path):
            return genericpath.isfile(path) and not (hidden and str(path).endswith("_plant.py"))

        os.path.isfile = isfile

    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 2}
    local["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, **local) as cluster, cluster.get_client() as client:
        arguments = [*sweep_of(python_plant()), "--scheduler", cluster.scheduler_address]
        client.run(hide_the_plant, True)
        assert "there is no file" in command(*arguments, code=1).stderr
        assert "invalid" not in JOURNAL.read_text()
        client.run(hide_the_plant, False)
        assert [run["status"] for run in json_of(*arguments)["runs"]] == ["completed"] * 2
        assert "0 of 2 runs to do" in command(*arguments).stderr
        edit("model/one_bus_plant.py")
        assert "one_bus_plant.py changed" in command(*arguments, code=2).stderr


@pytest.mark.slow
def test_an_edit_while_it_runs_stops_it_and_no_run_of_the_new_version_is_saved():
    """The plant stands in for the user: as it closes, it has another program edit its data."""
    data = written("model/load.txt", "90")
    more = f"""
import subprocess

class Edited(OneBus):
    def start(self, names):
        self.load_kw = float(open({str(data)!r}).read())
        return super().start(names)

    def close(self):
        subprocess.run(["sh", "-c", "echo 70 > load.txt"], cwd={str(data.parent)!r})
"""
    one_core = ["taskset", "--cpu-list", str(min(os.sched_getaffinity(0))), *TICKGRID]
    done = subprocess.run([*one_core, *map(str, sweep_of(python_plant(more)))], capture_output=True)
    assert (done.returncode, b"load.txt changed" in done.stderr) == (2, True)
    assert len(JOURNAL.read_text().splitlines()) == 2


def test_a_database_is_an_input_and_what_another_program_makes_meanwhile_is_not():
    subprocess.run(["touch", "p.db"], check=True)
    with input_files.watching() as files:
        sqlite3.connect("p.db").close()
        subprocess.run(["sh", "-c", "sleep 0.05; echo 1 > out.txt"], check=True)
        Path("out.txt").read_text()
    assert files[os.path.abspath("p.db")] == input_files.digest_of("p.db")
    assert files[os.path.abspath("out.txt")] == input_files.FRESH


def test_an_input_is_a_file_that_was_read_or_sought_and_not_written():
    read, cached = written("read.txt", "abc"), Path("cached.txt")
    with input_files.watching() as files:
        read.read_text()
        for name in ("absent.txt", cached):
            with pytest.raises(FileNotFoundError):
                Path(name).read_text()
        written("draft.txt", "result").rename(cached)
        cached.read_text()
        Path(json.__file__).read_text()
        Path(input_files.__file__).read_text()
    sha_256_of_abc = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"
    assert files == {str(read): sha_256_of_abc, os.path.abspath("absent.txt"): ""}

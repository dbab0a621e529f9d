"""The development page's key for all units and its kind of load, added to a copy of the source."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT

PAGE = (ROOT / "docs/development.md").read_text()
LOADS = "src/mg_plant/mg_plant/equipment/loads"

# The page shows a load that follows the voltage. This one follows the frequency, by a second key.
MOTORS = """
from mg_common.records import Record
from mg_plant.equipment.loads._load import Load, share_of_load
from mg_plant.equipment.parameters import parameter


class Motors(Record):
    motor_share: float = share_of_load("the share that follows the frequency")
    motor_damping: float = parameter(1.0, "its change in power over that in frequency", at_least=0)


def power(load, nominal, squared_pu, frequency_pu):
    return nominal * (1 + load.motor_damping * (frequency_pu - 1))


LOAD = Load(power, Motors, share="motor_share")
"""


def example(heading):
    """The first block of code under a heading of the page."""
    return re.search(rf"(?s)## {heading}\n.*?```\w+\n(.*?)```", PAGE)[1]


def files_with_the_key():
    """The text of each file that the page's diff changes. A hunk has one old line, its first."""
    files = {}
    for hunk in example("Add a key for all units").split("--- ")[1:]:
        name, anchor, *added = hunk.splitlines()
        before, after = (ROOT / name).read_text().split(f"\n{anchor[1:]}\n")
        files[name] = "\n".join([before, *(line[1:] for line in [anchor, *added]), after])
    return files


def test_the_key_needs_its_declaration_and_the_code_that_reads_it():
    assert [Path(name).name for name in files_with_the_key()] == ["unit_keys.py", "stepping.py"]


def test_only_its_own_file_names_the_share_of_a_kind_of_load():
    naming = [x for x in ROOT.glob("src/**/*.py") if "impedance_share" in x.read_text()]
    assert naming == [ROOT / LOADS / "impedance.py"]


@pytest.mark.slow  # it compiles both models anew
def test_the_new_key_and_loads_work_with_no_other_change(tmp_path):
    for folder in ("src", "config", "scripts", "docs/models"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    new_loads = {f"{LOADS}/current.py": example("Add a kind of load"), f"{LOADS}/motors.py": MOTORS}
    for name, text in (files_with_the_key() | new_loads).items():
        (tmp_path / name).write_text(text)

    # Without the editable install's finder, which would lead back to the original.
    (tmp_path / "sitecustomize.py").write_text(
        "import sys\n"
        "sys.meta_path[:] = [x for x in sys.meta_path if 'ScikitBuild' not in repr(x)]\n"
    )
    packages = [str(x) for x in tmp_path.glob("src/mg_*") if x.name != "mg_msgs"]
    env = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *packages])}
    for script in (Path(__file__).with_name("extended_plant.py"), "scripts/source_table.py"):
        subprocess.run([sys.executable, script], cwd=tmp_path, env=env, check=True)

    manual = (tmp_path / "docs/models/plant.md").read_text()
    for key in ("setpoint_step_kw", "current_share", "motor_share", "motor_damping"):
        assert f"| `{key}` |" in manual

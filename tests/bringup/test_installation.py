import ast
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, command

REQUIREMENTS = ROOT / "scripts/requirements.py"
MODULES = {"beautifulsoup4": "bs4", "pysunspec2": "sunspec2", "pyyaml": "yaml"}
ONLY_IN_A_ROS_INSTALL = {"launch", "launch_ros", "rqt_gui_py"}
# rosdep's key for each, where it is not python3-NAME.
ROSDEP_KEYS = {
    "beautifulsoup4": "python3-bs4",
    "llvmlite": "python3-numba",  # which depends on it
    "markupsafe": "python3-jinja2",  # likewise. It has no key of its own
    "mcap": "mcap-ros2-support",
    "pyyaml": "python3-yaml",
    "rosbags": "python3-rosbags-pip",
}


def test_the_manifests_declare_every_requirement():
    listed = subprocess.check_output([sys.executable, REQUIREMENTS], text=True)
    names = [*re.findall(r"^[\w-]+", listed, re.MULTILINE), "pyqtgraph"]
    manifests = "".join(path.read_text() for path in ROOT.glob("src/*/package.xml"))
    declared = set(re.findall(r"depend>([\w-]+)<", manifests))
    assert len(names) > 10
    assert {"rmw_fastrtps_cpp", *(ROSDEP_KEYS.get(x, f"python3-{x}") for x in names)} <= declared


def test_every_library_that_is_imported_is_declared():
    extras = ["import", "dask", "watch", "fmi", "modbus", "gym", "control"]
    listed = subprocess.check_output([sys.executable, REQUIREMENTS, *extras])
    declared = re.findall(r"(?m)^[\w-]+", listed.decode())
    declared += re.findall(r'"ros-([\w-]+)', (ROOT / "pyproject.toml").read_text())
    modules = {MODULES.get(name, name.replace("-", "_")) for name in declared}
    imported = {
        name.partition(".")[0]
        for path in ROOT.glob("src/*/*/**/*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Import | ast.ImportFrom)
        for name in ([node.module] if hasattr(node, "module") else [x.name for x in node.names])
    }
    foreign = {x for x in imported - sys.stdlib_module_names if not x.startswith("mg_")}
    assert {"numba", "pandas", "rclpy"} <= foreign
    assert foreign - modules - {"tickgrid"} == ONLY_IN_A_ROS_INSTALL


@pytest.mark.slow
def test_every_verb_has_its_help():
    listed = command("--help").stdout
    for verb in ("run", "sim", "check", "report", "replay", "watch", "sweep", "margin", "import"):
        assert verb in listed
        assert f"tickgrid {verb}" in command(verb, "--help").stdout
    assert "Missing argument" in command("sim", code=2).stderr


def test_with_a_home_that_cannot_be_written_kernels_run_and_no_shared_folder_gets_code(tmp_path):
    environment = {x: os.environ[x] for x in os.environ if "CACHE" not in x}
    environment |= {"HOME": "/proc/none", "TMPDIR": str(tmp_path)}
    draw = [sys.executable, "-c", "from mg_common.draws import uniform; print(uniform(1, 1))"]
    assert subprocess.check_output(draw, env=environment) == subprocess.check_output(draw)
    assert not list(Path().rglob("*.compiled"))

import gc
import os
import signal
import sys

import pytest
from hypothesis import settings
from support import ROOT, command, command_line

from mg_bringup.__main__ import main
from mg_common.dds.confinement import confine
from mg_common.dds.profile import PROFILE_VARIABLE

# Before any test can start ROS, here or in a child.
os.environ.pop(PROFILE_VARIABLE, None)
os.environ.pop("ROS_DOMAIN_ID", None)
confine()
os.environ["QT_QPA_PLATFORM"] = "offscreen"
# A shell's background job ignores Ctrl-C, and the commands under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)  # before `-m` selects
def pytest_collection_modifyitems(items):
    """Whole campaigns are slow, and so is every graph but the few that are marked `smoke`."""
    for item in items:
        marks = {mark.name for mark in item.iter_markers()}
        is_graph = item.path.is_relative_to(ROOT / "tests/graph")
        if "campaign" in marks or (is_graph and "smoke" not in marks):
            item.add_marker(pytest.mark.slow)


def pytest_collection_finish():
    gc.freeze()  # or every full collection would walk all the libraries that the tests import


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def simulated(tmp_path_factory):
    """The folder that `tickgrid sim paper` wrote."""
    out = tmp_path_factory.mktemp("simulated") / "paper"
    command("sim", "paper", "--out", out, figures=True)
    return out


@pytest.fixture
def cli(monkeypatch, capsys):
    """Runs the command in this process, which is quicker, and gives its output and errors."""
    monkeypatch.setattr("signal.signal", lambda *_: None)  # pytest keeps its own Ctrl-C

    def run(*arguments, code=0, figures=False):
        monkeypatch.setattr(sys, "argv", ["tickgrid", *command_line(arguments, figures)])
        with pytest.raises(SystemExit) as ended:
            main()
        printed = capsys.readouterr()
        assert ended.value.code == code, printed.err
        return printed

    return run

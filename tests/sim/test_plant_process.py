"""How long the process of a plant in a file lives: threads, a killed parent, and Ctrl-C."""

import json
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest
from harness import Started, alive
from support import EXAMPLES, wait_for

import tickgrid

ONE_BUS = EXAMPLES / "one_bus.yaml"
HANGING = ["--set", "plant.file=hanging.py", "--set", "plant.timeout_s=600", "--out", "run"]


def write_hanging_plant(method, when="True"):
    """The example, which hangs in C with the interpreter's lock held, so that no handler runs."""
    Path("hanging.py").write_text(f"""{(EXAMPLES / "one_bus_plant.py").read_text()}
import ctypes, os, pathlib

class Hanging(OneBus):
    def {method}(self, *arguments, **keys):
        if {when}:
            pathlib.Path("pid.new").write_text(str(os.getpid()))
            os.rename("pid.new", "pid")
            ctypes.PyDLL(None).pause()
        return super().{method}(*arguments, **keys)
""")


def hung_plant():
    wait_for(Path("pid").exists, "the plant to hang")
    return psutil.Process(int(Path("pid").read_text()))


def in_python(code):
    preamble = f"import tickgrid\nscenario = tickgrid.load_scenario({str(ONE_BUS)!r}, "
    preamble += "{'plant.file': 'hanging.py', 'plant.timeout_s': 600})\n"
    Path("script.py").write_text(preamble + code)
    return Started(program=[sys.executable, "script.py"])


def test_a_plant_outlives_the_thread_that_started_it():
    with ThreadPoolExecutor(1) as pool:
        thread_id = pool.submit(threading.get_native_id).result()
        stepper = pool.submit(tickgrid.Stepper, ONE_BUS, controlled=[]).result()
    wait_for(lambda: not Path(f"/proc/self/task/{thread_id}").exists(), "the thread to end")
    stepper.step({}, seconds=10)
    assert stepper.result().generation_kw[-1] == pytest.approx([80, 40], abs=0.2)


@pytest.mark.slow
def test_a_plant_that_was_started_in_a_thread_dies_with_its_parent():
    write_hanging_plant("advance")
    code = """from concurrent.futures import ThreadPoolExecutor
ThreadPoolExecutor().submit(tickgrid.simulate, scenario).result()
"""
    with in_python(code) as started:
        plant = hung_plant()
        started.children()
        started.process.kill()
        wait_for(lambda: not alive(plant), "the plant to die", timeout_s=10)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["__init__", "advance", "close"])
def test_ctrl_c_in_python_ends_a_plant_that_hangs(method):
    write_hanging_plant(method)
    code = """import psutil
try:
    tickgrid.simulate(scenario)
except KeyboardInterrupt:
    print(len(psutil.Process().children()), "left")
"""
    with in_python(code) as started:
        hung_plant()
        started.interrupt()
        started.finish(0, timeout_s=20)
        assert started.output == "0 left\n"


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [["sim"], ["run", "--clock", "lockstep"], ["run"]],
    ids=["sim", "lockstep", "real time"],
)
@pytest.mark.parametrize("method", ["__init__", "start", "advance"])
def test_ctrl_c_ends_a_command_whose_plant_hangs(command, method):
    """`advance` hangs in the run's last step, which must not count as done."""
    write_hanging_plant(method, "self.time_s > 0.49" if method == "advance" else "True")
    settings = ["--set", "duration_s=0.52", "--set", "graph.start_timeout_s=600"]
    with Started(*command, ONE_BUS, *HANGING, *settings) as started:
        hung_plant()
        started.interrupt()
        started.finish(130, timeout_s=25)
    if method == "advance":
        assert json.loads(Path("run/summary.json").read_text())["status"] == "interrupted"
        run = tickgrid.load_bag("run")
        assert (run.time_s[-1], run.end_s, run.recording.recovered) == (0.5, 0.5, False)


@pytest.mark.slow
def test_ctrl_c_while_a_plant_hangs_as_it_closes_keeps_the_results():
    write_hanging_plant("close")
    with Started("sim", ONE_BUS, *HANGING) as started:
        hung_plant()
        started.interrupt()
        started.finish(0, timeout_s=25)
    assert tickgrid.load_bag("run").end_s == 10

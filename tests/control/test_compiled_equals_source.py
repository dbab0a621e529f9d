"""Compiled code is that of the source and data of the moment, and does what Python does."""

import importlib
import json
import os
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import distributed
import numpy as np
import pytest
from support import DATA, ROOT, command, json_of, summary_of, warned

import tickgrid

THREE = DATA / "verdict/three_units.yaml"
LAW = """\
import numpy as np
import tickgrid
{above}
class Mine(tickgrid.Law):
    class Message:
        mu: float
    gain: float = tickgrid.parameter(1.0)
    taps: np.ndarray = tickgrid.derived(size=3)
    h: np.ndarray = tickgrid.array(3)
    n: int = 0
    def step(self, unit, neighbours):
{body}
"""


def law(*body, above="", name="mine.py"):
    """Returns the file's name. With nothing `above`, the body starts at line 12."""
    lines = textwrap.indent("\n".join(body), " " * 8)
    Path(name).write_text(LAW.format(above=above, body=lines))
    return name


def setpoints_kw(algorithm, **control):
    settings = {"duration_s": 0.2, "control": {"algorithm": algorithm, **control}}
    run = tickgrid.simulate(THREE, settings)
    assert run.recording.status.status == "completed", run.recording.status.reason
    return run.setpoints["farm"]["p_kw"]


def in_new_process(*laws):
    """Each law's last set-point."""
    program = (
        "import sys, tickgrid\nfor x in sys.argv[2:]:\n"
        "    run = tickgrid.simulate(sys.argv[1], {'duration_s': 0.2, 'control.algorithm': x})\n"
        "    print(run.setpoint_kw[-1, 0])"
    )
    printed = subprocess.check_output([sys.executable, "-B", "-c", program, THREE, *laws])
    return list(map(float, printed.split()))


@pytest.fixture
def unseen_kw():
    """A number that no earlier test run has left in the cache."""
    return 40 + int.from_bytes(os.urandom(4), "little") / 2**32


@pytest.fixture
def importable(monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.setattr(sys, "dont_write_bytecode", True)  # a quick edit can fool Python's cache
    yield
    sys.modules.pop("helpers", None)


@pytest.mark.slow
def test_eight_laws_in_four_threads_each_give_their_own_result_now_and_from_disk(unseen_kw):
    wanted_kw = [unseen_kw + number for number in range(8)]
    laws = [law(f"unit.setpoint_kw = {kw}", name=f"law{int(kw)}.py") for kw in wanted_kw]
    with ThreadPoolExecutor(4) as pool:
        assert [kw[-1] for kw in pool.map(setpoints_kw, laws)] == wanted_kw
    assert in_new_process(*laws) == wanted_kw


@pytest.mark.slow
def test_laws_that_other_processes_compiled_do_not_clash_in_one(unseen_kw):
    above = "def helper(): return {}"
    wanted_kw = [unseen_kw, unseen_kw + 1]
    laws = [
        law("unit.setpoint_kw = helper()", above=above.format(kw), name=f"law{int(kw)}.py")
        for kw in wanted_kw
    ]
    assert [*in_new_process(laws[0]), *in_new_process(laws[1])] == wanted_kw
    assert [setpoints_kw(name)[-1] for name in laws] == wanted_kw


@pytest.mark.slow
def test_a_law_that_loads_weights_gets_the_new_ones():
    name = law("unit.setpoint_kw = WEIGHTS[0]", above="WEIGHTS = np.load('weights.npy')")
    np.save("weights.npy", [41.0])
    assert setpoints_kw(name)[-1] == 41
    loaded = tickgrid.load_scenario(THREE, {"control.algorithm": name, "duration_s": 0.2})
    np.save("weights.npy", [42.0])
    assert tickgrid.simulate(loaded).setpoint_kw[-1, 0] == 42
    np.save("weights.npy", np.full(200_000, 43.0))  # too large for Numba to build in
    assert setpoints_kw(name)[-1] == 43
    assert in_new_process(name) == [43]


HELPERS = {
    "plain": "def scaled(x): return KW * x + {offset}",
    "njit": "@numba.njit(cache=True)\ndef scaled(x): return KW * x + {offset}",
    "typed": "@numba.njit('f8(f8)')\ndef scaled(x): return KW * x + {offset}",
    "vectorize": "@numba.vectorize(['f8(f8)'])\ndef scaled(x): return KW * x + {offset}",
    "jitable": "@numba.extending.register_jitable\ndef scaled(x): return KW * x + {offset}",
    "closure": "def make(b): return lambda x, a=(KW,): a[0] * x + b\nscaled = make({offset})",
    # What these two compile cannot be read from them, so they must not be cached.
    "cfunc": "@numba.cfunc('f8(f8)')\ndef scaled(x): return KW * x + {offset}",
    "overload": (
        "def scaled(x): pass\n@numba.extending.overload(scaled)\n"
        "def _(x): return lambda x: KW * x + {offset}"
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", HELPERS)
def test_an_edit_to_a_helper_or_to_its_global_takes_effect(kind, importable):
    name = law("unit.setpoint_kw = helpers.scaled(1.0)", above="import helpers")
    for kw, offset in ((40, 0), (50, 0), (50, 5)):
        helper = HELPERS[kind].format(offset=offset)
        Path("helpers.py").write_text(f"import numba.extending\nKW = {kw}\n{helper}\n")
        importlib.invalidate_caches()
        importlib.reload(importlib.import_module("helpers"))
        assert setpoints_kw(name)[-1] == kw + offset


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["plain", "njit", "vectorize", "jitable"])
def test_a_helpers_global_can_be_set_between_runs(kind, importable):
    Path("helpers.py").write_text(
        "import numba.extending\nKW = 1\n" + HELPERS[kind].format(offset=0)
    )
    helpers = importlib.import_module("helpers")
    name = law("unit.setpoint_kw = scaled(1.0)", above="from helpers import scaled")
    for helpers.KW in (44, 45):
        assert setpoints_kw(name)[-1] == helpers.KW


def test_uncompiled_a_helper_for_njit_takes_self_and_new_weights():
    above = "import numba\nW = np.load('w.npy')\n"
    above += "@numba.njit(cache=True)\ndef f(law): return W[0] + law.n"
    name = law("unit.setpoint_kw = f(self)", above=above)
    for kw in (41.0, 42.0):
        np.save("w.npy", [kw])
        assert setpoints_kw(name, compiled=False)[-1] == setpoints_kw(name)[-1] == kw


@pytest.mark.parametrize(
    ("above", "body", "message"),
    [
        ("", "self.h, self.n = self.taps, self.h", "self.h is overwritten before it is read"),
        ("W = [1.0, 2.0]", "self.h[0] = W[0]", "Make it a tuple or a NumPy array"),
        ("W = {'a': 1.0}", "self.h[0] = W['a']", "Make it a tuple or a NumPy array"),
        ("", "self.h[0] = np.clip(unit.draw, 0.1, 0.2)", "Write min(max(x, low), high)"),
        ("", "neighbours[0].sending = 1.0", "Set its fields one by one"),
        ("", "unit.setpont_kw = 1.0", "Did you mean 'setpoint_kw'?"),
        ("", "unit.price = unit['deviaton_hz']", "Did you mean 'deviation_hz'?"),
        ("", "unit.price = neighbours[0].received.nu", "There are: mu."),
        ("", "if unit.time_s > 99: unit.price = unit.cost_aa", "Did you mean 'cost_a'?"),
        ("", "unit.price = np.sinn(1.0)", "module 'numpy' has no attribute 'sinn'"),
        ("", "unit.price = gain", "name 'gain' is not defined"),
    ],
)
def test_a_refusal_says_what_to_write_instead(cli, above, body, message):
    errors = cli("check", THREE, "--set", f"control.algorithm={law(body, above=above)}", code=2).err
    assert message in errors.partition("mine.py, line 12: ")[2]


KERNELS = """
from collections import namedtuple
from constants import LIMIT, FIELDS
from mg_common.jit import kernel

@kernel
def inner(pair):
    return LIMIT * pair.one

@kernel
def outer(pair):
    return inner(pair)

Pair = namedtuple("Pair", FIELDS)
print(outer(Pair(1.0, 2.0)))
"""


@pytest.mark.slow
def test_a_kernel_follows_a_constant_and_a_layout_in_another_file():
    Path("kernels.py").write_text(KERNELS)

    def run(limit, fields):
        Path("constants.py").write_text(f"LIMIT = {limit}\nFIELDS = {fields!r}")
        environment = os.environ | {"NUMBA_CACHE_DIR": "cache"}
        program = [sys.executable, "-B", "-c", "import kernels"]
        done = subprocess.run(program, env=environment, capture_output=True, text=True, check=True)
        return float(done.stdout), "Compiling" in done.stderr

    assert run(1.02, "one other") == (1.02, True)
    assert run(1.02, "one other") == (1.02, False)
    assert run(1.05, "one other") == (1.05, True)
    assert run(1.05, "other one") == (2.1, True)
    for path in Path("cache").rglob("*.compiled"):  # as after a power cut
        path.write_bytes(path.read_bytes()[:100])
    assert run(1.05, "other one") == (2.1, True)


@pytest.mark.slow
def test_an_edit_to_the_overload_threshold_reaches_the_plants_kernels():
    program = (
        "import sys, mg_common.wire as wire\n"
        "wire.OVERLOADED = float(sys.argv[1])\n"
        "from mg_sim.engine import run_until; print(run_until.digest)"
    )
    ours, again, edited = (
        subprocess.check_output([sys.executable, "-c", program, value])
        for value in ("1.02", "1.02", "1.03")
    )
    assert b"None" not in ours
    assert ours == again != edited


@pytest.mark.parametrize(
    ("body", "first_kw"),
    [
        (["self.h = TABLE[:, 0]"], [21, 21]),
        (["self.h[:] = TABLE[0]", "self.h[1:] += self.h[:-1]"], [16, 16]),
        (["self.h[:] = TABLE[0]", "self.h[1:] = self.h[:-1]"], [9, 9]),
        (["self.h[:] = TABLE[1]", "self.h = self.h[::-1]"], [12, 12]),
        (["self.h += 2", "self.h *= 0.5"], [6, 9]),
        (["self.h = np.roll(self.h, 1)", "self.h[0] = 2"], [2, 6]),
        (["self.h = 3.0"], [18, 18]),
        (["random = unit.draw", "self.h[0] = random >= 0"], [1, 1]),
        (["self.n += 1", "self.h[0] = 2**self.n + 2.0**-self.n"], [2.5, 4.25]),
        (["self.n = np.floor(7.5)", "self.h[0] = self.n"], [7, 7]),
        (["neighbours[0].sending = neighbours[0].received"], [0, 0]),
    ],
    ids=str,
)
def test_compiled_and_plain_python_agree(body, first_kw):
    output = "unit.setpoint_kw = self.h[0] + 2 * self.h[1] + 3 * self.h[2]"
    name = law(*body, output, above="TABLE = np.array([[1, 2, 1.], [4, 0, 0], [4, 0, 0]])")
    first_kw = pytest.approx(first_kw)
    compiled_kw, plain_kw = setpoints_kw(name), setpoints_kw(name, compiled=False)
    assert compiled_kw.tolist() == plain_kw.tolist()
    assert compiled_kw[:2] == first_kw


@pytest.mark.slow
@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("self.h[0] = 2**-self.n", "line 13: an int to a negative power is a fraction in Python"),
        ("self.h[0] = pow(2, 5 - self.n)", "line 13: an int to a negative power"),
        ("self.n = np.sqrt(self.n + 1)", "line 13: TypeError: n is not a float"),
        ("self.h = np.zeros(4)", "line 13: ValueError: could not broadcast"),
    ],
)
def test_where_compiled_code_cannot_do_as_python_does_check_and_sim_stop(cli, body, message):
    options = [THREE, "--set", f"control.algorithm={law('self.n += 1', body)}"]
    assert message in cli("check", *options, code=2).err
    assert message in cli("sim", *options, code=1).err


@pytest.mark.parametrize("compiled", [True, False])
def test_a_fraction_is_never_cut_to_an_int(compiled):
    control = {"algorithm": DATA / "laws/integer_state.py", "compiled": compiled}
    summary = summary_of(THREE, {"control": control})
    assert summary["verdict"]["holds"] is False
    assert "integer_state.py, line 9: TypeError: total is not a float" in summary["reason"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("body", "message"),
    [
        (
            ["self.n += 1", "self.h[0] = (self.n + 1) * 2**62 / 1e18", "self.h[1] = 1"],
            "line 13: self.h comes out as -9.22337204 in compiled code, but as 9.22337204 in",
        ),
        (
            ["if unit.time_s > 5:", "    late = 1.0", "self.h[0] = late"],
            "line 14: UnboundLocalError",
        ),
        (
            ["self.h[0] = unit.deviation_hz", "self.n = (self.h[0] > 0.02) + (self.h[0] > 0.04)"],
            "line 13: self.n comes out as 2 in compiled code, but as 1 in Python",
        ),
    ],
    ids=["overflow", "unbound", "beyond a deadband"],
)
def test_check_and_sim_name_the_line_of_any_other_difference(cli, body, message):
    options = [THREE, "--set", f"control.algorithm={law(*body)}", "--json"]
    (warning,) = json.loads(cli("check", *options).out)["warnings"]
    assert f"mine.py, {message}" in warning
    cli("sim", *options, "--out", "run")
    assert warned(tickgrid.summarize(tickgrid.load_bag("run")), "mine.py", message)


@pytest.mark.slow
@pytest.mark.parametrize(
    "path",
    [*ROOT.glob("examples/[lc]*.py"), ROOT / "tests/release/0.2.0/programs/every_hook.py"],
    ids=lambda path: path.name,
)
def test_rounding_is_no_difference(cli, path):
    printed = cli("check", "paper", "--set", f"control.algorithm={path}", "--json").out
    assert json.loads(printed)["warnings"] == []


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("alias = self; alias.gain = 2.0", "gain is a parameter"),
        ("unit['demand_kw'] = 0.0", "unit.demand_kw is only to be read"),
        ("sample = neighbours[0].received; sample.mu = 0.0", "received.mu is what the neighbour"),
        ("neighbours[0].live = True", "a neighbour's live is only to be read"),
        ("self.taps[1:][0] = 1.0", "read"),
        ("taps = self.taps; taps += 1.0", "read"),
        ("self.taps.fill(1.0)", "read"),
    ],
)
def test_a_law_cannot_change_its_inputs(cli, body, message, compiled):
    control = f"control={{algorithm: {law(body)}, compiled: {compiled}}}"
    errors = cli("check", THREE, "--set", control, code=2).err
    assert message in errors.partition("mine.py, line 12: ")[2]


def test_nor_can_its_helper(cli):
    path = DATA / "laws/overwrites_its_cost.py"
    errors = cli("sim", THREE, "--set", f"control.algorithm={path}", code=2).err
    assert "overwrites_its_cost.py, line 5: unit.cost_a is only to be read" in errors


@pytest.mark.parametrize(
    ("helper", "message"),
    [
        ("def f(law, unit): unit.price = unit.deviaton_hz", "there is no field 'deviaton_hz'"),
        ("def f(law, unit): law.taps += 1.0", "this array is only to be read"),
    ],
)
def test_a_mistake_in_a_helper_is_found_at_the_helpers_line(cli, helper, message):
    name = law("self.n += 1", "f(self, unit)", above=helper)
    errors = cli("check", THREE, "--set", f"control.algorithm={name}", code=2).err
    assert f"mine.py, line 3: {message}" in errors


@pytest.fixture
def dask_worker():
    """One process with two threads."""
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 2}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, **options) as cluster:
        yield cluster


@pytest.mark.slow
def test_a_dask_worker_with_two_threads_gives_each_law_its_own_result(dask_worker, unseen_kw):
    offsets_kw = [unseen_kw - 40 + number for number in range(4)]
    laws = [
        law(f"unit.setpoint_kw = unit.first_kw - {kw}", name=f"law{int(kw)}.py")
        for kw in offsets_kw
    ]

    def forget_laws(folder):
        """As on another host, the worker finds none in the cache, and compiles them itself."""
        from mg_common.jit import cache

        shared = cache.DiskCache._path
        cache.DiskCache._path = lambda self, name: (
            Path(folder, name) if name.startswith("control_law") else shared(self, name)
        )

    Path("worker").mkdir()
    with distributed.Client(dask_worker) as client:
        client.run(forget_laws, Path("worker").absolute())
    options = [THREE, "--vary", f"control.algorithm={','.join(laws)}"]
    there = json_of("sweep", *options, "--scheduler", dask_worker.scheduler_address)["runs"]
    assert len(list(Path("worker").glob("control_law*"))) == 4
    droop_kw_per_hz = (85 + 80 + 90) / 0.6
    wanted_hz = [(20 + 3 * kw) / droop_kw_per_hz for kw in offsets_kw]
    assert [row["frequency_error_hz"] for row in there] == pytest.approx(wanted_hz, abs=2e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("above", "body", "compiled"),
    [("import helpers", "pass", True), ("", "import helpers", False)],
    ids=["at the top", "in step"],
)
def test_a_module_that_a_worker_lacks_is_an_error_and_resuming_runs_it(
    dask_worker, above, body, compiled
):
    Path("here").mkdir()
    Path("here/helpers.py").touch()
    name = law(body, "unit.price = 0.05", above=above)
    control = f"control={{algorithm: {name}, compiled: {compiled}}}"
    options = ["sweep", THREE, "--set", control, "--set", "duration_s=0.2", "--out", "out"]
    environment = os.environ | {"PYTHONPATH": str(Path("here").absolute())}
    there = ["--scheduler", dask_worker.scheduler_address]
    errors = command(*options, *there, code=1, env=environment).stderr
    assert "No module named 'helpers'" in errors
    assert not Path("out/summary.json").exists()
    assert [row["status"] for row in json_of(*options, env=environment)["runs"]] == ["completed"]

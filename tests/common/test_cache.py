"""The kernels' cache on disk, in fresh processes."""

import os
import pickle
import subprocess
import sys
import time
from pathlib import Path

import pytest

KERNELS = """
import os, sys
from mg_common.jit import kernel, load_or_compile

@kernel
def inner(x):
    return x + 1

@kernel
def outer(x):
    return 2 * inner(x)

@kernel
def another(x):
    return 3 * inner(x)
"""


def run(code, **variables):
    environment = os.environ | {"XDG_CACHE_HOME": str(Path("cache").absolute())}
    environment.pop("NUMBA_CACHE_DIR", None)
    environment |= variables
    command = [sys.executable, "-c", KERNELS + code]
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=True)


def entries(name):
    return sorted(Path("cache/tickgrid").glob(f"{name}_*"))


@pytest.mark.slow
def test_a_part_from_the_cache_serves_another_kernel_and_python_can_call_it_too():
    assert run("print(outer(1))").stdout == "4\n"
    (part,) = entries("inner")
    before = part.stat().st_ino
    assert run("print(another(1))").stdout == "6\n"
    assert [x.stat().st_ino for x in entries("inner")] == [before]
    assert run("print(inner(1), outer(2))").stdout == "2 6\n"


def test_what_was_not_used_for_a_month_is_pruned():
    run("outer(1)")
    (unused := Path("cache/tickgrid/old_1.compiled")).touch()
    for path in (unused, *entries("outer")):
        os.utime(path, (0, time.time() - 31 * 24 * 3600))
    run("outer(1); another(1)")
    assert not unused.exists()
    assert entries("outer")


@pytest.mark.slow
def test_two_processes_fill_the_cache_and_a_full_one_needs_no_second():
    code = """
forks = []
os.register_at_fork(after_in_parent=lambda: forks.append(1))
load_or_compile([lambda: outer(1), lambda: another(1)])
print(outer(1), another(1), len(forks))
"""
    first, second = run(code), run(code)
    assert first.stderr.count("Compiling") == 1
    assert first.stdout == f"4 6 {int(len(os.sched_getaffinity(0)) > 1)}\n"
    assert (second.stdout, second.stderr) == ("4 6 0\n", "")


def test_a_run_compiles_no_model_relay_source_or_law_that_it_does_not_use():
    code = """
import tickgrid
from mg_plant.builtin import compiling as plant
tickgrid.simulate("paper", {"duration_s": 1})
optional = [plant.step_circuit, plant.step_relays, plant.follow_profile, *plant.SOURCE_STEPS]
print(sum(len(x.signatures) for x in optional))
from mg_control.runtime.compiling.calling import compiled
print(compiled.cache_info().currsize)
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "1\n1\n"


def flipped(content):
    """With bytes inverted in the machine code, which follows the header of an ELF file."""
    start = content.index(b"\x7fELF") + 64
    return content[:start] + bytes(x ^ 255 for x in content[start:][:64]) + content[start + 64 :]


CORRUPTIONS = {
    "empty": lambda content: b"",
    "cut_short": lambda content: content[:-100],
    "garbage": lambda content: bytes(range(256)) * 9,
    "flipped": flipped,
    "another_pickle": lambda content: pickle.dumps({"not": "code"}),
    "another_entry": lambda content: entries("outer")[0].read_bytes(),
}


@pytest.mark.slow
def test_a_corrupt_entry_of_any_kind_is_compiled_again_and_replaced():
    code = "".join(
        f"@kernel\ndef {x}(x): return x + {len(x)}\nprint({x}(0))\n" for x in CORRUPTIONS
    )
    code += "print(outer(1))"
    wanted = [*(str(len(name)) for name in CORRUPTIONS), "4"]
    assert run(code).stdout.split() == wanted
    corrupted = {}
    for name, corrupt in CORRUPTIONS.items():
        (path,) = entries(name)
        corrupted[path] = corrupt(path.read_bytes())
        path.write_bytes(corrupted[path])
    (part,) = entries("inner")
    part.write_bytes(part.read_bytes()[::-1])
    code += "; print(another(1))"  # which needs the part
    assert run(code).stdout.split() == [*wanted, "6"]
    assert not [path for path, content in corrupted.items() if path.read_bytes() == content]
    again = run(code)
    assert (again.stdout.split(), again.stderr) == ([*wanted, "6"], "")


@pytest.mark.slow
def test_it_runs_where_nothing_can_be_written():
    Path("cache").touch()  # a file in the folder's place stops even root
    code = "load_or_compile([lambda: outer(1), lambda: another(1)]); print(outer(1), another(1))"
    assert run(code).stdout == "4 6\n"


def test_numbas_variable_comes_before_the_desktops():
    run("inner(1)", NUMBA_CACHE_DIR="numba")
    assert list(Path("numba/tickgrid").glob("inner_*"))
    assert not Path("cache").exists()

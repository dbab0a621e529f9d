import gc
import os
import signal
from pathlib import Path

import psutil
import pytest

from mg_common.errors import InputError, TickgridError
from mg_common.forked import meanwhile, standing_by
from mg_common.process import without_collection


def test_the_work_is_done_in_another_process_by_the_end_of_the_block():
    with meanwhile(lambda: Path("pid").write_text(str(os.getpid()))):
        pass
    assert int(Path("pid").read_text()) != os.getpid()


def test_an_error_is_raised_even_if_it_is_larger_than_a_pipe():
    def fail():
        raise InputError("x" * 200_000)

    with pytest.raises(InputError, match="xxx"), meanwhile(fail):
        pass


def test_a_killed_worker_is_a_failure():
    def die():
        os.kill(os.getpid(), signal.SIGKILL)

    with pytest.raises(TickgridError, match="killed"), meanwhile(die):
        pass


def test_a_process_that_stands_by_takes_a_large_call_even_after_ctrl_c():
    Path("slow.py").write_text(
        "import os, pathlib, signal\n"
        "os.kill(os.getpid(), signal.SIGINT)\n"
        "def save(text): pathlib.Path('saved').write_text(text)\n"
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(Path.cwd())
        with standing_by("slow", "save") as save:
            save("x" * 1_000_000)
            assert len(Path("saved").read_text()) == 1_000_000


@pytest.mark.parametrize(
    ("module", "function", "error"),
    [("math", "sqrt", TypeError), ("no_such_module", "f", ImportError)],
)
def test_the_error_of_its_call_or_its_import_is_raised(module, function, error):
    with standing_by(module, function) as call, pytest.raises(error):
        call("x" * 1_000_000)


def test_one_that_is_never_called_is_ended_and_one_that_dies_is_a_failure():
    before = psutil.Process().children()
    with standing_by("math", "sqrt"):
        pass
    assert psutil.Process().children() == before
    with standing_by("os", "_exit") as call, pytest.raises(TickgridError, match="killed"):
        call(1)


class Garbage:
    def __init__(self):
        self.cycle = self

    def __del__(self):
        Path(f"destroyed_by_{os.getpid()}").touch()


def test_a_helper_never_destroys_its_parents_garbage():
    with without_collection():
        Garbage()
        with meanwhile(gc.collect):
            pass
    gc.collect()
    assert os.listdir() == [f"destroyed_by_{os.getpid()}"]

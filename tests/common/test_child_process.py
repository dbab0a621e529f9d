import gc
import os
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from mg_common.child_process import in_child_process, in_parallel
from mg_common.errors import InputError, TickgridError
from mg_common.process import without_collection


def test_the_work_is_done_in_another_process_by_the_end_of_the_block():
    with in_child_process(lambda: Path("pid").write_text(str(os.getpid()))):
        pass
    assert int(Path("pid").read_text()) != os.getpid()


def test_an_error_is_raised_even_if_it_is_larger_than_a_pipe():
    def fail():
        raise InputError("x" * 200_000)

    with pytest.raises(InputError, match="xxx"), in_child_process(fail):
        pass


def test_a_killed_worker_is_a_failure():
    def die():
        os.kill(os.getpid(), signal.SIGKILL)

    with pytest.raises(TickgridError, match="killed"), in_child_process(die):
        pass


def test_beside_another_thread_the_work_is_done_in_this_process():
    done_by = []
    with ThreadPoolExecutor() as threads:
        threads.submit(int)  # which starts one
        with in_parallel(lambda: done_by.append(os.getpid())):
            pass
    assert done_by == [os.getpid()]


class Garbage:
    def __init__(self):
        self.cycle = self

    def __del__(self):
        Path(f"destroyed_by_{os.getpid()}").touch()


def test_a_helper_never_destroys_its_parents_garbage():
    with without_collection():
        Garbage()
        with in_child_process(gc.collect):
            pass
    gc.collect()
    assert os.listdir() == [f"destroyed_by_{os.getpid()}"]

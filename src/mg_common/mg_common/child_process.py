"""Uses another core for work that only writes files."""

import gc
import multiprocessing
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection

from mg_common.errors import TickgridError
from mg_common.process import without_collection


@contextmanager
def in_parallel(work: Callable[[], object]) -> Iterator[None]:
    """Calls `work` in a forked process while the `with` block runs.

    If another thread is running, as Dask's do, it calls `work` after the block instead, since a
    forked child could inherit a lock that is held.
    """
    if threading.active_count() == 1:
        with in_child_process(work):
            yield
    else:
        try:
            yield
        finally:
            work()


@contextmanager
def in_child_process(work: Callable[[], object]) -> Iterator[None]:
    """Calls `work` in a forked process. Leaving the block waits, and raises what `work` raised.

    A `ProcessPoolExecutor` would pickle the work, with all its data. It would also start threads
    in this process, which makes it unsafe to fork again inside the block.
    """
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_work_and_report, args=(work, sender))
    # Once the child has the only copy of `sender`, its death ends the wait below.
    with sender, without_collection():
        process.start()
    try:
        yield
    finally:
        with receiver:
            error = _reported_error(receiver)
        process.join()
    if error:
        raise error


def _work_and_report(work: Callable[[], object], sender: Connection) -> None:
    # The parent's garbage may hold DDS entities, and destroying those in a fork crashes it.
    gc.freeze()
    gc.enable()
    try:
        work()
    except (Exception, KeyboardInterrupt) as error:
        sender.send(error)
    else:
        sender.send(None)


def _reported_error(receiver: Connection) -> BaseException | None:
    try:
        return receiver.recv()
    except (EOFError, ConnectionError):
        return TickgridError("A helper process was killed, perhaps for lack of memory.")

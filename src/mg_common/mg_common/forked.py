"""Uses a second core for work that only writes files."""

import gc
import importlib
import multiprocessing
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection

from mg_common.errors import TickgridError
from mg_common.process import STOP_SIGNALS, signal_when_parent_dies, without_collection


@contextmanager
def meanwhile(work: Callable[[], object]) -> Iterator[None]:
    """Does the work in a forked process. Leaving the block waits for it, and raises its error.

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


@contextmanager
def standing_by(module: str, function: str) -> Iterator[Callable[..., None]]:
    """Imports a slow module in a forked process, while the block does other work.

    It gives a stand-in for the module's function, which may be called once.
    """
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()

    def import_and_wait() -> None:
        signal_when_parent_dies(signal.SIGKILL)
        for number in STOP_SIGNALS:  # an interrupted run still gets its files
            signal.signal(number, signal.SIG_IGN)
        try:
            work = getattr(importlib.import_module(module), function)
        finally:  # or the caller could wait for ever to send them
            arguments = theirs.recv()
        work(*arguments)

    def call(*arguments: object) -> None:
        with suppress(ConnectionError):  # its death is reported below
            ours.send(arguments)
        if error := _reported_error(ours):
            raise error

    process = context.Process(target=_work_and_report, args=(import_and_wait, theirs))
    with theirs, without_collection():
        process.start()
    try:
        yield call
    finally:
        process.kill()
        process.join()
        ours.close()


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

"""Uses a second core for work that only writes files."""

import multiprocessing
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mg_common.errors import TickgridError


@contextmanager
def meanwhile(work: Callable[[], object]) -> Iterator[None]:
    """Does the work in a forked process. Leaving the block waits for it, and raises its error."""
    context = multiprocessing.get_context("fork")
    inbox, outbox = context.Pipe(duplex=False)

    def attempt() -> None:
        try:
            work()
        except (Exception, KeyboardInterrupt) as error:
            outbox.send(error)

    process = context.Process(target=attempt)
    process.start()
    try:
        yield
    finally:
        process.join()
    if inbox.poll():
        raise inbox.recv()
    if process.exitcode:
        raise TickgridError("A helper process was killed, perhaps for lack of memory.")

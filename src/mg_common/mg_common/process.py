"""How a Tickgrid process starts and stops. It imports little, so signals are caught early."""

import atexit
import ctypes
import gc
import importlib
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NoReturn

from mg_common.distribution import select_middleware
from mg_common.errors import InputError, TickgridError, for_terminal

# Exit codes.
DONE = 0
FAILED = 1
BAD_INPUT = 2
INTERRUPTED = 130

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
PARENT_VARIABLE = "TICKGRID_PARENT_PID"
ERROR_PREFIX = "error: "

_PR_SET_PDEATHSIG = 1
_GRACE_S = 4
# How many new objects start a garbage collection.
_THRESHOLD_AT_START = 100_000
_THRESHOLD_IN_A_RUN = 1000


def signal_when_parent_dies(number: int) -> None:
    """Asks Linux to send this process the signal `number` when its parent ends.

    To Linux, the parent is the one thread that started this process.
    """
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, number)


@contextmanager
def without_collection() -> Iterator[None]:
    """Pauses garbage collection within the block, to save time while lasting objects are made."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def keep_threads_on_one_core() -> None:
    """Pins the calling thread, and those that it starts from now on, to one core.

    Threads take turns at Python's interpreter lock, and handing it to another core is slow.
    """
    with suppress(OSError):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def freeze_memory() -> None:
    """Exempts every existing object from garbage collection, and releases the free memory."""
    gc.freeze()
    with suppress(AttributeError):  # only glibc has it
        ctypes.CDLL(None).malloc_trim(0)


class Interrupted(KeyboardInterrupt):
    """Ends a wait that would keep the work from the safe point at which it heeds a `Stop`."""


class Stop:
    """Catches SIGINT, SIGTERM and SIGHUP and sets `requested`, so work can end at a safe point."""

    def __init__(self) -> None:
        self.requested = False
        self.signals = 0  # how many it has caught
        self._parent: int | None = None
        for number in STOP_SIGNALS:
            under_nohup = number == signal.SIGHUP and signal.getsignal(number) == signal.SIG_IGN
            if not under_nohup:
                signal.signal(number, self._catch)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)

    def follow_parent(self) -> None:
        """Arranges for `requested` to be set when the launcher of this process dies in any way."""
        if parent := os.environ.get(PARENT_VARIABLE):
            self._parent = int(parent)
            signal_when_parent_dies(signal.SIGTERM)
            if self.orphaned:
                self._catch()

    @property
    def orphaned(self) -> bool:
        """Whether the launcher that `follow_parent` watches has died."""
        return self._parent is not None and self._parent != os.getppid()

    def _catch(self, *_: Any) -> None:
        self.requested = True
        self.signals += 1
        seconds_to_alarm, _interval_s = signal.getitimer(signal.ITIMER_REAL)
        if self.orphaned and not seconds_to_alarm:
            signal.alarm(_GRACE_S)  # nobody is left to kill this process if it hangs


def stop_signals() -> int:
    """Returns how many signals this process's `Stop` has caught, or 0 if it has none."""
    stop = getattr(signal.getsignal(signal.SIGINT), "__self__", None)
    return stop.signals if isinstance(stop, Stop) else 0


def speed_up_start() -> None:
    """Makes garbage collection rare and BLAS single-threaded. Call it before the heavy imports."""
    # The matrices are small, and idle BLAS threads would compete with the nodes.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing makes many objects and little garbage, and at exit none needs collecting.
    gc.set_threshold(_THRESHOLD_AT_START)
    atexit.register(gc.freeze)


def collect_garbage_often() -> None:
    """Undoes the rare collections of `speed_up_start`. Call it before a user's code runs.

    The collector counts objects and not bytes, so rare collections could let large arrays pile up.
    """
    gc.set_threshold(_THRESHOLD_IN_A_RUN)


def exit_with(work: Callable[[], int | None]) -> NoReturn:
    """Calls `work`, and exits the process with the code that `work` returns, or 0.

    A TickgridError or an OSError is printed without a traceback. These and Ctrl-C give a non-zero
    exit code.
    """
    message = ""
    try:
        code = work() or DONE
    except KeyboardInterrupt:
        code = INTERRUPTED
    except TickgridError as error:
        code = BAD_INPUT if isinstance(error, InputError) else FAILED
        message = str(error)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        code = FAILED
        message = f"{place}{error.strerror or error}."
    if message:
        with suppress(OSError):
            print(for_terminal(ERROR_PREFIX + message, sys.stderr), file=sys.stderr)
    sys.exit(code)


def run_node(module: str) -> NoReturn:
    """Imports a node's module, calls its `run(stop)`, and exits the process.

    Stop signals are caught from before the import, which takes long.
    """
    run_work(lambda stop: importlib.import_module(module).run(stop))


def run_work(run: Callable[[Stop], None]) -> NoReturn:
    """Sets this process up as a node's, calls `run`, and exits."""
    stop = Stop()
    stop.follow_parent()
    # Otherwise every datagram's receiver preempts its sender, which costs a tenth more time.
    with suppress(OSError):
        if os.sched_getscheduler(0) == os.SCHED_OTHER:
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    speed_up_start()

    def work() -> None:
        try:
            select_middleware()
            with suppress(Interrupted):  # it was asked to stop, so that is no failure
                run(stop)
        finally:
            # Python gives signals their default action back as it exits, while Fast DDS is still
            # closing. A request to stop would then kill a node that had finished well.
            for number in STOP_SIGNALS:
                signal.signal(number, signal.SIG_IGN)

    exit_with(work)

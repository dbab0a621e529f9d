"""Tells the user that kernels are being compiled, and lets a command do that on every core."""

import os
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack

from mg_common.child_process import in_parallel

Job = Callable[[], object]
"""It loads a kernel, or a law."""


class _NotCompiled(BaseException):
    """No handler of a compiler's errors must catch it."""


class _Progress:
    """Numba compiles under one lock, and each kernel within the first that calls it."""

    def __init__(self) -> None:
        self.is_only_loading = False
        self.is_silent = False
        self._started_s = 0.0
        self._under_way = 0
        self._done = 0

    def announce(self) -> None:
        if not self._started_s:
            self._started_s = time.monotonic()
            print("Compiling the numerical code. Later runs reuse it.", file=sys.stderr)

    def start(self) -> None:
        if self.is_only_loading:
            raise _NotCompiled
        self.announce()
        self._under_way += 1

    def finish(self) -> None:
        self._under_way -= 1
        self._done += 1
        if sys.stderr.isatty() and not self.is_silent:
            text = f"{self._done} compiled in {time.monotonic() - self._started_s:.0f} s"
            print(f"\r\x1b[K{text if self._under_way else ''}", end="", file=sys.stderr, flush=True)


PROGRESS = _Progress()


def _is_cached(job: Job) -> bool:
    try:
        PROGRESS.is_only_loading = True
        job()
    except _NotCompiled:
        return False
    finally:
        PROGRESS.is_only_loading = False
    return True


def load_or_compile(jobs: Sequence[Job]) -> None:
    """Forked processes share the jobs that need the compiler. Give the longest first."""
    missing = [job for job in jobs if not _is_cached(job)]
    if not missing:
        return
    PROGRESS.announce()
    queue, inlet = os.pipe()
    os.write(inlet, bytes(range(len(missing))))
    os.close(inlet)

    def take_jobs(*, silently: bool) -> None:
        PROGRESS.is_silent = silently
        while place := os.read(queue, 1):
            missing[place[0]]()

    with ExitStack() as helpers:
        helpers.callback(os.close, queue)
        for _ in range(min(len(os.sched_getaffinity(0)), len(missing)) - 1):
            helpers.enter_context(in_parallel(lambda: take_jobs(silently=True)))
        take_jobs(silently=False)
    for job in missing:  # from the cache, where a helper did it
        job()

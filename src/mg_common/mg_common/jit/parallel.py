"""Compiles on every core: forked processes share the jobs, and hand over through the disk cache."""

import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack

from mg_common.child_process import in_parallel
from mg_common.jit.progress import PROGRESS, NotCompiled

Job = Callable[[], object]
"""A call that loads a kernel or a law, and compiles it if it is not in the cache."""


def _is_cached(job: Job) -> bool:
    """Runs a loading job with compiling forbidden, and returns whether the cache was enough."""
    try:
        PROGRESS.is_only_loading = True
        job()
    except NotCompiled:
        return False
    finally:
        PROGRESS.is_only_loading = False
    return True


def load_or_compile(jobs: Sequence[Job]) -> None:
    """Runs jobs that each load compiled code, and spreads any compiling over all cores.

    Give the slowest job first.
    """
    missing = [job for job in jobs if not _is_cached(job)]
    if not missing:
        return
    PROGRESS.announce()
    # The queue is a pipe with a byte for each job. Those of `multiprocessing` need a writable
    # /dev/shm, and a lock that a killed process would never release.
    queue, inlet = os.pipe()
    os.write(inlet, bytes(range(len(missing))))
    os.close(inlet)

    def take_jobs(*, silently: bool) -> None:
        PROGRESS.is_silent = silently
        while place := os.read(queue, 1):
            missing[place[0]]()
        PROGRESS.is_silent = False

    with ExitStack() as children:
        children.callback(os.close, queue)
        for _ in range(min(len(os.sched_getaffinity(0)), len(missing)) - 1):
            children.enter_context(in_parallel(lambda: take_jobs(silently=True)))
        take_jobs(silently=False)
    for job in missing:  # from the cache, where a child did it
        job()

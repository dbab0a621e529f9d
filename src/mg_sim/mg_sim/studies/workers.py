"""Runs a sweep's jobs on this host's cores, or on a Dask cluster."""

import multiprocessing
import os
import signal
from collections.abc import Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager

from mg_common.errors import InputError, TickgridError
from mg_common.process import signal_when_parent_dies
from mg_sim.studies.sweep import Job, Outcome, evaluate, host_error

Finished = Iterator[tuple[int, Outcome]]

_CONNECT_S = 10


def _become_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    signal_when_parent_dies(signal.SIGKILL)


@contextmanager
def on_this_host(jobs: Mapping[int, Job]) -> Iterator[Finished]:
    """Runs the jobs on this computer's cores, and gives their results as they finish.

    The first job runs here, so that the workers are forked with the kernels already loaded.
    """
    early = [(index, evaluate(job)) for index, job in list(jobs.items())[:1]]
    cores = len(os.sched_getaffinity(0))
    pool = ProcessPoolExecutor(cores, multiprocessing.get_context("fork"), _become_worker)

    def finished() -> Finished:
        yield from early
        for future in as_completed(futures):
            yield futures[future], future.result()

    try:
        futures = {pool.submit(evaluate, job): index for index, job in list(jobs.items())[1:]}
        yield finished()
        pool.shutdown()  # which ends its threads, so that the report may fork
    except BrokenProcessPool:
        raise TickgridError("A worker died, perhaps for lack of memory. Lower record_hz.") from None
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        for worker in multiprocessing.active_children():
            worker.kill()


@contextmanager
def on_dask(jobs: Mapping[int, Job], address: str) -> Iterator[Finished]:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs the extra: pip install '.[dask]'.") from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {address}: cannot connect ({error}). Give the address that "
            "`dask scheduler` printed, as in tcp://127.0.0.1:8786."
        ) from None

    def finished() -> Finished:
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                index, result = futures[future], future.result()
            except TickgridError:
                raise
            except Exception as error:  # whatever else went wrong on the worker
                raise TickgridError(
                    f"A Dask worker failed ({error!r}). Install this Tickgrid on every worker."
                ) from None
            # A run that can start here was not at fault.
            if result["status"] == "invalid" and evaluate(jobs[index])["status"] != "invalid":
                raise host_error(result["reason"])
            yield index, result

    with client:
        futures = {client.submit(evaluate, job, pure=False): index for index, job in jobs.items()}
        yield finished()

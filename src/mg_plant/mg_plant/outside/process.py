"""Runs a plant from a file in a process of its own, so that its hang or crash loses no results.

`worker.py` is that process.
"""

import os
import pickle
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mg_common.arrays import Floats, Records
from mg_common.errors import InputError
from mg_common.events import Event
from mg_common.input_files import current_log
from mg_common.process import Interrupted, stop_signals
from mg_plant.backend import PlantError
from mg_plant.outside.calls import Expected
from mg_plant.outside.metering import READING
from mg_plant.outside.pipe import Pipe
from mg_plant.outside_config import OutsideConfig

_EXIT_S = 2.0
_STANDARD_ERROR = 2
_PATIENCE_S = 2.0  # after Ctrl-C, a call that has taken this long is given up


def _run_worker(connection: socket.socket, scratch: str, started: Future[Any]) -> None:
    """Starts the plant's process, gives it to `started`, and returns only once it has ended.

    Linux kills that process when the thread that started it ends, so this needs its own thread.
    """
    descriptor = connection.fileno()
    try:
        process = subprocess.Popen(
            [sys.executable, "-m", "mg_plant.outside.worker", str(descriptor), str(os.getpid())],
            pass_fds=[descriptor],
            stdin=subprocess.DEVNULL,
            stdout=_STANDARD_ERROR,  # standard output is for results
            cwd="/",  # where no file of the user's is taken for a module
            env=os.environ | {"TMPDIR": scratch, "PYTHONUNBUFFERED": "1"},
            start_new_session=True,  # Ctrl-C is for the run, which then closes the plant
        )
    except Exception as error:
        started.set_exception(error)
        return
    started.set_result(process)
    with suppress(ChildProcessError):  # `close` has collected its exit code first
        os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOWAIT)


def _give_up_if_stopped(earlier_signals: int, waited_s: float) -> None:
    """Raises Interrupted if a call is overdue, and more stop signals have come than these."""
    if waited_s > _PATIENCE_S and stop_signals() > earlier_signals:
        raise Interrupted


class ProcessCalls:
    """Calls a plant that runs in a process of its own, with a time limit on each call."""

    def __init__(self, config: OutsideConfig, expected: Expected) -> None:
        """Starts the process, and loads the plant in it. Raises InputError if that fails."""
        self.name = Path(config.file).name
        self._config = config
        self._scratch = tempfile.TemporaryDirectory(prefix="tickgrid-", ignore_cleanup_errors=True)
        ours, theirs = socket.socketpair()
        self._pipe = Pipe(ours)
        self._idle = True
        self._pipe.check_wait = partial(_give_up_if_stopped, 0)
        started: Future[subprocess.Popen[bytes]] = Future()
        arguments = theirs, self._scratch.name, started
        self._thread = threading.Thread(target=_run_worker, args=arguments, daemon=True)
        with theirs:
            self._thread.start()
            self._process = started.result()
        try:
            self._limit(config.start_timeout_s, "graph.start_timeout_s")
            self.takes_events: bool = self._ask("load", config, expected, current_log())
        except PlantError as error:
            self.close()
            raise InputError(f"The plant {config.file} {error}") from None
        except KeyboardInterrupt:
            self.close()
            raise

    def start(self) -> Records:
        readings = np.frombuffer(bytearray(self._ask("start")), READING)
        self._limit(self._config.timeout_s, "plant.timeout_s")
        return readings

    def advance(self, to_s: float, p_kw: Floats, voltage_offset_pu: Floats) -> Records:
        answer = self._ask("advance", to_s, p_kw.tobytes(), voltage_offset_pu.tobytes())
        return np.frombuffer(bytearray(answer), READING)

    def apply(self, event: Event) -> None:
        self._ask("apply", event)

    def close(self) -> None:
        # A plant may take its time to close after Ctrl-C, until that is pressed again.
        self._pipe.check_wait = partial(_give_up_if_stopped, stop_signals())
        try:
            if self._idle:
                self._ask("close")
        except PlantError as error:
            print(f"Warning: as it closed, the plant {self.name} {error}", file=sys.stderr)
        except Interrupted:
            print(f"Warning: the plant {self.name} was killed before it closed.", file=sys.stderr)
        finally:
            self._kill()

    def _kill(self) -> None:
        with suppress(ProcessLookupError):
            os.killpg(self._process.pid, signal.SIGKILL)  # with any process that it has started
        self._process.wait()
        self._thread.join()
        self._pipe.close()
        self._scratch.cleanup()

    def _limit(self, timeout_s: float, key: str) -> None:
        self._pipe.timeout_s = timeout_s
        self._timeout_key = key

    def _ask(self, *request: Any) -> Any:
        self._idle = False
        try:
            self._pipe.send(request)
            failure, answer = self._pipe.receive()
        except TimeoutError:
            raise PlantError(
                f"hung: it gave no answer to `{request[0]}` in {self._pipe.timeout_s:g} s. "
                f"If it is only slow, raise {self._timeout_key}."
            ) from None
        except (OSError, EOFError, pickle.UnpicklingError):
            raise PlantError(f"crashed in `{request[0]}`: {self._how_it_ended()}.") from None
        self._idle = True
        if failure:
            raise PlantError(failure)
        return answer

    def _how_it_ended(self) -> str:
        try:
            code = self._process.wait(_EXIT_S)
        except subprocess.TimeoutExpired:
            return "it closed its connection"
        if code < 0:
            return f"its process was killed by {signal.Signals(-code).name}"
        return f"its process ended with code {code}"

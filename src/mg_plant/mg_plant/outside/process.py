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
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from mg_common.arrays import Floats, Records
from mg_common.errors import InputError
from mg_common.events import Event
from mg_plant.backend import PlantError
from mg_plant.outside.calls import Expected
from mg_plant.outside.metering import READING
from mg_plant.outside.pipe import Pipe
from mg_plant.outside_config import OutsideConfig

_EXIT_S = 2.0
_STANDARD_ERROR = 2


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
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-m", "mg_plant.outside.worker", str(theirs.fileno())],
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                stdout=_STANDARD_ERROR,  # standard output is for results
                cwd="/",  # where no file of the user's is taken for a module
                env=os.environ | {"TMPDIR": self._scratch.name, "PYTHONUNBUFFERED": "1"},
                start_new_session=True,  # Ctrl-C is for the run, which then closes the plant
            )
        try:
            self._limit(config.start_timeout_s, "graph.start_timeout_s")
            self.takes_events: bool = self._ask("load", config, expected)
        except PlantError as error:
            self.close()
            raise InputError(f"The plant {config.file} {error}") from None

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
        if self._idle:
            try:
                self._ask("close")
            except PlantError as error:
                print(f"Warning: as it closed, the plant {self.name} {error}", file=sys.stderr)
        with suppress(ProcessLookupError):
            os.killpg(self._process.pid, signal.SIGKILL)  # with any process that it has started
        self._process.wait()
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

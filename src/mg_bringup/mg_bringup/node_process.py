"""Starts a node as a fork of the command, so that all share its libraries and its kernels."""

import ctypes
import importlib
import io
import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from multiprocessing.context import ForkProcess
from pathlib import Path

from mg_common.process import freeze_memory, run_node


def preload(modules: Iterable[str]) -> None:
    """Imports the nodes' modules once, so that the forks share them.

    No thread may run yet, and DDS must not have started.
    """
    for module in modules:
        importlib.import_module(module)
    freeze_memory()  # or each child's collector would write to every page, and so copy it


class NodeProcess(ForkProcess):
    """Runs a node's module in `folder`, as its executable would. All output goes to `log`.

    A forked process ends in `os._exit`, which skips the exit handlers of the C libraries. The
    nodes rely on that: LTTng's handler crashes in a fork, and Fast DDS can hang as it closes.
    """

    def __init__(
        self,
        name: str,
        module: str,
        argv: Sequence[str],
        environment: Mapping[str, str],
        folder: Path,
        log: int,
    ) -> None:
        super().__init__(name=name)
        self._module = module
        self._argv = argv
        self._environment = environment
        self._folder = folder
        self._log = log

    def run(self) -> None:
        os.setsid()  # so that Ctrl-C reaches only the command
        self._redirect_streams()
        with suppress(OSError):
            Path("/proc/self/comm").write_text(self.name)  # `top` shows its first 15 characters
        os.chdir(self._folder)
        os.environ.clear()
        os.environ.update(self._environment)
        sys.argv = list(self._argv)
        try:
            run_node(self._module)
        finally:
            ctypes.CDLL(None).fflush(None)  # ROS logs through C's streams

    def _redirect_streams(self) -> None:
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        sys.stdout = self._stream_to_log(1)
        sys.stderr = self._stream_to_log(2)

    def _stream_to_log(self, descriptor: int) -> io.TextIOWrapper:
        os.dup2(self._log, descriptor)
        file = io.FileIO(descriptor, "w", closefd=False)
        return io.TextIOWrapper(file, "utf-8", "replace", line_buffering=True)

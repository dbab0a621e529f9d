"""Finds which of the user's files some code reads, through Python's audit events.

That covers imports and data alike, whatever code opens them. It cannot see a file that a compiled
library opens by itself.
"""

import hashlib
import importlib.util
import json
import os
import site
import sys
import sysconfig
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache, partial
from pathlib import Path
from typing import Any

import platformdirs

Digests = dict[str, str]
"""The SHA-256 of each file by its absolute path, or "" for a file that is not there, or `FRESH`."""

FRESH = "fresh"  # it was made while the code ran: by a program that it started, or by the user

_PACKAGES = "common control plant scenario analysis sim bringup msgs"
_SYSTEM_FOLDERS = ("/dev", "/etc", "/proc", "/sys", "/usr/share/zoneinfo")
_WRITES = os.O_WRONLY | os.O_TRUNC | os.O_APPEND | os.O_EXCL
_EVENTS = ("open", "import", "ctypes.dlopen", "sqlite3.connect", "os.rename")
_CHUNK_BYTES = 2**20


def digest_of(path: str) -> str:
    """Returns a file's SHA-256, or "" if it is not a file that can be read."""
    digest = hashlib.sha256()
    with suppress(OSError):
        if os.path.isfile(path):  # to read a pipe would take its data
            with open(path, "rb") as file:
                for chunk in iter(partial(file.read, _CHUNK_BYTES), b""):
                    digest.update(chunk)
            return digest.hexdigest()
    return ""


@cache
def _installed_folders() -> tuple[str, ...]:
    """Returns the folders of the system, Python, its libraries, Tickgrid and its cache."""
    folders = [*_SYSTEM_FOLDERS, sysconfig.get_path("stdlib"), *site.getsitepackages()]
    folders += [site.getusersitepackages(), os.environ.get("NUMBA_CACHE_DIR", "")]
    with suppress(RuntimeError):  # a user without a home has no cache
        folders.append(platformdirs.user_cache_dir("tickgrid"))
    for name in ["tickgrid", *(f"mg_{name}" for name in _PACKAGES.split())]:
        if (spec := importlib.util.find_spec(name)) and spec.origin:
            folders.append(os.path.dirname(spec.origin))
    return tuple(os.path.join(os.path.abspath(folder), "") for folder in folders if folder)


class _Log:
    """A file with a line for each file that was opened, so that child processes can add to it.

    A line has the path, and its digest if it was read, or null if it was written. Before those
    comes the file system's time at the start, in ns.
    """

    def __init__(self, path: str) -> None:
        self.path = path
        self._ignored = (path, *_installed_folders())
        self._noted: set[tuple[str, bool]] = set()
        with open(path, "rb") as log:
            self._started_ns = int(log.readline())

    def note(self, name: Any, *, is_written: bool) -> None:
        if not isinstance(name, str | bytes | os.PathLike):  # a file that is open already
            return
        path = os.path.abspath(os.fsdecode(name))
        with suppress(ValueError):  # an import may read the bytecode alone
            path = importlib.util.source_from_cache(path) if not is_written else path
        if path.startswith(self._ignored) or (path, is_written) in self._noted:
            return
        self._noted.add((path, is_written))
        line = json.dumps([path, None if is_written else self._digest(path)])
        with open(self.path, "a", encoding="utf-8") as log:
            log.write(line + "\n")

    def _digest(self, path: str) -> str:
        digest = digest_of(path)
        is_fresh = digest and self._started_ns < os.stat(path).st_ctime_ns <= time.time_ns()
        return FRESH if is_fresh else digest

    def inputs(self) -> Digests:
        """Returns the files that were read and never written, each as it was when first read."""
        entries = list(map(json.loads, Path(self.path).read_text("utf-8").splitlines()[1:]))
        written = {path for path, digest in entries if digest is None}
        return {path: digest for path, digest in reversed(entries) if path not in written}


_log: ContextVar[_Log | None] = ContextVar("log", default=None)  # a Dask worker has many threads
_parents_log: _Log | None = None


def _on_audit_event(event: str, arguments: tuple[Any, ...]) -> None:
    if event in _EVENTS and (log := _log.get() or _parents_log):
        with suppress(OSError):  # which would be raised in the code that is watched
            if event == "open":
                log.note(arguments[0], is_written=bool(arguments[2] & _WRITES))
            elif event == "os.rename":
                log.note(arguments[1], is_written=True)
            else:  # a compiled module, a library or a database
                log.note(arguments[1 if event == "import" else 0], is_written=False)


@cache
def _add_hook_once() -> None:
    sys.addaudithook(_on_audit_event)  # which cannot be removed


@contextmanager
def watching() -> Iterator[Digests]:
    """Gives a dict that holds, after the block, the user's files that this thread read in it."""
    _add_hook_once()
    found: Digests = {}
    with tempfile.NamedTemporaryFile(prefix="tickgrid-") as file:
        file.write(b"%d\n" % os.stat(file.name).st_ctime_ns)
        file.flush()
        log = _Log(file.name)
        token = _log.set(log)
        try:
            yield found
        finally:
            _log.reset(token)
        found |= log.inputs()


def current_log() -> str | None:
    """Returns what a child process must pass to `watch_for_parent`."""
    return log.path if (log := _log.get()) else None


def watch_for_parent(log_path: str | None) -> None:
    """Adds the files that this process reads from now on to those that its parent is watching."""
    global _parents_log
    if log_path:
        _parents_log = _Log(log_path)
        _add_hook_once()

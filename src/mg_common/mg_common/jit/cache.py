"""Keeps machine code on disk, in one file for each snapshot, signature and processor.

Numba's own cache misses edits to what a function calls or names, takes its folder from a global
setting, and has an index for which processes race. Here a file's name is the digest of all that
its content depends on, and the file appears whole or not at all. An entry that fails its
checksum is compiled again and replaced.
"""

import hashlib
import os
import pickle
import tempfile
import time
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core import serialize, sigutils
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys

from mg_common.jit.progress import PROGRESS
from mg_common.jit.snapshot import Snapshot
from mg_common.jit.structs import describe

_KEPT_UNUSED_S = 30 * 24 * 3600
_CHECKSUM_BYTES = hashlib.sha256().digest_size


@cache
def _cache_folder() -> Path | None:
    """The folder of the cache, which need not exist yet. None for a user without a home."""
    if numba.config.CACHE_DIR:
        return Path(numba.config.CACHE_DIR, "tickgrid").absolute()
    try:
        return platformdirs.user_cache_path("tickgrid")
    except RuntimeError:
        return None


def _checksum(path: Path, content: bytes) -> bytes:
    """The digest of an entry's name and content, with which its file starts."""
    return hashlib.sha256(path.name.encode() + content).digest()


def _read_entry(path: Path) -> bytes | None:
    """Returns a cache file's content, or None if the file is missing or fails its checksum."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    if checksum != _checksum(path, content):
        return None
    with suppress(OSError):
        os.utime(path)  # which spares it from pruning
    return content


def _write_entry(path: Path, content: bytes) -> None:
    """Writes a cache file atomically, with a checksum. Does nothing if it cannot be written."""
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
            written = Path(scratch, path.name)
            written.write_bytes(_checksum(path, content) + content)
            written.replace(path)
        _prune(path.parent)


@cache
def _prune(folder: Path) -> None:
    """Deletes the cache files that have not been used for a month. It runs once per process."""
    for path in folder.glob("*.compiled"):
        with suppress(OSError):
            if time.time() - path.stat().st_mtime > _KEPT_UNUSED_S:
                path.unlink()


class DiskCache(NullCache):
    """Loads and saves one function's machine code. Numba calls it under the compiler's lock."""

    KIND = "machine code"

    def __init__(self, snapshot: Snapshot, *, is_ours: bool = False) -> None:
        """Makes a cache for `snapshot.function`. `is_ours` is false for a user's code."""
        self._snapshot = snapshot
        self._is_ours = is_ours

    def _reduced(self, result: Any) -> Any:
        return result._reduce()

    def _rebuilt(self, context: Any, reduced: Any) -> Any:
        return CompileResult._rebuild(context, *reduced)

    def _entry_name(self, signature: Any, codegen: Any) -> str:
        arguments, _ = sigutils.normalize_signature(signature)
        key = (self._snapshot.digest, list(map(describe, arguments)), codegen.magic_tuple())
        digest = hashlib.sha256(repr((self.KIND, key)).encode()).hexdigest()[:32]
        return f"{self._snapshot.function.__name__}_{digest}"

    def _path(self, name: str) -> Path | None:
        """The file of the entry with this name, or None if this code cannot be cached."""
        if self._snapshot.digest is None:
            return None
        folder = _cache_folder()
        return folder / f"{name}.compiled" if folder else None

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Returns the cached code for a signature, or None to make Numba compile the function."""
        if self._is_ours:  # which needs none of the many modules that `refresh` imports
            rtsys.initialize(context)
        else:
            context.refresh()
        name = self._entry_name(signature, context.codegen())
        if path := self._path(name):
            if content := _read_entry(path):
                return self._rebuilt(context, pickle.loads(content))
            # Numba numbers record types by process, so two signatures could share one symbol.
            self._snapshot.function.__qualname__ = name
        if self._is_ours:
            PROGRESS.start()
            context.refresh()
        self._snapshot.compile_declared_signatures()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if self._is_ours:
            PROGRESS.finish()
        path = self._path(self._entry_name(signature, result.codegen))
        if path is None or result.library.has_dynamic_globals:  # addresses in this process
            return
        _write_entry(path, serialize.dumps(self._reduced(result)))

"""Tells the user that kernels are being compiled, and counts them on a terminal."""

import sys
import time


class NotCompiled(BaseException):
    """Raised in place of compiling a kernel while `PROGRESS.is_only_loading` is set.

    It is a BaseException, so that no handler of the compiler's errors catches it.
    """


class _Progress:
    """Counts compiled kernels, and shows the count on a terminal. Compilations may be nested."""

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
            raise NotCompiled
        self.announce()
        self._under_way += 1

    def finish(self) -> None:
        self._under_way -= 1
        self._done += 1
        if sys.stderr.isatty() and not self.is_silent:
            text = f"{self._done} compiled in {time.monotonic() - self._started_s:.0f} s"
            print(f"\r\x1b[K{text if self._under_way else ''}", end="", file=sys.stderr, flush=True)


PROGRESS = _Progress()

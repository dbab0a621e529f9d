"""One end of the socket pair over which a run and its plant's process exchange pickles."""

import math
import os
import pickle
import select
import socket
import struct
import time
from collections.abc import Callable
from typing import Any

# To sleep and be woken takes longer than a quick plant's step, so a reader first keeps looking.
_LOOK_FOR_S = 200e-6
_CHECK_EVERY_S = 0.1
_LENGTH = struct.Struct("Q")  # of the pickle that follows
_CHUNK_BYTES = 2**16


class Pipe:
    """One end of a socket pair that carries pickles. The two ends must take turns.

    Unlike `multiprocessing.Connection`, it looks for a quick answer before it sleeps, and its time
    limit covers a message that stops halfway.
    """

    def __init__(self, connection: socket.socket) -> None:
        self.timeout_s: float | None = None  # the socket's own would double the system calls
        self.check_wait: Callable[[float], None] = lambda waited_s: None  # may raise, to end it
        self._socket = connection
        self._socket.setblocking(True)
        self._readable = select.poll()
        self._readable.register(connection, select.POLLIN)

    def send(self, message: Any) -> None:
        pickled = pickle.dumps(message)
        self._socket.sendall(_LENGTH.pack(len(pickled)) + pickled)

    def receive(self) -> Any:
        """Returns the next message. Raises EOFError if the other end closes, or TimeoutError."""
        data = self._read()
        while len(data) < _LENGTH.size or len(data) < _LENGTH.size + _LENGTH.unpack_from(data)[0]:
            data += self._read()
        return pickle.loads(data[_LENGTH.size :])

    def close(self) -> None:
        self._socket.close()

    def _read(self) -> bytes:
        from_s = time.perf_counter()
        while not self._readable.poll(0):
            waited_s = time.perf_counter() - from_s
            if waited_s < _LOOK_FOR_S:
                os.sched_yield()
            elif waited_s > (self.timeout_s or math.inf):
                raise TimeoutError
            else:
                self.check_wait(waited_s)
                self._readable.poll(1000 * min(_CHECK_EVERY_S, self.timeout_s or math.inf))
        if data := self._socket.recv(_CHUNK_BYTES):
            return data
        raise EOFError

"""One end of the socket pair over which a run and its plant's process exchange pickles."""

import os
import pickle
import select
import socket
import struct
import time
from typing import Any

# To sleep and be woken takes longer than a quick plant's step, so a reader first keeps looking.
_LOOK_FOR_S = 200e-6
_LENGTH = struct.Struct("Q")  # of the pickle that follows
_CHUNK_BYTES = 2**16


class Pipe:
    """One end of a socket pair that carries pickles. The two ends must take turns.

    Unlike `multiprocessing.Connection`, it looks for a quick answer before it sleeps, and its time
    limit covers a message that stops halfway.
    """

    def __init__(self, connection: socket.socket) -> None:
        self.timeout_s: float | None = None  # the socket's own would double the system calls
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
        sleep_from_s = time.perf_counter() + _LOOK_FOR_S
        while not self._readable.poll(0):
            if time.perf_counter() < sleep_from_s:
                os.sched_yield()
            elif not self._readable.poll(self.timeout_s and 1000 * self.timeout_s):
                raise TimeoutError
        if data := self._socket.recv(_CHUNK_BYTES):
            return data
        raise EOFError

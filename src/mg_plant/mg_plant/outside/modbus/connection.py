"""One TCP connection to one device. Every write of a run goes through `Connection.write`."""

import logging
import socket
import threading
from collections.abc import Callable, Iterable
from functools import lru_cache, partial
from typing import Any

from pymodbus.client import ModbusTcpClient

from mg_plant.device_config import DeviceConfig, Register
from mg_plant.outside.modbus.registers import Block, Words, blocks_for

# Each failure is reported once, in our own words, and not on every retry.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)

_READ_FUNCTIONS = {"holding": 3, "input": 4}
_WRITE_FUNCTION = 16
_EXCEPTION_FLAG = 0x80
_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal data address",
    3: "illegal data value",
    4: "device failure",
    6: "busy",
    10: "gateway path unavailable",
    11: "no such unit behind the gateway",
}
_LAST_PERMANENT_EXCEPTION = 4


class DeviceError(Exception):
    """A device's problem, worded to follow the device's name."""


class Unreachable(DeviceError):
    pass


class Refused(DeviceError):
    """The device answered with a Modbus exception."""

    def __init__(self, request: str, code: int) -> None:
        meaning = _EXCEPTIONS.get(code, "unknown")
        super().__init__(f"refuses {request}, with Modbus exception {code} ({meaning})")
        self.is_permanent = code <= _LAST_PERMANENT_EXCEPTION


@lru_cache(1024)
def _requests_for(registers: tuple[Register, ...]) -> list[tuple[Block, list[tuple[str, int]]]]:
    """The requests that read these registers, each with the table and address of its words."""
    return [
        (block, [(block.table, address) for address in range(block.start, block.end)])
        for block in blocks_for(registers)
    ]


class Connection:
    """A connection to a device. It opens at the first request, and reopens after a failure."""

    def __init__(self, config: DeviceConfig, *, may_write: bool) -> None:
        self.may_write = may_write
        self.writes = 0
        # Another device may take the address, so SunSpec discovery must follow each break.
        self.is_identified = bool(config.registers)
        self.cancelled = threading.Event()  # while it is set, every request fails at once
        self._config = config
        self._client = ModbusTcpClient(
            config.host, port=config.port, timeout=config.timeout_s, retries=0
        )

    def read_block(self, block: Block) -> list[int]:
        count = block.end - block.start
        method = getattr(self._client, f"read_{block.table}_registers")
        request = f"a read of the {block.table} registers {block.start} to {block.end - 1}"
        call = partial(method, block.start, count=count)
        answer = self._ask(call, _READ_FUNCTIONS[block.table], request)
        if len(answer.registers) != count:
            raise self._break(f"gives a wrong answer to {request}")
        return list(answer.registers)

    def read(self, registers: Iterable[Register]) -> Words:
        words: dict[tuple[str, int], int] = {}
        for block, places in _requests_for(tuple(registers)):
            words.update(zip(places, self.read_block(block), strict=True))
        return words

    def write(self, address: int, words: list[int]) -> None:
        if not self.may_write:
            raise PermissionError("Nothing is written to a device without --write-devices.")
        if not self.is_identified:
            raise DeviceError("is not written to, until it is known to be the same device")
        self.writes += 1
        call = partial(self._client.write_registers, address, words)
        self._ask(call, _WRITE_FUNCTION, f"a write to register {address}")

    def close(self) -> None:
        self._client.close()

    def _break(self, problem: str) -> Unreachable:
        """Closes the connection, and returns an `Unreachable` error for the caller to raise.

        On an open connection, a late answer could be mistaken for that of the next request.
        """
        self.close()
        self.is_identified = bool(self._config.registers)
        return Unreachable(problem)

    def _connect(self) -> None:
        """Opens the socket, since pymodbus's own `connect` does not say why it failed."""
        config = self._config
        try:
            opened = socket.create_connection((config.host, config.port), config.timeout_s)
        except OSError as error:
            raise self._break(f"cannot be reached ({error.strerror or error})") from None
        self._client.socket = opened

    def _ask(self, call: Callable[..., Any], function: int, request: str) -> Any:
        if self.cancelled.is_set():
            raise DeviceError("was not asked, since the run has ended")
        if not self._client.connected:
            self._connect()
        try:
            answer = call(device_id=self._config.unit_id)
        except Exception:  # a malformed answer can raise nearly anything in the decoder
            raise self._break(f"gives no valid answer to {request}") from None
        if answer.function_code == function | _EXCEPTION_FLAG:
            raise Refused(request, answer.exception_code)
        if answer.function_code != function:
            raise self._break(f"gives a wrong answer to {request}")
        return answer

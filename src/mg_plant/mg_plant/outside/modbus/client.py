"""Reads and writes the registers of one unit id. Every write of a run goes through here."""

import threading
from collections.abc import Callable, Iterable
from functools import lru_cache, partial
from typing import Any

from pymodbus.client import ModbusTcpClient

from mg_plant.device_config import DeviceConfig, Register
from mg_plant.outside.devices.port import DeviceError
from mg_plant.outside.modbus.connection import Connection, ExceptionResponse, NoAnswer
from mg_plant.outside.modbus.registers import Block, Words, blocks_for

_READ_FUNCTIONS = {"holding": 3, "input": 4}
_WRITE_ONE = 6
_WRITE_SEVERAL = 16
_WRONG_FUNCTION = (1, 2)  # the exceptions with which devices refuse function 16


@lru_cache(1024)
def _requests_for(registers: tuple[Register, ...]) -> list[tuple[Block, list[tuple[str, int]]]]:
    """The requests that read these registers, each with the table and address of its words."""
    return [
        (block, [(block.table, address) for address in range(block.start, block.end)])
        for block in blocks_for(registers)
    ]


class Client:
    def __init__(self, connection: Connection, config: DeviceConfig, *, may_write: bool) -> None:
        self.writes = 0
        self.cancelled = threading.Event()  # while it is set, every request fails at once
        self._connection = connection
        self._config = config
        self._may_write = may_write
        self._takes_only_one: set[int] = set()  # the addresses that refused function 16

    def read_block(self, block: Block) -> list[int]:
        count = block.end - block.start
        method = getattr(ModbusTcpClient, f"read_{block.table}_registers")
        request = f"a read of the {block.table} registers {block.start} to {block.end - 1}"
        call = partial(method, address=block.start, count=count)
        answer = self._ask(call, _READ_FUNCTIONS[block.table], request)
        if len(answer.registers) != count:
            self._connection.reset()
            raise NoAnswer(f"gives a wrong answer to {request}")
        return list(answer.registers)

    def read(self, registers: Iterable[Register]) -> Words:
        words: dict[tuple[str, int], int] = {}
        for block, places in _requests_for(tuple(registers)):
            words.update(zip(places, self.read_block(block), strict=True))
        return words

    def write(self, address: int, words: list[int]) -> None:
        """Writes one value. By default it tries function 16, and then 6 if that is refused.

        A value of several words always takes function 16, since half of it could be any set-point.
        """
        if not self._may_write:
            raise PermissionError("Nothing is written to a device without --write-devices.")
        function = self._config.write_function if len(words) == 1 else _WRITE_SEVERAL
        request = f"a write to register {address}"
        if function != _WRITE_ONE and address not in self._takes_only_one:
            call = partial(ModbusTcpClient.write_registers, address=address, values=words)
            try:
                self._write(call, _WRITE_SEVERAL, request)
            except ExceptionResponse as refusal:
                if function or refusal.code not in _WRONG_FUNCTION:
                    raise
            else:
                return
        call = partial(ModbusTcpClient.write_register, address=address, value=words[0])
        self._write(call, _WRITE_ONE, request)
        self._takes_only_one.add(address)

    def _write(self, call: Callable[..., Any], function: int, request: str) -> None:
        self.writes += 1
        self._ask(call, function, request)

    def _ask(self, call: Callable[..., Any], function: int, request: str) -> Any:
        if self.cancelled.is_set():
            raise DeviceError("was not asked, since the run has ended")
        return self._connection.ask(self._config, call, function, request)

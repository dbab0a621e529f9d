"""A Modbus TCP server of holding registers, with the functions 3, 6 and 16.

pymodbus's server is not used, since it acknowledges a write to a file record that it ignores, and
carries out a single write that has bytes to spare. Each must get an exception here.
"""

import socket
import socketserver
import struct
import threading
from collections.abc import Mapping
from contextlib import suppress
from typing import Protocol

from mg_common.errors import InputError
from mg_plant.outside.modbus.registers import MAX_READ

ILLEGAL_FUNCTION = 1
ILLEGAL_ADDRESS = 2
ILLEGAL_VALUE = 3
NO_SUCH_UNIT = 11

_READ = 3
_WRITE_ONE = 6
_WRITE_MANY = 16
_EXCEPTION_FLAG = 0x80
_MAX_WRITE = 123
_HEADER = struct.Struct(">HHHB")  # the transaction, the protocol, the length and the unit
_LONGEST_PDU = 253
_REST_OF_REQUEST_S = 2.0
_MOST_CLIENTS = 500


class ModbusError(Exception):
    """Raised to refuse a request. Its one argument is the Modbus exception code to answer with."""


class HoldingRegisters(Protocol):
    def read(self, address: int, count: int) -> list[int]: ...
    def write(self, address: int, words: list[int]) -> None: ...


def _carry_out(unit: HoldingRegisters, function: int, data: bytes) -> bytes:
    if function not in (_READ, _WRITE_ONE, _WRITE_MANY):
        raise ModbusError(ILLEGAL_FUNCTION)
    if len(data) < 4 or (function != _WRITE_MANY and len(data) != 4):
        raise ModbusError(ILLEGAL_VALUE)
    address, number = struct.unpack_from(">HH", data)
    if function == _READ:
        if not 1 <= number <= MAX_READ:
            raise ModbusError(ILLEGAL_VALUE)
        return struct.pack(f">B{number}H", 2 * number, *unit.read(address, number))
    if function == _WRITE_ONE:
        unit.write(address, [number])
        return data
    if not (1 <= number <= _MAX_WRITE and len(data) == 5 + 2 * number and data[4] == 2 * number):
        raise ModbusError(ILLEGAL_VALUE)
    unit.write(address, list(struct.unpack_from(f">{number}H", data, 5)))
    return data[:4]


def _exception(function: int, code: int) -> bytes:
    return bytes([function | _EXCEPTION_FLAG, code])


class _Client(socketserver.BaseRequestHandler):
    server: "Server"

    def handle(self) -> None:
        if threading.active_count() > _MOST_CLIENTS:
            return
        self.request.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.request.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        with suppress(OSError):
            while self._answer_one():
                pass

    def _receive(self, size: int) -> bytes:
        """Reads this many bytes, or fewer if the client stops sending."""
        data = b""
        with suppress(TimeoutError):
            while len(data) < size and (more := self.request.recv(size - len(data))):
                data += more
        return data

    def _answer_one(self) -> bool:
        """Reads and answers one request. Returns False if the connection must be closed.

        That is when the client has gone, or has sent a request that is cut short or is not Modbus.
        """
        self.request.settimeout(None)
        header = self._receive(1)
        self.request.settimeout(_REST_OF_REQUEST_S)
        header += self._receive(_HEADER.size - 1)
        if len(header) < _HEADER.size:
            return False
        transaction, protocol, length, unit_id = _HEADER.unpack(header)
        if protocol:  # it is not Modbus
            return False
        pdu = self._receive(length - 1 if 1 < length <= _LONGEST_PDU + 1 else 1)
        is_whole = bool(pdu) and len(pdu) == length - 1
        if is_whole:
            answer = self.server.answer(unit_id, pdu)
        else:
            answer = _exception(pdu[0] if pdu else 0, ILLEGAL_VALUE)
        self.request.sendall(_HEADER.pack(transaction, 0, len(answer) + 1, unit_id) + answer)
        return is_whole


class Server(socketserver.ThreadingTCPServer):
    """A Modbus TCP server for these units, by id. It answers from threads of its own."""

    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = socket.SOMAXCONN

    def __init__(self, ip_address: str, port: int, units: Mapping[int, HoldingRegisters]) -> None:
        self._units = units
        self._closed = False
        if ":" in ip_address:
            self.address_family = socket.AF_INET6
        try:
            super().__init__((ip_address, port), _Client)
        except OSError as error:
            fix = "Choose another --port or --host."
            raise InputError(
                f"Cannot listen on {ip_address}:{port} ({error.strerror}). {fix}"
            ) from None
        threading.Thread(target=self.serve_forever, args=(0.1,), daemon=True).start()

    def answer(self, unit_id: int, pdu: bytes) -> bytes:
        try:
            if unit_id not in self._units or self._closed:
                raise ModbusError(NO_SUCH_UNIT)
            return pdu[:1] + _carry_out(self._units[unit_id], pdu[0], pdu[1:])
        except ModbusError as error:
            return _exception(pdu[0], error.args[0])

    def close(self) -> None:
        self._closed = True
        self.shutdown()
        self.server_close()

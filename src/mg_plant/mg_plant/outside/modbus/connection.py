"""The one TCP connection to an address, at which its units take turns."""

import logging
import socket
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ModbusIOException

from mg_plant.device_config import DeviceConfig
from mg_plant.outside.devices.port import Refused, Unreachable

# Each failure is reported once, in our own words, and not on every retry.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)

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
# While other units answer, the silent ones get one brief try between them, this often.
_RETRY_S = 1.0
_RETRY_SHARE = 0.25  # of the shortest `stale_s`


class NoAnswer(Unreachable):
    """The address took the request, and no valid answer came."""


class ExceptionResponse(Refused):
    def __init__(self, request: str, code: int) -> None:
        meaning = _EXCEPTIONS.get(code, "unknown")
        super().__init__(f"refuses {request}, with Modbus exception {code} ({meaning})")
        self.code = code


class Connection:
    """A connection that opens at the first request, and reopens after a failure.

    Many devices accept only one, however many units they have.
    """

    def __init__(self, configs: Sequence[DeviceConfig]) -> None:
        self.lock = threading.RLock()
        self.breaks = 0
        self._users = len(configs)
        self._address = configs[0].host, configs[0].port
        self._delay_s = max(x.connect_delay_s for x in configs)
        self._brief_s = _RETRY_SHARE * min(x.stale_s for x in configs)
        self._client = ModbusTcpClient(configs[0].host, port=configs[0].port, retries=0)
        self._units = {x.unit_id for x in configs}
        self._answering: set[int] = set()  # the units that did, since a request was last lost
        self._silent: dict[int, float] = {}  # those that did not, and when each was last tried

    def ask(
        self, config: DeviceConfig, call: Callable[..., Any], function: int, request: str
    ) -> Any:
        """Makes a request with `call`, a method of pymodbus's client, and returns the answer."""
        unit_id = config.unit_id
        with self.lock:
            timeout_s = self._timeout_s(config)
            if not self._client.connected:
                self._connect(config.timeout_s)
            for parameters in (self._client.comm_params, self._client.transaction.comm_params):
                parameters.timeout_connect = timeout_s
            try:
                answer = call(self._client, device_id=unit_id)
            except Exception as error:  # a malformed answer can raise nearly anything
                self._silent[unit_id] = time.monotonic()
                # A late answer does no harm to the others, since it has its own transaction id.
                if not (isinstance(error, ModbusIOException) and self._answering - {unit_id}):
                    self.reset()
                self._answering.clear()
                raise NoAnswer(f"gives no valid answer to {request}") from None
            self._answering.add(unit_id)
            self._silent.pop(unit_id, None)
            if answer.function_code == function | _EXCEPTION_FLAG:
                raise ExceptionResponse(request, answer.exception_code)
            if answer.function_code != function:
                self.reset()
                raise NoAnswer(f"gives a wrong answer to {request}")
            return answer

    def reset(self) -> None:
        """Closes the connection. The next request opens it again."""
        with self.lock:
            self._client.close()
            self.breaks += 1

    def leave(self, config: DeviceConfig) -> None:
        """Notes that a device has finished. After the last one, the connection is closed."""
        with self.lock:
            self._silent.pop(config.unit_id, None)
            self._users -= 1
            if self._users <= 0:
                self.reset()

    def _timeout_s(self, config: DeviceConfig) -> float:
        """How long to wait for an answer. Raises Unreachable if it is not this unit's turn."""
        silent = self._silent
        if config.unit_id not in silent or len(silent) >= min(len(self._units), self._users):
            return config.timeout_s
        is_next = silent[config.unit_id] == min(silent.values())
        if not is_next or time.monotonic() - max(silent.values()) < _RETRY_S:
            raise Unreachable("gives no valid answer")
        return min(config.timeout_s, self._brief_s)

    def _connect(self, timeout_s: float) -> None:
        """Opens the socket, since pymodbus's own `connect` does not say why it failed."""
        try:
            self._client.socket = socket.create_connection(self._address, timeout_s)
        except OSError as error:
            raise Unreachable(f"cannot be reached ({error.strerror or error})") from None
        time.sleep(self._delay_s)

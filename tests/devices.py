"""Modbus devices for the tests, on loopback. Each can misbehave as a real one does."""

import socket
import socketserver
import struct
import threading
from contextlib import suppress

from mg_plant.serving.image import BASE, Image

# Of `bench_device`.
FREQUENCY, POWER, SETPOINT = 0, 1, 10
MAP = {
    "frequency_hz": {"address": FREQUENCY, "type": "uint16", "scale": 0.01},
    "p_kw": {"address": POWER, "type": "int32", "scale": 0.001},
    "setpoint_kw": {"address": SETPOINT, "type": "int32", "scale": 0.001},
}


class _Handler(socketserver.BaseRequestHandler):
    def handle(self):
        device = self.server
        device.connections += 1
        if device.single_connection and device.open:
            return
        device.open.add(self.request)
        device.on_connect()
        with suppress(OSError, struct.error), self.request.makefile("rb") as stream:
            while True:
                transaction, _, length, unit_id = struct.unpack(">HHHB", stream.read(7))
                answer = device.answer(unit_id, stream.read(length - 1))
                if answer is not None:
                    frame = struct.pack(">HHHB", transaction, 0, len(answer) + 1, unit_id) + answer
                    self.request.sendall(device.spoil(frame))
        device.open.discard(self.request)


class FakeDevice(socketserver.ThreadingTCPServer):
    """A test may replace `on_read`, `on_write` and `spoil`, or set `silent`."""

    daemon_threads = True
    allow_reuse_address = True

    def __init__(self, registers, unit_id=1):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.registers = registers
        self.unit_id = unit_id
        self.reads, self.writes = [], []
        self.open = set()
        self.connections = 0
        self.single_connection = self.silent = False
        self.obeys = True  # or else its power stays as it is
        self.keys = {"host": "127.0.0.1", "port": self.server_address[1], "unit_id": unit_id}
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()
        self.hang_up()

    def hang_up(self):
        for connection in list(self.open):
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def on_connect(self):
        pass

    def act(self):
        """Brings the power up to date. It is called before each request."""

    def on_read(self):
        """May return an exception code."""

    def on_write(self, address, words):
        self.store(address, words)

    def spoil(self, frame):
        return frame

    def store(self, address, words):
        self.registers.update(enumerate(words, address))

    def answer(self, unit_id, pdu):
        function, address, count = struct.unpack(">BHH", pdu[:5])
        words = [count] if function == 6 else None
        count = 1 if function == 6 else count
        addresses = range(address, address + count)
        if self.silent:
            return None
        self.act()
        if unit_id != self.unit_id:
            code = 11
        elif count > 125 or not all(x in self.registers for x in addresses):
            code = 2
        elif function in (3, 4):
            self.reads.append((function, addresses))
            if not (code := self.on_read()):
                words = [self.registers[x] for x in addresses]
                return struct.pack(f">BB{count}H", function, 2 * count, *words)
        else:
            words = words or list(struct.unpack(f">{count}H", pdu[6:]))
            self.writes.append((address, words))
            if not (code := self.on_write(address, words)):
                return pdu[:5]
        return bytes([function | 0x80, code])


def as_words(layout, value):
    data = struct.pack(layout, value)
    return list(struct.unpack(f">{len(data) // 2}H", data))


def as_kw(words):
    return struct.unpack(">i", struct.pack(">2H", *words))[0] / 1000


class BenchDevice(FakeDevice):
    """With the registers of `MAP`, and gaps between them that it refuses to read."""

    def __init__(self, hz=49.9, kw=40):
        super().__init__({FREQUENCY: round(hz * 100)})
        self.store(POWER, as_words(">i", kw * 1000))
        self.store(SETPOINT, as_words(">i", kw * 1000))
        self.keys["registers"] = MAP

    def act(self):
        if self.obeys:
            self.store(POWER, [self.registers[SETPOINT], self.registers[SETPOINT + 1]])

    @property
    def setpoint_kw(self):
        return as_kw([self.registers[SETPOINT], self.registers[SETPOINT + 1]])

    @property
    def written_kw(self):
        return [as_kw(words) for address, words in self.writes if address == SETPOINT]


class Inverter(FakeDevice):
    """SunSpec, rated at 100 kW and giving 40 kW at 50 Hz. Its WSet of 90 kW is not enabled."""

    def __init__(self, models=(1, 701, 702, 704), unit_id=1):
        self.image = image = Image(models)
        self._models = models
        image.set(1, Mn="Acme", Md="X1", SN="7")
        if 701 in models:
            image.set(701, W_SF=1, Hz_SF=-2, W=40e3, Hz=50, St=1, InvSt=3)
        if 103 in models:
            image.set(103, W_SF=1, Hz_SF=-2, W=40e3, Hz=50, St=4)
        if 702 in models:
            image.set(702, W_SF=1, WMaxRtg=100e3)
        if 704 in models:
            image.set(704, WSet_SF=0, WSetEna=0, WSetMod=0, WSet=90e3)
            image.set(704, WSetRvrt=0, WSetEnaRvrt=0, WSetRvrtTms=0)
        if 123 in models:
            image.set(123, WMaxLimPct_SF=-1, WMaxLimPct=100, WMaxLim_Ena=0, WMaxLimPct_RvrtTms=0)
        super().__init__(dict(enumerate(image.words, BASE)), unit_id)

    def act(self):
        if not self.obeys:
            return
        if {701, 704} <= set(self._models) and self.get(704, "WSet") >= -1e6:
            enabled = self.get(704, "WSetEna") == self.get(704, "WSetMod") == 1
            self.set(701, W=self.get(704, "WSet") if enabled else 40e3)
        if {103, 123} <= set(self._models):
            percent = self.get(123, "WMaxLimPct") if self.get(123, "WMaxLim_Ena") else 100
            self.set(103, W=min(40e3, 1e3 * percent))

    def address(self, model, name):
        return BASE + self.image.place(model, name).start

    def _sync(self):
        self.image.words[:] = [self.registers[BASE + i] for i in range(len(self.image.words))]

    def get(self, model, name):
        self._sync()
        return self.image.get(model, name)

    def set(self, model, **values):
        self._sync()
        self.image.set(model, **values)
        self.store(BASE, self.image.words)

    def writes_to(self, model, name):
        own = [words for address, words in self.writes if address == self.address(model, name)]
        return [self.image.decode(model, name, words) for words in own]


def site(*devices, own=None, **changes):
    """A scenario with a unit of 10 to 100 kW on each device. `own` has more keys for each."""
    microgrids = [
        {"name": f"mg{n}", "cost": {"a": 1}, "p_min_kw": 10, "p_max_kw": 100, "device": x.keys}
        | (own or {})
        for n, x in enumerate(devices, 1)
    ]
    plant = {"model": "modbus", "measurement_hz": 10}
    return {"duration_s": "open", "plant": plant, "microgrids": microgrids} | changes

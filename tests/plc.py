"""A grid for `tickgrid serve`, and a PLC that controls it over Modbus."""

from pymodbus.client import ModbusTcpClient
from support import event

NAMES = ["east", "west", "north"]
SHARES = {"east": 0.5, "west": 0.25, "north": 0.25}  # of the load, at the least cost
# From the lengths of the models 1, 701 and 702 in the standard.
W, W_SF = 40070 + 10, 40070 + 116
W_SET_ENA = 40277 + 22
WATTS_MODE = 1


def grid(duration_s, *steps_s, **changes):
    """Three units on one bus, with a load of 80 kW that rises by 20 kW at each of these times."""
    microgrids = [
        {"name": name, "cost": {"a": 0.5 / share}, "p_max_kw": 100, "load_kw": 80 * share}
        for name, share in SHARES.items()
    ]
    return {
        "duration_s": duration_s,
        "microgrids": microgrids,
        "plant": {"measurement_hz": 10},
        "graph": {"controller_processes": 1},
        "events": [event(at_s, "load_step", "west", 20) for at_s in steps_s],
    } | changes


class Plc:
    """Shares what its units deliver among them, so that it takes over what their droop gives."""

    def __init__(self, port):
        self._client = ModbusTcpClient("127.0.0.1", port=port, timeout=60)
        self._enabled = set()
        self._first_kw = None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._client.close()

    def _read(self, name, address):
        answer = self._client.read_holding_registers(address, device_id=NAMES.index(name) + 1)
        return self._client.convert_from_registers(answer.registers, self._client.DATATYPE.INT16)

    def _write(self, name, *words):
        unit_id = NAMES.index(name) + 1
        assert not self._client.write_registers(W_SET_ENA, words, device_id=unit_id).isError()

    def power_kw(self, name):
        return self._read(name, W) * 10.0 ** self._read(name, W_SF) / 1000

    def cycle(self, names, *, constant=(), shift_kw=0):
        """Reads all units, commands these, and hands any other back.

        Those in `constant` keep the power that they had at first, but for `shift_kw`, which goes
        from the first of them to the last.
        """
        read_kw = {name: self.power_kw(name) for name in NAMES}
        self._first_kw = self._first_kw or read_kw
        moving = [name for name in names if name not in constant]
        total_kw = sum(read_kw[name] for name in moving)
        for name in names:
            kw = self._first_kw[name]
            if shift_kw:
                kw += shift_kw * ((name == constant[-1]) - (name == constant[0]))
            if name in moving:
                kw = total_kw * SHARES[name] / sum(map(SHARES.get, moving))
            self._write(name, 1, WATTS_MODE, *divmod(round(1000 * kw), 0x10000))
        for name in self._enabled - set(names):
            self._write(name, 0)
        self._enabled = set(names)

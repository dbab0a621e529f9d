"""The built-in plant as SunSpec devices, read and commanded by two other clients."""

import contextlib
import random
import shutil
import socket
import struct
import subprocess

import pytest
from devices import as_words
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP
from support import wait_for

import tickgrid
from mg_common.units import NS_PER_S
from mg_plant.backend import Listener
from mg_plant.serving.plant import ServedPlant
from mg_scenario.resolve.system import resolve

SCENARIO = {
    "duration_s": 100,
    "microgrids": [
        {"name": "east", "cost": {"a": 1}, "p_min_kw": 10, "p_max_kw": 100, "load_kw": 90},
        {"name": "west", "type": "dc", "cost": {"a": 2}, "p_max_kw": 100},
        {"name": "store", "source": "battery", "p_max_kw": 50, "soc": 0.6, "start_kw": 0},
    ],
}
# From the lengths of the models 1, 701 and 702 in the standard.
W, HZ = 40070 + 10, 40070 + 17
W_SET_ENA, W_SET = 40277 + 22, 40277 + 24


class Served(Listener):
    def __init__(self):
        self.events = []
        config = resolve(tickgrid.load_scenario(SCENARIO)).plant
        self.plant = ServedPlant(config, self, "127.0.0.1", 0)
        self.port = self.plant.port
        self.plant.advance(0)

    def on_measurement(self, frames):
        self.measured = frames["measurement"].copy()

    def on_event(self, event):
        self.events.append(event)

    def settle(self):
        """Runs the plant well past the time of any write so far."""
        self.plant.advance(max(self.plant.time_ns, self.plant._now_ns()) + 3 * NS_PER_S)

    def sunspec(self, unit_id):
        device = SunSpecModbusClientDeviceTCP(unit_id, "127.0.0.1", self.port)
        device.scan()
        return device

    def ask(self, pdu, unit_id=1, length=None):
        with socket.create_connection(("127.0.0.1", self.port), 30) as client:
            client.sendall(struct.pack(">HHHB", 7, 0, length or len(pdu) + 1, unit_id) + pdu)
            with contextlib.suppress(OSError):  # the server may have answered and hung up already
                client.shutdown(socket.SHUT_WR)
            return client.recv(512)[7:]


@pytest.fixture
def served():
    served = Served()
    yield served
    served.plant.close()


def write(address, *words):
    return struct.pack(f">BHHB{len(words)}H", 16, address, len(words), 2 * len(words), *words)


def test_pysunspec2_reads_what_the_plant_measures(served):
    east, west, store = map(served.sunspec, (1, 2, 3))
    assert (east.common[0].Mn.value, west.common[0].SN.value) == ("Tickgrid", "west")
    for device, measured in zip((east, west, store), served.measured, strict=True):
        ac = device.DERMeasureAC[0]
        assert ac.W.cvalue == pytest.approx(1000 * measured["p_kw"], abs=5)
        assert ac.Var.cvalue == pytest.approx(1000 * measured["q_kvar"], abs=5)
        assert ac.Hz.cvalue == pytest.approx(measured["frequency_hz"], abs=1e-4)
        voltage_pu = ac.LLV.cvalue / device.DERCapacity[0].VNomRtg.cvalue
        assert voltage_pu == pytest.approx(measured["bus_voltage_pu"], abs=1e-4)
        assert ac.TmpCab.value is ac.TotWhInj.value is None
    assert east.DERCapacity[0].WMaxRtg.cvalue == 100e3
    assert store.DERStorageCapacity[0].SoC.cvalue == 60
    dc_v = west.DERMeasureDC[0].Prt[0].DCV.cvalue
    assert dc_v == pytest.approx(served.measured["dc_voltage_v"][1], abs=0.1)


def test_pysunspec2_commands_a_unit_only_once_it_has_enabled_it(served):
    before_kw = served.measured["setpoint_kw"].tolist()
    control = served.sunspec(3).DERCtlAC[0]
    control.WSet.cvalue = -20e3
    control.write()
    served.settle()
    assert (served.measured["setpoint_kw"].tolist(), served.events) == (before_kw, [])
    control.WSetEna.value = 1
    control.write()
    served.settle()
    assert served.measured["setpoint_kw"].tolist() == [*before_kw[:2], -20]
    control.WSetPct.cvalue = 50
    control.WSetMod.value = 0
    control.write()
    served.settle()
    assert served.measured["setpoint_kw"][2] == 25
    assert [(x.type, x.microgrid) for x in served.events] == [("client_enabled", "store")]


@pytest.mark.parametrize("stays_enabled", [0, 1])
def test_its_reversion_timer_fires(served, stays_enabled):
    control = served.sunspec(1).DERCtlAC[0]
    control.WSet.cvalue, control.WSetRvrt.cvalue = 70e3, 20e3
    control.WSetEnaRvrt.value, control.WSetRvrtTms.value = stays_enabled, 1
    control.write()
    control.WSetEna.value = 1
    control.write()
    wait_for(lambda: control.read() or control.WSet.cvalue == 20e3, "the reversion")
    served.settle()
    assert control.WSetEna.value == stays_enabled
    assert served.measured["setpoint_kw"][0] == (20 if stays_enabled else 70)
    assert ("timer ran out" in served.events[-1].cause) == (not stays_enabled)


def test_mbpoll_reads_and_commands_it(served):
    if not shutil.which("mbpoll"):
        pytest.skip("needs mbpoll")

    def mbpoll(address, kind, *values):
        options = ["-1", "-0", "-B", "-p", served.port, "-r", address, "-t", kind]
        command = list(map(str, ["mbpoll", *options, "127.0.0.1", *values]))
        return subprocess.run(command, capture_output=True, text=True)

    counts = int(mbpoll(HZ, "4:int").stdout.split()[-1])
    assert counts == round(1e4 * served.measured["frequency_hz"][0])
    assert "Illegal data value" in mbpoll(W_SET, "4:int", 100_001).stderr
    assert mbpoll(W_SET, "4:int", 75_000).returncode == mbpoll(W_SET_ENA, "4", 1).returncode == 0
    served.settle()
    assert served.measured["setpoint_kw"][0] == 75


BAD_REQUESTS = {
    "coils": (struct.pack(">BHH", 1, 0, 1), 1),
    "a write to a file record": (bytes.fromhex("150906000100000001abcd"), 1),
    "no registers": (struct.pack(">BHH", 3, 40000, 0), 3),
    "too many": (struct.pack(">BHH", 3, 40000, 126), 3),
    "before the map": (struct.pack(">BHH", 3, 39999, 2), 2),
    "past its end": (struct.pack(">BHH", 3, 40340, 100), 2),
    "cut short": (b"\x03\x9c", 3),
    "bytes to spare": (struct.pack(">BHHH", 6, W_SET_ENA, 1, 0), 3),
    "a wrong byte count": (write(W_SET_ENA, 1)[:-1], 3),
    "a measurement": (write(W, 1), 2),
    "half a point": (struct.pack(">BHH", 6, W_SET + 1, 5), 2),
    "an unknown enable": (write(W_SET_ENA, 2), 3),
    "above the limit": (write(W_SET_ENA, 1, 1, *as_words(">i", 100_001)), 3),
    "below the limit": (write(W_SET_ENA, 1, 1, *as_words(">i", 9_999)), 3),
    "not implemented": (write(W_SET, 0x8000, 0), 3),
}


def test_each_bad_request_gets_its_exception_and_changes_nothing(served):
    controls = struct.pack(">BHH", 3, W_SET_ENA, 13)
    before = served.ask(controls)
    for name, (pdu, code) in BAD_REQUESTS.items():
        assert served.ask(pdu) == bytes([pdu[0] | 0x80, code]), name
    assert served.ask(controls, unit_id=4) == served.ask(controls, unit_id=0) == b"\x83\x0b"
    assert served.ask(controls, length=9) == served.ask(controls, length=9999) == b"\x83\x03"
    served.settle()
    assert (served.ask(controls), served.events) == (before, [])


def test_seeded_garbage_does_not_crash_it_or_take_a_unit_beyond_its_limits(served, capfd):
    chance = random.Random(0)
    answers = set()
    for _ in range(1500):
        count = chance.randrange(1, 12)
        words = [chance.choice([0, 1, chance.randrange(0x10000)]) for _ in range(count)]
        pdu = bytearray(write(W_SET_ENA + chance.randrange(-2, 12), *words))
        for _ in range(chance.randrange(3)):
            pdu[chance.randrange(len(pdu))] = chance.randrange(256)
        answer = served.ask(chance.choice([pdu, pdu, chance.randbytes(count)]))
        answers.add(answer[1] if answer[0] & 0x80 else "done")
        with socket.create_connection(("127.0.0.1", served.port)) as client:
            client.sendall(chance.choice([b"", b"\0\0\0\0"]) + chance.randbytes(count * 9))
    served.settle()
    assert answers == {1, 2, 3, "done"}
    assert 10 <= served.measured["setpoint_kw"][0] <= 100
    assert served.sunspec(1).common[0].SN.value == "east"
    assert "Traceback" not in capfd.readouterr().err

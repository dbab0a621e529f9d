"""The Modbus client against devices that behave as real ones do. The tests keep its clock."""

import asyncio
import json
import math
import random
import threading
from pathlib import Path

import numpy as np
import pytest
from devices import (
    FREQUENCY,
    MAP,
    POWER,
    SETPOINT,
    BenchDevice,
    FakeDevice,
    Inverter,
    as_words,
    site,
)
from support import ROOT, wait_for

import tickgrid
from mg_common.devices import Confirmation, DeviceControl
from mg_plant.outside.devices import driver
from mg_plant.outside.modbus.port import open_ports
from mg_plant.serving.image import BASE
from mg_scenario.resolve.system import resolve

IMAGES = ROOT.parent / "shared" / "sunspec"
STEP_KW = 2  # the default ramp of 20% a second, at ten writes a second


def is_owed(device):
    return device.outcome.confirmation is Confirmation.NOT_CONFIRMED


def checked(cli, scenario, code=0):
    Path("site.yaml").write_text(json.dumps(scenario))
    return json.loads(cli("check", "site.yaml", "--json", code=code).out)


@pytest.mark.parametrize(
    ("name", "hz", "kw", "rating_kw", "control"),
    [
        ("sma_by_day", 49.99, 3.68, 3.68, "123 WMaxLimPct, a ceiling"),
        ("sma_asleep", None, None, 3.68, "123 WMaxLimPct, a ceiling"),
        ("fimer", 49.99, 141.38, 185, "123 WMaxLimPct, a ceiling"),
        ("der_simulator", 60.010, 9.8, 10, "704 WSet"),
    ],
)
def test_images_of_real_devices_are_read(cli, name, hz, kw, rating_kw, control):
    if not IMAGES.is_dir():
        pytest.skip("needs the register images from modbus-schema")
    image = json.loads((IMAGES / f"{name}.json").read_text())
    with FakeDevice(dict(enumerate(image["holding_registers"], image["base"]))) as server:
        scenario = site(server, own={"source": "pv", "p_min_kw": 0, "p_max_kw": rating_kw})
        scenario["plant"]["frequency_hz"] = round(hz or 50)
        (found,) = checked(cli, scenario)["devices"]
    assert (found["frequency_hz"], found["p_kw"]) == (hz, kw)
    assert (found["rating_kw"], found["control"]) == (rating_kw, control)
    assert bool(found["problem"]) == (hz is None)
    # SMA's ceiling reads as an enabled 0%, while it delivers its rating.
    assert ("cannot be trusted" in found["obstacle"]) == (name == "sma_by_day")
    assert not server.writes


def test_check_shows_each_device_and_fails_for_one_that_does_not_answer(cli):
    with Inverter() as inverter, BenchDevice() as bench, BenchDevice() as dead:
        inverter.set(701, Hz_SF=-1, Hz=50.1)
        dead.silent = True
        dead.keys["timeout_s"] = 0.2
        found = checked(cli, site(inverter, bench, dead), code=1)
        text = cli("check", "site.yaml", code=1)
    assert [x["p_kw"] for x in found["devices"]] == [40, 40, None]
    assert "Acme X1, serial 7" in text.out
    assert "counts in 0.1 Hz. Set its sensor_resolution_hz" in text.out
    assert "No answer came from the device of mg3" in text.err
    assert not inverter.writes + bench.writes


def test_it_works_with_pymodbuss_own_server(clock):
    from pymodbus.server import ModbusTcpServer
    from pymodbus.simulator import DataType, SimData, SimDevice

    words = [4990, *as_words(">i", 40_000), *[0] * 7, *as_words(">i", 40_000)]
    servers = []

    async def serve():
        data = SimDevice(1, [SimData(0, values=words, datatype=DataType.REGISTERS)])
        servers.append(ModbusTcpServer(data, address=("127.0.0.1", 0)))
        await servers[0].serve_forever()

    thread = threading.Thread(target=asyncio.run, args=(serve(),), daemon=True)
    thread.start()
    server = wait_for(lambda: servers and servers[0].transport and servers[0], "the server")
    port = server.transport.sockets[0].getsockname()[1]
    server.keys = {"host": "127.0.0.1", "port": port, "registers": MAP}
    plant = resolve(tickgrid.load_scenario(site(server))).plant
    device = driver.Device(open_ports(plant, [0], may_write=True)[0], plant, 0)
    device.command = driver.Command(41, math.inf)
    device.cycle()
    device.cycle()
    assert (device.sample.values["frequency_hz"], device.sample.held_kw) == (49.9, 41)
    device.finish()
    assert not is_owed(device)
    asyncio.run_coroutine_threadsafe(server.shutdown(), server.loop)
    thread.join()


@pytest.mark.parametrize("order", ["big", "little"])
@pytest.mark.parametrize(
    ("kind", "layout"),
    [("int16", ">h"), ("int32", ">i"), ("float32", ">f"), ("float64", ">d")],
)
def test_every_type_and_word_order_is_read_and_written(connect, kind, layout, order):
    def words(raw):
        return as_words(layout, raw)[:: 1 if order == "big" else -1]

    server = FakeDevice({FREQUENCY: 5000})
    server.store(POWER, words(-400))
    server.store(SETPOINT, words(-400))
    keys = {"type": kind, "scale": -0.1, "word_order": order}  # as a load counts
    registers = MAP | {
        "p_kw": keys | {"address": POWER, "table": "input"},
        "setpoint_kw": keys | {"address": hex(SETPOINT)},
    }
    device = connect(server, registers=registers)
    device.run(41.5, 0.3)
    assert device.sample.values["p_kw"] == 40
    assert server.writes == [(SETPOINT, words(-415))]
    assert {function for function, addresses in server.reads if POWER in addresses} == {4}


def test_without_leave_to_write_it_only_says_what_it_would_write(connect):
    server = Inverter()
    device = connect(server, may_write=False, fallback_kw=20)
    device.run(1000, 1)
    assert device.commander.command_kw == pytest.approx(40 + 10 * STEP_KW)
    assert device.control is DeviceControl.DRY_RUN
    with pytest.raises(PermissionError):
        device.port.write("setpoint", 0)
    device.finish()
    assert device.commander.command_kw == 20
    assert not server.writes


@pytest.mark.parametrize("seed", range(8))
def test_no_write_is_beyond_a_limit_or_the_ramp_whatever_is_asked_or_lost(connect, seed):
    chance = random.Random(seed)
    server = BenchDevice()
    held_kw = [40]

    def on_write(address, words):
        if chance.random() < 0.7:
            server.store(address, words)
        held_kw.append(server.setpoint_kw)

    server.on_write = on_write
    limits = {"p_min_kw": chance.uniform(20, 35), "p_max_kw": chance.uniform(45, 60)}
    device = connect(server, limits, ramp_kw_per_s=20)
    for _ in range(20):
        device.run(chance.choice([-1e300, 1e300, chance.uniform(0, 100)]), chance.uniform(0.1, 2))
    device.run(1000, 5)
    device.run(0, 5)
    assert limits["p_min_kw"] <= min(server.written_kw) < limits["p_min_kw"] + 0.001
    assert limits["p_max_kw"] >= max(server.written_kw) > limits["p_max_kw"] - 0.001
    assert abs(np.diff(held_kw)).max() <= STEP_KW + 1e-6
    assert abs(np.diff(server.written_kw)).max() <= STEP_KW + 1e-6


def test_a_register_with_coarse_counts_keeps_to_the_ramp_and_the_limits(connect):
    server = FakeDevice({0: 5000, 1: 0, 2: 40_000, SETPOINT: 4})
    registers = MAP | {"setpoint_kw": {"address": SETPOINT, "type": "uint16", "scale": 10}}
    device = connect(server, {"p_max_kw": 79}, registers=registers, ramp_kw_per_s=10)
    device.run(100, 1.5)
    assert [words for _, words in server.writes] == [[5], [6]]
    device.run(100, 5)
    assert server.registers[SETPOINT] == 7


def test_it_keeps_within_the_devices_own_rating(connect):
    server = Inverter()
    connect(server, {"p_max_kw": 500}).run(500, 3)
    assert max(server.writes_to(704, "WSet")) == 100e3


def test_it_takes_over_without_a_jump_and_gives_back_all_that_it_changed(connect):
    server = Inverter()
    before = dict(server.registers)
    device = connect(server)
    device.run(70, 60)
    assert server.writes[0][0] == server.address(704, "WSet")
    assert server.writes_to(704, "WSet")[0] == 42e3
    assert [server.get(704, x) for x in ("WSet", "WSetEna", "WSetMod")] == [70e3, 1, 1]
    assert [server.get(704, x) for x in ("WSetRvrtTms", "WSetEnaRvrt")] == [10, 0]
    assert device.control is DeviceControl.FOLLOWING
    # Flash wears out, so each setting was written once. The set-point keeps the timer from firing.
    assert server.writes_to(704, "WSetEna") == server.writes_to(704, "WSetMod") == [1]
    assert server.writes_to(704, "WSetRvrtTms") == [10]
    assert 15 <= server.writes_to(704, "WSet").count(70e3) <= 20
    device.finish()
    assert server.registers == before


def test_a_given_fallback_is_left_in_force_and_is_what_the_timer_reverts_to(connect):
    server = Inverter()
    device = connect(server, fallback_kw=0)
    device.run(70, 1)
    assert [server.get(704, x) for x in ("WSetRvrt", "WSetEnaRvrt")] == [0, 1]
    device.finish()
    assert [server.get(704, x) for x in ("WSet", "WSetEna", "WSetRvrtTms")] == [0, 1, 0]


def test_a_device_that_it_never_commanded_is_left_alone(connect):
    server = BenchDevice()
    device = connect(server, fallback_kw=0)
    device.run(None, 5)
    device.finish()
    assert not server.writes


def test_the_fallback_follows_a_controller_that_falls_silent_and_control_then_resumes(connect):
    server = BenchDevice()
    device = connect(server)
    device.run(60, 2)
    device.run(None, 1.9)
    assert server.setpoint_kw == 60
    device.run(None, 0.3)
    assert (server.setpoint_kw, device.control) == (40, DeviceControl.FALLBACK)
    device.run(None, 15)
    device.run(60, 0.1)
    assert server.written_kw[-3:] == [60, 40, 42]


NO_READINGS = {
    "0 Hz, as KACO asleep": lambda x: x.store(FREQUENCY, [0]),
    "not implemented, as SMA asleep": lambda x: x.store(FREQUENCY, [0xFFFF]),
    "60 Hz on a grid of 50": lambda x: x.store(FREQUENCY, [6000]),
    "many times its rating": lambda x: x.store(POWER, as_words(">i", 4_000_000)),
    "an exception for each read": lambda x: setattr(x, "on_read", lambda: 4),
}


@pytest.mark.parametrize("spoil", NO_READINGS.values(), ids=NO_READINGS)
def test_no_reading_stops_the_writes_at_once_and_then_brings_the_fallback(connect, spoil):
    server = BenchDevice()
    device = connect(server, fallback_kw=15)
    device.run(100, 1)
    server.obeys = False
    spoil(server)
    device.run(100, 1.9)
    assert device.sample is None
    assert server.setpoint_kw == 60
    device.run(100, 0.3)
    assert server.written_kw[-2:] == [60, 15]


def test_a_device_that_says_that_it_sleeps_gives_no_reading_and_one_that_is_off_is_offline(connect):
    server = Inverter((1, 103))
    device = connect(server)
    server.set(103, St=2)
    device.cycle()
    assert (device.sample, str(device.read_error)) == (None, "is asleep")
    server.set(103, St=7)
    device.cycle()
    assert device.sample.values["online"] == 0


def test_a_heartbeat_that_stands_still_is_no_reading(connect):
    server = BenchDevice()
    server.store(3, [0])
    device = connect(server, registers=MAP | {"heartbeat": {"address": 3, "type": "uint16"}})
    device.run(50, 1)
    assert not server.writes
    server.on_read = lambda: server.store(3, [len(server.reads)])
    device.run(50, 1)
    assert server.setpoint_kw == 50
    server.on_read = lambda: None
    device.run(50, 4.5)
    assert (device.sample, server.setpoint_kw) == (None, 40)


def test_scale_factors_may_change_between_any_two_reads(connect):
    server = Inverter()
    chance = random.Random(1)
    held_w = []

    def rescale():
        server.set(701, W_SF=chance.choice([1, 2, 3]), W=40e3, Hz_SF=chance.choice([-1, -3]), Hz=50)
        held_w.append(server.get(704, "WSet"))
        if server.address(701, "W") in server.reads[-1][1]:
            server.set(704, WSet_SF=chance.choice([-1, 0, 2]), WSet=held_w[-1])

    server.on_read = rescale
    device = connect(server)
    for _ in range(30):
        device.run(70, 0.1)
        assert (device.sample.values["p_kw"], device.sample.values["frequency_hz"]) == (40, 50)
    assert sorted(set(held_w) - {90e3}) == pytest.approx(np.arange(42e3, 71e3, 2e3))


def test_a_write_that_is_acknowledged_and_dropped_is_noticed(connect):
    server = BenchDevice()
    server.on_write = lambda address, words: None
    device = connect(server)
    device.run(100, 3)
    assert device.control is DeviceControl.UNCONFIRMED
    assert set(server.written_kw) == {42}
    server.on_write = server.store
    device.run(100, 0.3)
    assert device.control is DeviceControl.FOLLOWING


@pytest.mark.parametrize("dropped", ["WSet", "WSetMod"])
def test_an_old_setpoint_is_never_brought_into_force(connect, dropped):
    server = Inverter()
    lost = server.address(704, dropped)
    server.on_write = lambda address, words: (
        None if address == lost else server.store(address, words)
    )
    device = connect(server)
    device.run(70, 20)
    assert not server.writes_to(704, "WSetEna")
    assert len(server.writes_to(704, "WSetMod")) <= 4
    assert device.control is DeviceControl.UNCONFIRMED


def test_a_fallback_that_is_dropped_is_owed_and_leaves_the_timer_armed(connect):
    server = Inverter()
    device = connect(server)
    device.run(70, 3)
    lost = server.address(704, "WSetEna")
    server.on_write = lambda address, words: (
        None if address == lost else server.store(address, words)
    )
    device.finish()
    assert is_owed(device)
    assert [server.get(704, x) for x in ("WSet", "WSetRvrtTms")] == [40e3, 10]


def test_a_device_that_takes_a_second_to_act_gets_one_command_a_second(connect, clock):
    server = Inverter()
    waiting = []
    times_s = []

    def on_write(address, words):
        waiting.append((clock.now_s + 0.95, address, words))
        if address == server.address(704, "WSet"):
            times_s.append(clock.now_s)

    def on_read():
        while waiting and waiting[0][0] <= clock.now_s:
            server.store(*waiting.pop(0)[1:])

    server.on_write, server.on_read = on_write, on_read
    device = connect(server, write_hz=1)
    device.run(90, 20)
    assert [server.get(704, x) for x in ("WSet", "WSetEna")] == [90e3, 1]
    assert device.control is DeviceControl.FOLLOWING
    assert np.diff(times_s).min() > 0.94
    device.finish()
    assert not is_owed(device)


@pytest.mark.parametrize("timer", ["absent", "refuses", "never fires"])
def test_the_fallback_does_not_rely_on_the_reversion_timer(connect, timer):
    server = Inverter()
    if timer == "absent":
        server.set(704, WSetRvrtTms=math.nan, WSetRvrt=math.nan, WSetEnaRvrt=math.nan)
    if timer == "refuses":
        refused = server.address(704, "WSetRvrtTms")
        server.on_write = lambda at, words: 3 if at == refused else server.store(at, words)
    device = connect(server)
    device.run(70, 3)
    assert server.get(704, "WSetEna") == 1
    device.run(None, 2.2)
    assert server.get(704, "WSetEna") == 0


def test_an_enable_that_the_device_clears_is_set_again_but_not_in_every_cycle(connect):
    server = Inverter()
    device = connect(server)
    for _ in range(300):
        device.run(70, 0.1)
        server.set(704, WSetEna=0)
    assert 5 <= len(server.writes_to(704, "WSetEna")) <= 6
    device.run(70, 8)
    assert [server.get(704, x) for x in ("WSet", "WSetEna")] == [70e3, 1]


def test_a_device_with_one_connection_is_reconnected_after_a_break(connect):
    server = Inverter()
    server.single_connection = True
    device = connect(server, timeout_s=0.2)
    device.run(50, 3)
    assert server.connections == 1
    server.silent = True
    device.run(50, 3)
    assert device.sample is None
    server.silent = False
    wait_for(lambda: device.run(70, 0.1) or server.get(704, "WSet") == 70e3, "control again")


def test_another_device_at_the_same_address_is_not_written_to(connect):
    server = Inverter()
    device = connect(server)
    device.run(50, 1)
    server.set(1, SN="8")
    server.hang_up()
    server.writes.clear()
    device.run(70, 5)
    device.finish()
    assert str(device.read_error) == "is now Acme X1, serial 8, and was Acme X1, serial 7"
    assert not server.writes


def test_a_device_that_is_replaced_during_a_silence_gets_no_fallback(connect):
    server = Inverter()
    device = connect(server, timeout_s=0.05, fallback_kw=0)
    device.run(50, 1)
    server.silent = True
    device.run(50, 3)
    server.set(1, SN="8")
    server.silent = False
    server.writes.clear()
    device.finish()
    assert is_owed(device)
    assert not server.writes


def test_one_hang_up_costs_one_cycle(connect):
    server = Inverter()
    device = connect(server)
    device.run(50, 1)
    server.hang_up()
    device.run(50, 0.2)
    assert device.sample


def test_the_fallback_is_written_although_a_frozen_register_already_shows_it(connect):
    server = BenchDevice()
    server.on_write = lambda address, words: None
    device = connect(server)
    device.run(100, 1)
    device.finish()
    assert server.written_kw[-2:] == [42, 40]


def test_the_fallback_follows_an_enable_that_has_not_yet_read_back(connect, clock):
    server = Inverter()
    waiting = []
    enable = server.address(704, "WSetEna")

    def on_write(address, words):
        if address == enable:
            waiting.append((clock.now_s + 1, address, words))
        else:
            server.store(address, words)

    def on_read():
        while waiting and waiting[0][0] <= clock.now_s:
            server.store(*waiting.pop(0)[1:])

    server.on_write, server.on_read = on_write, on_read
    device = connect(server)
    device.run(70, 0.5)
    device.finish()
    assert server.writes_to(704, "WSetEna")[:2] == [1, 0]
    assert (waiting, server.get(704, "WSetEna"), is_owed(device)) == ([], 0, False)


def test_a_fallback_that_a_restart_has_lost_is_written_again_at_the_end(connect):
    server = BenchDevice()
    device = connect(server, fallback_kw=15)
    device.run(60, 2)
    device.run(None, 5)
    server.store(SETPOINT, as_words(">i", 60_000))
    device.finish()
    assert server.setpoint_kw == 15


def test_a_timer_that_a_restart_has_cleared_is_armed_again(connect):
    server = Inverter()
    device = connect(server)
    device.run(70, 2)
    server.set(704, WSetRvrtTms=0)
    device.run(70, 6)
    assert server.writes_to(704, "WSetRvrtTms") == [10, 10]


def test_a_controller_waits_for_a_reading_as_long_as_its_device_does():
    with BenchDevice() as server:
        server.keys["stale_s"] = 7
        (controller,) = resolve(tickgrid.load_scenario(site(server))).controllers
    assert controller.measurement_timeout_ms == 7000


def shortened_common_model(words):
    return [*words[:3], 65, *words[4:69], *words[70:]]


ODD_CHAINS = {
    "model 1 of length 65": (BASE, shortened_common_model, 71),
    "an exception in place of the end": (BASE, lambda words: words[:-2], 126),
    "zeros in place of the end": (50000, lambda words: [*words[:-2], 0, 0], 200),
    "a vendor's model first": (0, lambda words: [*words[:2], 64001, 1, 9, *words[2:]], 1),
}


@pytest.mark.parametrize(("base", "change", "unit_id"), ODD_CHAINS.values(), ids=ODD_CHAINS)
def test_odd_chains_of_models_are_read(connect, base, change, unit_id):
    with Inverter() as usual:
        server = FakeDevice(dict(enumerate(change(usual.image.words), base)), unit_id)
    device = connect(server)
    device.run(50, 1)
    assert (device.sample.values["p_kw"], device.sample.held_kw) == (40, 50)
    assert device.nameplate.identity == "Acme X1, serial 7"


def test_the_float_models_are_read(connect):
    server = Inverter((1, 113))
    server.set(113, W=12_500, Hz=49.75)
    device = connect(server)
    device.cycle()
    assert device.sample.values == {"frequency_hz": 49.75, "p_kw": 12.5, "online": 1}


def test_a_ceiling_commands_pv_and_no_other_source(connect):
    server = Inverter((1, 103, 702, 123))
    device = connect(server, {"source": "pv"})
    device.run(25, 2)
    assert [server.get(123, x) for x in ("WMaxLimPct", "WMaxLim_Ena")] == [25, 1]
    device.finish()
    assert [server.get(123, x) for x in ("WMaxLimPct", "WMaxLim_Ena")] == [100, 0]
    other = connect(Inverter((1, 103, 702, 123)))
    other.run(25, 2)
    assert (other.control, other.port.writes) == (DeviceControl.IMPOSSIBLE, 0)


@pytest.mark.parametrize("rating_kw", [None, 200])
def test_a_percentage_of_a_rating_of_0_is_not_guessed(connect, rating_kw):
    server = Inverter()
    server.set(702, WMaxRtg=0)
    server.set(704, WSet=math.nan, WSetPct_SF=-1, WSetPct=0)
    device = connect(server, {"rating_kw": rating_kw})
    device.run(50, 2)
    assert device.sample
    assert server.get(704, "WSetPct") == (25 if rating_kw else 0)
    assert ("Give rating_kw" in device.commander.obstacle) == (not rating_kw)


def test_a_held_setpoint_beyond_the_limits_is_no_fallback(connect):
    device = connect(BenchDevice(kw=101))
    device.run(50, 1)
    assert "its fallback would be 101 kW, beyond its limits" in device.commander.obstacle
    assert not device.port.writes


def test_a_unit_far_beyond_its_limits_is_not_made_to_jump_into_them(connect):
    device = connect(BenchDevice(kw=150), fallback_kw=50)
    device.run(50, 1)
    assert "it is at 150 kW, so a set-point within its limits" in device.commander.obstacle
    assert not device.port.writes


@pytest.mark.parametrize(("raw", "written"), [(50_100, 50_300), (0, 0)])
def test_a_grid_former_gets_a_frequency_reference(connect, raw, written):
    """P = P₀ + D·(f_ref − f), so 20 kW more takes 0.2 Hz more at 100 kW/Hz."""
    server = BenchDevice(hz=50)
    server.store(20, [raw])
    reference = {"address": 20, "type": "uint16", "scale": 0.001}
    registers = MAP | {"setpoint_kw": None, "frequency_reference_hz": reference}
    device = connect(server, {"droop_kw_per_hz": 100}, registers=registers)
    device.run(60, 2)
    assert server.registers[20] == written
    device.finish()
    assert server.registers[20] == raw


def test_a_maps_enable_and_timer_are_written_once_and_restored(connect):
    server = BenchDevice(hz=50)
    server.store(12, [0, 0])
    more = {
        "enable": {"address": 12, "type": "uint16"},
        "reversion_s": {"address": 13, "type": "uint16", "scale": 0.1},
    }
    device = connect(server, registers=MAP | more)
    device.run(50, 10)
    device.finish()
    others = [x for x in server.writes if x[0] != SETPOINT]
    assert others == [(13, [100]), (12, [1]), (12, [0]), (13, [0])]


@pytest.mark.parametrize("kind", [BenchDevice, Inverter])
@pytest.mark.parametrize("seed", range(4))
def test_garbage_from_a_device_neither_crashes_it_nor_takes_it_beyond_a_limit(connect, kind, seed):
    chance = random.Random(seed)
    server = kind()
    device = connect(server, timeout_s=0.02)
    device.run(50, 1)

    def spoil(frame):
        if chance.random() < 0.8:
            return frame
        place = chance.randrange(len(frame))
        flipped = frame[:place] + chance.randbytes(1) + frame[place + 1 :]
        pdu = chance.randbytes(chance.randrange(1, 20))
        framed = frame[:4] + (len(pdu) + 1).to_bytes(2, "big") + frame[6:7] + pdu
        return chance.choice([flipped, framed, frame[:place], frame * 2, chance.randbytes(300)])

    server.spoil = spoil
    for _ in range(40):
        device.run(chance.uniform(0, 200), 1)
    server.spoil = lambda frame: frame
    wait_for(
        lambda: device.run(70, 1) or (device.sample and device.sample.held_kw == 70), "control"
    )
    written_kw = server.written_kw if kind is BenchDevice else server.writes_to(704, "WSet")
    written_kw = np.array(written_kw) / (1 if kind is BenchDevice else 1000)
    assert 10 <= written_kw.min() < written_kw.max() <= 100

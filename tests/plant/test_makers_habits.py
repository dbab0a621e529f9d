"""The client against the habits that makers' manuals and other projects' trackers describe."""

import json
import random
import struct
import time
from pathlib import Path

import numpy as np
import pytest
from devices import POWER, BenchDevice, FakeDevice, Inverter, as_words, site
from inverters import TROUBLES, RealInverter, random_inverter
from support import wait_for

import tickgrid
from mg_common.devices import Confirmation, DeviceControl
from mg_plant.outside.devices import driver
from mg_plant.outside.modbus.port import open_ports
from mg_scenario.resolve.system import resolve

CONFIRMED = Confirmation.CONFIRMED
NOT_CONFIRMED = Confirmation.NOT_CONFIRMED
CANNOT_TELL = Confirmation.CANNOT_TELL


@pytest.fixture
def real(connect, clock):
    """Gives an inverter with these habits, and its client."""

    def real(*habits, pv=True, maker="Acme", own=None, **keys):
        server = RealInverter(*habits, pv=pv, clock=clock, maker=maker)
        return server, connect(server, server.own | (own or {}), **keys)

    return real


def finished(device):
    device.finish()
    return device.outcome.confirmation


@pytest.mark.parametrize("habit", ["needs_enable", "only_6", "only_16", "deaf_at_first"])
def test_pv_follows_its_limits_and_its_fallback_stays_in_force(real, clock, habit):
    server, device = real(habit, fallback_kw=0)
    device.run(30, 6)
    assert (server.p_kw, device.confirmation) == (30, CONFIRMED)
    device.run(70, 6)
    assert (server.p_kw, device.confirmation) == (70, CONFIRMED)
    assert finished(device) is CONFIRMED
    clock.sleep(30)  # the reversion timer would have lifted the limit by now
    assert server.has(0)
    assert server.writes_to(123, "WMaxLim_Ena").count(0) == 0


def test_a_device_that_needs_its_enable_cleared_gets_that_once_it_is_seen_to_disobey(real, clock):
    server, device = real("needs_edge", fallback_kw=0)
    device.run(30, 4)
    assert server.p_kw > 70
    device.run(30, 8)
    assert (server.p_kw, device.confirmation) == (30, CONFIRMED)
    assert finished(device) is CONFIRMED
    clock.sleep(30)
    assert server.has(0)


def test_a_fallback_that_gets_through_at_the_last_moment_must_still_show_in_the_power(real, clock):
    server, device = real(fallback_kw=0)
    device.run(70, 5)
    back_s = clock.now_s + device.config.release_s - 1.5
    server.is_stuck = True
    server.act = lambda: setattr(server, "drops_writes", clock.now_s < back_s)
    assert finished(device) is NOT_CONFIRMED
    assert device.commander.fallback.reads_back


@pytest.mark.parametrize("pv", [True, False])
def test_a_fallback_that_reads_back_while_the_power_stays_is_not_confirmed(real, pv):
    server, device = real(pv=pv, fallback_kw=0)
    device.run(76, 5)
    server.is_stuck = True
    assert finished(device) is NOT_CONFIRMED
    assert server.get(server.model, server.setpoint) == 0
    assert "gave 76 kW" in device.outcome.evidence


def test_commands_that_read_back_and_do_nothing_are_not_confirmed(real):
    server, device = real(pv=False)
    device.run(60, 4)
    assert (device.confirmation, device.control) == (CONFIRMED, DeviceControl.FOLLOWING)
    server.is_stuck = True
    device.run(90, 8)
    assert (device.confirmation, device.control) == (NOT_CONFIRMED, DeviceControl.UNCONFIRMED)
    server.is_stuck = False
    device.run(80, 4)
    assert device.confirmation is CONFIRMED


@pytest.mark.parametrize(("delay_ms", "expected"), [(0, NOT_CONFIRMED), (20_000, CONFIRMED)])
def test_a_slow_device_has_its_setpoint_delay_in_which_to_act(connect, clock, delay_ms, expected):
    server = BenchDevice()
    device = connect(server, {"setpoint_delay_ms": delay_ms}, fallback_kw=10)
    device.run(70, 30)
    acts_s = clock.now_s + 19
    server.act = lambda: clock.now_s > acts_s and server.store(POWER, as_words(">i", 10_000))
    assert finished(device) is expected


@pytest.mark.parametrize("hz", [49.7, 50.3])
def test_droop_is_allowed_for(real, hz):
    server, device = real(pv=False, fallback_kw=10)
    server.hz = hz
    device.run(90, 10)
    assert server.p_kw == pytest.approx(90 - 100 * (hz - 50))
    assert device.confirmation is CONFIRMED
    assert finished(device) is CONFIRMED


def test_a_power_that_droop_would_explain_either_way_confirms_nothing(real):
    """At 49.8 Hz, 60 kW is the fallback of 40 kW with droop, or the last set-point without it."""
    server, device = real(pv=False, fallback_kw=40)
    device.run(60, 5)
    server.hz = 49.8
    assert finished(device) is CANNOT_TELL
    assert server.p_kw == pytest.approx(60)


def test_nor_does_a_droop_that_is_only_the_default(connect):
    """At 49.9 Hz, that would explain a device which cannot go below 20 kW."""
    server = BenchDevice()
    device = connect(server, fallback_kw=0)
    device.run(70, 5)
    server.act = lambda: server.store(
        POWER, as_words(">i", round(max(server.setpoint_kw, 20)) * 1000)
    )
    assert finished(device) is CANNOT_TELL


def test_check_warns_of_a_takeover_that_rests_on_droop(cli):
    with Inverter() as server:
        server.set(701, Hz=49.9)
        Path("site.yaml").write_text(json.dumps(site(server, own={"droop_kw_per_hz": 100})))
        warnings = json.loads(cli("check", "site.yaml", "--json").out)["warnings"]
    assert any("at 30 kW. That is a jump of 10 kW" in x for x in warnings)


def test_a_first_ceiling_does_not_cut_the_power_at_a_low_frequency(real):
    server, device = real()
    server.hz = 49.7
    device.run(76, 2)
    assert min(server.powers_kw) == 76


@pytest.mark.parametrize("source", ["inverter", "pv"])
def test_a_device_that_ramps_slowly_to_its_fallback_is_waited_for(connect, clock, source):
    server = BenchDevice(hz=50)
    device = connect(server, {"source": source}, fallback_kw=10)
    device.run(80, 5)
    ends_s = clock.now_s + 35

    def act():
        server.store(POWER, as_words(">i", round(1e4 + 2e3 * max(ends_s - clock.now_s, 0))))

    server.act = act
    assert finished(device) is CANNOT_TELL
    assert device.sample.values["p_kw"] < 17


def test_a_device_that_disobeys_and_then_falls_silent_is_not_confirmed(real, clock):
    server, device = real(pv=False, fallback_kw=10, timeout_s=0.02)
    device.run(60, 5)
    server.is_stuck = True
    silent_s = clock.now_s + 3
    server.act = lambda: setattr(server, "silent", clock.now_s > silent_s)
    assert finished(device) is NOT_CONFIRMED


@pytest.mark.parametrize("kw_per_s", [1.5, 3, 8])
def test_a_sun_that_falls_through_the_fallback_confirms_nothing(real, clock, kw_per_s):
    server, device = real(fallback_kw=55)
    device.run(70, 5)
    server.is_stuck = True
    start_s = clock.now_s

    def on_read():
        server.sun_kw = max(70 - kw_per_s * (clock.now_s - start_s), 20)

    server.on_read = on_read
    assert finished(device) is not CONFIRMED


def test_a_confirmed_device_is_watched_until_the_others_have_a_result_too(real, connect, clock):
    server, device = real(pv=False, fallback_kw=10)
    slow = connect(BenchDevice())
    for each in (device, slow):
        each.run(60, 5)
    slow.give_up_s = clock.now_s + 20
    drops_s = clock.now_s + 6

    def on_read():
        if clock.now_s > drops_s:
            server.is_stuck, server.in_force_kw = True, 60

    server.on_read = on_read
    device.finish([slow])
    assert device.outcome.confirmation is NOT_CONFIRMED


def test_pv_that_is_short_of_sun_raises_no_alarm_and_confirms_nothing(real):
    server, device = real(fallback_kw=50)
    server.sun_kw = 20
    device.run(90, 10)
    assert (device.confirmation, device.control) == (CANNOT_TELL, DeviceControl.FOLLOWING)
    assert finished(device) is CANNOT_TELL


def test_a_cloud_does_not_pass_for_a_fallback_of_0_kw(real):
    server, device = real(fallback_kw=0)
    device.run(70, 5)
    server.is_stuck, server.sun_kw = True, 0
    device.run(70, 1)
    assert finished(device) is CANNOT_TELL


def test_nor_does_dusk_clear_a_device_that_ignored_its_fallback(real):
    server, device = real(fallback_kw=0)
    device.run(70, 5)
    server.is_stuck = True
    device.run(None, 30)
    server.sun_kw = 0
    device.run(None, 30)
    assert finished(device) is NOT_CONFIRMED


@pytest.mark.parametrize(("kw", "expected"), [(30, CONFIRMED), (90, CANNOT_TELL)])
def test_a_return_to_its_own_control_is_confirmed_by_power_above_the_last_limit(real, kw, expected):
    server, device = real()
    device.run(kw, 8)
    assert finished(device) is expected
    assert server.has(None)


@pytest.mark.parametrize("maker", ["SMA", "Unknown"])
@pytest.mark.parametrize("cloud_first", [False, True])
def test_a_ceiling_that_always_reads_0_is_never_taken_for_the_fallback(real, maker, cloud_first):
    server, device = real("sma", maker=maker)
    for sun_kw in (0, 76, 0, 76) if cloud_first else (76, 0, 76):
        server.sun_kw = sun_kw
        device.run(50, 2)
        assert "Give fallback_kw" in device.commander.obstacle
    assert finished(device) is Confirmation.NOTHING_SENT
    assert not server.writes


def test_nor_is_any_other_ceiling_that_the_power_has_once_exceeded(real):
    server, device = real()
    server.set(123, WMaxLimPct=20, WMaxLim_Ena=1)
    device.run(50, 1)
    server.sun_kw = 5
    server.set(702, WMaxRtg=110e3)  # so that it is discovered anew
    server.hang_up()
    device.run(50, 3)
    assert (device.nameplate.rating_kw, server.writes) == (110, [])


@pytest.mark.parametrize("maker", ["SMA", "Unknown"])
def test_given_a_fallback_it_is_commanded_and_judged_by_its_power_alone(real, maker):
    server, device = real("sma", maker=maker, fallback_kw=100)
    device.run(30, 5)
    server.sun_kw = 0
    device.run(30, 1)
    server.sun_kw = 76
    device.run(40, 5)
    assert (server.p_kw, device.control) == (40, DeviceControl.FOLLOWING)
    assert abs(np.diff([76, *server.writes_to(123, "WMaxLimPct")])).max() <= 2
    assert finished(device) is CONFIRMED
    assert server.has(100)
    assert bool(server.writes_to(123, "WMaxLim_Ena")) == (maker != "SMA")


@pytest.mark.parametrize("pv", [True, False])
@pytest.mark.parametrize("state", ["standby", "starting", "shutting down"])
def test_a_device_that_is_not_running_is_offline_and_is_not_ramped(real, pv, state):
    server, device = real(pv=pv)
    server.state, server.p_kw = state, 0
    device.run(90, 10)
    assert device.sample.values["online"] == 0
    assert not server.writes
    server.state = "running"
    device.run(90, 6)
    assert server.in_force_kw == 90


def test_so_is_one_whose_model_701_says_off(connect):
    server = Inverter()
    device = connect(server)
    device.run(70, 3)
    server.set(701, St=0)
    device.run(90, 1)
    assert (device.sample.values["online"], server.get(704, "WSetEna")) == (0, 0)
    assert max(server.writes_to(704, "WSet")) == 70e3


@pytest.mark.parametrize("fallback_kw", [None, 0])
def test_a_device_that_a_limit_of_0_sent_to_standby_is_woken_without_a_jump(real, fallback_kw):
    server, device = real("stands_by", fallback_kw=fallback_kw)
    device.run(0, 20)
    assert (server.state, device.sample.values["online"]) == ("standby", 1)
    device.run(70, 7)
    assert (server.state, server.in_force_kw) == ("starting", 5)
    device.run(70, 6)
    assert server.p_kw == 70
    assert np.diff(server.powers_kw).max() <= 5


@pytest.mark.parametrize(("kw", "held_kw"), [(70, 70), (None, 15)])
def test_a_steady_setpoint_or_fallback_is_refreshed(real, kw, held_kw):
    server, device = real("forgets", pv=False, fallback_kw=15)
    device.run(70, 3)
    device.run(kw, 10)
    server.writes.clear()
    server.powers_kw.clear()
    device.run(kw, 130)
    assert set(server.powers_kw) == {held_kw}
    assert len(server.writes) in (6, 7)


def test_refresh_s_sets_how_often(connect):
    server = BenchDevice()
    connect(server, refresh_s=2).run(40, 9)
    assert server.written_kw == [40] * 5


@pytest.mark.parametrize(
    ("habit", "function", "follows"),
    [("only_6", 6, True), ("only_6", 16, False), ("only_16", 16, True)],
)
def test_write_function_chooses_the_function(real, habit, function, follows):
    server, device = real(habit, write_function=function)
    device.run(30, 4)
    assert (server.p_kw == 30) == follows
    assert device.port.writes == len(server.writes) or not follows


def test_a_value_of_two_registers_is_never_written_in_halves(connect):
    server = BenchDevice()
    connect(server, write_function=6).run(70, 2)
    assert {len(words) for _, words in server.writes} == {2}


def surveyed(cli, *servers, code=0):
    Path("site.yaml").write_text(json.dumps(site(*servers)))
    return json.loads(cli("check", "site.yaml", "--json", code=code).out)["devices"]


def test_a_device_that_drops_the_first_requests_needs_connect_delay_s(cli):
    with RealInverter("deaf_at_first", pv=False) as server:
        server.keys |= {"timeout_s": 15}
        assert surveyed(cli, server)[0]["p_kw"] == 40
        server.keys |= {"timeout_s": 0.1, "connect_delay_s": 0}
        assert "connect_delay_s" in surveyed(cli, server, code=1)[0]["problem"]


@pytest.mark.slow
def test_an_answer_may_take_more_than_5_s(cli):
    with BenchDevice() as server:
        server.on_read = lambda: time.sleep(5.5) if len(server.reads) == 1 else None
        server.keys["timeout_s"] = 15
        assert surveyed(cli, server)[0]["p_kw"] == 40


def test_an_exception_4_that_passes_loses_no_model(real):
    _, device = real("fails_at_first", pv=False)
    device.run(60, 2)
    assert (device.nameplate.control, device.sample.held_kw) == ("704 WSet", 60)


def test_nor_does_one_that_lasts_for_seconds(connect):
    server = Inverter()
    device = connect(server)
    server.on_read = lambda: 4 if server.address(704, "ID") in server.reads[-1][1] else None
    device.run(60, 3)
    assert (device.sample.values["p_kw"], device.control) == (40, DeviceControl.IMPOSSIBLE)
    server.on_read = lambda: None
    device.run(60, 7)
    assert server.get(704, "WSet") == 60e3


@pytest.mark.parametrize("base", [0, 50000])
def test_the_search_goes_on_where_a_device_is_silent(cli, base):
    with Inverter() as usual, FakeDevice(dict(enumerate(usual.image.words, base))) as server:
        answer = server.answer

        def silent_elsewhere(unit_id, pdu):
            given = answer(unit_id, pdu)
            return None if given[0] & 0x80 else given

        server.answer = silent_elsewhere
        server.keys["timeout_s"] = 0.3
        assert surveyed(cli, server)[0]["control"] == "704 WSet"


class Gateway(FakeDevice):
    """Several devices behind one address, which accepts one connection."""

    def __init__(self, *units):
        super().__init__({})
        self.single_connection = True
        self.units = dict(enumerate(units, 1))
        for unit_id, unit in self.units.items():
            unit.unit_id = unit_id
            unit.keys |= self.keys | {"unit_id": unit_id}

    def answer(self, unit_id, pdu):
        return self.units[unit_id].answer(unit_id, pdu)


def test_units_at_one_address_share_its_one_connection(cli):
    with Inverter() as one, BenchDevice(kw=25) as two, Gateway(one, two) as gateway:
        assert [x["p_kw"] for x in surveyed(cli, one, two)] == [40, 25]
        assert gateway.connections == 1


def test_a_silent_unit_there_does_not_cost_the_others_their_connection(clock):
    with Inverter() as one, Inverter() as two, Gateway(one, two) as gateway:
        for unit in (one, two):
            unit.keys |= {"timeout_s": 0.3, "stale_s": 0.4}
        plant = resolve(tickgrid.load_scenario(site(one, two))).plant
        ports = open_ports(plant, [0, 1], may_write=True)
        devices = [driver.Device(ports[index], plant, index) for index in ports]

        def run(kw, seconds):
            for _ in range(10 * seconds):
                clock.sleep(0.1)
                for device in devices:
                    device.command = driver.Command(kw, clock.now_s + 1)
                    device.cycle()
                assert devices[0].sample

        run(50, 1)
        two.silent = True
        run(70, 5)
        assert [x.get(704, "WSet") for x in (one, two)] == [70e3, 50e3]
        assert gateway.connections == 1
        two.silent = False
        run(60, 4)
        assert [x.get(704, "WSet") for x in (one, two)] == [60e3, 60e3]
        assert [finished(x) for x in devices] == [CONFIRMED, CONFIRMED]
        wait_for(lambda: not gateway.open, "the connection to close")


def test_the_last_fallback_reaches_a_device_that_is_silent_only_on_its_measurements(connect):
    server = Inverter()
    device = connect(server, fallback_kw=15, timeout_s=0.05)
    device.run(70, 3)
    answer, power = server.answer, server.address(701, "W")

    def without_measurements(unit_id, pdu):
        start, count = struct.unpack(">HH", pdu[1:5])
        return None if start <= power < start + count else answer(unit_id, pdu)

    server.answer = without_measurements
    assert finished(device) is CANNOT_TELL
    assert server.get(704, "WSet") == 15e3


def test_a_device_is_not_written_to_unless_its_start_can_be_saved(connect, tmp_path):
    server = BenchDevice()
    device = connect(server)
    (tmp_path / "mg1.device.draft").symlink_to("/dev/full")
    device.run(70, 1)
    assert "No space left" in str(device.write_error)
    assert not server.writes


def test_another_process_gives_back_all_that_a_dead_one_changed(connect):
    server = Inverter()
    before = dict(server.registers)
    device = connect(server)
    device.run(70, 3)
    device.die()
    assert server.registers == before


def test_it_says_so_if_it_cannot_read_the_controls(real):
    server, device = real(fallback_kw=0)
    device.run(70, 3)
    whole = server.address(123, "WMaxLimPct"), server.address(123, "WMaxLim_Ena")
    identified = []

    def on_read():
        addresses = server.reads[-1][1]
        identified.append(server.address(103, "W") in addresses and len(addresses) > 1)
        return 6 if any(identified) and all(x in addresses for x in whole) else None

    server.on_read = on_read
    assert device.die().confirmation is NOT_CONFIRMED


def test_but_writes_nothing_to_another_device_at_that_address(connect):
    server = Inverter()
    device = connect(server, fallback_kw=0)
    device.run(70, 3)
    server.set(1, SN="8")
    server.writes.clear()
    assert device.die().confirmation is NOT_CONFIRMED
    assert not server.writes


def test_a_timer_of_the_devices_own_that_will_end_the_fallback_is_told_of(real):
    server, device = real(fallback_kw=0)
    server.set(123, WMaxLimPct_RvrtTms=60)
    device.run(70, 3)
    device.finish()
    assert server.get(123, "WMaxLimPct_RvrtTms") == 60
    assert "60 s" in device.outcome.evidence


@pytest.mark.parametrize(
    "seed", [pytest.param(n, marks=[pytest.mark.slow] * (n >= 8)) for n in range(120)]
)
def test_no_mix_of_habits_troubles_and_endings_is_misjudged(connect, clock, seed):
    chance = random.Random(seed)
    server, fallback_kw = random_inverter(chance, clock)
    device = connect(server, server.own, timeout_s=0.02)
    troubles = []
    for _ in range(chance.randrange(1, 4)):
        device.run(chance.choice([0, 100, chance.uniform(0, 100)]), chance.uniform(3, 9))
        troubles.append(chance.choice(["none", "none", *TROUBLES]))
        TROUBLES[troubles[-1]](server)
        device.run(chance.uniform(0, 100), chance.uniform(0.1, 3))
    ending = chance.choice(["finishes", "loses its controller", "dies", "freezes"])
    if ending == "loses its controller":
        device.run(None, chance.uniform(2, 15))
    if ending == "freezes":
        clock.sleep(6)
    if ending in ("dies", "freezes"):
        if server.single_connection:
            device.port.close()
            wait_for(lambda: not server.open, "the connection to close")
        outcome = device.die()
    else:
        device.finish()
        outcome = device.outcome

    case = (server.habits, server.pv, fallback_kw, troubles, ending, outcome)

    def has_fallback():
        return server.has(fallback_kw) or (fallback_kw == 100 and server.pv and server.has(None))

    is_in_force = has_fallback()
    if outcome.confirmation is CONFIRMED:
        clock.sleep(20)  # for a reversion timer that was left running
        assert (is_in_force, has_fallback()) == (True, True), case
    if fallback_kw is not None and not is_in_force and not server.silent:
        droop_kw = 0 if server.hz == 50 else 24
        is_plain = server.p_kw > fallback_kw + 6 + droop_kw
        is_plain |= not server.pv and server.state == "running" and server.p_kw < fallback_kw - 6
        assert outcome.confirmation is NOT_CONFIRMED or not is_plain, case
    if (
        not {"stuck", "drops writes", "silent"} & set(troubles)
        and "needs_edge" not in server.habits
    ):
        assert is_in_force, case
        assert outcome.confirmation is not NOT_CONFIRMED, case

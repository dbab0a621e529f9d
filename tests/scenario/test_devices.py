"""The keys of Modbus devices. Nothing here contacts one."""

import json
from pathlib import Path

import pytest
from devices import MAP

import tickgrid
from mg_scenario.resolve.system import resolve

ON_DEVICES = {"plant.model": "modbus"}
EAST = "microgrids.east.device"
REFERENCE = {"address": 20, "type": "uint16", "scale": 0.001}


def mapped(**changes):
    return {f"{EAST}.registers": MAP | changes}


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({EAST: None}, r"microgrids\[0\].device: plant.model is modbus, so this is required"),
        ({EAST: {"port": 502}}, "device.host: this is required"),
        ({f"{EAST}.host": "127.0.0.1:502"}, "Give the port as `port`"),
        ({f"{EAST}.host": "127.0.0.010"}, "is ambiguous"),
        ({f"{EAST}.host": "127.1"}, "is ambiguous"),
        ({f"{EAST}.host": "0x7f000001"}, "is ambiguous"),
        ({f"{EAST}.unit_id": 2}, r"\[1\].device: this is also the device of east"),
        ({f"{EAST}.unit_id": 256}, "must be at most 255"),
        ({f"{EAST}.fallback_kw": 101}, "Keep it from 0 to 100"),
        ({f"{EAST}.stale_s": 1}, "stale_s: would run out .* at least 3"),
        ({f"{EAST}.reversion_s": 2}, "reversion_s: would run out"),
        ({f"{EAST}.write_function": 15}, "write_function: 15 is no function .* Give 6 or 16"),
        ({f"{EAST}.timeout_s": 61}, "timeout_s: .* must be at most 60"),
        ({f"{EAST}.registers": "map.yaml"}, "registers: there is no file"),
        (mapped(power_kw=REFERENCE), "power_kw: unknown key. Did you mean 'p_kw'"),
        (mapped(p_kw={"address": 1}), "p_kw.type: this is required"),
        (mapped(p_kw={"address": 400001, "type": "int16"}), "must be at most 65,535"),
        (mapped(p_kw={"address": 65535, "type": "int32"}), "leaves no room"),
        (mapped(p_kw={"address": 1, "type": "int16", "scale": 0}), "scale: is 0"),
        (mapped(p_kw={"address": 9, "type": "int32"}), "this is also the p_kw of east"),
        (mapped(setpoint_kw=REFERENCE | {"table": "input"}), "an input cannot be written"),
        (mapped(frequency_reference_hz=REFERENCE), "Keep one"),
        (mapped(setpoint_kw=None, frequency_reference_hz=REFERENCE), "Give .* droop_kw_per_hz"),
        (mapped() | {"microgrids.east.type": "dc"}, "Add dc_voltage_v"),
        ({"control.algorithm": "asdpd"}, "must be told the demand"),
    ],
)
def test_a_wrong_device_is_refused(overrides, words):
    with pytest.raises(tickgrid.InputError, match=words):
        resolve(tickgrid.load_scenario("laboratory", ON_DEVICES | overrides))


def test_a_map_in_a_file_is_kept_inside_the_scenario_however_it_was_saved():
    text = "".join(f"{key.upper()}: {json.dumps(x).upper()}\r\n" for key, x in MAP.items())
    Path("map.yaml").write_bytes(text.encode("utf-16"))
    from_file = tickgrid.load_scenario("laboratory", {f"{EAST}.registers": Path("map.yaml")})
    assert from_file.as_data() == tickgrid.load_scenario("laboratory", mapped()).as_data()


def test_a_mistake_in_that_file_names_its_line():
    Path("map.yaml").write_text("frequency_hz: {address: 0, type: uint16}\np_kw: {adress: 1}")
    with pytest.raises(tickgrid.InputError, match=r"map.yaml, line 2: p_kw.adress: unknown key"):
        tickgrid.load_scenario("laboratory", {f"{EAST}.registers": "map.yaml"})


def test_the_bands_follow_a_maps_resolution_and_the_gains_its_writes():
    unstated = ON_DEVICES | {"microgrids.*.sensor_resolution_hz": None}
    coarse = mapped(frequency_hz={"address": 0, "type": "uint16", "scale": 0.1})
    assert (
        tickgrid.load_scenario("laboratory", unstated | coarse).requirements.settle_band_hz == 0.15
    )
    assert tickgrid.load_scenario("laboratory", unstated).requirements.settle_band_hz == 0.015
    slow = resolve(tickgrid.load_scenario("laboratory", ON_DEVICES | {f"{EAST}.write_hz": 0.5}))
    assert slow.tuning.dead_s.tolist() == [3, 2, 2]

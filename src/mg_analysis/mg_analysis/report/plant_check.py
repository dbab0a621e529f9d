"""What `tickgrid check` finds by looking at an outside plant: its readings, and its devices."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from mg_analysis.numbers import cell
from mg_analysis.report.tables import Table
from mg_plant.backend import PlantError
from mg_plant.config import PlantConfig, UnitConfig
from mg_scenario.resolve.outside import assumed_start
from mg_scenario.resolve.system import System

Survey = dict[str, Any]

_NOTABLE_JUMP_SHARE = 0.05  # of the rating
_READINGS = {
    "frequency_hz": ("f (Hz)", ".3f"),
    "p_kw": ("P (kW)", ",.2f"),
    "q_kvar": ("Q (kvar)", ",.2f"),
    "voltage_pu": ("V (pu)", ".3f"),
    "dc_voltage_v": ("DC (V)", ",.1f"),
    "soc": ("state of charge", ".3f"),
    "setpoint_kw": ("set-point (kW)", ",.2f"),
}


def _first_readings(config: PlantConfig) -> list[Survey]:
    from mg_plant.outside.adapter import open_plant

    plant = open_plant(config)
    try:
        readings = plant.start()
    except PlantError as error:
        raise PlantError(f"At the start the plant {plant.name} {error}") from None
    finally:
        plant.close()
    return [
        {"name": name}
        | {key: float(x[key]) if math.isfinite(x[key]) else None for key in _READINGS}
        for name, x in zip(config.names, readings, strict=True)
    ]


def _about_device(device: Survey, unit: UnitConfig) -> Iterator[str]:
    subject = f"The device of {unit.name}"
    if device["problem"]:
        yield f"{subject} {device['problem']}."
    if device["obstacle"]:
        yield f"{subject} cannot be commanded: {device['obstacle']}."
    if device["fallback_kw"] is not None and not device["is_enabled"]:
        jump_kw = abs(device["setpoint_kw"] - device["p_kw"])
        if jump_kw > _NOTABLE_JUMP_SHARE * unit.rating_kw:
            yield (
                f"{subject} would be taken over at {device['setpoint_kw']:,.4g} kW. That is a jump "
                f"of {jump_kw:,.3g} kW, unless its droop is {unit.droop_kw_per_hz:,.4g} kW/Hz. "
                "Check its droop_kw_per_hz."
            )
    if (device["resolution_hz"] or 0.0) > 1.001 * unit.sensor_resolution_hz:
        count_hz = device["resolution_hz"]
        yield f"{subject} counts in {count_hz:g} Hz. Set its sensor_resolution_hz to that."
    if (device["rating_kw"] or math.inf) < 0.999 * unit.p_max_kw:
        yield f"{subject} is rated at {device['rating_kw']:,.6g} kW. Lower its p_max_kw to that."


def look_at_plant(system: System) -> tuple[System, Survey, list[str]]:
    """Takes one reading from an outside plant: a Python model, an FMU or Modbus devices.

    Returns the system with the measured total power as its starting demand, the readings, and
    warnings about the devices. For the built-in plant, it returns the system unchanged.
    """
    config = system.plant
    warnings: list[str] = []
    if config.devices:
        from mg_plant.outside.modbus.survey import survey

        readings = survey(config)
        found = {"devices": readings}
        for device, unit in zip(readings, config.units, strict=True):
            warnings += _about_device(device, unit)
    elif config.outside:
        readings = _first_readings(config)
        found = {"readings": readings}
    else:
        return system, {}, []
    demand_kw = sum(x["p_kw"] for x in readings if not x.get("problem"))
    start = assumed_start(system.problem, config.network, config.units, demand_kw)
    return replace(system, start=start), found, warnings


def _device_row(device: Survey) -> list[str]:
    fallback = "–" if device["fallback_kw"] is None else f"{device['fallback_kw']:,.6g} kW"
    return [
        device["name"],
        device["place"],
        device["identity"] or "–",
        cell(device["rating_kw"]),
        device["control"] if device["control"] and not device["obstacle"] else "nothing",
        device["fallback"] or fallback,
        "yes" if device["has_reversion_timer"] else "no",
    ]


def plant_tables(found: Survey) -> list[Table]:
    devices = found.get("devices", [])
    header = ["unit", "address", "device", "rating (kW)", "writes", "fallback", "reverts"]
    legend = (
        "A run writes only with --write-devices. `reverts` means that it has a reversion timer."
    )
    rows = [
        [x["name"], *(cell(x[key], spec) for key, (_, spec) in _READINGS.items())]
        for x in devices or found.get("readings", [])
    ]
    headings = [heading for heading, _ in _READINGS.values()]
    return [
        Table("Devices", header, list(map(_device_row, devices)), numeric=False, legend=legend),
        Table("What the plant reads", ["unit", *headings], rows),
    ]

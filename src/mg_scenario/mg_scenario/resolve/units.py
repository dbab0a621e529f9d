"""Each unit as the plant has it, with its defaults worked out."""

import math
from types import SimpleNamespace
from typing import Any

import numpy as np

from mg_common.arrays import Floats
from mg_common.channels import optional_channels
from mg_common.records import layout_of
from mg_common.units import KJ_PER_MF_V2
from mg_plant import config
from mg_plant.equipment.parameters import Keys
from mg_plant.equipment.unit_keys import UNIT_PARAMETERS
from mg_scenario.document import ScenarioError
from mg_scenario.resolve.detailed import inner_loops
from mg_scenario.schema.microgrid import Microgrid
from mg_scenario.schema.scenario import PlantSettings, Scenario

_MOST_RAD_PER_STEP = 0.5  # of a unit's oscillation against a stiff bus
_MOST_DELAY_STEPS = 50_000_000


def with_defaults(microgrid: Microgrid, plant: PlantSettings) -> Keys:
    """Returns a view of a unit's keys in which a key that was left out reads as its default."""
    return Keys(microgrid, microgrid.kind.all_parameters, plant.frequency_hz)


def rating_kw(microgrid: Microgrid) -> float:
    """Returns the unit's `rating_kw`, or that key's default."""
    return float(microgrid.rating_kw or UNIT_PARAMETERS["rating_kw"].default_for(microgrid))


def dc_voltage_v(microgrid: Microgrid) -> float:
    """Returns the nominal voltage of a DC unit's bus, as given or by default."""
    return float(microgrid.dc_voltage_v or UNIT_PARAMETERS["dc_voltage_v"].default_for(microgrid))


def battery_values(scenario: Scenario, key: str) -> Floats:
    """Returns a battery's key, as given or by default, for each unit. Another source has NaN."""
    return np.array(
        [
            getattr(with_defaults(m, scenario.plant), key) if m.kind.stores_energy else np.nan
            for m in scenario.microgrids
        ]
    )


def _unit_values(microgrid: Microgrid, keys: Keys) -> dict[str, Any]:
    """Returns a unit's value for each field of `UnitKeys`, with 0 where a field does not apply."""
    types = ("", microgrid.type)
    return {
        key: (getattr(keys, key) or 0.0) if parameter.only_for in types else 0.0
        for key, parameter in UNIT_PARAMETERS.items()
    }


def _source_values(microgrid: Microgrid, keys: Keys) -> dict[str, float]:
    """Returns the unit's values of the parameters that are specific to its kind of source."""
    return {key: float(getattr(keys, key)) for key in microgrid.kind.own_parameters}


def limits_at_start_kw(
    microgrid: Microgrid, plant: PlantSettings, available_pv_kw: float | None
) -> tuple[float, float]:
    """Returns a unit's lowest and highest power at time 0, given its charge or sunlight."""
    if microgrid.kind.limits is None:
        return microgrid.p_min_kw, microgrid.p_max_kw
    keys = with_defaults(microgrid, plant)
    blank = dict.fromkeys(layout_of(microgrid.kind.fields).names or (), 0.0)
    unit = SimpleNamespace(
        **blank | _unit_values(microgrid, keys) | _source_values(microgrid, keys)
    )
    unit.step_s = plant.true_step_ms / 1000
    unit.available_pv_kw = microgrid.p_max_kw if available_pv_kw is None else available_pv_kw
    microgrid.kind.limits(unit)
    return unit.low_kw, unit.high_kw


def frequency_response(keys: Keys, plant: PlantSettings) -> dict[str, float]:
    """Returns the droop and the inertia that the AC grid sees, and a DC unit's `hz_per_v`."""
    if keys.type == "dc":
        hz_per_v = plant.droop_scale / keys.inverter_v_per_hz
        droop = keys.droop_kw_per_v / hz_per_v
        inertia = keys.capacitance_mf * keys.dc_voltage_v * KJ_PER_MF_V2 / hz_per_v
    else:
        hz_per_v = 0.0
        droop = keys.droop_kw_per_hz / plant.droop_scale
        inertia = keys.inertia_kw_s_per_hz or 0.0
        if keys.kind.is_inverter:  # its inertia is its droop times its power filter, which stays
            inertia /= plant.droop_scale
    return {"droop_kw_per_hz": droop, "inertia_kw_s_per_hz": inertia, "hz_per_v": hz_per_v}


def droop_kw_per_hz(microgrid: Microgrid, plant: PlantSettings) -> float:
    """Returns a unit's droop gain as the AC grid sees it, after `plant.droop_scale`."""
    return frequency_response(with_defaults(microgrid, plant), plant)["droop_kw_per_hz"]


def unit_config(scenario: Scenario, index: int, network: config.Network) -> config.UnitConfig:
    """Returns one unit's config, and refuses keys that its source cannot have together."""
    microgrid = scenario.microgrids[index]
    plant = scenario.plant
    keys = with_defaults(microgrid, plant)
    kind = microgrid.kind
    if kind.key_problem and (found := kind.key_problem(keys, microgrid.given_source_keys)):
        key, problem = found
        raise ScenarioError(("microgrids", index, key), problem)
    values = _unit_values(microgrid, keys) | frequency_response(keys, plant)
    values["coupling_pu"] = kind.network_reactance_pu(keys) or 1.0  # unused if it follows the grid
    values["sensor_resolution_hz"] = microgrid.resolution_hz(on_device=plant.kind.has_own_sensors)
    has_loops = plant.detailed and kind.is_inverter
    if has_loops and microgrid.type == "dc" and "coupling_pu" not in microgrid.given_source_keys:
        # An inductor sized for a larger source would leave the converter's inner loops unstable.
        values["coupling_pu"] *= max(keys.rating_kw / keys.rating_kva, 1.0)
    return config.UnitConfig(
        **values,
        name=microgrid.name,
        node=network.nodes[microgrid.bus or "common"],
        source=microgrid.source,
        parameters=_source_values(microgrid, keys),
        dc=microgrid.type == "dc",
        setpoint_delay_steps=round(microgrid.setpoint_delay_ms / plant.true_step_ms),
        timer_hz=microgrid.cycle_hz,
        channels=optional_channels(scenario, microgrid),
        inner=inner_loops(microgrid.inner, plant.frequency_hz) if has_loops else {},
        keeps_reactive_limits=kind.keeps_reactive_limits(keys),
    )


def _require_short_step(unit: config.UnitConfig, step_ms: float) -> None:
    """Refuses a time step that is too long for the unit's swing against a stiff bus.

    The swing is at ω = √(2π·rating/(X·M)), with X the coupling reactance and M the inertia.
    """
    synchronising_kw = unit.rating_kw / unit.coupling_pu
    rad_per_s = math.sqrt(2 * math.pi * synchronising_kw / unit.inertia_kw_s_per_hz)
    longest_ms = 1000 * _MOST_RAD_PER_STEP / rad_per_s
    if step_ms > longest_ms:
        raise ScenarioError(
            ("plant", "step_ms"),
            f"is too long for {unit.name}, which oscillates at {rad_per_s / 2 / math.pi:.3g} Hz. "
            f"Keep it below {longest_ms:.3g}, or give it more inertia or capacitance.",
        )


def plant_units(scenario: Scenario, network: config.Network) -> list[config.UnitConfig]:
    """Returns every unit's config, and refuses a time step that does not suit them."""
    units = [unit_config(scenario, index, network) for index in range(len(scenario.microgrids))]
    if sum(unit.setpoint_delay_steps for unit in units) > _MOST_DELAY_STEPS:
        problem = f"makes the set-point delays over {_MOST_DELAY_STEPS:,} steps in all. Raise it."
        raise ScenarioError(("plant", "step_ms"), problem)
    for unit in units:
        if unit.kind.forms_grid and scenario.plant.kind.built_from_scenario:
            _require_short_step(unit, scenario.plant.true_step_ms)
    return units

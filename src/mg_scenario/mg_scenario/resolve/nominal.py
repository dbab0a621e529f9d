"""The plant as the controllers and their tuning rules believe it to be: each unit's `nominal`."""

from dataclasses import replace
from typing import Any

from mg_plant.config import Network, UnitConfig
from mg_scenario.document import ScenarioError
from mg_scenario.resolve.units import frequency_response, unit_config, with_defaults
from mg_scenario.schema.microgrid import Microgrid
from mg_scenario.schema.scenario import PlantSettings, Scenario


def _beliefs(microgrid: Microgrid, plant: PlantSettings) -> tuple[Any, ...]:
    """Returns all that controllers and tuning rules take from the keys that `nominal` may hold."""
    keys, kind = with_defaults(microgrid, plant), microgrid.kind
    return (
        frequency_response(keys, plant),
        kind.lag_s(keys),
        kind.voltage_response(keys),
        kind.network_reactance_pu(keys),
        kind.stores_energy and keys.energy_kwh,
    )


def _believed(microgrid: Microgrid, index: int, plant: PlantSettings) -> Microgrid:
    """Returns a unit with its nominal values, and refuses one that would have no effect."""
    believed = microgrid.model_copy(update=microgrid.nominal_values)
    for key, value in microgrid.nominal_values.items():
        other = believed.model_copy(update={key: not value if value is True else 2 * value + 1})
        is_own = key in microgrid.kind.all_parameters
        if not is_own or _beliefs(other, plant) == _beliefs(believed, plant):
            problem = "neither this unit's controller nor its automatic gains use it. Remove it."
            raise ScenarioError(("microgrids", index, "nominal", key), problem)
    return believed


def as_believed(scenario: Scenario) -> Scenario:
    """Returns the scenario with each unit's nominal values in place of its true ones."""
    microgrids = [
        _believed(m, index, scenario.plant) if m.nominal else m
        for index, m in enumerate(scenario.microgrids)
    ]
    return scenario.model_copy(update={"microgrids": microgrids})


def believed_units(
    believed: Scenario, network: Network, units: list[UnitConfig]
) -> list[UnitConfig]:
    """Returns the units of `as_believed`. `plant.droop_scale` scales no nominal value."""
    found = list(units)
    for index, microgrid in enumerate(believed.microgrids):
        if values := microgrid.nominal_values:
            unit = unit_config(believed, index, network)
            scaled = values.keys() & {"droop_kw_per_hz", "inertia_kw_s_per_hz"}
            found[index] = replace(unit, **{key: values[key] for key in scaled})
    return found

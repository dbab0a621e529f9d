"""Reads one host's file of a site. It may lack the costs and the devices of other units."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from mg_analysis.scenarios import load_completed
from mg_common.channels import FREQUENCY
from mg_common.errors import InputError, listing, suggest
from mg_control.config import Conditions, ControllerConfig
from mg_control.design.objectives import ECONOMIC, objective_named
from mg_control.runtime.compiling.usage import needs_common_clock
from mg_plant.equipment.sources import SOURCES
from mg_scenario.resolve.description import Description
from mg_scenario.resolve.system import System, refuse_external, resolve
from mg_scenario.schema.scenario import Scenario

_NO_HOST = "unknown.invalid"  # a name that is reserved never to resolve
_NEARLY_FLAT = 1e-9
_OTHER_COST = {"a": 123.0, "b": 45.0}  # to see what depends on a cost that is unknown


class _StandIns:
    """Fills in the cost and the device of each unit that lacks them, and notes which did."""

    def __init__(self, cost: Mapping[str, float] | None = None) -> None:
        self.without_cost: list[int] = []
        self._cost = cost

    def __call__(self, data: dict[str, Any]) -> dict[str, Any]:
        units = data.get("microgrids")
        if not (isinstance(units, list) and all(isinstance(x, dict) for x in units)):
            return data  # which validation refuses
        given = [x["cost"] for x in units if isinstance(x.get("cost"), dict)]
        # A flat cost among the known ones leaves the range of incremental costs as it is.
        cost = self._cost or {"a": _NEARLY_FLAT, "b": given[0].get("b", 0.0) if given else 0.0}
        control = data.get("control")
        name = (isinstance(control, dict) and control.get("objective")) or ECONOMIC.name
        objective = objective_named(str(name).strip().lower(), costs_are_given=any(given))
        filled = []
        for index, unit in enumerate(units):
            kind = SOURCES.get(str(unit.get("source")).strip().lower())
            needs_cost = objective.has_costs and (kind is None or kind.needs_cost)
            if unit.get("cost") is None and needs_cost:
                self.without_cost.append(index)
                unit = unit | {"cost": dict(cost)}
            filled.append(unit | {"device": unit.get("device") or {"host": f"{index}.{_NO_HOST}"}})
        return data | {"microgrids": filled}


def _load(source: str, overrides: Mapping[str, Any], stand_ins: _StandIns) -> Scenario:
    on_devices = {**overrides, "plant.model": "modbus", "duration_s": "open"}
    return load_completed(source, on_devices, stand_ins)


def _rounded_up(price: float) -> float:
    """Returns the next power of two above a positive price, and 0 for any other."""
    return 2.0 ** math.ceil(math.log2(price)) if price > 0 else 0.0


def _on_site(config: ControllerConfig, *, has_all_costs: bool) -> ControllerConfig:
    """Returns a controller without the delays and losses that a run only imitates."""
    peers = tuple(replace(x, delay_low_ms=0.0, delay_high_ms=0.0, loss=0.0) for x in config.peers)
    config = replace(config, peers=peers, measurement_delay_ms=0.0)
    if has_all_costs:
        return config
    # The range is published, and would otherwise be the two ends of this unit's own cost curve.
    floor, cap = 0.0 - _rounded_up(-config.price_floor), _rounded_up(config.price_cap)
    return replace(config, price_floor=floor, price_cap=cap)


def site_system(source: str, overrides: Mapping[str, Any]) -> System:
    """Resolves a site's file, with a stand-in for each cost or device that it leaves out.

    The description's `unknown_costs` names the units whose cost is a stand-in.
    """
    stand_ins = _StandIns()
    scenario = _load(source, overrides, stand_ins)
    refuse_external(scenario, "a site with no centre")
    if needs_common_clock(scenario.law):
        raise scenario.document.error(
            ("control", "algorithm"),
            f"{scenario.law_name} compares times from several controllers, and here each has its "
            "own clock. Use rtasdpd, rtsdpd or dapi. If a law of your own sends no times, give it "
            "`needs_common_clock = False`.",
        )
    system = resolve(scenario)
    unknown = [scenario.names[index] for index in stand_ins.without_cost]
    controllers = [_on_site(x, has_all_costs=not unknown) for x in system.controllers]
    system = replace(system, controllers=controllers, conditions=Conditions())
    return system.described_with(site=True, unknown_costs=unknown)


def notes_on_site(system: System) -> list[str]:
    """Returns the notes on how a site's file was read, and on what a site leaves out of it."""
    found = system.scenario.document.notes
    notes = [note for note, key in found.items() if key != ("requirements",)]  # nothing is judged
    if system.plant.events or system.plant.sensor_faults:
        notes.append("Left out, since a site has no common clock: events.")
    return notes


def _gains(system: System, index: int) -> dict[str, Any]:
    """A controller's gains and derived values, less those of a steady start, which it never has."""
    settings = system.controllers[index].settings[FREQUENCY]
    return {name: x for name, x in settings.items() if not name.startswith("initial_")}


def unit_system(source: str, overrides: Mapping[str, Any], unit: str) -> tuple[System, int]:
    """Resolves a site's file for the host of one unit, and returns it with that unit's index.

    It refuses a file that lacks the unit's own cost or device, or costs that its gains depend on.
    """
    system = site_system(source, overrides)
    scenario = system.scenario
    names = [name.lower() for name in scenario.names]
    if unit.lower() not in names:
        problem = f"--unit: {scenario.document.name} has no unit '{unit}'."
        raise InputError(f"{problem} {suggest(unit, scenario.names)}")
    index = names.index(unit.lower())
    unknown = Description.from_text(system.plant.description).unknown_costs
    if scenario.names[index] in unknown:
        problem = "a controller needs its own unit's cost. Add it, with a and b."
        raise scenario.document.error(("microgrids", index, "cost"), problem)
    if system.plant.devices[index].host.endswith(_NO_HOST):
        problem = "a controller needs its own unit's device. Add it, with host and port."
        raise scenario.document.error(("microgrids", index, "device"), problem)
    if unknown:
        other = _gains(resolve(_load(source, overrides, _StandIns(_OTHER_COST))), index)
        if moved := [name for name, x in _gains(system, index).items() if x != other.get(name)]:
            gains = [name for name in moved if name in scenario.law.parameters]
            what = listing(gains, 4) if gains else f"what {scenario.law_name} derives"
            raise scenario.document.error(
                ("control", "gains"),
                f"{what} would follow from the cost of {listing(unknown, 3)}, which this file "
                "lacks. Add those costs. Or give this unit's gains, with any gap_burden at 0: "
                "`tickgrid check WHOLE_SITE --set plant.model=modbus` shows them.",
            )
    return system, index

"""An outside plant's part of the plant's data, and what a scenario may not ask of such a plant."""

import os
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mg_common.errors import require_extra
from mg_control.design.dispatch import DispatchProblem
from mg_plant.config import Network, PlantConfig, Start, UnitConfig
from mg_plant.outside_config import OutsideConfig
from mg_scenario.document import ScenarioError
from mg_scenario.resolve.devices import device_config
from mg_scenario.resolve.start import SteadyState
from mg_scenario.schema.requirements import SETTLE_WITHIN_S
from mg_scenario.schema.scenario import Scenario

_TIMEOUT_S = 20.0


def without_disturbances(scenario: Scenario) -> Scenario:
    """Returns the scenario without load steps, switching, profile, relays and `settle_within_s`.

    It notes what was left out in the scenario's document. This lets one file serve both the
    simulator and real devices, which a run cannot disturb.
    """
    events = [x for x in scenario.events if not x.kind.disturbs_power_balance]
    parts = {
        "load steps and switching": len(events) < len(scenario.events),
        "profile": bool(scenario.profile),
        "relays": scenario.has_relays,
        "settle_within_s": SETTLE_WITHIN_S.value_in(scenario.requirements) is not None,
    }
    if left_out := [name for name, present in parts.items() if present]:
        note = f"Left out, since a run cannot disturb or protect devices: {', '.join(left_out)}."
        scenario.document.notes[note] = ("plant", "model")
    microgrids = [m.model_copy(update={"protection": None}) for m in scenario.microgrids]
    kept = {"events": events, "profile": None, "relays": [], "microgrids": microgrids}
    untimed = scenario.requirements.model_copy(update={"settle_within_s": None})
    return scenario.model_copy(update=kept | {"requirements": untimed})


def refuse_what_would_be_ignored(scenario: Scenario) -> None:
    """Refuses a profile, relays or a law that an outside plant (Python, FMU, Modbus) cannot follow.

    Otherwise the verdict would speak of a run that did not take place.
    """
    if scenario.profile:
        problem = "an outside plant has its own loads. Remove this, and move them there."
        raise ScenarioError(("profile",), problem)
    if scenario.has_relays:
        presets = [i for i, microgrid in enumerate(scenario.microgrids) if microgrid.protection]
        path = ("relays",) if scenario.relays else ("microgrids", presets[0], "protection")
        raise ScenarioError(path, "relays act on the built-in plant. Move this into your own.")
    if not scenario.law.traits.sees_losses:
        raise ScenarioError(
            ("control", "algorithm"),
            f"{scenario.law_name} must be told the demand, which an outside plant does not report. "
            "Use a law that acts on frequency.",
        )
    if scenario.controls_voltage and not scenario.plant.kind.takes_voltage_offsets:
        problem = "a run writes only active power to a device. Set no voltage offset."
        raise ScenarioError(("control", "voltage"), problem)
    for name, signals in (scenario.plant.signals or {}).items():
        lacking = [x for x in ("q_kvar", "voltage_pu", "voltage_offset_pu") if not vars(signals)[x]]
        if lacking and scenario.controls_voltage and scenario.plant.kind.maps_signals:
            problem = f"voltage control needs {' and '.join(lacking)}. Name the FMU's variables."
            raise ScenarioError(("plant", "signals", name.lower()), problem)


def assumed_start(
    problem: DispatchProblem, network: Network, units: Sequence[UnitConfig], demand_kw: float | None
) -> SteadyState:
    """Returns an assumed starting state for an outside plant, without solving a power flow.

    The units are at the cheapest dispatch for `demand_kw`, or for the scenario's load if that is
    None. This serves the tuning rules and `tickgrid check`. A run starts from what the plant
    reports.
    """
    if demand_kw is None:
        demand_kw = sum(network.load_kw) + sum(unit.load_kw for unit in units)
    optimum = problem.solve(demand_kw)
    setpoint_kw = optimum.p_kw.tolist()
    phasors = len(network.load_kw) + len(units)
    nothing = [0.0] * len(units)
    start = Start([1.0] * phasors, [0.0] * phasors, setpoint_kw, 0.0, setpoint_kw, nothing, nothing)
    ratings_kw = np.array([unit.rating_kw for unit in units])
    shares_kw = demand_kw * ratings_kw / ratings_kw.sum()
    local_kw = np.array([unit.load_kw for unit in units])
    return SteadyState(start, problem, local_kw, shares_kw, 0.0, optimum.marginal_cost)


def _plant_file(scenario: Scenario) -> str:
    """Returns `plant.file`, or refuses one that is missing, of another kind, or named by a bag."""
    key = ("plant", "file")
    file = scenario.plant.file
    suffix = scenario.plant.kind.file_suffix
    if file is None:
        raise ScenarioError(key, f"this model needs it. Name the plant's {suffix} file.")
    if scenario.loaded.plant_file_from_bag:
        problem = f"a bag's plant is never run. Override this key with your own {suffix} file."
        raise ScenarioError(key, problem)
    if not os.path.isfile(file):
        raise ScenarioError(
            key, f"there is no file {file}. Give a path from the scenario's folder."
        )
    if not file.lower().endswith(suffix):
        raise ScenarioError(key, f"this model takes a {suffix} file. Change this, or plant.model.")
    return file


def plant_in_file(scenario: Scenario) -> OutsideConfig:
    """Returns what a Python file and an FMU both need: the file, its parameters and time limits."""
    settings = scenario.plant
    return OutsideConfig(
        model=settings.model,
        file=_plant_file(scenario),
        parameters=settings.parameters or {},
        timeout_s=settings.timeout_s or _TIMEOUT_S,
        start_timeout_s=scenario.graph.start_timeout_s,
    )


def with_outside_plant(plant: PlantConfig, scenario: Scenario) -> PlantConfig:
    """Returns the plant's configuration with the scenario's devices or Python file."""
    settings = scenario.plant
    if settings.kind.writes_to_devices:
        require_extra("modbus", "pymodbus", "plant.model: modbus")
        require_extra("modbus", "sunspec2", "plant.model: modbus")
        return replace(plant, devices=[device_config(scenario, i) for i in range(len(plant.units))])
    return replace(plant, outside=plant_in_file(scenario))

"""Turns a scenario into the plant and the controllers that both ways of running start from."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

from mg_common import wire
from mg_common.recording import Event
from mg_control.config import DEMAND_DRIVEN, ControllerConfig
from mg_control.dispatch import DispatchProblem
from mg_control.steps import Steps, TuningProblem
from mg_plant.config import PlantConfig
from mg_scenario.files.document import ScenarioError
from mg_scenario.load import scenario_text
from mg_scenario.resolve import grid
from mg_scenario.resolve.communication import communication_links
from mg_scenario.resolve.controllers import choose_steps, controller_configs, tuning_problem
from mg_scenario.resolve.start import SteadyState, steady_state
from mg_scenario.schema.scenario import Scenario


@dataclass(frozen=True)
class System:
    scenario: Scenario
    problem: DispatchProblem
    start: SteadyState
    tuning: TuningProblem
    steps: Steps
    plant: PlantConfig
    controllers: list[ControllerConfig]

    @cached_property
    def text(self) -> str:
        return scenario_text(self.scenario)

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.text.encode()).hexdigest()[:16]


def scheduled_events(scenario: Scenario) -> list[Event]:
    """In order of time, without those that come after the end."""
    return [
        Event(x.at_s, x.type, *(x.between or (x.microgrid or "", "")), x.bus or "", x.kw or 0.0)
        for x in sorted(scenario.events, key=lambda event: event.at_s)
        if scenario.duration_s is None or x.at_s < scenario.duration_s
    ]


def _measurement_steps(scenario: Scenario) -> int:
    steps = 1000 / scenario.plant.measurement_hz / scenario.plant.step_ms
    if abs(steps - round(steps)) > 1e-3 * steps:
        step_ms = 1000 / scenario.plant.measurement_hz / max(1, round(steps))
        problem = f"its period is not a whole number of steps. Set plant.step_ms={step_ms:.6g}."
        raise ScenarioError(("plant", "measurement_hz"), problem)
    return round(steps)


def _resolve(scenario: Scenario) -> System:
    problem, links = grid.dispatch_problem(scenario), communication_links(scenario)
    network, profile = grid.plant_network(scenario), grid.plant_profile(scenario)
    units = grid.plant_units(scenario, network)
    blind = scenario.control.algorithm in DEMAND_DRIVEN
    start = steady_state(problem, network, units, profile, blind)
    tuning = tuning_problem(scenario, problem, units, links)
    steps = choose_steps(scenario, tuning)
    plant = PlantConfig(
        nominal_hz=scenario.plant.frequency_hz,
        step_ns=round(scenario.plant.step_ms * wire.NS_PER_MS),
        measurement_steps=_measurement_steps(scenario),
        duration_s=scenario.duration_s,
        seed=scenario.seed,
        frequency_noise_hz=scenario.plant.noise.frequency_hz,
        dc_voltage_noise_v=scenario.plant.noise.dc_voltage_v,
        network=network,
        units=units,
        profile=profile,
        start=start.plant,
        events=scheduled_events(scenario),
        links=[(units[link.ends[0]].name, units[link.ends[1]].name) for link in links],
    )
    controllers = controller_configs(scenario, problem, units, links, tuning, steps, start)
    return System(scenario, problem, start, tuning, steps, plant, controllers)


def resolve(scenario: Scenario) -> System:
    """Also makes the checks that need the whole picture, such as a feasible start."""
    with scenario._source.reporting():
        return _resolve(scenario)

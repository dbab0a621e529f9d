"""Turns a scenario into the plant and the controllers that both ways of running start from."""

import hashlib
import json
import os
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from mg_common.channels import FREQUENCY
from mg_common.errors import InputError
from mg_common.events import Target
from mg_common.jit import Job
from mg_common.process import without_collection
from mg_common.recording import Mode
from mg_common.remembered import remembered_by_value
from mg_common.units import NS_PER_MS
from mg_control.config import Conditions, ControllerConfig
from mg_control.design.dispatch import DispatchProblem
from mg_control.design.tuning import Grid
from mg_control.runtime.compiling.calling import compiled
from mg_plant.builtin.building import start_problems
from mg_plant.builtin.small_signal import least_damped
from mg_plant.config import PlantConfig, Profiled, SynchroLimits
from mg_scenario.document import ScenarioError
from mg_scenario.files.law import reload_laws
from mg_scenario.files.objective import target_function
from mg_scenario.resolve import attacks, fmu, grid, outside
from mg_scenario.resolve.communication import (
    by_pair,
    communication_links,
    link_conditions,
    refuse_what_the_laws_cannot_use,
)
from mg_scenario.resolve.controllers import controller_configs, with_settings
from mg_scenario.resolve.costs import dispatch_problem
from mg_scenario.resolve.criteria import plant_criteria
from mg_scenario.resolve.description import Description
from mg_scenario.resolve.detailed import refuse_what_has_no_dynamics
from mg_scenario.resolve.events import plant_events, refuse_impossible_changes
from mg_scenario.resolve.gains import Gains, choose_gains, grid_for_tuning, law_settings
from mg_scenario.resolve.nominal import as_believed, believed_units
from mg_scenario.resolve.relays import plant_relays
from mg_scenario.resolve.start import SteadyState, steady_state
from mg_scenario.resolve.units import limits_at_start_kw, plant_units
from mg_scenario.schema.requirements import ROCOF_WINDOW_MS
from mg_scenario.schema.scenario import Scenario

_MOST_TOPICS = 65_535
_OTHER_TOPICS = 16  # at most: those of the plant and the run


@dataclass(frozen=True)
class System:
    """A scenario with every default, initial state and gain worked out."""

    scenario: Scenario
    problem: DispatchProblem
    start: SteadyState
    tuning: Grid
    gains_by_role: dict[str, Gains]
    plant: PlantConfig
    controllers: list[ControllerConfig]
    conditions: Conditions

    @cached_property
    def text(self) -> str:
        return self.scenario.as_text()

    @property
    def gains(self) -> Gains:
        """The frequency law's gains."""
        return self.gains_by_role[FREQUENCY]

    def with_gains(self, gains: Gains) -> "System":
        """Returns the system with other gains for the frequency law."""
        own = law_settings(self.scenario.law, self.tuning, gains).of_each
        controllers = with_settings(self.controllers, own)
        by_role = self.gains_by_role | {FREQUENCY: gains}
        return replace(self, gains_by_role=by_role, controllers=controllers)

    def with_seed(self, seed: int) -> "System":
        """Returns the system with another random seed. The start and the gains stay the same."""
        return replace(
            self,
            scenario=self.scenario.model_copy(update={"seed": seed}),
            plant=replace(self.plant, seed=seed),
            controllers=[replace(config, seed=seed) for config in self.controllers],
        )

    def described_with(self, **changes: Any) -> "System":
        """Returns the system with these fields replaced in the `Description` that it records."""
        description = replace(Description.from_text(self.plant.description), **changes)
        return replace(self, plant=replace(self.plant, description=description.as_text()))

    def with_warning(self, warning: str) -> "System":
        """Returns the system with a warning, which the run records and its summary shows."""
        known = Description.from_text(self.plant.description)
        return self.described_with(warnings=[*known.warnings, warning])

    @property
    def digest(self) -> str:
        """A hash of the scenario and its laws' sources, by which hosts see that they agree."""
        text = self.text
        for law in self.scenario.laws.values():
            if law.source is not None:  # each host may keep the file in another place
                text = text.replace(json.dumps(law.reference, ensure_ascii=False), law.source)
        if source := self.scenario.loaded.objective_source:
            path = self.scenario.control.objective
            text = text.replace(json.dumps(path, ensure_ascii=False), source)
        if file := self.scenario.plant.file:
            text = text.replace(json.dumps(file, ensure_ascii=False), os.path.basename(file))
        return hashlib.sha256(text.encode()).hexdigest()[:16]


def refuse_external(scenario: Scenario, where: str) -> None:
    """Refuses a scenario in which a user's own ROS node controls a microgrid (`external: true`).

    `where` names, for the message, the kind of run in which such a node cannot take part.
    """
    for index, microgrid in enumerate(scenario.microgrids):
        if microgrid.external:
            raise scenario.document.error(
                ("microgrids", index, "external"),
                f"your own node cannot take part in {where}. Use `tickgrid run` in real time, or "
                "--set 'microgrids.*.external=false'.",
            )


def law_jobs(scenario: Scenario) -> list[Job]:
    """Returns a job that compiles each law, or none if the laws run as plain Python."""
    laws = scenario.laws.values() if scenario.control.compiled else []
    return [partial(compiled, law) for law in laws]


def compile_laws(scenario: Scenario) -> None:
    for job in law_jobs(scenario):
        job()


def _measurement_steps(scenario: Scenario) -> int:
    """Returns the number of time steps in a measurement period, and refuses a fractional number."""
    steps = 1000 / scenario.plant.measurement_hz / scenario.plant.step_ms
    if abs(steps - round(steps)) > 1e-3 * steps:
        step_ms = 1000 / scenario.plant.measurement_hz / max(1, round(steps))
        problem = (
            f"its period is not a whole number of time steps. Set plant.step_ms={step_ms:.6g}."
        )
        raise ScenarioError(("plant", "measurement_hz"), problem)
    return round(steps) * scenario.plant.substeps


@without_collection()
def _resolve(scenario: Scenario) -> System:
    laws = scenario.laws
    kind = scenario.plant.kind
    believed = as_believed(scenario)
    problem = dispatch_problem(believed)
    if scenario.law_sources:  # so that a mistake in one is found before anything starts
        compile_laws(scenario)
    # A law with no message still keeps the links that events name, so that they stay valid.
    named = any(event.target is Target.LINK for event in scenario.events)
    links = communication_links(scenario) if scenario.has_links or named else []
    refuse_what_the_laws_cannot_use(scenario, links)
    false_data = attacks.false_data(scenario, links)
    network = grid.plant_network(scenario)
    units = plant_units(scenario, network)
    profile = grid.plant_profile(scenario, network)
    available_pv_kw = profile.at_start_kw(Profiled.AVAILABLE_PV)
    limits_kw = [
        limits_at_start_kw(m, scenario.plant, available_pv_kw.get(i))
        for i, m in enumerate(scenario.microgrids)
    ]
    low_kw, high_kw = np.array(limits_kw, float).T
    if kind.detailed:
        refuse_what_has_no_dynamics(scenario.network)
    at_start = replace(problem, p_min_kw=low_kw, p_max_kw=high_kw)
    if kind.built_from_scenario:
        start = steady_state(scenario, at_start, network, units, profile)
    else:
        outside.refuse_what_would_be_ignored(scenario)
        if scenario.objective.is_users:  # so that a mistake in its file is found before the run
            target_function(scenario)
        start = outside.assumed_start(problem, network, units, None)
    nominal_units = believed_units(believed, network, units)
    tuning = grid_for_tuning(believed, problem, network, nominal_units, links, start)
    gains = {role: choose_gains(scenario, role, tuning) for role in laws}
    plant = PlantConfig(
        nominal_hz=scenario.plant.frequency_hz,
        step_ns=round(scenario.plant.true_step_ms * NS_PER_MS),
        measurement_steps=_measurement_steps(scenario),
        duration_s=scenario.duration_s,
        seed=scenario.seed,
        frequency_noise_hz=scenario.plant.noise.frequency_hz,
        dc_voltage_noise_v=scenario.plant.noise.dc_voltage_v,
        network=network,
        units=units,
        profile=profile,
        start=start.plant,
        events=plant_events(scenario, links),
        sensor_faults=attacks.sensor_faults(scenario),
        links=[(units[link.ends[0]].name, units[link.ends[1]].name) for link in by_pair(links)],
        rocof_window_s=ROCOF_WINDOW_MS.value_in(scenario.requirements) / 1000,
        synchro_limits=SynchroLimits(**scenario.plant.synchro_check.model_dump()),
        relays=plant_relays(scenario, network),
        criteria=plant_criteria(scenario, network),
        external=[microgrid.name for microgrid in scenario.microgrids if microgrid.external],
        kind=kind,
        description=Description.of(scenario).with_gains(gains).as_text(),
    )
    for index, key, why in start_problems(plant) if kind.built_from_scenario else ():
        raise ScenarioError(("microgrids", index, key), why)
    own = {role: law_settings(law, tuning, gains[role]) for role, law in laws.items()}
    controllers = controller_configs(
        believed, problem, nominal_units, links, own, start, false_data
    )
    refuse_impossible_changes(scenario, controllers)
    conditions = replace(link_conditions(scenario, links), attacks=false_data)
    return System(scenario, problem, start, tuning, gains, plant, controllers, conditions)


def _resolve_on_fmu(scenario: Scenario) -> System:
    """Resolves a scenario whose plant is an FMU, whose step may change the rate of measurements."""
    fitted = fmu.fit_fmu(scenario)
    system = _resolve(scenario.model_copy(update={"plant": fitted.settings}))
    fmu.refuse_events(fitted.config, system.plant.events)
    system = replace(system, plant=replace(system.plant, outside=fitted.config))
    notes = [*scenario.document.notes, *fitted.notes]
    return system.described_with(notes=notes, warnings=fitted.warnings)


_remembered_modes = remembered_by_value(least_damped)


def _modes(plant: PlantConfig) -> list[Mode]:
    """Returns the plant's least damped modes, cached across the seeds and events of a study."""
    return _remembered_modes(replace(plant, seed=0, events=[], duration_s=None, description=""))


def modes_under(scenario: Scenario, model: str) -> list[Mode]:
    """Returns the plant's least damped modes with `plant.model` set to `model`.

    It raises an InputError if the scenario cannot run with that model.
    """
    plant = scenario.plant.model_copy(update={"model": model})
    with scenario.document.reporting():
        return _modes(_resolve(scenario.model_copy(update={"plant": plant})).plant)


def resolve(scenario: Scenario, *, needs_plant_file: bool = True) -> System:
    """Works out the plant and the controllers of a scenario, and refuses one that cannot start.

    `needs_plant_file` is false where the caller passes its own plant object, so that the scenario's
    `plant.file` or devices are not set up.
    """
    kind = scenario.plant.kind
    if not kind.takes_disturbances:
        scenario = outside.without_disturbances(scenario)
    reload_laws(scenario)
    with scenario.document.reporting():
        if needs_plant_file and kind.maps_signals:
            return _resolve_on_fmu(scenario)
        system = _resolve(scenario)
        if needs_plant_file and not kind.built_from_scenario:
            system = replace(system, plant=outside.with_outside_plant(system.plant, scenario))
    if not kind.built_from_scenario:
        return system
    modes = _modes(system.plant) if kind.detailed else []
    if not kind.detailed and any(m.inner for m in scenario.microgrids):
        with suppress(InputError):  # the verdict then says that they were not modelled
            modes = modes_under(scenario, "detailed")
    return system.described_with(least_damped=modes[0]) if modes else system


def refuse_too_many_topics(system: System) -> None:
    """Refuses a system with more topics than a bag can hold, since MCAP numbers them in 16 bits."""
    count = _OTHER_TOPICS + sum(
        2 + len(config.channels) + sum(x.sends + x.hears + x.records_sent for x in config.peers)
        for config in system.controllers
    )
    if count > _MOST_TOPICS:
        problem = (
            f"makes about {count:,} topics, and a bag holds {_MOST_TOPICS:,}. Use mesh or ring, or "
            "tickgrid.simulate in Python, which writes no bag."
        )
        raise system.scenario.document.error(("communication", "topology"), problem)

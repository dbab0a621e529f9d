"""All that the node of `tickgrid control` is started with."""

import gc
import multiprocessing
import signal
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from mg_common.channels import FREQUENCY
from mg_common.process import signal_when_parent_dies
from mg_control.config import ControllerConfig
from mg_control.runtime.finding import built_in_law, users_law
from mg_control.runtime.loading.declaration import Laws
from mg_plant.config import PlantConfig


@dataclass(frozen=True)
class UnitSetup:
    config: ControllerConfig
    laws: Laws
    plant: PlantConfig
    folder: Path  # for what must outlast the process
    namespace: str
    log_level: str
    write_devices: bool


def _resolve(
    source: str, assignments: list[str], unit: str
) -> tuple[ControllerConfig, str | None, PlantConfig, list[str]]:
    gc.freeze()  # a fork must not free its parent's objects, whose threads it lacks
    from mg_bringup.site.system import notes_on_site, unit_system
    from mg_scenario.overrides import parse_assignments

    system, index = unit_system(source, parse_assignments(assignments), unit)
    law_source = system.scenario.law.source
    return system.controllers[index], law_source, system.plant, notes_on_site(system)


def read_unit(
    source: str, assignments: list[str], unit: str
) -> tuple[ControllerConfig, Laws, PlantConfig, list[str]]:
    """Returns a unit's controller and laws, the site's plant, and the notes on how they were read.

    A short-lived process reads the file, since the libraries for that would stay in memory.
    """
    fork = multiprocessing.get_context("fork")
    with ProcessPoolExecutor(1, fork, signal_when_parent_dies, (signal.SIGKILL,)) as pool:
        config, text, plant, notes = pool.submit(_resolve, source, assignments, unit).result()
    law = built_in_law(config.algorithm) if text is None else users_law(config.algorithm, text)
    return config, {FREQUENCY: law}, plant, notes

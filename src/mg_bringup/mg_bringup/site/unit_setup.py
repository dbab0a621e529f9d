"""All that the node of `tickgrid control` is started with."""

from dataclasses import dataclass
from pathlib import Path

from mg_control.config import ControllerConfig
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

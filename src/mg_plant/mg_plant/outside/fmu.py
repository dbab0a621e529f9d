"""A co-simulation FMU, of FMI 2 or 3, as a `Plant`. FMPy makes the calls."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import fmpy
import numpy as np
from fmpy.fmi1 import FMICallException

from mg_common.events import GENERATOR_ON, Event
from mg_plant.backend import PlantError
from mg_plant.outside.fmu_signals import INPUT_OF_EVENT, OUTPUTS, REAL_TYPES, parameters_by_key
from mg_plant.outside.interface import Commands, Plant, Readings
from mg_plant.outside_config import OutsideConfig, Variable


class FmuPlant(Plant):
    def __init__(self, config: OutsideConfig) -> None:
        self._config = config
        self._time_s = 0.0
        self._stepping = False
        self._signals: list[dict[str, Variable]] = []  # in the order of the microgrids
        try:
            self._description = fmpy.read_model_description(config.file, validate=False)
            folder = fmpy.extract(config.file)
            self._fmu = fmpy.instantiate_fmu(folder, self._description, "CoSimulation")
        except Exception as error:
            raise PlantError(f"cannot be loaded: {error}".rstrip(".") + ".") from None
        self._is_fmi2 = self._description.fmiVersion == "2.0"
        self._variables = {x.name: x for x in self._description.modelVariables}

    def start(self, names: Sequence[str]) -> Readings:
        self._signals = [self._config.signals[name] for name in names]
        parameters = parameters_by_key(self._description)
        with self._calling():
            if self._is_fmi2:
                self._fmu.setupExperiment(startTime=0.0)
            for key, value in self._config.parameters.items():
                self._set(Variable(parameters[key.lower()][0].name), value)
            self._fmu.enterInitializationMode()
            self._fmu.exitInitializationMode()
            return self._read()

    def advance(self, to_s: float, commands: Commands) -> Readings:
        # Without the rounding, an FMU that needs a fixed step would see one that varies.
        step_s = round(to_s - self._time_s, 9)
        with self._calling():
            for signals, p_kw, offset_pu in zip(
                self._signals, commands.p_kw, commands.voltage_offset_pu, strict=True
            ):
                self._set(signals["setpoint_kw"], p_kw)
                if "voltage_offset_pu" in signals:
                    self._set(signals["voltage_offset_pu"], offset_pu)
            outcome = self._fmu.doStep(self._time_s, step_s)
            if not self._is_fmi2 and outcome[1]:
                raise PlantError("asked to end the simulation.")
            self._time_s = to_s
            return self._read()

    def apply(self, event: Event) -> None:
        signal = INPUT_OF_EVENT[event.type]
        variable = self._config.signals[event.microgrid][signal]
        with self._calling():
            if signal == GENERATOR_ON:
                self._set(variable, event.type == GENERATOR_ON)
            else:
                self._set(variable, self._get(variable) + event.kw)

    def close(self) -> None:
        if self._stepping:  # the standard allows no `terminate` after an error
            with self._calling():
                self._fmu.terminate()

    @contextmanager
    def _calling(self) -> Iterator[None]:
        self._stepping = False
        try:
            yield
        except FMICallException as error:
            raise PlantError(f"failed: {error} Its own log, if any, is above.") from None
        self._stepping = True

    def _get(self, signal: Variable) -> float:
        variable = self._variables[signal.name]
        (raw,) = getattr(self._fmu, f"get{variable.type}")([variable.valueReference])
        return float(raw * signal.scale + signal.offset)

    def _set(self, signal: Variable, value: float) -> None:
        variable = self._variables[signal.name]
        raw = (float(value) - signal.offset) / signal.scale
        if variable.type not in REAL_TYPES:
            raw = round(raw)
        getattr(self._fmu, f"set{variable.type}")([variable.valueReference], [raw])

    def _read(self) -> Readings:
        values: dict[str, Any] = {}
        for name in OUTPUTS:
            if any(name in signals for signals in self._signals):
                left_out = 1.0 if name == "online" else np.nan
                values[name] = [
                    self._get(x[name]) if name in x else left_out for x in self._signals
                ]
        return Readings(**values)

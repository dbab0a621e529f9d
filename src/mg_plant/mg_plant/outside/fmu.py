"""A co-simulation FMU, of FMI 2 or 3, as a `Plant`. FMPy makes the calls.

The state machines of both versions forbid a get after a set, unless a step lies between them. So
the inputs are kept here and set just before a step, and the outputs are read just after one.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import fmpy
import numpy as np
from fmpy.fmi1 import FMICallException

from mg_common.events import GENERATOR_ON, Event
from mg_common.units import to_ns
from mg_plant.backend import PlantError
from mg_plant.outside.calls import Expected
from mg_plant.outside.fmu_signals import INPUT_OF_EVENT, INPUTS, OUTPUTS
from mg_plant.outside.fmu_step import can_shorten_a_step
from mg_plant.outside.fmu_variables import Element, elements_by_name, parameters_by_key
from mg_plant.outside.interface import Commands, Plant, Readings
from mg_plant.outside_config import OutsideConfig, Variable

_REAL_TYPES = ("Real", "Float64", "Float32")
_NO_POWER_SHARE = 0.01  # of the set-points

Reference = tuple[str, int]
Values = dict[Reference, list[float]]
"""The values of some variables. A scalar has one, and an array is read and written whole."""


class FmuPlant(Plant):
    """Steps an FMU at `config.step_s`, as often as it takes to reach each exchange."""

    def __init__(self, config: OutsideConfig, expected: Expected) -> None:
        try:
            description = fmpy.read_model_description(config.file, validate=False)
            self._fmu = fmpy.instantiate_fmu(fmpy.extract(config.file), description, "CoSimulation")
        except Exception as error:
            raise PlantError(f"cannot be loaded: {error}".rstrip(".") + ".") from None
        self._config = config
        self._expected = expected
        self._is_fmi2 = description.fmiVersion == "2.0"
        self._elements = elements_by_name(description, config.parameters)
        self._signals = [config.signals[name] for name in expected.names]
        self._can_shorten_a_step = can_shorten_a_step(description)
        self._step_ns = to_ns(config.step_s)
        self._time_ns = 0
        self._inputs: Values = {}
        self._stepping = False

    def start(self, names: Sequence[str]) -> Readings:
        with self._calling():
            self._initialise()
            self._inputs = self._get(INPUTS)
            readings = self._read()
            if self._are_placeholders(readings):  # some FMUs compute nothing until they step
                self._step_to(self._step_ns)
                readings = self._read()
        return readings

    def advance(self, to_s: float, commands: Commands) -> Readings:
        for signals, p_kw, offset_pu in zip(
            self._signals, commands.p_kw, commands.voltage_offset_pu, strict=True
        ):
            self._store(signals["setpoint_kw"], p_kw)
            if "voltage_offset_pu" in signals:
                self._store(signals["voltage_offset_pu"], offset_pu)
        with self._calling():
            self._step_to(to_ns(to_s))
            return self._read()

    def apply(self, event: Event) -> None:
        signal = INPUT_OF_EVENT[event.type]
        variable = self._config.signals[event.microgrid][signal]
        if signal == GENERATOR_ON:
            self._store(variable, event.type == GENERATOR_ON)
        else:
            self._store(variable, self._value(variable, self._inputs) + event.kw)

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

    def _initialise(self) -> None:
        """Sets each of the scenario's parameters in the state that the standard has for it."""
        by_key = parameters_by_key(self._elements)
        by_causality: dict[str, Values] = {}
        for key, value in self._config.parameters.items():
            (element,) = by_key[key.lower()]
            values = by_causality.setdefault(element.variable.causality, {})
            values.setdefault(element.reference, element.start_values())[element.index] = value
        inputs = by_causality.pop("input", {})
        if structural := by_causality.pop("structuralParameter", {}):
            self._fmu.enterConfigurationMode()
            self._set(structural)
            self._fmu.exitConfigurationMode()
        if self._is_fmi2:
            self._fmu.setupExperiment(startTime=0.0)
        for values in by_causality.values():
            self._set(values)
        self._fmu.enterInitializationMode()
        self._set(inputs)
        self._fmu.exitInitializationMode()

    def _are_placeholders(self, readings: Readings) -> bool:
        """Whether the first readings are implausible, or show no power despite the set-points."""
        held_kw = [self._value(signals["setpoint_kw"], self._inputs) for signals in self._signals]
        delivers = np.abs(readings.p_kw).sum() >= _NO_POWER_SHARE * np.abs(held_kw).sum()
        return not delivers or bool(self._expected.problem_at_start(readings))

    def _step_to(self, end_ns: int) -> None:
        """Steps on to this time, or to the end of the step that it falls in if that is fixed."""
        step_ns, step_s = self._step_ns, self._config.step_s
        if self._time_ns < end_ns:
            self._set(self._inputs)
        while self._time_ns < end_ns:
            length_ns = step_ns - self._time_ns % step_ns
            if self._can_shorten_a_step:
                length_ns = min(length_ns, end_ns - self._time_ns)
            # Counted in steps, so that one such as 1/60 s reaches the FMU without rounding.
            steps_taken, steps = self._time_ns / step_ns, length_ns / step_ns
            outcome = self._fmu.doStep(steps_taken * step_s, steps * step_s)
            if not self._is_fmi2 and outcome[1]:
                raise PlantError("asked to end the simulation.")
            self._time_ns += length_ns

    def _get(self, signal_names: Sequence[str]) -> Values:
        """Gets the variables of these signals from the FMU, for every unit that has them."""
        values: Values = {}
        for element in self._elements_of(signal_names):
            if element.reference not in values:
                type_name, reference = element.reference
                size = [] if self._is_fmi2 else [element.size]
                get = getattr(self._fmu, f"get{type_name}")
                values[element.reference] = get([reference], *size)
        return values

    def _elements_of(self, signal_names: Sequence[str]) -> list[Element]:
        names = [own[x].name for own in self._signals for x in signal_names if x in own]
        return [self._elements[name] for name in names]

    def _set(self, values: Values) -> None:
        for (type_name, reference), numbers in values.items():
            typed = numbers if type_name in _REAL_TYPES else [round(x) for x in numbers]
            getattr(self._fmu, f"set{type_name}")([reference], typed)

    def _value(self, signal: Variable, values: Values) -> float:
        element = self._elements[signal.name]
        return float(values[element.reference][element.index] * signal.scale + signal.offset)

    def _store(self, signal: Variable, value: float) -> None:
        """Keeps the value of an input for the next step."""
        element = self._elements[signal.name]
        raw = (float(value) - signal.offset) / signal.scale
        self._inputs[element.reference][element.index] = raw

    def _read(self) -> Readings:
        outputs = self._get(OUTPUTS)
        readings: dict[str, Any] = {}
        for name in OUTPUTS:
            if any(name in signals for signals in self._signals):
                left_out = 1.0 if name == "online" else np.nan
                readings[name] = [
                    self._value(x[name], outputs) if name in x else left_out for x in self._signals
                ]
        return Readings(**readings)

"""Steps the simulator from Python, with set-points from outside. `tickgrid` exports it."""

import math
from collections.abc import Mapping, Sequence
from copy import deepcopy
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from typing_extensions import Self

from mg_analysis.results import Run
from mg_analysis.scenarios import ScenarioLike, load_scenario
from mg_common import wire
from mg_common.arrays import Floats, Records
from mg_common.errors import InputError, TickgridError, suggest
from mg_common.units import NS_PER_S, to_ns
from mg_plant.backend import Arrivals
from mg_plant.outside.interface import Readings
from mg_scenario.schema.scenario import Scenario

if TYPE_CHECKING:
    from mg_scenario.resolve.system import System

_NUMBERS = (float, int, np.floating, np.integer)


class _Views(NamedTuple):
    """Cached views of fields in the simulation's arrays, which are slow to look up each step."""

    measurements: Records
    command_kw: Floats
    allowed_low_kw: Floats
    allowed_high_kw: Floats
    soc: Floats


class Stepper:
    """Runs a scenario step by step, with your set-points for some of its microgrids.

    The other controllers run their law. So does a controlled one, for its neighbours' sake, but
    the plant gets your set-point in place of the law's. Links, events and limits all apply.

    Args:
        scenario, overrides: as for `simulate`.
        controlled: the names of the microgrids whose set-points you give. By default, all.

    Attributes:
        names, controlled: all the microgrids, in the order of every array, and yours.
        scenario: as `load_scenario` gives it.
        time_s: how far the run has got.
        readings: the newest `Readings`, as the controllers' sensors give them.
        done: whether the run has reached `duration_s`, or has failed.
        failure: why it failed, as after a collapse, or "".

    Example:
        >>> with tickgrid.Stepper("paper", controlled=["mg1"]) as stepper:
        ...     while not stepper.done:
        ...         readings = stepper.step({"mg1": 70.0}, seconds=0.1)
        ...     run = stepper.result()
        >>> print(readings.p_kw[0].round(1), run)
        70.0 <Run: 6 microgrids, 14 s>
    """

    _is_open: bool
    _result: Run | None

    def __init__(
        self,
        scenario: ScenarioLike,
        overrides: Mapping[str, Any] | None = None,
        *,
        controlled: Sequence[str] | None = None,
    ) -> None:
        from mg_scenario.resolve.system import resolve  # only here, since Numba is slow to import

        system = resolve(load_scenario(scenario, overrides))
        self.names = system.scenario.names
        given = [controlled] if isinstance(controlled, str) else controlled
        self.controlled = list(self.names if given is None else dict.fromkeys(given))
        for name in self.controlled:
            if name not in self.names:
                fix = suggest(str(name), self.names)
                raise InputError(f"controlled: there is no microgrid '{name}'. {fix}")
        self._index = {name: self.names.index(name) for name in self.controlled}
        self._units = np.array(list(self._index.values()), np.int64)
        self._start(system)

    def __getstate__(self) -> dict[str, Any]:
        """Returns the state to copy, without the array views, which `__setstate__` rebuilds."""
        return {name: x for name, x in vars(self).items() if name != "_views"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._views = self._new_views()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def scenario(self) -> Scenario:
        return self._simulation.system.scenario

    @property
    def time_s(self) -> float:
        return self._simulation.now_ns / NS_PER_S

    @property
    def done(self) -> bool:
        return self._simulation.is_over or not self._is_open

    @property
    def failure(self) -> str:
        return self._simulation.failure

    @property
    def readings(self) -> Readings:
        measured = self._views.measurements.copy()
        return Readings(
            frequency_hz=measured["frequency_hz"],
            p_kw=measured["p_kw"],
            q_kvar=measured["q_kvar"],
            voltage_pu=measured["bus_voltage_pu"],
            dc_voltage_v=measured["dc_voltage_v"],
            online=measured["breaker"] == wire.BREAKER_CLOSED,
            soc=np.where(self._has_soc, self._views.soc, np.nan),
            setpoint_kw=measured["setpoint_kw"],
        )

    def reset(self, seed: int | None = None) -> Readings:
        """Starts again from time 0, and returns the first readings.

        A `seed`, if given, replaces the random seed of the delays, message losses and noise.
        """
        self.close()
        system = self._simulation.system
        if seed is not None:
            if not (isinstance(seed, int | np.integer) and 0 <= seed < 2**63):
                raise InputError(f"The seed cannot be {seed!r}. Give a whole number from 0.")
            system = system.with_seed(int(seed))
        self._start(system)
        return self.readings

    def copy(self) -> Self:
        """Returns a second stepper at the same instant, which runs on by itself.

        Given the same set-points, the two stay equal bit for bit. `copy.deepcopy` and `pickle` do
        the same. A run on an outside plant cannot be copied, and raises `TickgridError`.
        """
        return deepcopy(self)

    __copy__ = copy  # two steppers cannot share one simulation

    def step(self, setpoints_kw: Mapping[str, float], seconds: float | None = None) -> Readings:
        """Applies these set-points now, moves on, and returns the readings there.

        Args:
            setpoints_kw: by microgrid, in kW. One that is left out keeps its last set-point.
            seconds: how far to move on. By default, one period of `plant.measurement_hz`.
        """
        if self.done:
            raise TickgridError("The run has ended. Call result(), or reset() to start again.")
        step_ns = self._simulation.system.plant.measurement_period_ns
        if seconds is not None:
            if not 1e-6 <= seconds < math.inf:
                raise InputError(f"seconds cannot be {seconds}. Give a time of 1 µs or more.")
            step_ns = to_ns(seconds)
        self._command(setpoints_kw)

        simulation = self._simulation
        frames = simulation.side.control.outputs[self._units]
        setpoints = frames["setpoint"]
        # Just after any set-point that a control cycle has published at this instant.
        setpoints["stamp_sec"], setpoints["stamp_nanosec"] = divmod(simulation.now_ns + 1, NS_PER_S)
        views = self._views
        kw = np.minimum(np.maximum(views.command_kw, views.allowed_low_kw), views.allowed_high_kw)
        setpoints["p_kw"] = kw[self._units]
        simulation.advance(simulation.now_ns + step_ns, Arrivals(self._units, frames))
        return self.readings

    def result(self) -> Run:
        """Ends the run, and returns it. A run ended before `duration_s` gets no verdict."""
        self.close()
        if self._result is None:
            self._result = Run(self._simulation.recording(), self.scenario, tuple(self.controlled))
        return self._result

    def close(self) -> None:
        """Ends the run and closes any outside plant. Leaving a `with` block does so too."""
        if self._is_open:
            self._is_open = False
            self._simulation.close()

    def _start(self, system: "System") -> None:
        from mg_sim.simulator import Simulation

        self._simulation = Simulation(system)
        self._is_open = True
        self._result = None
        self._simulation.advance(0)
        side = self._simulation.side
        self._soc_records = side.control.inputs["device_state"]  # an outside plant's, or NaN
        self._has_soc = np.full(len(self.names), True)
        if model := getattr(side.plant, "model", None):
            self._soc_records = model.units
            self._has_soc = model.units["stores_energy"]
        self._views = self._new_views()
        self._views.command_kw[:] = self._views.measurements["setpoint_kw"]
        side.control.controllers["commanded"][self._units] = True

    def _new_views(self) -> _Views:
        control = self._simulation.side.control
        return _Views(
            control.inputs["measurement"],
            control.controllers["command_kw"],
            control.controllers["allowed_low_kw"],
            control.controllers["allowed_high_kw"],
            self._soc_records["soc"],
        )

    def _command(self, setpoints_kw: Mapping[str, float]) -> None:
        """Stores the set-points. If any is invalid, it raises InputError and stores none."""
        if not isinstance(setpoints_kw, Mapping):
            raise InputError("Give the set-points as a dict by name, as in {'mg1': 70.0}.")
        for name, kw in setpoints_kw.items():
            if name not in self._index:
                raise InputError(f"'{name}' is not controlled. Add it to `controlled`.")
            if not (isinstance(kw, _NUMBERS) and math.isfinite(kw)):
                raise InputError(f"The set-point of {name} is {kw!r}. Give a number of kW.")
        for name, kw in setpoints_kw.items():
            self._views.command_kw[self._index[name]] = kw

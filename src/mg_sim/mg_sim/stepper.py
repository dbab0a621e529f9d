"""Steps the simulator from Python, with set-points from outside. `tickgrid` exports it."""

import math
from collections.abc import Mapping, Sequence
from copy import deepcopy
from types import MappingProxyType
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
_NO_OFFSETS: Mapping[str, float] = MappingProxyType({})


class _Views(NamedTuple):
    """Cached views of fields in the simulation's arrays, which are slow to look up each step."""

    measurements: Records
    command_kw: Floats
    allowed_low_kw: Floats
    allowed_high_kw: Floats
    command_offset_pu: Floats
    low_offset_pu: Floats
    high_offset_pu: Floats
    soc: Floats


def _resolved(scenario: Scenario, *, offsets_commanded: bool) -> "System":
    from mg_scenario.resolve.system import resolve  # only here, since Numba is slow to import

    return resolve(scenario.with_loaded(offsets_commanded=offsets_commanded))


def _columns_of(given: Sequence[str], names: list[str], argument: str) -> dict[str, int]:
    """Returns the place of each given unit among all `names`, and refuses an unknown one."""
    given = [given] if isinstance(given, str) else given
    for name in given:
        if name not in names:
            fix = suggest(str(name), names)
            raise InputError(f"{argument}: there is no microgrid '{name}'. {fix}")
    return {name: names.index(name) for name in given}


def _require_valid(
    commands: Mapping[str, float], columns: Mapping[str, int], what: str, argument: str
) -> None:
    """Refuses commands that are not finite numbers, by the name of a unit in `columns`."""
    if not isinstance(commands, Mapping):
        raise InputError(f"Give the {what}s as a dict, by the name of each microgrid.")
    for name, value in commands.items():
        if name not in columns:
            raise InputError(f"'{name}' takes no {what} from you. Add it to `{argument}`.")
        if not (isinstance(value, _NUMBERS) and math.isfinite(value)):
            raise InputError(f"The {what} of {name} is {value!r}. Give a number.")


class Stepper:
    """Runs a scenario step by step, with your set-points for some of its microgrids.

    The other controllers run their law. So does a controlled one, for its neighbours' sake, but
    the plant gets your set-point in place of the law's. Links, events and limits all apply.

    Args:
        scenario, overrides: as for `simulate`.
        controlled: the names of the microgrids whose set-points you give. By default, all.
        voltage_controlled: the names of those whose voltage offsets you give. By default, none.

    Attributes:
        names: all the microgrids, in the order of every array.
        controlled, voltage_controlled: yours.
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
        voltage_controlled: Sequence[str] = (),
    ) -> None:
        loaded = load_scenario(scenario, overrides)
        self.names = names = loaded.names
        controlled = names if controlled is None else controlled
        self._power_columns = _columns_of(controlled, names, "controlled")
        self._offset_columns = _columns_of(voltage_controlled, names, "voltage_controlled")
        self.controlled = list(self._power_columns)
        self.voltage_controlled = list(self._offset_columns)
        self._units = np.array(list((self._power_columns | self._offset_columns).values()), int)
        self._system = _resolved(loaded, offsets_commanded=bool(self._offset_columns))
        self._start(self._system)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        memo[id(self._system)] = self._system  # which never changes, and is slow to copy
        twin = object.__new__(type(self))
        twin.__setstate__(deepcopy(self.__getstate__(), memo))
        return twin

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

    def reset(
        self, seed: int | None = None, overrides: Mapping[str, Any] | None = None
    ) -> Readings:
        """Starts again from time 0, and returns the first readings.

        Args:
            seed: replaces the random seed of the delays, message losses and noise.
            overrides: apply until the next reset, on top of the constructor's and of `seed`. They
                cannot add, remove or rename a microgrid.
        """
        system = self._system
        if seed is not None:
            if not (isinstance(seed, int | np.integer) and 0 <= seed < 2**63):
                raise InputError(f"The seed cannot be {seed!r}. Give a whole number from 0.")
            system = system.with_seed(int(seed))
        overridden = self._overridden(system, {} if overrides is None else overrides)
        self.close()
        self._system = system
        self._start(overridden)
        return self.readings

    def copy(self) -> Self:
        """Returns a second stepper at the same instant, which runs on by itself.

        Given the same set-points, the two stay equal bit for bit. `copy.deepcopy` and `pickle` do
        the same. A run on an outside plant cannot be copied, and raises `TickgridError`.
        """
        return deepcopy(self)

    __copy__ = copy  # two steppers cannot share one simulation

    def step(
        self,
        setpoints_kw: Mapping[str, float],
        seconds: float | None = None,
        *,
        voltage_offsets_pu: Mapping[str, float] = _NO_OFFSETS,
    ) -> Readings:
        """Applies these set-points now, moves on, and returns the readings there.

        Args:
            setpoints_kw: by microgrid, in kW. One that is left out keeps its last set-point.
            seconds: how far to move on. By default, one period of `plant.measurement_hz`.
            voltage_offsets_pu: by microgrid, what to add to its voltage reference. It starts at 0,
                and is held until the next. As a law's, it stays within `max_voltage_offset_pu`,
                and at a reactive limit it cannot push further, and is drawn back.
        """
        if self.done:
            ended = f"The run has ended. {self.failure}".strip()
            raise TickgridError(f"{ended} Call result(), or reset() to start again.")
        step_ns = self._simulation.system.plant.measurement_period_ns
        if seconds is not None:
            if not 1e-6 <= seconds < math.inf:
                raise InputError(f"seconds cannot be {seconds}. Give a time of 1 µs or more.")
            step_ns = to_ns(seconds)
        _require_valid(setpoints_kw, self._power_columns, "set-point", "controlled")
        _require_valid(
            voltage_offsets_pu, self._offset_columns, "voltage offset", "voltage_controlled"
        )
        frames = self._command(setpoints_kw, voltage_offsets_pu)
        self._simulation.advance(self._simulation.now_ns + step_ns, Arrivals(self._units, frames))
        return self.readings

    def result(self) -> Run:
        """Ends the run, and returns it. A run ended before `duration_s` gets no verdict."""
        self.close()
        if self._result is None:
            stepped = tuple(self._power_columns | self._offset_columns)
            self._result = Run(self._simulation.recording(), self.scenario, stepped)
        return self._result

    def close(self) -> None:
        """Ends the run and closes any outside plant. Leaving a `with` block does so too."""
        if self._is_open:
            self._is_open = False
            self._simulation.close()

    def _overridden(self, system: "System", overrides: Mapping[str, Any]) -> "System":
        if not isinstance(overrides, Mapping):
            raise InputError("Give the overrides as a dict by key, as in {'duration_s': 5}.")
        if not overrides:
            return system
        scenario = load_scenario(system.scenario, overrides)
        if scenario.names != self.names:
            raise InputError(
                "overrides: a reset cannot add, remove, rename or reorder microgrids, since the "
                "actions and the readings would change. Give such overrides to the constructor."
            )
        return _resolved(scenario, offsets_commanded=bool(self._offset_columns))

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
        # A step before a law's first cycle passes this on, beside a commanded offset.
        side.control.outputs["setpoint"]["p_kw"] = self._views.command_kw
        side.control.controllers["commanded"][list(self._power_columns.values())] = True
        side.control.controllers["offset_commanded"][list(self._offset_columns.values())] = True

    def _new_views(self) -> _Views:
        control = self._simulation.side.control
        return _Views(
            control.inputs["measurement"],
            control.controllers["command_kw"],
            control.controllers["allowed_low_kw"],
            control.controllers["allowed_high_kw"],
            control.controllers["command_offset_pu"],
            control.controllers["low_offset_pu"],
            control.controllers["high_offset_pu"],
            self._soc_records["soc"],
        )

    def _command(
        self, setpoints_kw: Mapping[str, float], offsets_pu: Mapping[str, float]
    ) -> Records:
        """Stores the commands for the control cycles to publish, and returns the plant's frames.

        What the caller does not command in a frame stays as the unit's law last published it.
        """
        views = self._views
        for name, kw in setpoints_kw.items():
            views.command_kw[self._power_columns[name]] = kw
        for name, pu in offsets_pu.items():
            unit = self._offset_columns[name]
            low_pu, high_pu = views.low_offset_pu[unit], views.high_offset_pu[unit]
            views.command_offset_pu[unit] = min(max(pu, low_pu), high_pu)

        frames = self._simulation.side.control.outputs[self._units]
        setpoints = frames["setpoint"]
        # Just after any set-point that a control cycle has published at this instant.
        stamp = divmod(self._simulation.now_ns + 1, NS_PER_S)
        setpoints["stamp_sec"], setpoints["stamp_nanosec"] = stamp
        allowed_kw = np.minimum(
            np.maximum(views.command_kw, views.allowed_low_kw), views.allowed_high_kw
        )
        count = len(self._power_columns)  # those units come first
        setpoints["p_kw"][:count] = allowed_kw[self._units[:count]]
        if self._offset_columns:
            is_ours = self._simulation.side.control.controllers["offset_commanded"][self._units]
            frames["voltage_offset"]["pu"][is_ours] = views.command_offset_pu[self._units[is_ours]]
        return frames

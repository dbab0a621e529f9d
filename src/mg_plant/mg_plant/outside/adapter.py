"""Runs a user's `Plant` as a `Backend`: a co-simulation with a zero-order hold on its inputs."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from mg_common import wire
from mg_common.arrays import Records
from mg_common.channels import CONTROLLER_FRAME, REACTIVE_STATE
from mg_common.errors import InputError
from mg_common.events import SENSOR_FAULT, SENSOR_FAULT_ENDED, Event
from mg_common.jit import bound, kernel
from mg_common.records import Record, Rows, zeros
from mg_common.stamps import in_order, stamp_ns
from mg_common.units import NEVER_NS, NS_PER_S, to_ns
from mg_plant.backend import NO_ARRIVALS, Arrivals, Listener, PlantError, check_place_and_size
from mg_plant.config import PlantConfig
from mg_plant.outside.calls import Calls, DirectCalls, Expected
from mg_plant.outside.fmu_signals import event_problem
from mg_plant.outside.interface import Plant
from mg_plant.outside.metering import Meter, Metering, held_setpoint_kw
from mg_plant.outside.process import ProcessCalls

_NONE_DIVERGED = -1


class Hold(Record):
    """One unit's zero-order hold: its set-point limits, its delay, and its place in the queue."""

    p_min_kw: float
    p_max_kw: float
    max_voltage_offset_pu: float
    delay_ns: int
    newest_ns: int  # the stamp of the newest set-point that was accepted
    first_slot: int
    slots: int
    written: int
    read: int


class QueuedSetpoint(Record):
    """A set-point that has yet to act."""

    from_ns: int
    p_kw: float
    voltage_offset_pu: float


@kernel
def _queue(
    holds: Rows[Hold],
    ring: Rows[QueuedSetpoint],
    measured: Records,
    units: Any,
    frames: Records,
    now_ns: int,
) -> int:
    """Clamps the controllers' set-points, and queues each until its delay has passed.

    Returns the index of a unit whose control law has diverged, or `_NONE_DIVERGED`.
    """
    for place, unit in enumerate(units):
        hold = holds[unit]
        setpoint = frames[place].setpoint
        offset_pu = frames[place].voltage_offset.pu
        finite = math.isfinite(setpoint.p_kw + offset_pu)
        if not (finite and in_order(setpoint, hold.newest_ns, now_ns)):
            measured[unit].measurement.rejected_setpoints += 1
            continue
        if setpoint.state == wire.DIVERGED:
            return int(unit)
        hold.newest_ns = stamp_ns(setpoint)
        if hold.written - hold.read == hold.slots:  # it is full, so this replaces the newest
            hold.written -= 1
        waiting = ring[hold.first_slot + hold.written % hold.slots]
        hold.written += 1
        most_pu = hold.max_voltage_offset_pu
        waiting.from_ns = hold.newest_ns + hold.delay_ns
        waiting.p_kw = min(max(setpoint.p_kw, hold.p_min_kw), hold.p_max_kw)
        waiting.voltage_offset_pu = min(max(offset_pu, -most_pu), most_pu)
    return _NONE_DIVERGED


@kernel
def _take_due(
    holds: Rows[Hold], ring: Rows[QueuedSetpoint], meters: Rows[Meter], now_ns: int
) -> None:
    """Puts each unit's newest set-point that is due into force."""
    for unit, hold in enumerate(holds):
        while hold.read < hold.written:
            waiting = ring[hold.first_slot + hold.read % hold.slots]
            if waiting.from_ns > now_ns + 1:  # a Stepper stamps its set-points 1 ns late
                break
            meters[unit].setpoint_kw = waiting.p_kw
            meters[unit].voltage_offset_pu = waiting.voltage_offset_pu
            hold.read += 1


def _holds(config: PlantConfig) -> Rows[Hold]:
    holds = zeros(Hold, len(config.units))
    for name in ("p_min_kw", "p_max_kw", "max_voltage_offset_pu"):
        holds[name] = [getattr(unit, name) for unit in config.units]
    holds["delay_ns"] = [unit.setpoint_delay_steps * config.step_ns for unit in config.units]
    holds["newest_ns"] = -1
    # A second more, since a real-time plant that is late gets several periods' frames at once.
    waiting_s = (holds["delay_ns"] + 2 * config.measurement_period_ns) / NS_PER_S + 1
    holds["slots"] = waiting_s * [unit.timer_hz for unit in config.units] + 2
    holds["first_slot"] = np.cumsum(holds["slots"]) - holds["slots"]
    return holds


def open_plant(config: PlantConfig, plant: Plant | None = None) -> Calls:
    """Returns an object through which to call a user's plant.

    It calls `plant` directly if that is given, or else starts the scenario's file in a new process.
    """
    controls_voltage = REACTIVE_STATE.name in config.units[0].channels
    is_dc = [unit.dc for unit in config.units]
    expected = Expected(config.names, is_dc, controls_voltage, config.nominal_hz)
    if plant is not None:
        return DirectCalls(plant, expected)
    assert config.outside is not None
    return ProcessCalls(config.outside, expected)


class OutsidePlant:
    """A user's plant as a `Backend`.

    At each measurement and each event, it gives that plant the set-points and takes its readings. A
    set-point acts from the first such instant at or after its time stamp plus its delay.
    """

    def __init__(self, config: PlantConfig, listener: Listener, plant: Plant | None = None) -> None:
        self.config = config
        self.time_ns = 0
        self._listener = listener
        self._period_ns = config.measurement_period_ns
        self._scheduled = deque(sorted(config.events, key=lambda event: event.time_s))
        self._exchange_ns = 0  # the next one
        self._readings: Records | None = None  # until it has started
        self._failure: PlantError | None = None

        self._metering = metering = Metering(config, config.units)
        self._setpoint_kw = metering.meters["setpoint_kw"]
        self._offset_pu = metering.meters["voltage_offset_pu"]
        holds = _holds(config)
        self._ring = zeros(QueuedSetpoint, int(holds["slots"].sum()))
        frames = np.zeros(0, CONTROLLER_FRAME.layout)
        self._queue = bound(
            _queue, holds, self._ring, metering.frames, NO_ARRIVALS.units, frames, 0
        )
        self._take_due = bound(_take_due, holds, self._ring, metering.meters, 0)

        self._calls = open_plant(config, plant)
        for event in config.events:
            if problem := self._cannot_take(event):
                self.close()
                raise InputError(f"events: {problem}")

    def advance(self, to_ns: int, arrivals: Arrivals = NO_ARRIVALS) -> None:
        if self._failure:
            raise self._failure
        metering = self._metering
        diverged = self._queue(self._ring, metering.frames, *arrivals, to_ns)
        if diverged != _NONE_DIVERGED:
            problem = f"the control law diverged at {self.config.names[diverged]}."
            if self.config.kind.maps_signals:
                problem += " The FMU's own solver may be the cause: try a shorter plant.step_ms."
            raise self._ending(problem)
        if self._readings is None:
            self._readings = self._start()
        while self._exchange_ns <= to_ns:
            if self._exchange_ns > self.time_ns:
                self._take_due(self._ring, metering.meters, self.time_ns)
                self._readings = self._move_to(self._exchange_ns)
            if self.time_ns == metering.count * self._period_ns:
                self._listener.on_measurement(metering.measure(self._readings, self.time_ns))
            else:
                self.apply(self._scheduled.popleft())
            self._schedule_exchange()

    def apply(self, event: Event) -> Event:
        check_place_and_size(event, self.config)
        if problem := self._cannot_take(event):
            raise InputError(problem)
        applied = event.as_recorded(self.time_ns / NS_PER_S)
        if event.type in (SENSOR_FAULT, SENSOR_FAULT_ENDED):
            index = self.config.names.index(event.microgrid)
            meter = self._metering.meters[index]
            meter["bias_hz"], meter["stuck"] = self.config.sensor_at(index, event.time_s)
        if event.kind.disturbs_power_balance:
            self._call(self._calls.apply, replace(event, time_s=applied.time_s))
        self._listener.on_event(applied)
        return applied

    def report_extremes(self) -> None:
        """Does nothing, since a user's plant gives no extremes between its readings.

        The verdict shows the checks that need those extremes as "not recorded".
        """

    def quiet_until_ns(self, now_ns: int) -> int:
        return self._exchange_ns - 1

    def close(self) -> None:
        self._calls.close()

    def _start(self) -> Records:
        readings: Records = self._call(self._calls.start)
        for index, (unit, reading) in enumerate(zip(self.config.units, readings, strict=True)):
            held_kw = reading["setpoint_kw"]
            if not math.isfinite(held_kw):
                deviation_hz = reading["frequency_hz"] - self.config.nominal_hz
                held_kw = held_setpoint_kw(unit, reading["p_kw"], deviation_hz)
            self._setpoint_kw[index] = held_kw
        return readings

    def _move_to(self, time_ns: int) -> Records:
        """Advances the plant with the set-points in force, and returns its readings."""
        before_ns, self.time_ns = self.time_ns, time_ns
        to_s = time_ns / NS_PER_S
        try:
            readings: Records = self._call(
                self._calls.advance, to_s, self._setpoint_kw, self._offset_pu
            )
        except KeyboardInterrupt:
            self.time_ns = before_ns  # so that a run cut short in its last step is not complete
            raise
        return readings

    def _cannot_take(self, event: Event) -> str:
        """Why the plant cannot take this event. Empty if it can."""
        if self.config.outside and self.config.kind.maps_signals:
            return event_problem(self.config.outside, event)
        if self._calls.takes_events or not event.kind.disturbs_power_balance:
            return ""
        return f"{self._calls.name} cannot take a {event.type}. Give it `def apply(self, event):`."

    def _schedule_exchange(self) -> None:
        event_ns = to_ns(self._scheduled[0].time_s) if self._scheduled else NEVER_NS
        self._exchange_ns = min(self._metering.count * self._period_ns, event_ns)

    def _ending(self, problem: str) -> PlantError:
        """Returns the error that ends the run, and keeps the plant from being called again."""
        self._failure = PlantError(f"At {self.time_ns / NS_PER_S:.3f} s {problem}")
        return self._failure

    def _call(self, method: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return method(*arguments)
        except PlantError as error:
            raise self._ending(f"the plant {self._calls.name} {error}") from error
        except KeyboardInterrupt:
            self._ending(f"the plant {self._calls.name} was interrupted, and cannot go on.")
            raise

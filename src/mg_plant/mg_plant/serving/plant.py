"""The built-in plant as a `Backend` whose set-points Modbus clients can take over."""

import time
from dataclasses import replace

import numpy as np

from mg_common import wire
from mg_common.arrays import Records
from mg_common.channels import CONTROLLER_FRAME
from mg_common.events import CLIENT_DISABLED, CLIENT_ENABLED, Event
from mg_common.units import NS_PER_S
from mg_plant.backend import NO_ARRIVALS, Arrivals, Listener
from mg_plant.builtin.plant import BuiltinPlant
from mg_plant.config import PlantConfig
from mg_plant.serving.server import Server
from mg_plant.serving.unit import Change, ServedUnit


class _FirstMeasurement(Listener):
    """Measures a plant's starting state on a plant of its own, so that no run need start."""

    frames: Records

    def __init__(self, config: PlantConfig) -> None:
        BuiltinPlant(replace(config, events=[]), self).advance(0)

    def on_measurement(self, frames: Records) -> None:
        self.frames = frames.copy()


class ServedPlant(Listener):
    """The built-in plant, with each unit served as a SunSpec device over Modbus TCP.

    A unit follows its own controller, except while a Modbus client has its set-point enabled.
    Until the first `advance`, the registers show the starting state, and a write counts as at 0 s.
    """

    def __init__(self, config: PlantConfig, listener: Listener, ip_address: str, port: int) -> None:
        self.config = config
        self._listener = listener
        self._plant = BuiltinPlant(config, self)
        self._started_ns: int | None = None
        self._taken_over = np.zeros(len(config.units), bool)
        self._units = [
            ServedUnit(unit, index + 1, config.start.setpoint_kw[index], self._now_ns)
            for index, unit in enumerate(config.units)
        ]
        self._show(_FirstMeasurement(config).frames)
        self._server = Server(ip_address, port, dict(enumerate(self._units, 1)))
        self.port: int = self._server.server_address[1]

    @property
    def time_ns(self) -> int:
        return self._plant.time_ns

    def has_client(self) -> bool:
        """Tells, before the first `advance`, whether a client has enabled a set-point."""
        return any(unit.was_enabled for unit in self._units)

    def advance(self, to_ns: int, arrivals: Arrivals = NO_ARRIVALS) -> None:
        changes = [(x, i) for i, unit in enumerate(self._units) for x in unit.take_changes(to_ns)]
        stamps_ns = wire.stamps_ns(arrivals.frames["setpoint"])
        first = 0
        for change, index in sorted(changes, key=lambda entry: entry[0].time_ns):
            end = max(first, int(np.count_nonzero(stamps_ns <= change.time_ns)))
            self._follow_own_laws(change.time_ns, arrivals, slice(first, end))
            self._carry_out(change, index)
            first = end
        self._follow_own_laws(to_ns, arrivals, slice(first, None))
        if self._started_ns is None:
            self._started_ns = time.monotonic_ns()

    def apply(self, event: Event) -> Event:
        return self._plant.apply(event)

    def report_extremes(self) -> None:
        self._plant.report_extremes()

    def quiet_until_ns(self, now_ns: int) -> int:
        return now_ns

    def close(self) -> None:
        self._server.close()
        self._plant.close()

    def on_measurement(self, frames: Records) -> None:
        self._show(frames)
        self._listener.on_measurement(frames)

    def on_report(self, report: Records) -> None:
        self._listener.on_report(report)

    def on_event(self, event: Event) -> None:
        self._listener.on_event(event)

    def _show(self, frames: Records) -> None:
        charges = self._plant.model.units["soc"]
        for unit, measurement, soc in zip(self._units, frames["measurement"], charges, strict=True):
            unit.show(measurement, soc)

    def _now_ns(self) -> int:
        return 0 if self._started_ns is None else time.monotonic_ns() - self._started_ns

    def _follow_own_laws(self, to_ns: int, arrivals: Arrivals, part: slice) -> None:
        units = arrivals.units[part]
        own = ~self._taken_over[units]
        self._plant.advance(to_ns, Arrivals(units[own], arrivals.frames[part][own]))

    def _carry_out(self, change: Change, index: int) -> None:
        enabled = change.kw is not None
        if enabled != self._taken_over[index]:
            self._taken_over[index] = enabled
            self._plant.report_extremes()  # or they would count towards the next stage
            kind = CLIENT_ENABLED if enabled else CLIENT_DISABLED
            name = self.config.names[index]
            self.on_event(Event(self.time_ns / NS_PER_S, kind, name, cause=change.cause))
        if change.kw is None:
            return
        unit = self._plant.model.units[index]
        stamp_ns = max(change.time_ns, int(unit["setpoint_ns"]) + 1)
        frames = CONTROLLER_FRAME.blank([()])
        setpoint = frames["setpoint"]
        setpoint["stamp_sec"], setpoint["stamp_nanosec"] = divmod(stamp_ns, NS_PER_S)
        setpoint["p_kw"] = change.kw
        frames["voltage_offset"]["pu"] = unit["voltage_offset_pu"]  # which no client can set
        self._plant.advance(change.time_ns, Arrivals(np.array([index], np.int64), frames))

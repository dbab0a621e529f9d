"""All of a simulation but its plant: the controllers, their schedule, and the recorder."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from mg_common.arrays import Records
from mg_common.events import Event
from mg_common.jit import Job, bound, load
from mg_common.records import zeros
from mg_control.runtime.controllers import Controllers, StandIns
from mg_control.runtime.cycle import cycle_time_ns
from mg_control.runtime.state import ControlState
from mg_plant.backend import Arrivals, Listener, MakeBackend
from mg_scenario.resolve.system import System
from mg_sim import engine
from mg_sim.buffers import Buffers
from mg_sim.recorder import Recorder

_FRAMES_IN_A_TURN = 1000


def engine_kernels(control: ControlState, schedule: engine.Schedule, buffers: Buffers) -> list[Job]:
    return [
        partial(load, engine.run_next_cycles, control, schedule, buffers),
        partial(load, engine.take_measurements, control, buffers, control.inputs),
        partial(load, engine.deliver, control, schedule, buffers, 0, 0),
        partial(load, engine.deliver_all, control, schedule, buffers, 0),
    ]


def _schedule(controllers: Controllers) -> engine.Schedule:
    rates_hz = np.array([config.timer_hz for config in controllers.configs])
    distinct_hz, counts = np.unique(rates_hz, return_counts=True)
    timers = zeros(engine.Timer, len(distinct_hz))
    timers["time_ns"] = [cycle_time_ns(rate_hz, 1) for rate_hz in distinct_hz.tolist()]
    timers["number"] = 1
    timers["end"] = np.cumsum(counts)
    timers["first"] = timers["end"] - counts

    links = [(config.name, peer.name, peer.role) for config, peer in controllers.pairs]
    place_of = {link: index for index, link in enumerate(links)}
    return engine.Schedule(
        timers=timers[np.argsort(timers["time_ns"], kind="stable")],  # a sorted array is a heap
        units=np.argsort(rates_hz, kind="stable"),
        opposite=np.array([place_of[other, one, role] for one, other, role in links], np.int64),
        published=np.zeros(len(rates_hz), np.int64),
    )


class ControlSide(Listener):
    """A simulation's controllers, their schedule and the recorder.

    It creates the plant, holds it as `plant`, and receives its measurements, reports and events.
    """

    def __init__(
        self,
        system: System,
        duration_s: float,
        make_backend: MakeBackend,
        stand_ins: StandIns | None = None,
    ) -> None:
        self.recorder = Recorder(system, duration_s)
        laws = system.scenario.laws
        self.controllers = Controllers(system.controllers, laws, system.conditions, stand_ins)
        self.control = self.controllers.control
        self.schedule = _schedule(self.controllers)
        self.buffers = self.recorder.buffers
        # A run never changes these, and they take longer to copy than its state does.
        self.constants = (
            system.plant,
            system.plant.network,
            system.controllers,
            self.controllers.pairs,
        )
        self._load_kernels()
        self.plant = make_backend(system.plant, self)

    def __getstate__(self) -> dict[str, Any]:
        """Returns the state to copy, without the kernels bound to this object's own arrays."""
        bound_kernels = ("_run_cycles", "_take_measurements")
        return {name: x for name, x in vars(self).items() if name not in bound_kernels}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._load_kernels()

    def _load_kernels(self) -> None:
        for job in engine_kernels(self.control, self.schedule, self.buffers):
            job()

    def close(self) -> None:
        self.plant.close()
        del self.plant  # it refers back to this, so the buffers would outlive their run

    def run_cycles_until(self, until_ns: int) -> Arrivals:
        """Runs the control cycles due by `until_ns`, and returns their outputs for the plant.

        It stops early if its output arrays fill up. The next call overwrites those arrays.
        """
        units, frames = self._outbox
        count = self._run_cycles(self.schedule, self.buffers, units, frames, until_ns)
        return Arrivals(units[:count], frames[:count])

    @cached_property
    def _outbox(self) -> Arrivals:
        room = _FRAMES_IN_A_TURN + len(self.control.outputs)
        return Arrivals(np.zeros(room, np.int64), np.zeros(room, self.control.outputs.dtype))

    @cached_property
    def _run_cycles(self) -> Callable[..., int]:
        kernel = engine.run_cycles_until
        return bound(kernel, self.control, self.schedule, self.buffers, *self._outbox, 0)

    @cached_property
    def _take_measurements(self) -> Callable[..., bool]:
        return bound(engine.take_measurements, self.control, self.buffers, self.control.inputs)

    def on_measurement(self, frames: Records) -> None:
        if self._take_measurements(self.buffers, frames):
            self.plant.report_extremes()

    def on_report(self, report: Records) -> None:
        self.recorder.reports.append(report.tobytes())

    def on_event(self, event: Event) -> None:
        self.recorder.events.append(event)
        self.controllers.apply(event)

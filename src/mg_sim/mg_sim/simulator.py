"""Runs a system in one process, and returns what the graph would have recorded."""

import time
from collections.abc import Callable
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np

from mg_analysis.signals.run import Run
from mg_common.errors import TickgridError
from mg_common.jit import Job, load, load_or_compile
from mg_common.process import Interrupted, without_collection
from mg_common.recording import Recording, RunStatus, loop_tests_text
from mg_common.records import zeros
from mg_common.units import NS_PER_S, to_ns
from mg_control.runtime.controllers import StandIns, example_state, runtime_kernels
from mg_plant.backend import NO_ARRIVALS, Arrivals, MakeBackend, PlantError
from mg_plant.builtin.building import build_model
from mg_plant.builtin.compiling import plant_kernels
from mg_plant.builtin.plant import BuiltinPlant
from mg_scenario.resolve.system import System, law_jobs, refuse_external
from mg_scenario.schema.scenario import Scenario
from mg_sim import engine
from mg_sim.control_side import ControlSide, engine_kernels
from mg_sim.cosim import run_cosimulation, run_fused
from mg_sim.linear.charge_loop import acts_on_charge, with_charge_loop
from mg_sim.recorder import Recorder
from mg_sim.stability.rests import Rests

# Work done between two looks at Ctrl-C and the progress bar: about a tenth of a second.
_SLICE_OPERATIONS = 1e7
_SLICE_EXCHANGES = 10


def require_duration(scenario: Scenario) -> float:
    """Returns the run's length in seconds. Raises InputError if it needs ROS 2 or real time."""
    refuse_external(scenario, "the simulator")
    if scenario.plant.kind.needs_real_time:
        problem = "devices run only in real time. Use `tickgrid run`, or --set plant.model=phasor."
        raise scenario.document.error(("plant", "model"), problem)
    if scenario.duration_s is None:
        problem = "`open` is for `tickgrid run`. Give the simulator a number of seconds."
        raise scenario.document.error(("duration_s",), problem)
    return scenario.duration_s


def kernels(system: System) -> list[Job]:
    """Returns jobs that load the Numba kernels of a simulator run."""
    control = example_state()
    buffers = Recorder(system, 1.0).buffers
    no_places = np.zeros(0, np.int64)
    schedule = engine.Schedule(zeros(engine.Timer, 0), no_places, no_places, no_places)
    jobs = [*law_jobs(system.scenario), *runtime_kernels(control)]
    jobs += engine_kernels(control, schedule, buffers)
    if system.scenario.plant.kind.built_from_scenario:
        model = build_model(system.plant)
        jobs += plant_kernels(model)
        jobs.append(partial(load, engine.run_until, model, control, schedule, buffers, 0))
    return jobs


def compile_kernels(system: System) -> None:
    """Loads the run's Numba kernels, and compiles in parallel any that are not in the cache."""
    load_or_compile(kernels(system))


def _slice_ns(system: System) -> int:
    if not system.scenario.plant.kind.built_from_scenario:  # so its speed is unknown
        return _SLICE_EXCHANGES * system.plant.measurement_period_ns
    steps_per_s = NS_PER_S / system.plant.step_ns
    nodes = len(system.plant.network.load_kw)
    operations_per_s = system.tuning.rate_hz.sum() + 3 * nodes * steps_per_s
    return to_ns(_SLICE_OPERATIONS / operations_per_s) + 1


class Simulation:
    """A simulator run in progress. If the grid collapses, it ends with the status "failed".

    Without `make_backend`, it uses the plant that the scenario names. `copy.deepcopy` and `pickle`
    give an independent simulation, which continues bit for bit as this one does. Its recording has
    the closed loop's stability, if the plant can be copied and `tests_stability` is left true.
    """

    @without_collection()
    def __init__(
        self,
        system: System,
        stand_ins: StandIns | None = None,
        make_backend: MakeBackend | None = None,
        *,
        tests_stability: bool = True,
    ) -> None:
        duration_s = require_duration(system.scenario)
        if make_backend is None and system.plant.outside:
            from mg_plant.outside.adapter import OutsidePlant

            make_backend = OutsidePlant
        self.side = ControlSide(system, duration_s, make_backend or BuiltinPlant, stand_ins)
        self.now_ns = 0
        self.end_ns = to_ns(duration_s)
        self.failure = ""
        self.system = system
        self._run_until = run_cosimulation if make_backend else run_fused
        self._wall_s = 0.0
        can_be_copied = isinstance(self.side.plant, BuiltinPlant)
        self._rests = Rests(system, duration_s) if tests_stability and can_be_copied else None

    def __getstate__(self) -> dict[str, Any]:
        if reason := self.system.scenario.plant.kind.why_not_copied:
            raise TickgridError(f"A run on an outside plant cannot be copied, since {reason}.")
        return vars(self)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Simulation":
        memo.update({id(constant): constant for constant in (self.system, *self.side.constants)})
        twin = object.__new__(Simulation)
        vars(twin).update(deepcopy(self.__getstate__(), memo))
        return twin

    @property
    def is_over(self) -> bool:
        return bool(self.failure) or self.now_ns == self.end_ns

    def advance(self, to_ns: int, arrivals: Arrivals = NO_ARRIVALS) -> None:
        """Runs the simulation on to `to_ns`, which must be 0 in the first call.

        `arrivals` are set-points for the plant, which it gets before time moves on.
        """
        side = self.side
        started_s = time.perf_counter()
        try:
            if len(arrivals.units):
                side.plant.advance(self.now_ns, arrivals)
            self.now_ns = min(to_ns, self.end_ns)
            while self._rests and (look_ns := self._rests.next_look_ns) <= self.now_ns:
                self._run_until(side, look_ns)
                self._rests.look(side)
            self._run_until(side, self.now_ns)
        except PlantError as error:
            self.now_ns = side.plant.time_ns
            self.failure = side.controllers.failure() or str(error)
        if to_ns:  # the first call may have to compile
            self._wall_s += time.perf_counter() - started_s

    def close(self) -> None:
        if self._rests and self.is_over and not self.failure:
            self._rests.keep_end(self.side)
        self.side.close()

    def recording(self, interrupted: Callable[[], bool] = lambda: False) -> Recording:
        """Tests the stability, and returns all that was recorded. Call it once, after `close`."""
        side = self.side
        engine.deliver_all(side.control, side.schedule, side.buffers, self.now_ns)
        side.recorder.keep_last_link_states(side.control.link_states)
        ending = "completed" if self.is_over else "interrupted"
        status = RunStatus(
            self.now_ns / NS_PER_S,
            "failed" if self.failure else ending,
            self.failure,
            clock="simulator",
            scenario_digest=self.system.digest,
            wall_s=self._wall_s,
            record_hz=side.recorder.record_hz,
        )
        recording = side.recorder.recording(status)
        if self.system.scenario.objective.is_users:
            recording.targets_text = Run(recording, self.system.scenario).targets_text
        if self._rests and self.is_over:
            at_end = self._rests.copy_of_end() if acts_on_charge(self.system) else None
            tests = self._rests.tests(interrupted)
            if at_end:
                tests = with_charge_loop(tests, at_end, self.system, self.now_ns)
            recording.closed_loop_text = loop_tests_text(tests)
        return recording


def run_simulation(
    system: System,
    progress: Callable[[float], None] = lambda time_s: None,
    interrupted: Callable[[], bool] = lambda: False,
    stand_ins: StandIns | None = None,
    make_backend: MakeBackend | None = None,
    *,
    tests_stability: bool = True,
) -> Recording:
    """Runs the system to its end, or until it is `interrupted`, and returns its recording."""
    simulation = Simulation(system, stand_ins, make_backend, tests_stability=tests_stability)
    slice_ns = _slice_ns(system)
    try:
        simulation.advance(0)
        while not (simulation.is_over or interrupted()):
            simulation.advance(simulation.now_ns + slice_ns)
            progress(simulation.now_ns / NS_PER_S)
    except Interrupted:  # while an outside plant hung
        simulation.now_ns = simulation.side.plant.time_ns
    finally:
        simulation.close()
    return simulation.recording(interrupted)

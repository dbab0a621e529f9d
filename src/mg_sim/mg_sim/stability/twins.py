"""Runs two copies of a simulation side by side, one of them disturbed, and compares them.

While their difference is small, it obeys the closed loop's linearised equations, with the laws and
the links' delays in them. So it soon goes as e^(σ·t), where σ is the real part of the rightmost
pole, or the largest Lyapunov exponent if the delays vary. `growth.py` finds σ.
"""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import cast

import numpy as np

from mg_analysis.rules.control_errors import DispatchError, FrequencyError
from mg_analysis.rules.voltage_errors import MeanVoltageError, SharingError
from mg_common.arrays import Floats, Integers, Records
from mg_common.recording import LoopTest
from mg_common.units import NS_PER_S, to_ns
from mg_plant.builtin.plant import BuiltinPlant
from mg_plant.builtin.probing import disturb
from mg_scenario.resolve.system import System
from mg_sim.control_side import ControlSide
from mg_sim.stability.copies import ROWS, AtRest, copy_of
from mg_sim.stability.growth import LENGTHENING, Difference, Finding

_DISTURBANCE_HZ = 1e-4  # far above rounding, and small enough to bring no unit to a limit
_CLEAR_ANSWER_PU = 3e-7  # ten times a difference that has died out
_SHORTEST_PULSE_S = 0.2
_SHORTEST_TEST_S = 4.0
_SAMPLE_HZ = 50
_LEAST_SAMPLE_HZ = 5
_MOST_SAMPLES_PER_S = 5000  # of all units, which bounds the memory that a large grid needs
_PATIENCE_S = 40.0  # within which a loop's fast modes have died out
_PATIENCE_IN_DEAD_TIMES = 20
# For each of `_signals`, the error that it is a part of. A DC voltage stands for a frequency.
_ERRORS = (FrequencyError, DispatchError, SharingError, MeanVoltageError, FrequencyError)


def _signals(measurements: Records, size_kw: Floats, hz_per_v: Floats) -> Floats:
    """Returns Δf, P, Q, V and the DC voltage, in Hz or per unit, by instant, unit and kind."""
    deviation_hz = measurements["deviation_hz"] - measurements["frequency_noise_hz"]
    dc_hz = (measurements["dc_voltage_v"] - measurements["dc_voltage_noise_v"]) * hz_per_v
    powers_pu = [measurements[name] / size_kw for name in ("p_kw", "q_kvar")]
    return np.stack([deviation_hz, *powers_pu, measurements["bus_voltage_pu"], dc_hz], axis=-1)


def dead_time_s(side: ControlSide, system: System) -> float:
    """Returns the longest time from a measurement at one unit to its effect at a neighbour.

    Call it after `leave_alone`, which ends the replay attacks that are not under way.
    """
    control = side.control
    link_ms = control.peers["delay_high_ms"].max(initial=0) + control.trace_delay_ms.max(initial=0)
    replay_ns = control.attacks["replay_ns"][control.attacks["until_ns"] > 0].max(initial=0)
    own_s = system.tuning.dead_s + 2 / system.tuning.timer_hz
    return float(link_ms / 1000 + replay_ns / NS_PER_S + own_s.max())


def _patience_s(dead_s: float) -> float:
    return max(_PATIENCE_S, _PATIENCE_IN_DEAD_TIMES * dead_s)


class _Twins:
    """Two copies of a simulation at rest, of which the second can be disturbed."""

    def __init__(
        self,
        side: ControlSide,
        system: System,
        now_ns: int,
        threads: Executor,
        interrupted: Callable[[], bool],
    ) -> None:
        period_ns = system.plant.measurement_period_ns
        affordable_hz = max(_MOST_SAMPLES_PER_S / len(system.controllers), _LEAST_SAMPLE_HZ)
        decimation = math.ceil(NS_PER_S / period_ns / min(_SAMPLE_HZ, affordable_hz))
        self.sample_s = decimation * period_ns / NS_PER_S
        self._copies = [AtRest(x, system, now_ns, decimation) for x in (side, copy_of(side))]
        self._now_ns = now_ns
        self._threads = threads
        self._interrupted = interrupted
        units = cast(BuiltinPlant, side.plant).model.units
        size_kw = np.maximum(abs(units["p_min_kw"]), abs(units["p_max_kw"]))
        self._size_kw = np.where(size_kw, size_kw, units["rating_kw"])
        self._hz_per_v = units["hz_per_v"]
        self._answers_pu = np.zeros((len(system.scenario.laws), len(units)))

    def disturb_for(self, seconds: float, *, biases_sensors: bool) -> None:
        disturb(self._copies[1].model, _DISTURBANCE_HZ, biases_sensors=biases_sensors)
        self.run_on(seconds)
        disturb(self._copies[1].model, -_DISTURBANCE_HZ, biases_sensors=biases_sensors)

    def have_answered(self, units: Integers) -> bool:
        """Tells whether each of the laws has clearly moved its output, at any of these units."""
        return bool((self._answers_pu[:, units].max(axis=1) > _CLEAR_ANSWER_PU).all())

    def _note_answers(self) -> None:
        one, other = (copy.model.units for copy in self._copies)
        power_pu = (one["setpoint_kw"] - other["setpoint_kw"]) / self._size_kw
        offset_pu = one["voltage_offset_pu"] - other["voltage_offset_pu"]
        answers_pu = np.abs([power_pu, offset_pu][: len(self._answers_pu)])
        self._answers_pu = np.maximum(self._answers_pu, answers_pu)

    @property
    def collapsed(self) -> bool:
        return any(copy.collapsed for copy in self._copies)

    def run_on(self, seconds: float) -> Floats:
        """Runs both copies on, and returns the `_signals` of each, as far as both got."""
        end_ns = self._now_ns + to_ns(seconds)
        parts: list[Floats] = [np.zeros((2, 0, len(self._size_kw), len(_ERRORS)))]
        while self._now_ns < end_ns and not self.collapsed:
            if self._interrupted():
                raise InterruptedError
            self._now_ns = min(self._now_ns + to_ns((ROWS - 1) * self.sample_s), end_ns)
            both = list(self._threads.map(AtRest.run_until, self._copies, [self._now_ns] * 2))
            rows = min(map(len, both))
            parts.append(
                np.array([_signals(x[:rows], self._size_kw, self._hz_per_v) for x in both])
            )
        self._note_answers()
        return np.concatenate(parts, axis=1)


def _follow(
    twins: _Twins, islands: list[Integers], system: System, dead_s: float
) -> Iterator[Finding]:
    """Runs the copies on, window by window, and yields each island's finding as it is made."""
    bands = np.array([error.keys[0].value_in(system.scenario.requirements) for error in _ERRORS])
    undecided = [Difference(x, bands, twins.sample_s, _patience_s(dead_s)) for x in islands]
    # A disturbance that is on its way over a link shows in no signal.
    elapsed_s = window_s = max(_SHORTEST_TEST_S, 3 * dead_s, 20 * twins.sample_s)
    while undecided:
        signals = twins.run_on(window_s)
        for island in list(undecided):
            island.extend(*signals.take(island.units, axis=2))
            if finding := island.after_collapse() if twins.collapsed else island.finding():
                undecided.remove(island)
                yield finding
        window_s = (LENGTHENING - 1) * elapsed_s
        elapsed_s += window_s


def _findings(
    twins: _Twins, islands: list[Integers], system: System, dead_s: float
) -> Iterator[Finding]:
    """Yields each island's finding after a short pulse, or a long one if its laws missed that."""
    pulse_s = max(_SHORTEST_PULSE_S, 2 * twins.sample_s, 2 / system.tuning.timer_hz.min())
    twins.disturb_for(pulse_s, biases_sensors=True)
    unanswered: dict[int, Finding] = {}  # by the island's first unit
    for finding in _follow(twins, islands, system, dead_s):
        if finding.stable and not twins.have_answered(finding.units):
            unanswered[finding.units[0]] = finding
        else:
            yield finding
    if unanswered and not twins.collapsed:
        # Integrators would run apart under unequal biases that last this long.
        twins.disturb_for(_patience_s(dead_s), biases_sensors=False)
        for finding in _follow(twins, [x.units for x in unanswered.values()], system, dead_s):
            yield finding._replace(drifting=unanswered.pop(finding.units[0]).drifting)
    yield from unanswered.values()


def measure_growth(
    side: ControlSide, system: System, now_ns: int, interrupted: Callable[[], bool]
) -> list[LoopTest]:
    """Tests the closed loop of each energised island, from a copy, which it uses up.

    Raises InterruptedError once `interrupted` returns True.
    """
    model = cast(BuiltinPlant, side.plant).model
    labels = model.units["island"]
    live = np.unique(labels[model.nodes["live"][model.units["node"]]])
    islands = [np.flatnonzero(labels == label) for label in live]
    # Compiled code releases the interpreter's lock, so the copies can run at the same time.
    with ThreadPoolExecutor(2 if system.scenario.control.compiled else 1) as threads:
        twins = _Twins(side, system, now_ns, threads, interrupted)
        findings = list(_findings(twins, islands, system, dead_time_s(side, system)))
    names = system.plant.names
    return [
        LoopTest(
            at_s=round(now_ns / NS_PER_S, 2),
            units=[names[unit] for unit in x.units],
            stable=x.stable,
            growth_per_s=x.growth_per_s,
            frequency_hz=x.frequency_hz,
            where=None if x.unit is None else names[x.unit],
            note=x.note,
            drifting=sorted({_ERRORS[kind].quantity for kind in x.drifting}),
        )
        for x in findings
    ]

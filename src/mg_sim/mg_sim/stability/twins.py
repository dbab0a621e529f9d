"""Runs two copies of a simulation side by side, one of them disturbed, and compares them.

While their difference is small, it obeys the closed loop's linearised equations, with the laws and
the links' delays in them. So it soon goes as e^(σ·t), where σ is the real part of the rightmost
pole, or the largest Lyapunov exponent if the delays vary. `growth.py` finds σ.
"""

import math
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import cast

import numpy as np

from mg_analysis.rules.control_errors import DISPATCH_BAND_SHARE, SETTLE_BAND_HZ
from mg_analysis.rules.voltage_errors import MEAN_VOLTAGE_BAND_PU, REACTIVE_SHARING_BAND
from mg_common.arrays import Floats, Records
from mg_common.recording import LoopTest
from mg_common.units import NS_PER_S, to_ns
from mg_plant.builtin.plant import BuiltinPlant
from mg_scenario.resolve.system import System
from mg_sim.control_side import ControlSide
from mg_sim.stability.copies import ROWS, AtRest, copy_of
from mg_sim.stability.growth import LENGTHENING, Difference, Finding

_DISTURBANCE_HZ = 1e-4  # far above rounding, and small enough to bring no unit to a limit
_SHORTEST_PULSE_S = 0.2
_SHORTEST_TEST_S = 4.0
_SAMPLE_HZ = 50
_PATIENCE_S = 40.0  # within which a loop's fast modes have died out
_PATIENCE_IN_DEAD_TIMES = 20
_BAND_KEYS = (SETTLE_BAND_HZ, DISPATCH_BAND_SHARE, REACTIVE_SHARING_BAND, MEAN_VOLTAGE_BAND_PU)


def _signals(measurements: Records, size_kw: Floats) -> Floats:
    """Returns Δf in Hz, and P, Q and V in per unit, by instant, by unit and in that order."""
    deviation_hz = measurements["deviation_hz"] - measurements["frequency_noise_hz"]
    powers_pu = [measurements[name] / size_kw for name in ("p_kw", "q_kvar")]
    return np.stack([deviation_hz, *powers_pu, measurements["bus_voltage_pu"]], axis=-1)


def _dead_time_s(side: ControlSide, system: System) -> float:
    """Returns the longest time from a measurement at one unit to its effect at a neighbour."""
    control = side.control
    link_ms = control.peers["delay_high_ms"].max(initial=0) + control.trace_delay_ms.max(initial=0)
    return float(link_ms / 1000 + (system.tuning.dead_s + 2 / system.tuning.timer_hz).max())


class _Twins:
    """Two copies of a simulation at rest, of which the second is disturbed for a moment."""

    def __init__(self, side: ControlSide, system: System, now_ns: int, threads: Executor) -> None:
        period_ns = system.plant.measurement_period_ns
        decimation = math.ceil(NS_PER_S / period_ns / _SAMPLE_HZ)
        self.sample_s = decimation * period_ns / NS_PER_S
        self._copies = [AtRest(x, system, now_ns, decimation) for x in (side, copy_of(side))]
        self._now_ns = now_ns
        self._threads = threads
        units = cast(BuiltinPlant, side.plant).model.units
        size_kw = np.maximum(abs(units["p_min_kw"]), abs(units["p_max_kw"]))
        self._size_kw = np.where(size_kw, size_kw, units["rating_kw"])

        self._copies[1].disturb(_DISTURBANCE_HZ, 1)
        self.run_on(max(_SHORTEST_PULSE_S, 2 * self.sample_s, 2 / system.tuning.timer_hz.min()))
        self._copies[1].disturb(_DISTURBANCE_HZ, -1)

    @property
    def collapsed(self) -> bool:
        return any(copy.collapsed for copy in self._copies)

    def run_on(self, seconds: float) -> Floats:
        """Runs both copies on, and returns the `_signals` of each, as far as both got."""
        end_ns = self._now_ns + to_ns(seconds)
        parts: list[Floats] = [np.zeros((2, 0, len(self._size_kw), len(_BAND_KEYS)))]
        while self._now_ns < end_ns and not self.collapsed:
            self._now_ns = min(self._now_ns + to_ns((ROWS - 1) * self.sample_s), end_ns)
            both = list(self._threads.map(AtRest.run_until, self._copies, [self._now_ns] * 2))
            rows = min(map(len, both))
            parts.append(np.array([_signals(x[:rows], self._size_kw) for x in both]))
        return np.concatenate(parts, axis=1)


def _follow(twins: _Twins, islands: list[Difference], first_s: float) -> Iterator[Finding]:
    """Runs the copies on, window by window, and yields each island's finding as it is made."""
    elapsed_s = window_s = first_s
    while islands:
        signals = twins.run_on(window_s)
        undecided = []
        for island in islands:
            island.extend(*signals[:, :, island.units])
            if finding := island.after_collapse() if twins.collapsed else island.finding():
                yield finding
            else:
                undecided.append(island)
        islands = undecided
        window_s = (LENGTHENING - 1) * elapsed_s
        elapsed_s += window_s


def measure_growth(side: ControlSide, system: System, now_ns: int) -> list[LoopTest]:
    """Tests the closed loop of each energised island, from a copy, which it uses up."""
    model = cast(BuiltinPlant, side.plant).model
    labels = model.units["island"].copy()
    live = np.unique(labels[model.nodes["live"][model.units["node"]]])
    bands = np.array([key.value_in(system.scenario.requirements) for key in _BAND_KEYS])
    dead_s = _dead_time_s(side, system)
    patience_s = max(_PATIENCE_S, _PATIENCE_IN_DEAD_TIMES * dead_s)
    # Compiled code releases the interpreter's lock, so the copies can run at the same time.
    with ThreadPoolExecutor(2 if system.scenario.control.compiled else 1) as threads:
        twins = _Twins(side, system, now_ns, threads)
        islands = [
            Difference(np.flatnonzero(labels == x), bands, twins.sample_s, patience_s) for x in live
        ]
        # A disturbance that is on its way over a link shows in no signal.
        first_s = max(_SHORTEST_TEST_S, 3 * dead_s, 20 * twins.sample_s)
        findings = list(_follow(twins, islands, first_s))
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
        )
        for x in findings
    ]

"""Runs two copies of a simulation side by side, one of them disturbed, and compares them.

While their difference is small, it obeys the closed loop's linearised equations, with the laws and
the links' delays in them. So it soon goes as e^(σ·t), where σ is the real part of the rightmost
pole, or the largest Lyapunov exponent if the delays vary. `growth.py` finds σ.
"""

import math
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
from mg_sim.stability.copies import ROWS, AtRest
from mg_sim.stability.growth import LENGTHENING, Difference, Finding

_DISTURBANCE_HZ = 1e-4  # far above rounding, and small enough to bring no unit to a limit
_SHORTEST_PULSE_S = 0.2
_SHORTEST_TEST_S = 2.0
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


def measure_growth(side: ControlSide, system: System, now_ns: int) -> list[LoopTest]:
    """Tests the closed loop of each energised island, from a state of the simulation.

    The two copies run on until each island's difference has shown what it does.
    """
    model = cast(BuiltinPlant, side.plant).model
    units = model.units
    period_ns = system.plant.measurement_period_ns
    decimation = math.ceil(NS_PER_S / period_ns / _SAMPLE_HZ)
    sample_s = decimation * period_ns / NS_PER_S
    dead_s = _dead_time_s(side, system)
    copies = [AtRest(side, system, now_ns, decimation) for _ in range(2)]
    size_kw = np.maximum(abs(units["p_min_kw"]), abs(units["p_max_kw"]))
    size_kw = np.where(size_kw, size_kw, units["rating_kw"])
    bands = np.array([key.value_in(system.scenario.requirements) for key in _BAND_KEYS])
    patience_s = max(_PATIENCE_S, _PATIENCE_IN_DEAD_TIMES * dead_s)
    live = model.nodes["live"][units["node"]]
    undecided = [
        Difference(np.flatnonzero(units["island"] == island), bands, sample_s, patience_s)
        for island in np.unique(units["island"][live])
    ]
    time_ns = now_ns

    def run_on(seconds: float) -> Floats:
        """Runs both copies on, and returns the signals of each, as far as both got."""
        nonlocal time_ns
        end_ns = time_ns + to_ns(seconds)
        parts: list[Floats] = [np.zeros((2, 0, len(units), len(bands)))]
        while time_ns < end_ns and not any(copy.collapsed for copy in copies):
            time_ns = min(time_ns + (ROWS - 1) * decimation * period_ns, end_ns)
            both = [copy.run_until(time_ns) for copy in copies]
            rows = min(map(len, both))
            parts.append(np.array([_signals(x[:rows], size_kw) for x in both]))
        return np.concatenate(parts, axis=1)

    def result(difference: Difference, finding: Finding) -> LoopTest:
        names = [system.plant.names[unit] for unit in difference.units]
        return LoopTest(
            round(now_ns / NS_PER_S, 2),
            names,
            finding.stable,
            finding.growth_per_s,
            finding.frequency_hz,
            names[finding.unit],
            finding.note,
        )

    copies[1].disturb(_DISTURBANCE_HZ, 1)
    run_on(max(_SHORTEST_PULSE_S, 2 * sample_s, 2 / system.tuning.timer_hz.min()))
    copies[1].disturb(_DISTURBANCE_HZ, -1)
    found = []
    # A disturbance that is on its way over a link shows in no signal.
    elapsed_s = more_s = max(_SHORTEST_TEST_S, 3 * dead_s, 20 * sample_s)
    while undecided:
        signals = run_on(more_s)
        collapsed = any(copy.collapsed for copy in copies)
        for difference in list(undecided):
            difference.extend(*signals[:, :, difference.units])
            if finding := difference.after_collapse() if collapsed else difference.finding():
                found.append(result(difference, finding))
                undecided.remove(difference)
        more_s = (LENGTHENING - 1) * elapsed_s
        elapsed_s += more_s
    return found

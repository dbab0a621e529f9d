"""Removes from a run whatever never repeats, so that one period is like the next.

Each function also returns a note on each thing that it has approximated.
"""

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from mg_common.errors import listing
from mg_common.units import NS_PER_S
from mg_plant.builtin.plant import BuiltinPlant
from mg_scenario.resolve.system import System
from mg_sim.control_side import ControlSide

_LONGEST_EXACT_S = 0.5  # a longer period would hide the fast modes
_MOST_RATE_ERROR = 0.01


class Timing(NamedTuple):
    system: System
    period_ns: int  # in which the measurements and every controller's cycles repeat
    notes: list[str]


def with_common_period(system: System) -> Timing:
    """Finds the shortest period that holds a whole number of every cycle and every iteration.

    If that is long, it takes a shorter one, and moves each rate by at most 1% to fit it.
    """
    keys = ["timer_hz", "rate_hz"] if system.scenario.law.law.pace == "iteration" else ["timer_hz"]
    rates_hz = np.array([[getattr(x, key) for key in keys] for x in system.controllers])
    distinct_hz = np.unique(rates_hz)
    base_ns = system.plant.measurement_period_ns
    longest_s = max(_LONGEST_EXACT_S, 1 / (_MOST_RATE_ERROR * distinct_hz[0]))
    periods_s = np.arange(1, longest_s * NS_PER_S // base_ns + 2) * base_ns / NS_PER_S
    counts = np.outer(periods_s, distinct_hz)
    errors = (abs(counts - counts.round()) / counts).max(axis=1)
    fits = errors <= _MOST_RATE_ERROR
    is_exact = (errors < 1e-9) & (periods_s <= max(_LONGEST_EXACT_S, 2 * periods_s[fits][0]))
    place = int((is_exact if is_exact.any() else fits).argmax())

    fitted_hz = np.round(rates_hz * periods_s[place]) / periods_s[place]
    changes = []
    controllers = list(system.controllers)
    for unit, column in np.argwhere(~np.isclose(fitted_hz, rates_hz, rtol=1e-9)):
        config, key, hz = controllers[unit], keys[column], float(fitted_hz[unit, column])
        controllers[unit] = replace(config, **{key: hz})  # type: ignore[arg-type]
        changes.append(f"{config.name}.{key} as {hz:.6g}")
    note = f"The rates have no short common period, so the model takes {listing(changes)}."
    fitted = replace(system, controllers=controllers)
    return Timing(fitted, (place + 1) * base_ns, [note] if changes else [])


def with_constant_links(side: ControlSide) -> list[str]:
    """Gives each link its mean delay, and no loss unless it loses everything."""
    control = side.control
    peers = control.peers
    low_ms, high_ms = peers["delay_low_ms"].copy(), peers["delay_high_ms"].copy()
    mean_ms = (low_ms + high_ms) / 2
    delivered = 1.0 - peers["loss"]
    for index in np.flatnonzero(peers["end_hop"] > peers["first_hop"]):
        for hop in control.hops[peers["first_hop"][index] : peers["end_hop"][index]]:
            delivered[index] *= 1.0 - hop["burst_loss"]
            rows = slice(hop["first_row"], hop["end_row"])
            traced_ms = control.trace_delay_ms[rows]
            if len(traced_ms):
                lasting_ns = np.diff(control.trace_time_ns[rows], append=hop["trace_length_ns"])
                shares = lasting_ns / lasting_ns.sum() * (traced_ms >= 0)
                delivered[index] *= shares.sum()
                mean_ms[index] += shares @ traced_ms / (shares.sum() or 1.0)
                high_ms[index] += max(traced_ms.max(), 0.0)
    peers["delay_low_ms"] = peers["delay_high_ms"] = mean_ms
    peers["loss"] = delivered == 0
    peers["end_hop"] = peers["first_hop"]
    control.trace_delay_ms[:] = 0.0

    notes = []
    if (varies := peers["sends"] & (high_ms > mean_ms + 1e-6)).any():
        notes.append(
            f"Delays vary, up to {high_ms[varies].max():.4g} ms. The model takes each link's mean, "
            "so also try communication.delay_ms at the longest."
        )
    if (lossy := peers["sends"] & (delivered > 0) & (delivered < 1 - 1e-9)).any():
        notes.append(
            f"Links lose up to {100 * (1 - delivered[lossy].min()):.3g}% of the messages. The "
            "model loses none, so it may be more stable than the run."
        )
    return notes


def with_exact_sensors(side: ControlSide) -> list[str]:
    """Takes the noise and the rounding out of the sensors."""
    model = cast(BuiltinPlant, side.plant).model
    errors = {
        "noise": [model.shared["frequency_noise_hz"], model.shared["dc_voltage_noise_v"]],
        "rounding": [model.units["sensor_resolution_hz"]],
    }
    present = [name for name, sizes in errors.items() if np.any(sizes)]
    for sizes in errors.values():
        for size in sizes:
            size[:] = 0.0
    return [f"The model leaves out the sensors' {' and '.join(present)}."] if present else []

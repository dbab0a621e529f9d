"""Sustained or growing oscillations of frequency or voltage, found in the recorded signals."""

from typing import NamedTuple

import numpy as np

from mg_analysis.signals.disturbances import profile_travel_kw
from mg_analysis.signals.run import Run, once_per_run
from mg_analysis.signals.stages import Stage, measured_stages
from mg_common.arrays import Floats

_PARTS = 4  # of a stage. The first is left to the disturbance
_LEAST_SAMPLES = 10  # in each part
_LEAST_CROSSINGS = 4  # of its mean, in each part
# Ratios of the amplitude in one part to that in the part before.
_GROWING = 1.25
_SUSTAINED = 0.97
_SELF_EXCITED = 5.0  # times as far as the profile


class _Signal(NamedTuple):
    name: str  # for a sentence. The frequency needs none
    values: Floats
    unit: str
    # Amplitudes from which an oscillation counts: if it grows, and if it is only sustained.
    small: float
    large: float
    beyond_noise: float = np.inf  # an amplitude that no sensor's noise explains


class Oscillation(NamedTuple):
    where: str
    start_s: float
    end_s: float
    frequency_hz: float
    amplitude: float  # at the end
    unit: str
    signal: str

    def describe(self) -> str:
        of = f" of {self.signal}" if self.signal else ""
        return f"an oscillation{of} at about {self.frequency_hz:.2g} Hz does not decay"


def _follows_the_profile(run: Run, rows: slice) -> bool:
    """Tells whether the load and PV profile's changes explain the swings in the units' power.

    In a forced response, the sum of a unit's rises and falls in power is about that of the profile.
    In a self-excited oscillation it is much larger.
    """
    time_s = run.time_s[rows]
    profile_kw = profile_travel_kw(run, time_s[0], time_s[-1])
    powers_kw = np.hstack([run.generation_kw[rows], run.setpoint_kw[rows]])
    if run.reactive_share is not None:
        powers_kw = np.hstack([powers_kw, run.reactive_kvar[rows]])
    return bool(abs(np.diff(powers_kw, axis=0)).sum(axis=0).max() < _SELF_EXCITED * profile_kw)


def has_noise(run: Run) -> bool:
    return run.scenario is None or any(vars(run.scenario.plant.noise).values())


@once_per_run
def sustained_oscillations(run: Run) -> list[Oscillation]:
    # Under a sensor that rounds, a loop may hunt by up to a count, which is no instability.
    count_hz = max(run.scenario.resolutions_hz) if run.scenario else 0.0
    signals = [_Signal("", run.frequency_hz, "Hz", max(0.0005, count_hz), max(0.005, count_hz))]
    if run.reactive_share is not None:
        signals.append(_Signal("voltage", run.terminal_voltage_pu, "pu", 0.0002, 0.002, 0.008))
        signals.append(_Signal("reactive power", run.reactive_share, "pu", 0.0005, 0.005, 0.02))
    found = (_oscillation_in(run, x, stage) for stage in measured_stages(run) for x in signals)
    return [oscillation for oscillation in found if oscillation]


def _oscillation_in(run: Run, signal: _Signal, stage: Stage) -> Oscillation | None:
    """Returns a signal's sustained or growing oscillation between two events, or None.

    It compares the amplitude, √2 times the RMS value, across the stage's last three quarters. Noise
    keeps any signal moving, so with noise an oscillation must be large and grow.
    """
    time_s = run.time_s[stage.rows]
    if len(time_s) < _PARTS * _LEAST_SAMPLES:
        return None
    parts = [x - x.mean(axis=0) for x in np.array_split(signal.values[stage.rows], _PARTS)[1:]]
    unit = int(np.nan_to_num(parts[-1].std(axis=0)).argmax())
    amplitudes = np.array([np.sqrt(2) * part[:, unit].std() for part in parts])
    noisy = has_noise(run) and amplitudes[-1] < signal.beyond_noise
    moving = profile_travel_kw(run, time_s[len(time_s) // _PARTS], time_s[-1]) > 0
    last_part = slice(stage.rows.stop - len(time_s) // _PARTS, stage.rows.stop)
    # Noise makes the units' power travel too, so the two cannot be told apart then.
    if moving and (noisy or _follows_the_profile(run, last_part)):
        return None
    crossings = [np.count_nonzero(np.diff(part[:, unit] > 0)) for part in parts]
    least = signal.large if noisy or moving else signal.small
    if amplitudes[-1] < least or min(crossings) < _LEAST_CROSSINGS:
        return None
    ratio = (amplitudes[1:] / amplitudes[:-1]).min()
    lasts = ratio > _SUSTAINED and amplitudes[-1] > signal.large and not noisy
    if not (lasts or ratio > _GROWING):
        return None
    frequency_hz = float(np.mean(crossings)) / 2 / ((time_s[-1] - time_s[0]) / _PARTS)
    return Oscillation(
        run.names[unit],
        stage.start_s,
        stage.end_s,
        frequency_hz,
        float(amplitudes[-1]),
        signal.unit,
        signal.name,
    )

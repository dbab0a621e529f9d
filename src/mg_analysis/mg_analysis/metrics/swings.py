"""Swings of the frequency that do not die down."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mg_analysis.metrics.run import Run
from mg_analysis.metrics.stages import measured_stages

_PARTS = 4  # of a stage. The first is left to the disturbance
_LEAST_SAMPLES, _LEAST_CROSSINGS = 10, 4  # in each part
_GROWING, _LASTING = 1.25, 0.97  # from one part to the next
_SMALL_HZ, _LARGE_HZ = 0.0005, 0.005


class Swing(NamedTuple):
    where: str
    start_s: float
    end_s: float
    frequency_hz: float
    size_hz: float  # at the end

    def describe(self) -> str:
        return f"a swing at about {self.frequency_hz:.2g} Hz does not die down"


def lasting_swings(run: Run) -> Iterator[Swing]:
    """Noise or a profile keeps any frequency moving, so then a swing must be large and grow."""
    plant = run.scenario and run.scenario.plant
    driven = not (run.scenario and plant) or bool(
        run.scenario.profile or any(vars(plant.noise).values())
    )
    for stage in measured_stages(run):
        time_s, hz = run.time_s[stage.rows], run.frequency_hz[stage.rows]
        if len(time_s) < _PARTS * _LEAST_SAMPLES:
            continue
        parts = [part - part.mean(axis=0) for part in np.array_split(hz, _PARTS)[1:]]
        unit = int(parts[-1].std(axis=0).argmax())
        sizes_hz = np.array([np.sqrt(2) * part[:, unit].std() for part in parts])
        crossings = [np.count_nonzero(np.diff(part[:, unit] > 0)) for part in parts]
        if sizes_hz[-1] < (_LARGE_HZ if driven else _SMALL_HZ) or min(crossings) < _LEAST_CROSSINGS:
            continue
        ratio, part_s = (sizes_hz[1:] / sizes_hz[:-1]).min(), (time_s[-1] - time_s[0]) / _PARTS
        if ratio > _GROWING or (ratio > _LASTING and sizes_hz[-1] > _LARGE_HZ and not driven):
            frequency_hz = np.mean(crossings) / 2 / part_s
            yield Swing(
                run.names[unit],
                stage.start_s,
                stage.end_s,
                float(frequency_hz),
                float(sizes_hz[-1]),
            )

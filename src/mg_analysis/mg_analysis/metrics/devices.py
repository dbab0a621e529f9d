"""How a run's Modbus devices were read and written."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mg_analysis.numbers import plain
from mg_analysis.signals.run import Run
from mg_analysis.signals.screening import is_finite
from mg_common.devices import Confirmation, DeviceControl
from mg_common.errors import listing

NOTHING_WRITTEN = "nothing was written to the devices, without --write-devices"


def was_dry_run(run: Run) -> bool:
    """Tells whether any Modbus device was only read, and never sent its set-points."""
    states = run.recording.device_state.values()
    return any((x["control"] == DeviceControl.DRY_RUN).any() for x in states)


def _device(run: Run, name: str) -> dict[str, Any]:
    states = run.recording.device_state[name]
    measurements = run.recording.measurement.get(name, ())
    has_reading = is_finite(measurements) if len(measurements) else np.zeros(1)  # type: ignore[arg-type]
    outcome = run.recording.fallbacks.get(name)
    return {
        "name": name,
        "reading_share": plain(has_reading.mean(), 4),
        "following_share": plain((states["control"] == DeviceControl.FOLLOWING).mean(), 4),
        "confirmed_share": plain((states["confirmation"] == Confirmation.CONFIRMED).mean(), 4),
        "fallback": outcome.confirmation.words if outcome else None,
        "writes": int(states["writes"][-1]),
        "missed_cycles": int(states["missed_cycles"][-1]),
    }


def devices(run: Run) -> list[dict[str, Any]]:
    recorded = run.recording.device_state if run.plant.writes_to_devices else {}
    return [_device(run, name) for name in run.names if len(recorded.get(name, ()))]


def device_warnings(run: Run, found: list[dict[str, Any]]) -> Iterator[str]:
    for name, outcome in run.recording.fallbacks.items():
        if outcome.confirmation in (Confirmation.NOT_CONFIRMED, Confirmation.CANNOT_TELL):
            yield outcome.told_of(name)
    site = run.recording.site
    if site:  # whose devices may have been written to before the recording began
        states = run.recording.device_state
        written = [
            x for x in found if (states[x["name"]]["control"] != DeviceControl.DRY_RUN).any()
        ]
        ended = [x for x in written if x["name"] not in site.running]
    else:
        ended = [x for x in found if x["writes"]]
    if unknown := [x["name"] for x in ended if x["fallback"] is None]:
        fix = "Check" if site else "See any nodes/NAME.device.json of the run, or check"
        yield (
            f"The bag does not say whether the fallback is in force at {listing(unknown)}. "
            f"{fix} each device."
        )
    yield from run.recording.device_problems
    if not site and (
        gaps := [
            f"{x['name']} ({1 - x['reading_share']:.0%})" for x in found if x["reading_share"] < 1
        ]
    ):
        yield (
            f"Devices gave no reading for a part of the run: {listing(gaps)}. They then count as "
            "out of service, at 0 kW."
        )
    if slow := [f"{x['name']} ({x['missed_cycles']:,})" for x in found if x["missed_cycles"]]:
        fix = "If they are slow, lower plant.measurement_hz."
        yield f"Devices missed cycles: {listing(slow)}. {fix}"

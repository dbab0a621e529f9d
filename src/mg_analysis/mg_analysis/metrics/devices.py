"""How a run's Modbus devices were read and written, and who commanded a plant that was served."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mg_analysis.numbers import plain
from mg_analysis.signals.run import Run
from mg_analysis.signals.screening import is_finite
from mg_common.devices import DeviceControl
from mg_common.errors import listing
from mg_common.events import CLIENT_DISABLED, CLIENT_ENABLED

NOTHING_WRITTEN = "nothing was written to the devices, without --write-devices"


def was_dry_run(run: Run) -> bool:
    """Tells whether any Modbus device was only read, and never sent its set-points."""
    states = run.recording.device_state.values()
    return any((x["control"] == DeviceControl.DRY_RUN).any() for x in states)


def _device(run: Run, name: str) -> dict[str, Any]:
    states = run.recording.device_state[name]
    measurements = run.recording.measurement.get(name, ())
    has_reading = is_finite(measurements) if len(measurements) else np.zeros(1)  # type: ignore[arg-type]
    return {
        "name": name,
        "reading_share": plain(has_reading.mean(), 4),
        "following_share": plain((states["control"] == DeviceControl.FOLLOWING).mean(), 4),
        "writes": int(states["writes"][-1]),
        "missed_cycles": int(states["missed_cycles"][-1]),
    }


def devices(run: Run) -> list[dict[str, Any]]:
    recorded = run.recording.device_state if run.plant.writes_to_devices else {}
    return [_device(run, name) for name in run.names if len(recorded.get(name, ()))]


def device_warnings(run: Run, found: list[dict[str, Any]]) -> Iterator[str]:
    yield from run.recording.device_problems
    if gaps := [
        f"{x['name']} ({1 - x['reading_share']:.0%})" for x in found if x["reading_share"] < 1
    ]:
        yield (
            f"Devices gave no reading for a part of the run: {listing(gaps)}. They then count as "
            "out of service, at 0 kW."
        )
    if slow := [f"{x['name']} ({x['missed_cycles']:,})" for x in found if x["missed_cycles"]]:
        fix = "If they are slow, lower plant.measurement_hz."
        yield f"Devices missed cycles: {listing(slow)}. {fix}"


def was_served(run: Run) -> bool:
    return run.recorded_description is not None and run.recorded_description.served


def left_to_own_laws(run: Run) -> Iterator[str]:
    """Yields phrases for the verdict's "not checked" list, in a run of `tickgrid serve`.

    They name the units that no Modbus client commanded, and the disturbances at which some of the
    client's units were following their own control laws.
    """
    if not was_served(run):
        return
    if own := [name for name in run.names if name not in run.taken_over]:
        yield f"a Modbus client's control of {listing(own, 3)} (none enabled WSetEna there)"
    enabled: set[str] = set()
    unattended_s = []
    for event in run.events:
        if event.type == CLIENT_ENABLED:
            enabled.add(event.microgrid)
        elif event.type == CLIENT_DISABLED:
            enabled.discard(event.microgrid)
        elif event.kind.disturbs_power_balance and len(enabled) < len(run.taken_over):
            unattended_s.append(f"{event.time_s:g} s")
    if unattended_s:
        when = listing(list(dict.fromkeys(unattended_s)), 3)
        yield f"the client's response at {when} (some of its units followed their own laws then)"

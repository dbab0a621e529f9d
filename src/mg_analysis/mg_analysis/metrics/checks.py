"""Each requirement, checked against a run. docs/reference/verdict.md describes them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mg_analysis.metrics.check import NOT_RECORDED, Check, Scope, blank_check, plain, within_bounds
from mg_analysis.metrics.loading import check_branch_loading, check_loading
from mg_analysis.metrics.recovery import check_dispatch, check_recovery
from mg_analysis.metrics.supply import check_supply, check_trips
from mg_analysis.metrics.tracking import check_tracking
from mg_analysis.metrics.voltage_control import check_reactive_sharing, check_voltage_recovery
from mg_analysis.signals.extremes import trace
from mg_analysis.signals.oscillations import sustained_oscillations
from mg_analysis.signals.run import Run
from mg_common import wire
from mg_common.events import BATTERY_EMPTY
from mg_common.recording import NEUTRAL_PER_S


def _in_size(blank: Check, run: Run, quantity: str, scope: Scope, most: float) -> Check | None:
    check = within_bounds(blank, trace(run, quantity), scope, scope.microgrids, -most, most)
    if check is None or check.worst is None:
        return check
    return replace(check, worst=abs(check.worst), limit=most)


def _frequency(run: Run, scope: Scope) -> Check | None:
    most_hz = run.description.requirements.max_deviation_hz
    blank = blank_check("frequency", "Hz", "max_deviation_hz")
    return _in_size(blank, run, "deviation_hz", scope, most_hz)


def _rocof(run: Run, scope: Scope) -> Check | None:
    if (most := run.description.requirements.max_rocof_hz_per_s) is None:
        return None
    blank = blank_check("rocof", "Hz/s", "max_rocof_hz_per_s")
    window_ms = run.description.requirements.rocof_window_ms
    recorded = run.recorded_description
    if recorded and recorded.requirements.rocof_window_ms != window_ms:
        return replace(blank, note=f"{NOT_RECORDED} over {window_ms:g} ms")
    check = _in_size(blank, run, "rocof_hz_per_s", scope, most)
    if check and check.holds and window_ms > 1000 * run.end_s:
        return replace(check, holds=None, note="the run is shorter than rocof_window_ms")
    return check


def _links(run: Run, scope: Scope) -> Check | None:
    """Links join islands too, so only the whole run has this check."""
    if scope.is_island or len(run.description.microgrids) < 2:
        return None
    most = run.description.requirements.max_deadline_misses
    if not run.links:
        expected = run.law.has_links and not run.taken_over
        return Check("links", None, note=NOT_RECORDED) if expected else None
    blank = replace(blank_check("links", "misses", "max_deadline_misses"), limit=most)
    for link, states in [*run.links.items(), *run.recording.voltage_link_state.items()]:
        if link in run.links and len(states) and wire.never_delivered(states):
            where = "→".join(link)
            note = "no message arrived"
            return Check("links", False, None, most, where, plain(run.end_s), "misses", note)
    misses = {link: wire.counted(states["deadline_misses"]) for link, states in run.links.items()}
    link = max(misses, key=misses.__getitem__)
    if not misses[link]:
        return replace(blank, holds=True, worst=0)
    states = run.links[link]
    return replace(
        blank,
        holds=most is None or misses[link] <= most,
        worst=misses[link],
        where="→".join(link),
        at_s=plain(wire.stamps_s(states)[(states["deadline_misses"] > 0).argmax()]),
    )


def _voltage(run: Run, scope: Scope) -> Check | None:
    found = trace(run, "bus_voltage_pu")
    known = run.description
    if found is None:
        return Check("voltage", None, note=NOT_RECORDED)
    if known.requirements.max_unserved_share and run.grid_states is not None:
        spans = found.spans.copy()  # without de-energised buses, which `supply` then judges
        de_energised = run.grid_states["bus_island"] < 0
        spans["lowest"][de_energised] = np.inf
        spans["highest"][de_energised] = -np.inf
        found = replace(found, spans=spans)
    bounds = [known.voltage_pu.get(bus, known.requirements.voltage_pu) for bus in found.names]
    low, high = np.array(bounds).reshape(-1, 2).T
    blank = blank_check("voltage", "pu", "voltage_pu")
    check = within_bounds(blank, found, scope, scope.buses, low, high)
    if check and check.where in known.voltage_pu:
        check = replace(check, key=f"network.buses.{check.where}.voltage_pu")
    if check and check.worst == 0:
        return replace(check, holds=False, note="the bus was de-energised")
    return check


def _dc_voltage(run: Run, scope: Scope) -> Check | None:
    if not run.dc_voltage_v[:1].any():
        return None
    low, high = run.description.requirements.dc_voltage_pu
    blank = blank_check("dc_voltage", "pu", "dc_voltage_pu")
    return within_bounds(blank, trace(run, "dc_voltage_pu"), scope, scope.microgrids, low, high)


def _energy(run: Run, scope: Scope) -> Check | None:
    found = trace(run, "soc")
    least = run.description.requirements.min_soc
    if least is None or (found is None and not run.recording.limits):
        return None
    blank = blank_check("energy", "of capacity", "min_soc")
    check = within_bounds(blank, found, scope, scope.microgrids, least, None)
    if check and check.worst is not None and check.worst <= 0 and not run.plant.reports_events:
        return replace(check, holds=False, note="the battery was empty")
    own = set(np.array(run.names)[scope.microgrids])
    for event in run.events:  # one that starts empty has not run out
        emptied = event.type == BATTERY_EMPTY and event.microgrid in own
        if check and emptied and scope.start_s < event.time_s <= scope.end_s:
            at_s = plain(event.time_s)
            note = "the battery ran empty"
            return replace(check, holds=False, where=event.microgrid, at_s=at_s, note=note)
    return check


def _stability(run: Run, scope: Scope) -> Check | None:
    """By the small-signal modes at the start, where known, and by oscillations in the run."""
    mode = run.least_damped
    found = None
    if run.plant.detailed and not mode and not scope.is_island:
        found = Check("stability", None, note="its modes are unknown")
    if mode and not scope.is_island:
        found = Check(
            "stability", not mode.grows, mode.growth_per_s, NEUTRAL_PER_S, mode.where, 0.0, "/s"
        )
        if mode.grows and run.plant.detailed:
            return replace(found, note=f"unstable at {mode.frequency_hz:.3g} Hz")
        if mode.grows:
            found = replace(found, holds=None, note="unstable in the averaged dq model")
    own = np.array(run.names)[scope.microgrids]
    for oscillation in sustained_oscillations(run):
        if scope.start_s < oscillation.end_s <= scope.end_s and oscillation.where in own:
            amplitude = plain(oscillation.amplitude)
            note = f"unstable: {oscillation.describe()}"
            end_s = plain(oscillation.end_s)
            where = oscillation.where
            return Check("stability", False, amplitude, 0.0, where, end_s, oscillation.unit, note)
    return found


CHECKS: dict[str, Callable[[Run, Scope], Check | None]] = {
    "recovery": check_recovery,
    "frequency": _frequency,
    "rocof": _rocof,
    "dispatch": check_dispatch,
    "tracking": check_tracking,
    "links": _links,
    "voltage": _voltage,
    "voltage_recovery": check_voltage_recovery,
    "reactive_sharing": check_reactive_sharing,
    "dc_voltage": _dc_voltage,
    "loading": check_loading,
    "branch_loading": check_branch_loading,
    "supply": check_supply,
    "trips": check_trips,
    "energy": _energy,
    "stability": _stability,
}
"""Each gives None where it does not apply."""

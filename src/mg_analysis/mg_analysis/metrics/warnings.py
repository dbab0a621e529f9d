"""The summary's warnings: everything that an engineer should know before trusting a run."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from mg_analysis.checks import KEYS
from mg_analysis.metrics.causes import causes_of_errors
from mg_analysis.metrics.congestion import congestion
from mg_analysis.metrics.devices import device_warnings
from mg_analysis.metrics.notes import unseen_in_traces
from mg_analysis.metrics.restart_ramp import slowed_recoveries
from mg_analysis.metrics.site import site_warnings
from mg_analysis.metrics.verdict import slow_computer_warning
from mg_analysis.signals.controller_activity import activity
from mg_analysis.signals.intact import LostTopicError, intact
from mg_analysis.signals.run import Run
from mg_analysis.signals.screening import on_run_clock
from mg_common import wire
from mg_common.arrays import Floats
from mg_common.errors import listing
from mg_common.events import ISLAND_DARK
from mg_common.recording import COARSE_HZ
from mg_scenario.resolve.relays import too_slow_to_act

_MOST_INTERVALS = 20


def _about_description(run: Run) -> Iterator[str]:
    if (recorded := run.recorded_description) is None:
        if run.recording.description_text:
            yield "The bag's description of the run is damaged, and was ignored."
        return
    yield from recorded.warnings
    if unknown := [f"requirements.{x}" for x, _ in recorded.requirements if x not in KEYS]:
        yield f"This release has no check for {listing(unknown)}. Upgrade Tickgrid."


def _about_ignored_nodes(run: Run) -> Iterator[str]:
    yield from (f"{text[:1].upper()}{text[1:]}." for text in run.recording.complaints)
    sent = [*run.recording.setpoint.items(), *((x[0], y) for x, y in run.recording.mu.items())]
    for name in dict.fromkeys(name for name, records in sent if not on_run_clock(records).all()):
        yield (
            f"A node sent as {name} with the time of day as its stamps, and was ignored. If it is "
            f"your own controller, set microgrids.{name}.external=true."
        )


def _spells(run: Run, excess_kw: Floats) -> Iterator[tuple[str, str]]:
    """Yields the time and the size, in words, of each spell in which `excess_kw` is above 0."""
    edges = np.diff(excess_kw > 0, prepend=False, append=False)
    for first, end in np.flatnonzero(edges).reshape(-1, 2)[:_MOST_INTERVALS]:
        when = f"From {run.time_s[max(first - 1, 0)]:g} to {run.time_s[end - 1]:g} s"
        last_kw, most_kw = excess_kw[end - 1], excess_kw[first:end].max()
        yield when, f"{last_kw:,.1f} kW" if last_kw > 0.8 * most_kw else f"up to {most_kw:,.1f} kW"


def _about_gains(run: Run, summary: dict[str, Any]) -> Iterator[str]:
    """Warns if a run does not hold, and its given gains may be for costs that it ignores."""
    scenario = run.scenario
    if scenario is None or run.objective.has_costs or summary["verdict"]["holds"]:
        return
    has_costs = any(microgrid.cost and microgrid.cost.a for microgrid in scenario.microgrids)
    if has_costs and scenario.control.gains and not isinstance(scenario.control.gains, str):
        yield (
            f"Under {run.objective.name}, λ is per unit, so gains that were chosen for the "
            "scenario's costs may not suit. Try control.gains=auto."
        )


def _about_capacity(run: Run) -> Iterator[str]:
    if run.equal_price_kw is None or not len(run.time_s):
        return
    missing_kw = (run.demand_kw + run.loss_kw - run.equal_price_kw.sum(axis=1)).round(3)
    for when, size in _spells(run, missing_kw):
        yield f"{when} demand is above capacity: a shortfall of {size}."
    for when, size in _spells(run, -missing_kw):
        yield f"{when} demand is below minimum generation: a surplus of {size}."


def _about_minimum_load(run: Run) -> Iterator[str]:
    if run.scenario is None or run.limits_kw is None:
        return
    for microgrid, low_kw in zip(run.scenario.microgrids, run.limits_kw[0].T, strict=True):
        if microgrid.kind.has_minimum_load:
            for when, size in _spells(run, (microgrid.p_min_kw - low_kw).round(3)):
                yield (
                    f"{when} the load is below the units' minimum, so {microgrid.name} has to run "
                    f"{size} under its p_min_kw of {microgrid.p_min_kw:,g}."
                )


def _about_controllers(run: Run) -> Iterator[str]:
    silent = []
    holding = []
    own = [name for name in run.names if name not in run.taken_over]
    for name in own if run.recording.setpoint or run.scenario else []:
        done = activity(run, name)
        silent += [f"{name} from {start:.2f} to {end:.2f} s" for start, end in done.silences_s]
        if done.holding_s:
            holding.append(f"{name} for {done.holding_s:.2f} s")
    if silent and not run.recording.site:  # whose interruptions say more
        yield f"Controllers were silent: {listing(silent)}."
    if holding:
        yield f"Controllers held their output for lack of measurements: {listing(holding)}."


def _about_links(run: Run, summary: dict[str, Any]) -> Iterator[str]:
    links = summary["links"]
    unheard = [x for x, states in run.links.items() if wire.never_delivered(states)]
    late = [
        f"{x['from']}→{x['to']} ({x['deadline_misses']})"
        for x in links
        if x["deadline_misses"] and (x["from"], x["to"]) not in unheard
    ]
    if unheard[1:]:  # the verdict names the first
        others = listing(list(map("→".join, unheard[1:])))
        yield f"No message ever arrived on these links either: {others}."
    if late:
        yield f"Links missed their deadline, with the number of misses: {listing(late)}."


def _about_rejected_messages(run: Run, summary: dict[str, Any]) -> Iterator[str]:
    recording = run.recording
    rejected = sum(link["rejected_samples"] for link in summary["links"])
    if not summary["devices"]:  # whose missing readings have a warning of their own
        rejected += sum(done["rejected_measurements"] for done in summary["controllers"].values())
    rejected += sum(wire.counted(x["rejected_setpoints"]) for x in recording.measurement.values())
    if rejected:
        yield f"{rejected:,} non-finite, repeated or out-of-order messages were ignored."


def _about_missing_messages(run: Run, summary: dict[str, Any]) -> Iterator[str]:
    if not (summary["record_hz"] or summary["site"]):
        missing = sum(
            int(np.maximum(np.diff(records["seq"].astype(np.int64)) - 1, 0).sum())
            for kind in run.recording.channels.values()
            for records in kind.values()
        )
        if missing:
            yield f"{missing:,} messages are missing from the bag, by their sequence numbers."


def find_warnings(run: Run, summary: dict[str, Any]) -> list[str]:
    found = [run.damage] if run.damage else []
    if not run.recording.second_publishers:  # whose stamps would pass for a stall
        found += filter(None, [slow_computer_warning(run, summary["verdict"])])
    if summary["status"] == "failed":
        found.append(f"The run failed. {summary['reason']}")
    found += site_warnings(run)
    found += _about_description(run)
    found += _about_ignored_nodes(run)
    found += device_warnings(run, summary["devices"])
    if (mode := run.least_damped) and mode.grows:
        fix = "" if run.plant.detailed else " See it with --set plant.model=detailed."
        found.append(
            f"The grid is unstable in the averaged dq model: it has {mode.describe()}.{fix}"
        )
    if run.scenario is None:
        found.append("The bag holds no scenario, so the optimum is unknown. Give --scenario.")
    if summary["record_hz"] and summary["record_hz"] < COARSE_HZ:
        hidden = "settling times are rounded up, and the figures lack fast oscillations"
        if run.grid_states is None:
            hidden = "dips may be deeper and recovery slower than shown"
        found.append(
            f"Recorded at only {summary['record_hz']:g} Hz, so {hidden}. Raise record_hz to "
            "see them."
        )
    found += [f"At {x.time_s:g} s {x.describe()}." for x in run.events if x.type == ISLAND_DARK]
    if run.scenario:
        found += [*unseen_in_traces(run.scenario), *too_slow_to_act(run.scenario)]
    guarded = intact(run)  # or a controller whose set-points were lost would be called silent
    for sentences in (
        _about_gains(run, summary),
        _about_capacity(guarded),
        _about_minimum_load(guarded),
        congestion(guarded),
        causes_of_errors(guarded, summary["stages"]),
        slowed_recoveries(guarded),
        _about_controllers(guarded),
        _about_links(guarded, summary),
        _about_rejected_messages(run, summary),
        _about_missing_messages(guarded, summary),
    ):
        with suppress(LostTopicError):
            found += sentences
    return found

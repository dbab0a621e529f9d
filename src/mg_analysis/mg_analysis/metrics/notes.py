"""What a run assumed, which its reader should know."""

import math
from collections.abc import Iterator

from mg_common.errors import listing
from mg_plant.equipment.sources import SOURCES
from mg_plant.kinds import PlantKind
from mg_scenario.resolve.costs import FLAT_RISE_SHARE
from mg_scenario.resolve.traces import TraceFacts, trace_facts
from mg_scenario.schema.scenario import Scenario

_MOST_TRACES = 12
PHASOR_NOTE = (
    "The phasor model leaves out inverters' inner loops and line dynamics, which can make a grid "
    "unstable. `tickgrid check` gives the least damped modes with and without them."
)


def _about_profile(scenario: Scenario) -> Iterator[str]:
    if not (scenario.profile and scenario.duration_s):
        return
    last_s = scenario.profile.time_s[-1]
    if last_s > scenario.duration_s:
        yield (
            f"The run covers {scenario.duration_s:g} s of the profile's {last_s:,.10g} s. For the "
            "rest, raise duration_s, or give the profile a start or a speed."
        )
    elif 0 < last_s < scenario.duration_s:
        yield f"The profile ends at {last_s:,.10g} s, and its last values then hold."


def _traces(scenario: Scenario) -> Iterator[tuple[str, TraceFacts]]:
    settings = scenario.communication
    percentile = settings.deadline_percentile
    if settings.delay_trace:
        yield "The links' trace", trace_facts(settings.delay_trace, percentile)
    for link in [link for link in settings.links if link.delay_trace][:_MOST_TRACES]:
        assert link.delay_trace is not None
        yield f"The trace of {link.label}", trace_facts(link.delay_trace, percentile)


def _about_traces(scenario: Scenario) -> Iterator[str]:
    percentile = scenario.communication.deadline_percentile
    for name, facts in _traces(scenario):
        note = (
            f"{name} has delays of {facts.lowest_ms:g} to {facts.highest_ms:g} ms, and loses "
            f"{facts.lost_share:.1%} of its messages. The deadline allows for percentile "
            f"{percentile:g} of the delays, {facts.percentile_ms:g} ms."
        )
        if facts.trace.start_s + (scenario.duration_s or math.inf) > facts.trace.length_s:
            note += f" It repeats every {facts.trace.length_s:,.10g} s."
        yield note


def unseen_in_traces(scenario: Scenario) -> Iterator[str]:
    """Yields a warning if the run ends before a delay trace's longest delay or outage."""
    for name, facts in _traces(scenario):
        worst = {f"longest delay, {facts.highest_ms:g} ms": facts.highest_at_s}
        if facts.outage_s:
            worst[f"longest outage, {facts.outage_s:g} s"] = facts.outage_at_s
        for what, at_s in worst.items():
            ahead_s = ((at_s - facts.trace.start_s) % facts.trace.length_s).min()
            if ahead_s >= (scenario.duration_s or math.inf):
                yield (
                    f"{name} has its {what}, at {at_s[0]:,.10g} s, which this run does not meet. "
                    "Give it a start_s shortly before that, or raise duration_s."
                )


def _about_builtin_plant(scenario: Scenario) -> Iterator[str]:
    for name, kind in SOURCES.items():
        own = [m.name for m in scenario.microgrids if m.source == name]
        if own and kind.not_modelled:
            yield (
                f"Not modelled in the {name} sources ({listing(own, 3)}): {kind.not_modelled}. "
                "Set each one's `source` to add them."
            )
    if not scenario.plant.detailed:
        yield PHASOR_NOTE


def modelling_notes(scenario: Scenario, plant: PlantKind) -> list[str]:
    """Lists notes on a run's modelling assumptions, and on how the scenario was read."""
    if not plant.built_from_scenario:
        notes = [
            f"The plant is {plant.label}. The run starts from what it reports, and the scenario's "
            "sources only set the controllers' limits and gains."
        ]
    else:
        notes = list(_about_builtin_plant(scenario))
    if not scenario.objective.has_costs:
        notes.append(
            f"Under the objective {scenario.objective.name}, the controllers get equivalent costs "
            "from the units' ratings, so λ is per unit, and no price."
        )
    elif flat := [m.name for m in scenario.microgrids if m.cost and not m.cost.a]:
        notes.append(
            f"Linear costs ({listing(flat, 3)}) are made slightly quadratic: over a unit's range, "
            f"its incremental cost rises by {FLAT_RISE_SHARE:.0%} of the system's highest."
        )
    if mistaken := [m.name for m in scenario.microgrids if m.nominal_values]:
        notes.append(
            f"The controllers and automatic gains of {listing(mistaken, 3)} use nominal values, in "
            "place of the plant's."
        )
    return [*scenario.document.notes, *_about_profile(scenario), *_about_traces(scenario), *notes]

"""What a run assumed, which its reader should know."""

from mg_common.errors import listing
from mg_plant.sources import SOURCES
from mg_scenario.resolve.costs import FLAT_RISE_SHARE
from mg_scenario.schema.scenario import Scenario

PHASOR_NOTE = (
    "The phasor model has no inner loops or line dynamics, and those may be unstable where it is "
    "not. `tickgrid check` gives the least damped modes with and without them."
)


def modelling_notes(scenario: Scenario) -> list[str]:
    notes = [
        f"Not modelled in the {name} sources ({listing(own, 3)}): {kind.not_modelled}. "
        "Set each one's `source` to add them."
        for name, kind in SOURCES.items()
        if kind.not_modelled and (own := [m.name for m in scenario.microgrids if m.source == name])
    ]
    if not scenario.plant.detailed:
        notes.append(PHASOR_NOTE)
    if flat := [m.name for m in scenario.microgrids if not m.cost.a]:
        notes.append(
            f"Flat costs ({listing(flat, 3)}) are approximated: each marginal cost rises over its "
            f"range by {FLAT_RISE_SHARE:.0%} of the system's highest."
        )
    return notes

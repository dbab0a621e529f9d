"""Whether the other units of an island can take over from a battery that stops.

They cannot if they lack the capacity. If they have it, the takeover also needs grid-forming units
that carry the step at once, and secondary control that then moves the set-points.
"""

from typing import NamedTuple

import numpy as np

from mg_analysis.signals.outages import outages_at
from mg_analysis.signals.run import Run, once_per_run
from mg_analysis.signals.unit_groups import Flags
from mg_common import wire
from mg_common.arrays import Floats, Integers
from mg_common.groups import groups
from mg_scenario.resolve.units import with_defaults

ROUNDING_KW = 1e-3
_TOLERANCE = 0.002  # of the output. Under the default droops, so much more moves f by under 5 mHz


class Takeover(NamedTuple):
    is_possible: bool | None  # None if the run cannot show it
    phrase: str


CANNOT = Takeover(False, "the other units cannot take over")
_CAN = Takeover(True, "the other units have the capacity to take over")


def _is_under_attack(run: Run) -> bool:
    """Tells whether false data or a sensor fault is still under way at the end."""
    endings = [x.kind.ended_by for x in run.events if x.kind.ended_by]
    return len(endings) > sum(x.type in endings for x in run.events)


@once_per_run
def _control_groups(run: Run) -> Integers:
    """Returns a label for each unit, shared by controllers that run and are linked at the end."""
    if not run.law.has_links or _is_under_attack(run):
        return np.arange(len(run.names))
    out = {x.names for x in outages_at(run, run.end_s)}
    place = {
        name: i
        for i, name in enumerate(run.names)
        if {name} not in out
        and name not in run.commanded_from_outside
        and wire.RUNNING in run.setpoints[name]["state"][-1:]
    }
    live = [(place[a], place[b]) for a, b in run.links if {a, b} <= {*place} and {a, b} not in out]
    return groups(len(run.names), live).astype(int)


def _overloads(run: Run, p_kw: Floats) -> Flags:
    """Tells which units, that do not limit themselves, would exceed their kVA at their final Q."""
    assert run.scenario is not None
    units = [with_defaults(x, run.scenario.plant) for x in run.scenario.microgrids]
    unlimited = [x.type == "ac" and not x.kind.keeps_limits for x in units]
    most_kva = np.where(unlimited, [wire.OVERLOADED * x.rating_kva for x in units], np.inf)
    rises = abs(p_kw) > abs(run.generation_kw[-1]) + ROUNDING_KW
    return np.asarray(rises & (np.hypot(p_kw, run.reactive_kvar[-1]) > most_kva))


def takeover(run: Run, unit: int, before_kw: Floats, after_kw: Floats, high_kw: Floats) -> Takeover:
    """Judges the change of outputs when the battery `unit` stops, and `high_kw` are the limits."""
    assert run.scenario is not None
    kinds = [x.kind for x in run.scenario.microgrids]
    island = run.island[-1] == run.island[-1, unit]
    tolerance_kw = _TOLERANCE * abs(after_kw[island]).sum() + ROUNDING_KW

    # Machines can take up a surplus, since they may run below their minimum load.
    gives_way_kw = after_kw[island & [x.has_minimum_load for x in kinds]].clip(0).sum()
    shortfall_kw = (run.generation_kw[-1] - after_kw)[island].sum()
    is_balanced = max(shortfall_kw, -shortfall_kw - gives_way_kw) <= tolerance_kw
    if not is_balanced or _overloads(run, after_kw)[island].any():
        return CANNOT

    forming = island & [x.forms_grid for x in kinds]
    if (high_kw - before_kw)[forming].sum() < -tolerance_kw:
        if not (high_kw[forming] > 0).any():
            return Takeover(False, "no grid-forming unit is left to take over")
        return Takeover(None, "the grid-forming units lack the reserve to take over at once")

    labels = _control_groups(run)
    must_move = abs(before_kw[unit]) > tolerance_kw
    if must_move and (labels != labels[unit])[island & run.online[-1]].any():
        return Takeover(None, "nothing shows that secondary control makes the others take over")
    return _CAN

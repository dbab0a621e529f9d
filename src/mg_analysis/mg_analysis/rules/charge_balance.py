"""The rule that the batteries of an island come to one state of charge, whatever the law's gain.

Let g be the gap in charge between two batteries, and c = −dg/dt the pace at which their outputs
close it. A law that balances them slows down as the gap closes, and one that ignores the charge
does not. A straight line through c against g gives the gap at which they will stop:

    c = k·(g − g∞)

The rule holds if g∞ is within `soc_band`. It fails if a gap is not closing, or if k is about 0: the
gap then closes only by luck, and will open again on the other side.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mg_analysis.numbers import plain
from mg_analysis.rules.control_errors import DispatchError, FrequencyError
from mg_analysis.rules.recovery import recoveries, too_seldom
from mg_analysis.rules.result import FROM_WORST, Result, Scope
from mg_analysis.signals.moving_demand import moved_in
from mg_analysis.signals.run import Run
from mg_analysis.signals.stages import Stage
from mg_analysis.signals.unit_groups import Flags
from mg_common.arrays import Floats
from mg_common.units import S_PER_HOUR
from mg_plant.equipment.sources.battery import soc_per_s
from mg_scenario.resolve.units import battery_values
from mg_scenario.schema.fields import Share
from mg_scenario.schema.requirements import Key

SOC_BAND = Key("soc_band", Share, 0.02, "the gap in state of charge that counts as balanced")
GAP_UNIT = "of capacity"
_PARTS = 3  # of the time that is judged, which give two estimates of k that must agree
_LUCK_FACTOR = 4.0  # k is about 0 if the gap would move this many times its size before it stops


class _Batteries(NamedTuple):
    """The running batteries of one island in the second half of a stage, by instant and battery."""

    names: list[str]
    time_s: Floats
    soc: Floats  # at the end
    soc_per_s: Floats
    # The narrow dispatch band, and the one that is in force, as rates of charge.
    least_per_s: Floats
    slack_per_s: Floats
    may_give_more: Flags
    may_give_less: Flags


def _batteries(run: Run, stage: Stage, island: Flags) -> _Batteries:
    assert run.scenario is not None and run.limits_kw is not None and run.held_soc is not None
    first = np.searchsorted(run.time_s, (stage.after_s + stage.until_s) / 2)
    rows = slice(min(first, stage.rows.stop - 1), stage.rows.stop)
    energy_kwh, efficiency = (battery_values(run.scenario, x) for x in ("energy_kwh", "efficiency"))
    units = island & np.isfinite(energy_kwh) & run.online[rows].all(axis=0)
    energy_kwh, efficiency = energy_kwh[units], efficiency[units]
    p_kw, low_kw, high_kw = (x[rows, units] for x in (run.generation_kw, *run.limits_kw))
    is_moving = moved_in(run, island, run.time_s[rows.start], stage.until_s)
    narrow_kw, band_kw = (DispatchError(run).band(x)[units] for x in (False, is_moving))
    return _Batteries(
        np.compress(units, run.names).tolist(),
        run.time_s[rows],
        run.held_soc[rows.stop - 1, units],
        np.vectorize(soc_per_s, otypes=[float])(p_kw, energy_kwh, efficiency),
        narrow_kw / energy_kwh / S_PER_HOUR,
        band_kw / energy_kwh / S_PER_HOUR,
        p_kw < high_kw - narrow_kw,
        p_kw > low_kw + narrow_kw,
    )


def _outlook(
    time_s: Floats, gap: float, pace_per_s: Floats, least_per_s: float, band: float
) -> tuple[bool | None, str]:
    """Tells whether a gap, which is `gap` at the end, will stop within the band, and why."""
    # From the outputs, since a recorded charge is too coarse for the small changes of a short run.
    closed = np.append(0.0, np.cumsum(np.diff(time_s) * (pace_per_s[1:] + pace_per_s[:-1]) / 2))
    gaps, paces = (
        np.array([part.mean() for part in np.array_split(x, _PARTS)])
        for x in (gap + closed[-1] - closed, pace_per_s)
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        k_per_s = np.diff(paces) / np.diff(gaps)
        still_to_close = paces[1:] / k_per_s
    if ((k_per_s > 0) & (abs(gaps[1:] - still_to_close) <= band)).all():
        return True, "and closing towards the band" if gap > band else ""
    if gap > band and (paces <= least_per_s).all():
        return False, "and not closing"
    if (abs(still_to_close) > _LUCK_FACTOR * max(gap, band)).all():
        return False, "and moving at a pace that does not follow the gap, as if by luck"
    return None, "and the run cannot show where that ends; raise duration_s"


def _judge_pair(own: _Batteries, fuller: int, emptier: int, band: float) -> Result:
    """Judges the gap between two batteries, since a limit last kept either from closing it."""
    gap = float(own.soc[fuller] - own.soc[emptier])
    is_free = own.may_give_more[:, fuller] & own.may_give_less[:, emptier]
    rows = slice(np.flatnonzero(~is_free).max(initial=-1) + 1, None)
    pace_per_s = own.soc_per_s[rows, emptier] - own.soc_per_s[rows, fuller]
    pair = [fuller, emptier]
    holds: bool | None
    if gap <= band and abs(pace_per_s.mean()) <= own.slack_per_s[pair].sum():
        holds, note = True, ""
    elif len(pace_per_s) < _PARTS:
        holds, note = None, "and one has only just left its limit; raise duration_s"
    else:
        holds, note = _outlook(own.time_s[rows], gap, pace_per_s, own.least_per_s[pair].sum(), band)
    where = f"{own.names[fuller]} and {own.names[emptier]}"
    note = note and f"the charges of {where} are {gap:.3g} apart, {note}"
    at_s = plain(own.time_s[-1])
    return Result(holds, plain(gap), band, own.names[fuller], at_s, GAP_UNIT, note, SOC_BAND.path)


def _judge_island(own: _Batteries, band: float) -> Iterator[Result]:
    """Judges the widest gap that the limits allow to close, and then the other batteries."""
    givers, takers = np.flatnonzero(own.may_give_more[-1]), np.flatnonzero(own.may_give_less[-1])
    if not (len(givers) and len(takers)):
        return
    fullest, emptiest = givers[own.soc[givers].argmax()], takers[own.soc[takers].argmin()]
    if own.soc[fullest] < own.soc[emptiest]:  # the limits allow no more
        return
    yield _judge_pair(own, fullest, emptiest, band)
    # Another battery may lag or pass its neighbours for a while, so it can only withhold a pass.
    for other in np.setdiff1d(np.intersect1d(givers, takers), [fullest, emptiest]):
        found = [_judge_pair(own, *pair, band) for pair in ((fullest, other), (other, emptiest))]
        if not any(x.holds for x in found):
            yield replace(found[0], holds=None)


def _worst(results: list[Result]) -> Result | None:
    return min(results, key=lambda x: (FROM_WORST.index(x.holds), -(x.worst or 0.0)), default=None)


def _judge_stage(run: Run, stage: Stage, units: Flags) -> Result | None:
    if stage.rows.stop - stage.rows.start < 2 * _PARTS:
        return Result(None, unit=GAP_UNIT, note=too_seldom(run), key=SOC_BAND.path)
    labels = run.island[stage.rows.stop - 1]
    band = run.requirement(SOC_BAND)
    islands = [labels == label for label in np.unique(labels[units]) if label >= 0]
    return _worst([x for own in islands for x in _judge_island(_batteries(run, stage, own), band)])


def judge_balance(run: Run, scope: Scope) -> Result | None:
    """Judges the gaps in charge at each deadline for recovery. Returns None if there are none.

    Balancing is slow, so only the last deadline needs to show that they will close.
    """
    results = []
    for group, own in recoveries(run, FrequencyError(run)).items():
        stages = [x.stage for x in own if x.is_due and scope.start_s < x.stage.end_s <= scope.end_s]
        for stage in stages if group.units[scope.units].any() else []:
            found = _judge_stage(run, stage, group.units)
            if found and (found.holds is False or stage is stages[-1]):
                results.append(found)
    return _worst(results)

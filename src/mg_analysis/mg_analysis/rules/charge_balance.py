"""The rule that the batteries of an island come to one state of charge, whatever the law's gain.

Let e be the batteries' charges less their mean, and de/dt what their outputs make of that. A law
that balances them slows down as they meet, and one that ignores the charge does not. Under a
linear law, on any communication graph,

    e(t) = e∞ + B·de/dt

so a regression of e on de/dt gives e∞, at which they will stop. The rule holds if that is within
`soc_band`. It fails if the widest gap is not closing, or moves at a pace that does not follow it:
such a gap closes only by luck, and will open again on the other side. Otherwise it is undecided.
"""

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
_POINTS = 10  # in each regression. Each is a mean over a time, which removes noise
_MOST_MODES = 5
_LEFT_OUT_SHARE = 0.03  # of de/dt, that the modes of a regression may miss
_LEAST_ROWS = 2 * _POINTS
_LUCK_FACTOR = 4.0  # it is luck if a gap would move this many times its size before it stops


class _Batteries(NamedTuple):
    """The running batteries of one island in the second half of a stage, by instant and battery."""

    names: list[str]
    time_s: Floats
    soc: Floats
    soc_per_s: Floats
    # The narrow dispatch band, and the one that is in force, as rates of charge.
    least_per_s: Floats
    slack_per_s: Floats
    may_give_more: Flags
    may_give_less: Flags


def _batteries(run: Run, rows: slice, island: Flags) -> _Batteries:
    assert run.scenario is not None and run.limits_kw is not None and run.held_soc is not None
    energy_kwh, efficiency = (battery_values(run.scenario, x) for x in ("energy_kwh", "efficiency"))
    units = island & np.isfinite(energy_kwh) & run.online[rows].all(axis=0)
    energy_kwh, efficiency, time_s = energy_kwh[units], efficiency[units], run.time_s[rows]
    p_kw, low_kw, high_kw = (x[rows, units] for x in (run.generation_kw, *run.limits_kw))
    is_moving = moved_in(run, island, time_s[0], time_s[-1])
    narrow_kw, band_kw = (DispatchError(run).band(x)[units] for x in (False, is_moving))
    rate_per_s = np.vectorize(soc_per_s, otypes=[float])(p_kw, energy_kwh, efficiency)
    # A recorded charge is too coarse for the small changes of a short run, so they are integrated.
    steps = np.diff(time_s)[:, None] * (rate_per_s[1:] + rate_per_s[:-1]) / 2
    gained = np.vstack([np.zeros(len(energy_kwh)), steps.cumsum(axis=0)])
    return _Batteries(
        np.compress(units, run.names).tolist(),
        time_s,
        run.held_soc[rows.stop - 1, units] + gained - gained[-1],
        rate_per_s,
        narrow_kw / energy_kwh / S_PER_HOUR,
        band_kw / energy_kwh / S_PER_HOUR,
        np.maximum(p_kw, run.setpoint_kw[rows, units]) < high_kw - narrow_kw,
        np.minimum(p_kw, run.setpoint_kw[rows, units]) > low_kw + narrow_kw,
    )


def _means(values: Floats, parts: int) -> Floats:
    return np.array([part.mean(axis=0) for part in np.array_split(values, parts)])


def _final_spreads(apart: Floats, apart_per_s: Floats) -> Floats:
    """Returns the spread of e∞, by regression on the strongest mode of de/dt, on two, and so on.

    It is infinite where those modes leave out a part of de/dt, which would carry the charges on.
    """
    mean, mean_per_s = apart.mean(axis=0), apart_per_s.mean(axis=0)
    courses, sizes, shapes = np.linalg.svd(apart_per_s - mean_per_s, full_matrices=False)
    in_modes_per_s = shapes @ mean_per_s
    with np.errstate(divide="ignore", invalid="ignore"):
        to_go = (in_modes_per_s / sizes)[:, None] * (courses.T @ (apart - mean))
        spreads = np.ptp(mean - to_go.cumsum(axis=0), axis=1)
    explains = np.cumsum(in_modes_per_s**2) >= (1 - _LEFT_OUT_SHARE**2) * (mean_per_s @ mean_per_s)
    return np.where(explains, spreads, np.inf)[:_MOST_MODES]


def _will_meet(soc: Floats, rate_per_s: Floats, band: float) -> bool:
    """Tells whether the charges slow down, and both halves of the time put e∞ within the band."""
    apart, apart_per_s = (
        np.split(_means(x - x.mean(axis=1, keepdims=True), 2 * _POINTS), 2)
        for x in (soc, rate_per_s)
    )
    earlier, later = map(_final_spreads, apart, apart_per_s)
    slows_down = np.linalg.norm(apart_per_s[1]) < np.linalg.norm(apart_per_s[0])
    return bool(slows_down and ((earlier <= band) & (later <= band)).any())


def _why_never(own: _Batteries, fullest: int, emptiest: int, band: float) -> str:
    """Says why the gap between two batteries will not stay closed, or returns "" if it may."""
    gaps = _means(own.soc[:, fullest] - own.soc[:, emptiest], 3)
    paces_per_s = _means(own.soc_per_s[:, emptiest] - own.soc_per_s[:, fullest], 3)
    least_per_s = own.least_per_s[[fullest, emptiest]].sum()
    if gaps[-1] > band and (paces_per_s <= least_per_s).all():
        # On a sparse graph the batteries between these two may meet first. Then Σe² falls.
        apart, apart_per_s = (x - x.mean(axis=1, keepdims=True) for x in (own.soc, own.soc_per_s))
        shrinking_per_s = -(apart * apart_per_s).sum(axis=1) / abs(apart).sum(axis=1)
        return "" if shrinking_per_s.mean() > least_per_s / 2 else "and not closing"
    with np.errstate(divide="ignore", invalid="ignore"):
        to_go = paces_per_s[1:] * np.diff(gaps) / np.diff(paces_per_s)
    if (abs(to_go) > _LUCK_FACTOR * max(gaps[-1], band)).all():
        return "and moving at a pace that does not follow the gap"
    return ""


def _outlook(own: _Batteries, fullest: int, emptiest: int, band: float) -> tuple[bool | None, str]:
    """Tells whether two batteries, and those between them, will come to rest within the band."""
    final = own.soc[-1]
    between = (final[emptiest] <= final) & (final <= final[fullest])
    is_within = final[fullest] - final[emptiest] <= band
    rate_per_s, slack_per_s = own.soc_per_s[:, between].mean(axis=0), own.slack_per_s[between]
    if is_within and (rate_per_s - slack_per_s).max() <= (rate_per_s + slack_per_s).min():
        return True, ""
    is_free = own.may_give_more & own.may_give_less
    # The law is linear only since a battery last met a limit, or left one.
    rows = slice(np.flatnonzero((is_free != is_free[-1]).any(axis=1)).max(initial=-1) + 1, None)
    soc, rates_per_s = own.soc[rows, between], own.soc_per_s[rows, between]
    if len(soc) >= _LEAST_ROWS and _will_meet(soc, rates_per_s, band):
        return True, "" if is_within else "and closing towards the band"
    # A battery at a limit may pull its neighbours apart, under a law that is right.
    if is_free.all() and (why := _why_never(own, fullest, emptiest, band)):
        return False, why
    return None, "and the run cannot show where that ends; raise duration_s"


def _judge_island(own: _Batteries, band: float, *, may_extrapolate: bool) -> Result | None:
    """Judges the widest gap that the limits allow to close. Returns None if there is none."""
    final = own.soc[-1]
    givers, takers = np.flatnonzero(own.may_give_more[-1]), np.flatnonzero(own.may_give_less[-1])
    if len(final) < 2 or not (len(givers) and len(takers)):
        return None
    fullest, emptiest = givers[final[givers].argmax()], takers[final[takers].argmin()]
    if (gap := float(final[fullest] - final[emptiest])) < 0:
        return None
    holds, why = _outlook(own, fullest, emptiest, band)
    if holds and gap > band and not may_extrapolate:
        holds, why = None, "and only a longer run can show where that ends; raise duration_s"
    pair = f"{own.names[fullest]} and {own.names[emptiest]}"
    note = why and f"the charges of {pair} are {gap:.3g} apart, {why}"
    at_s = plain(own.time_s[-1])
    return Result(holds, plain(gap), band, own.names[fullest], at_s, GAP_UNIT, note, SOC_BAND.path)


def _worst(results: list[Result]) -> Result | None:
    return min(results, key=lambda x: (FROM_WORST.index(x.holds), -(x.worst or 0.0)), default=None)


def _judge_stage(run: Run, stage: Stage, units: Flags) -> Result | None:
    """Judges the islands of these units in the second half of a stage, after its transient."""
    middle = int(np.searchsorted(run.time_s, (stage.after_s + stage.until_s) / 2))
    rows = slice(middle, stage.rows.stop)
    if rows.stop - rows.start < _LEAST_ROWS:
        return Result(None, unit=GAP_UNIT, note=too_seldom(run), key=SOC_BAND.path)
    labels = run.island[rows.stop - 1]
    islands = [labels == label for label in np.unique(labels[units]) if label >= 0]
    # Charges may head for a point that is unstable, which only the stability test can tell.
    tests = run.recording.loop_tests
    is_tested = bool(tests) and not any(x.stable and x.note for x in tests)
    band = run.requirement(SOC_BAND)
    found = (
        _judge_island(_batteries(run, rows, x), band, may_extrapolate=is_tested) for x in islands
    )
    return _worst(list(filter(None, found)))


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

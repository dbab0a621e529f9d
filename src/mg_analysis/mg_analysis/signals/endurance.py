"""How long a run's final state can go on, on the batteries' charge.

The load and the available PV power are held at their final values. A battery then stops after

    t = (its state of charge at empty or full − soc) / (d(soc)/dt)

and the economic dispatch shares its power among the other units of its island, within their limits.
A relay or a criterion on its state of charge ends the final state too.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mg_analysis.signals.optimum import optimum_over_time
from mg_analysis.signals.run import Run, once_per_run
from mg_analysis.signals.takeover import CANNOT, ROUNDING_KW, Takeover, takeover
from mg_common.arrays import Floats
from mg_common.units import S_PER_HOUR
from mg_plant.equipment.sources.battery import soc_per_s
from mg_scenario.resolve.relays import named_relays
from mg_scenario.resolve.units import with_defaults
from mg_scenario.schema.relays import Criterion, Relay
from mg_scenario.schema.requirements import CRITERIA


class Battery(NamedTuple):
    soc: float  # at the end of the run
    energy_kwh: float  # inf if it is unknown
    efficiency: float


class Stop(NamedTuple):
    """A battery that runs out of charge, or of room for more, after the end of the run."""

    after_s: float
    unit: int
    is_full: bool
    takeover: Takeover


class Alarm(NamedTuple):
    """A relay that acts, or a criterion that fails, on a state of charge after the run's end."""

    after_s: float
    unit: int
    condition: Relay | Criterion


def _measured_capacity_kwh(run: Run, column: int) -> float:
    """Returns the least-squares fit of energy given per unit of charge lost, or inf for none."""
    assert run.soc is not None
    given_kwh = np.cumsum(run.generation_kw[:, column] * np.diff(run.time_s, prepend=0.0))
    given_kwh /= S_PER_HOUR
    read = np.isfinite(run.soc[:, column])
    soc = run.soc[read, column]
    if not (np.ptp(soc) and np.ptp(given_kwh[read])):
        return np.inf
    soc_per_kwh = np.polyfit(given_kwh[read], soc, 1)[0]
    return float(-1 / soc_per_kwh) if soc_per_kwh < 0 else np.inf


@once_per_run
def batteries(run: Run) -> dict[int, Battery]:
    """Returns the units that have a state of charge, by their columns.

    On an outside plant the capacity is measured, unless the scenario gives it.
    """
    if run.scenario is None or run.soc is None:
        return {}
    found = {}
    for column in np.flatnonzero(np.isfinite(run.soc).any(axis=0)).tolist():
        microgrid = run.scenario.microgrids[column]
        soc = float(run.soc[np.isfinite(run.soc[:, column]), column][-1])
        if microgrid.kind.stores_energy and (run.plant.built_from_scenario or microgrid.energy_kwh):
            keys = with_defaults(microgrid, run.scenario.plant)
            found[column] = Battery(soc, keys.energy_kwh, keys.efficiency)
        else:
            found[column] = Battery(soc, _measured_capacity_kwh(run, column), 1.0)
    return found


def _dispatch_kw(run: Run, low_kw: Floats, high_kw: Floats) -> Floats:
    """Returns the least-cost outputs for the final load of each island, within these limits."""
    assert run.problem is not None
    limits_kw = low_kw[None], high_kw[None]
    final = run.generation_kw[-1:], run.online[-1:], run.island[-1:]
    return optimum_over_time(run.problem, limits_kw, *final)[0][0]


def _alarms(run: Run, from_s: float, span_s: float, soc: Floats, rate: Floats) -> Iterator[Alarm]:
    """Yields an alarm for each threshold that a battery's charge crosses within a span of time."""
    assert run.scenario is not None
    place = {run.names[column]: i for i, column in enumerate(batteries(run))}
    conditions: list[Relay | Criterion] = [
        *(x for x in run.requirement(CRITERIA) if not x.during_s),
        *named_relays(run.scenario),
    ]
    for x in conditions:
        if x.watch != "soc" or (i := place.get(x.at.microgrid or "")) is None or not rate[i]:
            continue
        threshold = x.above if rate[i] > 0 else x.below
        if threshold is not None and 0 <= (left_s := (threshold - soc[i]) / rate[i]) <= span_s:
            lag_s = (x.mean_over_s or 0.0) / 2 if isinstance(x, Criterion) else 0.0
            yield Alarm(float(from_s + left_s + lag_s + x.for_s), list(batteries(run))[i], x)


def stops(run: Run, min_soc: float) -> list[Stop | Alarm]:
    """Returns what would end the final state, and each state after it, in order of time."""
    return sorted(_stops(run, min_soc), key=lambda x: x.after_s)


def _stops(run: Run, min_soc: float) -> Iterator[Stop | Alarm]:
    """Yields each battery that would reach `min_soc` or be full, and each alarm on the way.

    It yields nothing for a run that did not reach its end, which has no final state.
    """
    if run.failed or run.was_cut_short or not batteries(run) or run.limits_kw is None:
        return
    columns = list(batteries(run))
    soc, energy_kwh, efficiency = np.array(list(batteries(run).values())).T
    low_kw, high_kw = (limits[-1] * run.online[-1] for limits in run.limits_kw)
    final_kw = run.generation_kw[-1]
    # A limit that was set stops no battery, since it bounds the set-point and not the droop.
    assert run.source_limits_kw is not None
    least_kw, most_kw = (limits[-1] * run.online[-1] for limits in run.source_limits_kw)
    has_stopped = np.where(final_kw > 0, most_kw <= 0, least_kw >= 0)
    p_kw = np.where(has_stopped | (abs(final_kw) < ROUNDING_KW), 0.0, final_kw)
    after_s = 0.0
    while (rate := np.vectorize(soc_per_s)(p_kw[columns], energy_kwh, efficiency)).any():
        room = np.where(rate > 0, 1.0 - soc, soc - min_soc).clip(0)
        left_s = np.divide(room, abs(rate), out=np.full(len(rate), np.inf), where=rate != 0)
        first = left_s.argmin()
        yield from _alarms(run, after_s, left_s[first], soc, rate)
        after_s += left_s[first]
        soc += rate * left_s[first]

        unit, is_full = columns[first], bool(rate[first] > 0)
        # The limits of a DC unit exclude 0 if its converter alone cannot balance its DC bus.
        is_needed = run.dc_voltage_v[-1, unit] > 0 and not least_kw[unit] <= 0 <= most_kw[unit]
        if is_full:
            low_kw[unit], high_kw[unit] = 0.0, max(high_kw[unit], 0.0)
        else:
            low_kw[unit], high_kw[unit] = min(low_kw[unit], 0.0), 0.0
        before_kw, p_kw = p_kw, _dispatch_kw(run, low_kw, high_kw)
        then = CANNOT if is_needed else takeover(run, unit, before_kw, p_kw, high_kw)
        yield Stop(float(after_s), unit, is_full, then)

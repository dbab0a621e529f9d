"""How long a run's final state can go on, on the batteries' charge.

The load and the available PV power are held at their final values. A battery then stops after

    t = (its state of charge at empty or full − soc) / (d(soc)/dt)

and the economic dispatch shares its power among the other units of its island, within their limits.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mg_analysis.signals.optimum import optimum_over_time
from mg_analysis.signals.run import Run, once_per_run
from mg_common.arrays import Floats
from mg_common.units import S_PER_HOUR
from mg_plant.equipment.sources.battery import soc_per_s
from mg_scenario.resolve.units import with_defaults

_ROUNDING_KW = 1e-3
_TOLERANCE = 0.002  # of the output. Under the default droops, so much more moves f by under 5 mHz


class Battery(NamedTuple):
    soc: float  # at the end of the run
    energy_kwh: float  # inf if it is unknown
    efficiency: float


class Stop(NamedTuple):
    """A battery that runs out of charge, or of room for more, after the end of the run."""

    after_s: float
    unit: int
    is_full: bool
    is_taken_over: bool  # by the other units of its island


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


def _balances(run: Run, p_kw: Floats, unit: int) -> bool:
    """Tells whether a dispatch meets the final load of a unit's island.

    A surplus is met too if machines can give way, since they may run below their minimum load.
    """
    assert run.scenario is not None
    island = run.island[-1] == run.island[-1, unit]
    gives_way = island & [x.kind.has_minimum_load for x in run.scenario.microgrids]
    shortfall_kw = (run.generation_kw[-1] - p_kw)[island].sum()
    mismatch_kw = max(shortfall_kw, -shortfall_kw - p_kw[gives_way].clip(0).sum())
    return bool(mismatch_kw <= _TOLERANCE * abs(p_kw[island]).sum() + _ROUNDING_KW)


def stops(run: Run, min_soc: float) -> Iterator[Stop]:
    """Yields each battery that would reach `min_soc` or be full, in order of time.

    It yields nothing for a run that did not reach its end, which has no final state.
    """
    if run.failed or run.was_cut_short or not batteries(run) or run.limits_kw is None:
        return
    columns = list(batteries(run))
    soc, energy_kwh, efficiency = np.array(list(batteries(run).values())).T
    low_kw, high_kw = (limits[-1] * run.online[-1] for limits in run.limits_kw)
    final_kw = run.generation_kw[-1]
    has_stopped = np.where(final_kw > 0, high_kw <= 0, low_kw >= 0)
    p_kw = np.where(has_stopped | (abs(final_kw) < _ROUNDING_KW), 0.0, final_kw)
    after_s = 0.0
    while (rate := np.vectorize(soc_per_s)(p_kw[columns], energy_kwh, efficiency)).any():
        room = np.where(rate > 0, 1.0 - soc, soc - min_soc).clip(0)
        left_s = np.divide(room, abs(rate), out=np.full(len(rate), np.inf), where=rate != 0)
        first = left_s.argmin()
        after_s += left_s[first]
        soc += rate * left_s[first]

        unit, is_full = columns[first], bool(rate[first] > 0)
        # The limits of a DC unit exclude 0 if its converter alone cannot balance its DC bus.
        is_needed = run.dc_voltage_v[-1, unit] > 0 and not low_kw[unit] <= 0 <= high_kw[unit]
        if is_full:
            low_kw[unit], high_kw[unit] = 0.0, max(high_kw[unit], 0.0)
        else:
            low_kw[unit], high_kw[unit] = min(low_kw[unit], 0.0), 0.0
        p_kw = _dispatch_kw(run, low_kw, high_kw)
        yield Stop(float(after_s), unit, is_full, not is_needed and _balances(run, p_kw, unit))

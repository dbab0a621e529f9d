"""The extremes of a quantity between the instants that were recorded."""

from dataclasses import dataclass

import numpy as np

from mg_analysis.signals.run import Run, once_per_run
from mg_common import wire
from mg_common.arrays import Floats, Records
from mg_common.recording import COARSE_HZ
from mg_plant.equipment.loading import active_loading
from mg_scenario.resolve.units import dc_voltage_v, rating_kw, with_defaults

_LAST_MESSAGE_S = 0.1  # the topics of a bag that was cut short end a little apart

TRACED = (
    *(name for name in wire.MICROGRID_STATE.names or () if wire.MICROGRID_STATE[name] == wire.SPAN),
    "bus_voltage_pu",
    "branch_loading",
    "branch_overloaded_s",
    "unserved_share",
)
"""The quantities whose extremes the plant follows at every time step."""


@dataclass(frozen=True)
class Trace:
    """A quantity's value, lowest and highest in each interval, for each unit, bus or branch."""

    names: list[str]
    time_s: Floats
    spans: Records  # by time and name. Each covers the interval that ends at its time
    complete: bool  # else it can show a failure, but never a pass

    def rows(self, start_s: float, end_s: float) -> slice:
        """Returns the rows after `start_s`, up to and including `end_s`."""
        return slice(*np.searchsorted(self.time_s, [start_s + 1e-9, end_s + 1e-9]))

    def size(self, rows: slice) -> Floats:
        return np.asarray(np.maximum(-self.spans["lowest"][rows], self.spans["highest"][rows]))


def _as_spans(values: Floats) -> Records:
    spans = np.zeros(values.shape, [(name, float) for name in wire.SPAN.names or ()])
    spans["now"] = values
    spans["lowest"] = np.where(np.isnan(values), np.inf, values)
    spans["highest"] = np.where(np.isnan(values), -np.inf, values)
    return spans


def _of_samples(run: Run, names: list[str], values: Floats, *, all_there: bool = True) -> Trace:
    status = run.recording.status
    gaps_s = np.diff(run.time_s, prepend=0.0)
    dense = not (status and status.record_hz) and gaps_s.max(initial=0.0) <= 1.001 / COARSE_HZ
    all_there &= not run.lacks_readings
    return Trace(names, run.time_s, _as_spans(values), bool(all_there and dense))


def active_loadings(run: Run, p_kw: Floats) -> Floats:
    """Returns the `active_loading` of these powers, which have a column for each unit."""
    assert run.scenario is not None
    limits_kw = np.transpose(
        [(x.p_min_kw, x.p_max_kw, rating_kw(x)) for x in run.scenario.microgrids]
    )
    return np.asarray(np.vectorize(active_loading, [float])(p_kw, *limits_kw))


@once_per_run
def _loading_of_samples(run: Run) -> Floats:
    """Returns each unit's loading: the larger of P over its kW limit and S over its rating."""
    assert run.scenario is not None
    units = [with_defaults(microgrid, run.scenario.plant) for microgrid in run.scenario.microgrids]
    p_kw = run.generation_kw
    kva = np.hypot(p_kw * [x.type == "ac" for x in units], np.nan_to_num(run.reactive_kvar))
    return np.asarray(np.maximum(active_loadings(run, p_kw), kva / [x.rating_kva for x in units]))


def _overloaded_s(run: Run) -> Floats:
    """Returns, at each sample, for how long each unit has been overloaded without a break."""
    overloaded = _loading_of_samples(run) > wire.OVERLOADED
    time_s = run.time_s[:, None]
    begins = np.diff(overloaded, axis=0, prepend=False) & overloaded
    since_s = np.maximum.accumulate(np.where(begins, time_s, 0.0), axis=0)
    return np.where(overloaded, time_s - since_s, 0.0)


def from_measurements(run: Run, quantity: str) -> Trace | None:
    """Builds a quantity's `Trace` from the units' sampled measurements, or returns None.

    It is the fallback for a run without the plant's GridState messages, which hold the extremes
    between samples.
    """
    units = run.scenario.microgrids if run.scenario else []
    if quantity == "deviation_hz":
        return _of_samples(run, run.names, run.frequency_hz - run.nominal_hz)
    if quantity == "dc_voltage_pu" and units:
        nominal_v = [dc_voltage_v(unit) if unit.type == "dc" else np.nan for unit in units]
        return _of_samples(run, run.names, run.dc_voltage_v / nominal_v)
    if quantity == "bus_voltage_pu" and not np.isnan(run.terminal_voltage_pu).all():
        shared_bus = "common" if run.plant.built_from_scenario else None
        names = [x.bus or shared_bus or x.name for x in units] or run.names
        return _of_samples(run, names, run.terminal_voltage_pu, all_there=False)
    if quantity == "soc" and run.soc is not None:
        has_battery = np.array([unit.kind.stores_energy for unit in units] or False)
        return _of_samples(
            run, run.names, run.soc, all_there=not (np.isnan(run.soc) & has_battery).any()
        )
    # An outside plant's samples can show an overload, though not that there was none.
    if quantity == "loading" and units and not run.plant.reports_grid:
        return _of_samples(run, run.names, _loading_of_samples(run), all_there=False)
    if quantity == "overloaded_s" and units and not run.plant.reports_grid:
        return _of_samples(run, run.names, _overloaded_s(run), all_there=False)
    return None


def _of_reports(run: Run, names: list[str], reports: Records, spans: Records) -> Trace:
    time_s = wire.stamps_s(reports)
    complete = reports["seq"][-1] == len(reports) - 1 and time_s[-1] > run.end_s - _LAST_MESSAGE_S
    return Trace(names, time_s, spans, bool(complete))


def _unserved_share(run: Run) -> Trace | None:
    if (reports := run.grid_loading) is not None:
        return _of_reports(run, ["the grid"], reports, reports["unserved_share"][:, None])
    if (states := run.grid_states) is None:
        return None
    # Without a GridLoading, the GridState still has the load that is not served at its instant.
    unserved_kw = states["unserved_kw"].clip(0)
    served_kw = np.zeros(len(states))
    if len(run.time_s):
        served_kw = np.interp(wire.stamps_s(states), run.time_s, run.demand_kw).clip(0)
    share = unserved_kw / np.where(unserved_kw > 0, unserved_kw + served_kw, 1.0)
    return _of_reports(run, ["the grid"], states, _as_spans(share[:, None]))


def trace(run: Run, quantity: str) -> Trace:
    """Returns a quantity's recorded values and extremes. The quantity must have been recorded."""
    found = find_trace(run, quantity)
    assert found is not None, f"{quantity} was not recorded"
    return found


def find_trace(run: Run, quantity: str) -> Trace | None:
    """Returns the extremes of one of the `TRACED` quantities, or None if it was not recorded."""
    known = _known_traces(run)
    if quantity not in known:
        known[quantity] = _read_trace(run, quantity)
    return known[quantity]


@once_per_run
def _known_traces(run: Run) -> dict[str, Trace | None]:
    return {}


def _read_trace(run: Run, quantity: str) -> Trace | None:
    if quantity == "unserved_share":
        return _unserved_share(run)
    if quantity.startswith("branch_"):
        reports = run.branch_reports
        if reports is None:
            return None
        return _of_reports(run, run.branch_names, reports, reports[quantity])
    if (states := run.grid_states) is None:
        return from_measurements(run, quantity)
    if quantity == "bus_voltage_pu":
        return _of_reports(run, run.bus_names, states, states[quantity])
    return _of_reports(run, run.names, states, states["microgrids"][quantity])

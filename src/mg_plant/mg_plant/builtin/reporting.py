"""Puts the extremes since the last report into a GridState and a GridLoading."""

import math

from mg_common.jit import kernel, linked_kernel
from mg_common.records import Message
from mg_common.stamps import set_stamp
from mg_common.units import NS_PER_S
from mg_plant.builtin.demand import unserved_and_all_kw
from mg_plant.builtin.state import Extremes, Model, Shared


@kernel
def _fill_span(
    span: Message, extremes: Extremes, shared: Shared, live: bool, squared: bool
) -> None:
    """Copies a quantity's present, lowest and highest value into a Span.msg.

    If they are `squared`, it takes their roots. Magnitudes are tracked squared, for speed.
    """
    if extremes.lowest > extremes.highest:  # it had no value in this interval
        now = extremes.now if live else 0.0
        span.lowest, span.highest = math.inf, -math.inf
        span.lowest_ago_s, span.highest_ago_s = 0.0, 0.0
    else:
        now = extremes.now
        step_s = shared.step_ns / NS_PER_S
        span.lowest = math.sqrt(extremes.lowest) if squared else extremes.lowest
        span.highest = math.sqrt(extremes.highest) if squared else extremes.highest
        span.lowest_ago_s = (shared.step - extremes.lowest_step) * step_s
        span.highest_ago_s = (shared.step - extremes.highest_step) * step_s
    span.now = math.sqrt(now) if squared else now


@kernel
def _forget(extremes: Extremes) -> None:
    extremes.lowest, extremes.highest = math.inf, -math.inf


@kernel
def _report_unit(model: Model, index: int) -> None:
    unit = model.units[index]
    own = model.unit_extremes[index]
    state = model.report.microgrids[index]
    live = model.nodes[unit.node].live
    for span, extremes, squared in (
        (state.deviation_hz, own.deviation_hz, False),
        (state.rocof_hz_per_s, own.rocof_hz_per_s, False),
        (state.dc_voltage_pu, own.dc_voltage_pu, False),
        (state.ac_power_kw, own.ac_power_kw, False),
        (state.loading, own.loading, False),
        (state.overloaded_s, own.overloaded_s, False),
        (state.soc, own.soc, False),
        (state.current_pu, own.current_squared, True),
    ):
        _fill_span(span, extremes, model.shared[0], live, squared)
        _forget(extremes)
    emf = model.dq_units[index].capacitor if unit.has_loops else unit.emf
    state.emf_pu = abs(emf if unit.forms_grid else unit.voltage)
    state.emf_kvar = unit.emf_kvar


@kernel
def _island_number(model: Model, island: int) -> int:
    """Returns an island's number in GridState.msg, which is negative if it is de-energised."""
    return island if model.islands[island].live else -1 - island


@kernel
def _fill_grid_state(model: Model) -> None:
    shared = model.shared[0]
    report = model.report
    report.header[0].unserved_kw = 0.0 if shared.all_served else unserved_and_all_kw(model)[0]
    for index, unit in enumerate(model.units):
        _report_unit(model, index)
        report.microgrid_island[index] = _island_number(model, unit.island)
    for bus, index in enumerate(model.bus_nodes):
        node = model.nodes[index]
        extremes = model.voltage_extremes[index]
        _fill_span(report.bus_voltage_pu[bus], extremes, shared, node.live, True)
        report.bus_island[bus] = _island_number(model, node.island)
    for extremes in model.voltage_extremes:
        _forget(extremes)


@kernel
def _fill_grid_loading(model: Model) -> None:
    shared = model.shared[0]
    report = model.report
    header = report.loading_header[0]
    header.unserved_kwh = shared.unserved_kwh
    header.trips = shared.trips
    header.sheddings = shared.sheddings
    header.timing_relays = 0
    for index, relay in enumerate(model.relays):
        if relay.timed_steps and not relay.operated:
            header.timing_relays += 1
            header.last_timing_relay = index
    _fill_span(header.unserved_share, shared.unserved_share, shared, True, False)
    _forget(shared.unserved_share)
    for index, branch in enumerate(model.rated_branches):
        _fill_span(report.branch_loading[index], branch.squared_loading, shared, True, True)
        _fill_span(report.branch_overloaded_s[index], branch.overloaded_s, shared, True, False)
        _forget(branch.squared_loading)
        _forget(branch.overloaded_s)


@kernel
def _stamp(header: Message, shared: Shared) -> None:
    set_stamp(header, shared.step * shared.step_ns)
    header.seq = shared.reports


@linked_kernel
def fill_report(model: Model) -> bool:
    """Writes the extremes since the last report into `model.report`, resets them, and returns True.

    Returns False, and does nothing, if this step has been reported already.
    """
    shared = model.shared[0]
    if shared.step == shared.reported_step:
        return False
    _stamp(model.report.header[0], shared)
    _stamp(model.report.loading_header[0], shared)
    for header in model.report.criteria_header:
        _stamp(header, shared)
    _fill_grid_state(model)
    _fill_grid_loading(model)
    shared.reports += 1
    shared.reported_step = shared.step
    return True

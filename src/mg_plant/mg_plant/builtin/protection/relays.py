"""Definite-time relays: what each one reads, and its timer.

A relay picks up when its quantity is beyond its threshold, and resets at once when it is not. It
operates when it has stayed picked up for its definite time. If it restores, it does so when its
quantity has been normal for the restoration time. `relay_actions.py` carries both out.

Reference: the voltage and frequency trip functions of IEEE 1547-2018, as EPRI's OpenDER
implements them. The tests compare with it.
"""

import math

from mg_common.jit import kernel, linked_kernel
from mg_common.units import NEVER_NS, to_ns
from mg_plant.builtin.state import Model, Relay
from mg_plant.config import Watched

_UNIT_FREQUENCY = int(Watched.UNIT_FREQUENCY)
_UNIT_ROCOF = int(Watched.UNIT_ROCOF)
_DC_VOLTAGE = int(Watched.DC_VOLTAGE)
_UNIT_LOADING = int(Watched.UNIT_LOADING)
_SOC = int(Watched.SOC)
_BUS_FREQUENCY = int(Watched.BUS_FREQUENCY)
_BUS_VOLTAGE = int(Watched.BUS_VOLTAGE)
_BRANCH_LOADING = int(Watched.BRANCH_LOADING)
_UNIT_POWER = int(Watched.UNIT_POWER)
_BRANCH_POWER = int(Watched.BRANCH_POWER)


def steps_in(time_s: float | None, step_ns: int) -> int:
    """Returns a time in steps, rounded up. None stands for never."""
    return -(-(NEVER_NS if time_s is None else to_ns(time_s)) // step_ns)


@kernel
def _at_a_unit(model: Model, relay: Relay) -> float:
    unit = model.units[relay.index]
    tracked = model.unit_extremes[relay.index]
    if relay.watched == _UNIT_LOADING:
        return tracked.loading.now
    if relay.watched == _SOC:
        return unit.soc
    if relay.watched == _UNIT_POWER:
        return unit.source_kw if unit.dc else unit.output_kw
    if not model.nodes[unit.node].live:
        return math.nan
    if relay.watched == _UNIT_FREQUENCY:
        return model.shared[0].nominal_hz + tracked.deviation_hz.now
    if relay.watched == _UNIT_ROCOF:
        return tracked.rocof_hz_per_s.now
    return tracked.dc_voltage_pu.now


@kernel
def _at_a_meter(model: Model, relay: Relay) -> float:
    meter = model.frequency_meters[relay.meter]
    if not model.nodes[meter.node].live:
        return math.nan
    if relay.watched == _BUS_FREQUENCY:
        return model.shared[0].nominal_hz + meter.deviation_hz
    return meter.rocof_hz_per_s


@kernel
def read(model: Model, relay: Relay) -> float:
    """Returns the quantity that a relay watches, or NaN where there is no voltage to measure."""
    if relay.watched == _BUS_VOLTAGE:
        return abs(model.nodes[relay.index].voltage)
    if relay.watched == _BRANCH_LOADING:
        squared = 0.0
        for place in range(relay.first_branch, relay.end_branch):
            branch = model.rated_branches[model.watched_branches[place]]
            squared = max(squared, branch.squared_loading.now)
        return math.sqrt(squared)
    if relay.watched == _BRANCH_POWER:
        kw = 0.0
        for place in range(relay.first_branch, relay.end_branch):
            kw += model.power_meters[place].kw
        return kw
    if relay.watched in (
        _UNIT_FREQUENCY,
        _UNIT_ROCOF,
        _DC_VOLTAGE,
        _UNIT_LOADING,
        _SOC,
        _UNIT_POWER,
    ):
        return _at_a_unit(model, relay)
    return _at_a_meter(model, relay)


@kernel
def step_relay(relay: Relay, reading: float) -> bool:
    """Moves a relay's timer on by one step. Returns whether it is due to operate or to restore."""
    relay.reading = reading
    if relay.operated:
        timing = relay.lowest <= reading <= relay.highest
        needed_steps = relay.restore_steps
    else:
        timing = relay.armed and (reading < relay.lowest or reading > relay.highest)
        needed_steps = relay.operate_steps
    relay.timed_steps = relay.timed_steps + 1 if timing else 0
    relay.due = relay.timed_steps > needed_steps
    return relay.due


@linked_kernel
def step_relays(model: Model) -> None:
    """Moves every relay's timer on by one step, and sets `shared.changed` if any relay is due.

    Call it after `track_extremes`, which stores the values that the relays read.
    """
    for relay in model.relays:
        if step_relay(relay, read(model, relay)):
            model.shared[0].changed = True

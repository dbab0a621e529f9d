"""The arrays that hold the plant while it runs."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mg_common import wire
from mg_common.arrays import Complexes, Floats, Integers, Records
from mg_common.jit import Struct
from mg_common.records import Index, Record, Rows, layout_of
from mg_plant.builtin.dq_state import DqBranch, DqBus, DqUnit
from mg_plant.equipment.loads import LoadMix
from mg_plant.equipment.sources import SOURCES
from mg_plant.equipment.unit import UnitState

# Why `advance` came back.
REACHED, MEASURED, EVENT_DUE, CHANGED, FAILED = range(5)

# What went wrong.
HEALTHY, NO_SOLUTION, FREQUENCY_RUNAWAY, POLE_SLIP, DIVERGED_CONTROLLER = range(5)

UNIT = layout_of(UnitState, *(source.fields for source in SOURCES.values()))
"""Every unit has the fields of every kind of source, so that all lie in one array."""


class Extremes(Record):
    """One quantity's present value, and its lowest and highest since the last report."""

    now: float
    lowest: float
    highest: float
    lowest_step: int
    highest_step: int


class Shared(Record):
    """The constants and the state that belong to the whole plant."""

    nominal_hz: float
    base_kw: float
    frequency_noise_hz: float
    dc_voltage_noise_v: float
    step_ns: int
    measurement_steps: int  # from one measurement to the next
    history_steps: int  # from one row of `Model.history_hz` to the next
    synchro_rad: float  # these three are the limits of the synchro-check
    synchro_hz: float
    synchro_pu: float
    tolerance_pu: float  # on the last change in voltage, in the phasor model's network solver

    step: int  # how many it has taken
    measurements: int  # likewise
    reports: int  # likewise
    reported_step: int
    event_step: int  # at which the next scheduled event is due
    profile_row: int
    history_row: int
    history_due_step: int
    reference_island: int  # the phasor model's frame turns with this one's centre of inertia

    trips: int  # these four are as in GridLoading.msg
    sheddings: int
    unserved_kwh: float
    unserved_share: Extremes

    fault: int
    fault_place: int  # a node for NO_SOLUTION, else a unit
    changed: bool  # a breaker is ready to close, a source has raised an event, or a relay is due
    all_served: bool  # no load is shed, and no bus is de-energised
    has_peaks: bool  # whether any unit has a short-time overload
    held_still: bool  # as in a stability test: no meter, relay or criterion follows the grid
    detailed: bool  # the averaged dq model, in place of phasors


class Island(Record):
    """A part of the grid that closed branches connect, with a frequency of its own."""

    deviation_hz: float  # of its centre of inertia: Σ M·Δf / Σ M
    momentum: float  # Σ M·Δf
    inertia: float  # Σ M
    bias_hz: float  # which a synchroniser adds to its frequency, unseen by its controllers
    rotation: complex  # of its phasors in one step of the dq model
    forming_kw: float  # the rating of its grid-forming units
    network_load_kw: float
    loss_kw: float
    surplus_kw: float  # the lower limits of its running units, less its load and losses
    minimum_load_kw: float  # the part of those limits that can give way
    above_floors_kw: float  # by how much its grid-forming units could still reduce their output
    overload_kw: float  # their output, less their continuous ratings
    peak_s: float  # the shortest of their short-time overloads
    absorbing: bool  # its inverters take a surplus that nothing has room for
    live: bool  # energised


class Elimination(Record):
    """One step of the forward or back substitution: x[row] −= value·x[column]."""

    row: Index
    column: Index
    value: complex


class Node(Record):
    """A bus, or several that closed switches join."""

    network_load_kva: complex  # at 1 pu
    load_pu: complex  # that and the profile, with AC units' local loads. 0 if de-energised
    load_admittance: complex  # the stand-in for the load that is inside the LU factors
    source_current: complex  # of the Norton equivalents of its units
    voltage: complex  # in the dq model, as a meter reads it
    previous_voltage: complex
    pivot: complex  # this and the two places are explained in `admittance.Factors`
    load_mix: LoadMix
    profile_kw: float
    solar_kw: float  # the uncontrolled solar output, of which `profile_kw` is net
    connected_share: float  # of its load: what no relay has shed
    shunt_load_kw: float  # further load, which is in the admittance matrix and is never shed
    current_place: Index
    voltage_place: Index
    island: Index
    live: bool  # energised
    judged: bool  # its voltage is judged: it is energised, or it has load


class SynchroCheck(Record):
    """The synchro-check of an open line that is waiting to close between two islands."""

    start: int
    end: int
    tap: complex
    passed: bool


class RatedBranch(Record):
    """A line or a transformer whose loading is tracked, by `network/branch_loading.py`."""

    start: Index
    end: Index
    closed: bool
    is_impedance: bool  # and no more: it has neither a tap nor a shunt
    branch: Index  # its place among all branches
    impedance_weight: float  # |y/rating|²
    squared_loading: Extremes
    overloaded_s: Extremes
    series: complex  # y
    half_shunt: complex  # y₀/2
    inverse_tap: complex  # 1/t
    start_weight: float  # 1/|t·rating_start|²
    end_weight: float  # 1/rating_end²


class FrequencyMeter(Record):
    """Measures the frequency at a node that a relay watches, from its voltage's phase."""

    node: Index
    last_voltage: complex
    phase_turns: float  # how far the voltage has gained on one at nominal frequency
    deviation_hz: float
    rocof_hz_per_s: float


class PowerMeter(Record):
    """Measures the active power that flows into a branch at one end, by `power_meter.py`."""

    branch: Index
    start: Index
    end: Index
    at_start: bool
    closed: bool
    series: complex  # these three are as in `RatedBranch`
    half_shunt: complex
    inverse_tap: complex
    kw: float


class Relay(Record):
    """A relay's settings from `config.RelayConfig`, with its times in steps, and its timer."""

    watched: int
    index: int  # of its unit or its node
    first_branch: int  # these two bound its part of `Model.watched_branches`, or `power_meters`
    end_branch: int
    meter: Index  # if it watches a bus's frequency
    lowest: float  # its quantity is normal from this to `highest`
    highest: float
    operate_steps: int
    restore_steps: int

    reading: float
    timed_steps: int  # for how long it has been picked up, or since it operated, normal
    armed: bool  # its action would change something
    operated: bool
    due: bool  # to operate, or to restore


class Criterion(Record):
    """A relay with no action, which is armed in a window of time, and may read a moving mean."""

    relay: Relay
    step_s: float
    after_step: int  # its window is after this step, and up to `last_step`
    last_step: int
    mean_steps: int  # 0 if it reads the quantity itself
    first_sum: int  # these two give its ring buffer in `Model.past_sums`
    sums: int
    sum_steps: int  # from one of those to the next

    steps: int  # that it has taken in its window
    total: float  # of its quantity over those


class DelayedSetpoint(Record):
    """A set-point on its way to a unit that has a `setpoint_delay_ms`."""

    kw: float
    voltage_offset_pu: float
    waiting: bool


class ProfileTarget(Record):
    """What one column of the profile sets: which quantity, and at which unit or node."""

    quantity: int
    index: int


class UnitExtremes(Record):
    """The extremes of each quantity that MicrogridState.msg reports of a unit."""

    deviation_hz: Extremes
    rocof_hz_per_s: Extremes
    dc_voltage_pu: Extremes
    ac_power_kw: Extremes
    loading: Extremes
    overloaded_s: Extremes
    soc: Extremes
    current_squared: Extremes


@dataclass(frozen=True)
class ReportViews(Struct):
    """Array views of the parts of one report, so that one compiled function fits any grid size."""

    words: Records  # all of it, as 32-bit words
    header: Records  # one record: the stamp, seq and unserved_kw
    microgrids: Records
    bus_voltage_pu: Records
    microgrid_island: Records
    bus_island: Records
    loading_header: Records  # one record
    branch_loading: Records
    branch_overloaded_s: Records
    criteria_header: Records  # one record, or none without criteria
    criteria: Records  # a `wire.CRITERION_STATE` for each, which is kept up to date at every step

    @staticmethod
    def of(report: Records) -> "ReportViews":
        """Returns the views of a record of `wire.report_layout`, and sets its arrays' lengths."""
        arrays = {}
        for message in (report["grid"], report["grid_loading"]):
            for name in message.dtype.names or ():
                if message.dtype[name].shape:
                    arrays[name] = message[name][0]
                    message[f"{name}_count"] = len(arrays[name])
        loading_offset = report.dtype["grid"].itemsize
        header = wire.named_layout(())
        rest = report.view(np.uint8)[loading_offset + report.dtype["grid_loading"].itemsize :]
        criteria_header = rest[: header.itemsize].view(header)
        criteria_header["count"] = len(rest[header.itemsize :]) // 8
        return ReportViews(
            criteria_header=criteria_header,
            criteria=rest[header.itemsize :].view(wire.CRITERION_STATE),
            words=report.view(np.int32),
            header=np.ndarray(1, wire.GRID_HEADER, report.data),
            loading_header=np.ndarray(1, wire.LOADING_HEADER, report.data, loading_offset),
            **arrays,
        )

    @cached_property
    def whole(self) -> Records:
        """The report as one record of `wire.report_layout`."""
        sizes = len(self.microgrids), len(self.bus_island), len(self.branch_loading)
        return self.words.view(wire.report_layout(*sizes, len(self.criteria)))

    def __reduce__(self) -> Any:
        """Copies the report and views it anew, since copies of views would share no memory."""
        return ReportViews.of, (self.whole,)


@dataclass(frozen=True)
class Model(Struct):
    """All the plant's arrays, which the kernels take as one argument."""

    shared: Rows[Shared]  # one record
    units: Rows[UnitState]
    frames: Records  # for each unit, what was last measured for its controller
    nodes: Rows[Node]
    islands: Rows[Island]
    synchro_checks: Rows[SynchroCheck]
    rated_branches: Rows[RatedBranch]
    relays: Rows[Relay]
    watched_branches: Integers  # the places in `rated_branches` that each relay watches, in turn
    criteria: Rows[Criterion]
    past_sums: Floats  # a ring buffer of past `total`s, for each criterion with a mean
    power_meters: Rows[PowerMeter]
    frequency_meters: Rows[FrequencyMeter]
    phase_history: Floats  # a ring buffer of their `phase_turns`, by step and then by meter

    limited_units: Integers  # those that keep limits
    delayed_units: Integers  # those whose set-points are delayed
    delayed_setpoints: Rows[DelayedSetpoint]  # a ring buffer for each of them, by step

    eliminations: Rows[Elimination]  # the LU factors of the admittance matrix
    work: Complexes  # the vector on which they act

    # These three are empty in the phasor model.
    dq_units: Rows[DqUnit]
    dq_branches: Rows[DqBranch]
    dq_buses: Rows[DqBus]

    profile_time_s: Floats
    profile_targets: Rows[ProfileTarget]
    profile_kw: Floats  # by row, then by target

    unit_extremes: Rows[UnitExtremes]
    voltage_extremes: Rows[Extremes]  # of each node's voltage, squared
    history_hz: Floats  # a ring buffer of past Δf for the RoCoF, by row, then by unit and meter
    bus_nodes: Integers  # the node of each bus
    report: ReportViews

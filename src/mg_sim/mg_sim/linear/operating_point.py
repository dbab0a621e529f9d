"""Brings a run to the state at which it is linearised, and says which limits bind there."""

import math
from typing import cast

import numpy as np

from mg_analysis.signals.unit_groups import Flags
from mg_common import wire
from mg_common.errors import TickgridError, listing
from mg_common.units import NS_PER_S, to_ns
from mg_plant.builtin.plant import BuiltinPlant
from mg_plant.builtin.state import Model
from mg_scenario.resolve.system import System
from mg_sim.control_side import ControlSide
from mg_sim.linear.trials import Trials
from mg_sim.stability.copies import copy_of, leave_alone

_AT_REST_PER_S = 0.0005  # in Hz or per unit, like the next
_NEARLY_AT_REST_PER_S = 0.005
_SHORTEST_LOOK_S = 0.1
_LONGEST_WAIT_S = 120.0
_TOLERANCE_PU = 1e-12  # of the network solver, whose usual one would swamp a small change
_NEAR_LIMIT_SHARE = 0.01  # of a unit's rating
_ROOM_SHARE = 0.03  # of its rating, and of a battery's capacity


class NotAtRestError(TickgridError):
    """Its message names the output that still moves."""


def start_trials(side: ControlSide, system: System, now_ns: int, period_ns: int) -> Trials:
    """Copies a run, and runs the copy to the end of a period with nothing more happening to it."""
    energy_kwh = cast(BuiltinPlant, side.plant).model.units["energy_kwh"]
    side = copy_of(side)
    leave_alone(side, system, now_ns)
    model = cast(BuiltinPlant, side.plant).model
    model.units["energy_kwh"] = energy_kwh  # a law may read the charge, so that goes on moving
    model.shared["tolerance_pu"] = _TOLERANCE_PU
    trials = Trials(side, system, now_ns)
    trials.run_on(-now_ns % period_ns)
    trials.start_here()
    return trials


def _look(trials: Trials, period_ns: int, periods: int) -> tuple[float, str]:
    """Runs on, and returns the speed of the fastest output, in Hz or per unit and in words."""
    seen = trials.outputs_after(period_ns * np.arange(periods + 1))
    trials.start_here()
    speeds_per_s = np.ptp(seen, axis=0) / (periods * period_ns / NS_PER_S)
    fastest = (speeds_per_s * trials.outputs.to_pu).argmax()
    motion = f"{trials.outputs.names[fastest]} changes by {speeds_per_s[fastest]:.3g} each second"
    return speeds_per_s[fastest] * trials.outputs.to_pu[fastest], motion


def come_to_rest(trials: Trials, period_ns: int, dead_s: float, *, waits: bool) -> list[str]:
    """Runs on for at least the dead time, which fills the delays, and starts the trials there.

    Raises NotAtRestError if an output moves. If it `waits`, it first gives them time to stop.
    Returns a note if it did, and one if an output still creeps.
    """
    periods = math.ceil(to_ns(max(dead_s, _SHORTEST_LOOK_S)) / period_ns)
    speed_per_s, motion = _look(trials, period_ns, periods)
    notes = []
    if waits and not speed_per_s < _NEARLY_AT_REST_PER_S:
        end_ns = trials.now_ns + to_ns(_LONGEST_WAIT_S)
        while not speed_per_s < _AT_REST_PER_S and trials.now_ns < end_ns:
            speed_per_s, motion = _look(trials, period_ns, periods)
        notes.append(
            "The run does not start at rest. The model is of the state that it reaches after "
            f"{trials.now_ns / NS_PER_S:.3g} s with no events."
        )
    if not speed_per_s < _NEARLY_AT_REST_PER_S:
        raise NotAtRestError(motion)
    if speed_per_s > _AT_REST_PER_S:
        notes.append(f"The run is not quite at rest, so its modes may yet change: {motion}.")
    return notes


def _at_limits(model: Model) -> tuple[Flags, Flags]:
    """Returns the sources whose power is at the least, and at the most, that they can give."""
    units = model.units
    p_kw = model.frames["measurement"]["p_kw"]
    near_kw = _NEAR_LIMIT_SHARE * units["rating_kw"]
    limited = units["keeps_limits"] | units["has_minimum_load"]
    limited &= units["coupled"] & (units["breaker"] == wire.BREAKER_CLOSED)
    at_least = limited & (p_kw < np.minimum(units["low_kw"], 0.0) + near_kw)
    return at_least, limited & units["keeps_limits"] & (p_kw > units["high_kw"] - near_kw)


def ease_limits(trials: Trials) -> Flags:
    """Gives room to each source that just touches a limit of its power, and returns those.

    Its droop could act only one way there, which is not linear. Its set-point keeps the old limit.
    """
    model = trials.plant.model
    units = model.units
    sizes_kw = units["rating_kw"]
    at_least, at_most = _at_limits(model)
    droop_kw = units["droop_kw_per_hz"] * model.islands["deviation_hz"][units["island"]]
    touches = (at_least ^ at_most) & (abs(droop_kw) < _NEAR_LIMIT_SHARE * sizes_kw)

    c = trials.side.control.controllers
    for side in ("low_kw", "high_kw"):
        for bound in ("wanted", "allowed"):
            c[f"{bound}_{side}"][touches] = c[f"available_{side}"][touches]
    room_kw = _ROOM_SHARE * sizes_kw * touches
    for name in ("p_max_kw", "high_kw", "available_pv_kw", "limit_kva"):
        units[name] += room_kw * at_most
    units["rating_kva"] += room_kw * at_most * ~units["forms_grid"]
    for name in ("p_min_kw", "low_kw"):
        lowered = touches & at_least
        units[name][lowered] = (np.minimum(units[name], 0.0) - room_kw)[lowered]
    units["soc"][touches] = units["soc"][touches].clip(_ROOM_SHARE, 1 - _ROOM_SHARE)
    trials.start_here()
    return cast(Flags, touches)


def moves_setpoints(trials: Trials) -> bool:
    """Tells whether the frequency law moves set-points. A built-in one does if it has a gain."""
    law = trials.system.scenario.law
    return "setpoint_kw" in law.usage.outputs if law.source else bool(law.parameters)


def has_free_setpoint(trials: Trials) -> Flags:
    """Returns the units whose laws are running, with their set-points at no limit."""
    c = trials.side.control.controllers
    is_running = c["enabled"] & c["online"] & (c["state"] == wire.RUNNING)
    is_free = trials.side.control.outputs["setpoint"]["saturation"] == 0
    return cast(Flags, is_running & is_free)


def notes_on_limits(trials: Trials, eased: Flags) -> list[str]:
    """Says which units are off or at a limit, and what the model does about that."""
    model = trials.plant.model
    units = model.units
    c = trials.side.control.controllers
    published = trials.side.control.outputs["setpoint"]
    is_on = c["enabled"] & c["online"]
    is_saturated = (published["saturation"] != 0) & moves_setpoints(trials)
    offset_pu = c["voltage_offset_pu"]
    offset_is_bound = (offset_pu <= c["low_offset_pu"]) | (offset_pu >= c["high_offset_pu"])
    at_q_limit = (abs(units["limiter_pu"]) > 1e-9) | (abs(units["clipped_kvar"]) > 1e-6)
    stays = "is at a limit, and the model keeps it there"
    cases = [
        (~is_on, "the generator or the controller is off, and stays off in the model"),
        (is_on & is_saturated, f"the set-point {stays}"),
        (is_on & published["price_limited"], f"the incremental cost {stays}"),
        (is_on & c["sends_offset"] & offset_is_bound, f"the voltage offset {stays}"),
        (np.any(_at_limits(model), axis=0) & ~eased, f"the active power {stays}"),
        (units["coupled"] & at_q_limit, f"the reactive power {stays}"),
        (units["sensor_stuck"], "the sensor is stuck, and stays so in the model"),
        (
            eased,
            "the active power just touches a limit, so the droop can act only away from it. The "
            "model lets it act both ways",
        ),
    ]
    names = np.array(trials.system.plant.names)
    return [f"At {listing(names[where].tolist())}, {what}." for where, what in cases if where.any()]

"""One control cycle: read the newest inputs, call the laws, and fill in the outputs.

A controller is in one of four states:

    RUNNING   its law steps, and it sends to its neighbours
    HOLDING   measurements have stopped, so it holds its set-point and sends nothing
    JOINING   it has just restarted, and waits for a measurement and for its neighbours
    DIVERGED  its law has failed, which ends the run

docs/models/architecture.md has the diagram.
"""

import math

from mg_common.draws import uniform
from mg_common.jit import call_address, kernel, linked_kernel
from mg_common.reactive import headroom
from mg_common.records import Message
from mg_common.stamps import stamp_controller_frame
from mg_common.units import NS_PER_S
from mg_common.wire import DIVERGED, HOLDING, JOINING, LINK_WAITING, RUNNING
from mg_control.law import marginal_cost
from mg_control.runtime.comms.links import check_deadline, forget, is_finite, send
from mg_control.runtime.compiling.calling import DONE, RESUME, START, STEP
from mg_control.runtime.retuning import follow_gains, follow_limits, update_available
from mg_control.runtime.sensing import release_delayed_frames, sense, sense_charge
from mg_control.runtime.state import (
    NOT_FINITE,
    OFFSET_NOT_SENT,
    RAISED_IN_START,
    Controller,
    ControlState,
)

# The share of a unit's range by which its limits widen each second, once its breaker has closed.
_RAMP_AFTER_CLOSING_PER_S = 1.0
# After a stall, one long batch of iterations on a stale measurement would kick the grid.
_LONGEST_BATCH_NS = 150_000_000
# Anti-windup keeps an unstable λ finite, so instability shows as swings from bound to bound.
_DIVERGED_SWINGS = 12
_SWINGS_FORGOTTEN_NS = 5 * NS_PER_S
_DIVERGED_PRICE_RANGES = 1e6
_GIVE_BACK_S = 2.0  # the time constant of the voltage offset's back-calculation
_AT_LIMIT_SHARE = 1e-4  # of its range


@kernel
def cycle_time_ns(timer_hz: float, number: int) -> int:
    """The time at which an ideal timer starts the cycle of this number, counting from 1."""
    return round(number * NS_PER_S / timer_hz)


@kernel
def _address(rows: Message, index: int) -> int:
    return rows.ctypes.data + index * rows.strides[0]


@kernel
def law_arguments(control: ControlState, unit: int, index: int) -> tuple[int, int, int, int]:
    """The addresses of a law's fields, unit and first neighbour, and the number of neighbours."""
    law = control.laws[index]
    return (
        _address(control.law_fields, unit) + law.first_word * control.law_fields.itemsize,
        _address(control.controllers, unit),
        _address(control.peers, law.first_peer),
        law.end_peer - law.first_peer,
    )


@kernel
def _call_law(control: ControlState, unit: int, index: int, hook: int) -> int:
    """Calls a law's `start`, `resume` or `step`, and returns a failure code, or 0 for success.

    The law fails if it raises, gives an output that is not finite, or sets a voltage offset that
    the run has no topic for.
    """
    c = control.controllers[unit]
    law = control.laws[index]
    if call_address(law.address, (hook, *law_arguments(control, unit, index))) != DONE:
        return RAISED_IN_START + hook
    finite = math.isfinite(c.setpoint_kw + c.price + c.voltage_offset_pu)
    for peer in control.peers[law.first_peer : law.end_peer]:
        finite &= is_finite(peer.sending, peer.sending_values, peer.value_count)
    if not finite:
        return NOT_FINITE
    return OFFSET_NOT_SENT if c.voltage_offset_pu and not c.sends_offset else 0


@linked_kernel
def call_laws(control: ControlState, unit: int, hook: int) -> None:
    """Calls `start`, `resume` or `step` of each law of a controller, and clips the voltage offset.

    If a law fails, it stops there, stores the failure, and sets the controller's state to DIVERGED.
    """
    c = control.controllers[unit]
    for index in range(c.first_law, c.end_law):
        failure = _call_law(control, unit, index, hook)
        if failure:
            c.state = DIVERGED
            c.failure = failure
            c.failed_law = index
            return
    c.voltage_offset_pu = min(max(c.voltage_offset_pu, c.low_offset_pu), c.high_offset_pu)


@kernel
def start_laws(control: ControlState) -> None:
    for unit in range(len(control.controllers)):
        call_laws(control, unit, START)


@kernel
def _iterations_by(c: Controller, time_ns: int) -> int:
    """Returns how many iterations at `rate_hz` are due from the start of the run to this time."""
    # The extra nanosecond makes up for a time that was rounded down.
    return int((time_ns + 1) * c.rate_hz / NS_PER_S)


@kernel
def _set_time(c: Controller, now_ns: int) -> None:
    longest_ns = max(_LONGEST_BATCH_NS, cycle_time_ns(c.timer_hz, 3))
    start_ns = max(c.last_cycle_ns, now_ns - longest_ns)
    c.time_s = now_ns / NS_PER_S
    c.step_s = (now_ns - start_ns) / NS_PER_S
    c.iterations = _iterations_by(c, now_ns) - _iterations_by(c, start_ns) if c.iterates else 1
    c.draw = uniform(c.draw_key, now_ns)


@kernel
def _restart(control: ControlState, unit: int, now_ns: int) -> None:
    """Resets a controller's laws and links, and adopts the plant's set-point and voltage offset."""
    c = control.controllers[unit]
    held_kw = control.inputs[unit].measurement.setpoint_kw
    c.setpoint_kw = min(max(held_kw, min(c.p_min_kw, c.source_low_kw)), c.p_max_kw)
    # The plant may hold a set-point beyond a narrowed limit, which is then approached anew.
    c.allowed_low_kw = min(c.wanted_low_kw, c.setpoint_kw)
    c.allowed_high_kw = max(c.wanted_high_kw, c.setpoint_kw)
    update_available(c)
    follow_gains(control, unit, math.inf)
    c.price = marginal_cost(c, c.setpoint_kw)
    if c.sends_offset:
        c.voltage_offset_pu = control.inputs[unit].reactive_state.voltage_offset_pu
    for law in control.laws[c.first_law : c.end_law]:
        for place in range(law.first_state_word, law.end_word):
            control.law_fields[unit, place] = control.fresh_fields[place]
    c._bound_side = 0
    c._bound_swings = 0
    c.used_measurement_ns = -1
    c.state = JOINING
    c.last_cycle_ns = now_ns - cycle_time_ns(c.timer_hz, 1)
    for index in range(c.first_peer, c.end_peer):
        forget(control, index, now_ns)


@kernel
def _awaits_a_link(control: ControlState, c: Controller) -> bool:
    for index in range(c.first_peer, c.end_peer):
        peer = control.peers[index]
        if peer.adjacent and peer.hears and control.link_states[index].state == LINK_WAITING:
            return True
    return False


@kernel
def _within_available(c: Controller, p_kw: float) -> float:
    return min(max(p_kw, c.available_low_kw), c.available_high_kw)


@kernel
def _published_kw(c: Controller) -> float:
    return _within_available(c, c.command_kw if c.commanded else c.setpoint_kw)


@kernel
def _published_offset_pu(c: Controller) -> float:
    return c.command_offset_pu if c.offset_commanded else c.voltage_offset_pu


@kernel
def _ramp_limits(c: Controller, now_ns: int) -> None:
    """Updates a unit's power limits for this cycle, widening them gradually after a pause.

    While the generator is off, both limits and the set-point are held at the output nearest to 0.
    """
    if c.online:
        ramp_kw = (c.p_max_kw - c.p_min_kw) * c.ramp_per_s * (now_ns - c.last_cycle_ns) / NS_PER_S
        c.ramped_low_kw = max(c.ramped_low_kw - ramp_kw, c.p_min_kw)
        c.ramped_high_kw = min(c.ramped_high_kw + ramp_kw, c.p_max_kw)
    else:  # its generator will close in at the output that is nearest to nothing
        c.setpoint_kw = min(max(0.0, c.p_min_kw), c.p_max_kw)
        c.ramped_low_kw = c.ramped_high_kw = c.setpoint_kw
        c.ramp_per_s = _RAMP_AFTER_CLOSING_PER_S
    is_ramping = c.ramped_low_kw > c.p_min_kw  # after that, the plant may allow less than this
    c.low_kw = _within_available(c, c.ramped_low_kw) if is_ramping else c.available_low_kw
    c.high_kw = _within_available(c, c.ramped_high_kw)
    if c.moving_limits:
        c.setpoint_kw = _within_available(c, c.setpoint_kw)


@kernel
def _bound_offset(c: Controller, limits: Message) -> None:
    """Bounds the voltage offset, so that it cannot push a unit further into a reactive limit.

    As anti-windup by back-calculation, such a bound also moves towards 0 by a part of what the
    source's limiter is cancelling.
    """
    offset_pu = _published_offset_pu(c)
    given_back_pu = offset_pu + limits.limiter_pu * c.step_s / (_GIVE_BACK_S + c.step_s)
    held_pu = min(max(given_back_pu, min(offset_pu, 0.0)), max(offset_pu, 0.0))
    may_rise = c.online and headroom(c.reactive_kvar, limits.high_kvar, c.rating_kva) > 0
    may_fall = c.online and headroom(limits.low_kvar, c.reactive_kvar, c.rating_kva) > 0
    c.high_offset_pu = c.max_voltage_offset_pu if may_rise else held_pu
    c.low_offset_pu = -c.max_voltage_offset_pu if may_fall else held_pu
    c.command_offset_pu = min(max(c.command_offset_pu, c.low_offset_pu), c.high_offset_pu)


@kernel
def _resume(control: ControlState, unit: int) -> None:
    c = control.controllers[unit]
    c.ramped_low_kw = c.ramped_high_kw = c.setpoint_kw
    c.low_kw = c.high_kw = _within_available(c, c.setpoint_kw)
    c.ramp_per_s = c.restart_ramp_per_s
    c.restarted = c.state == JOINING
    c.state = RUNNING
    call_laws(control, unit, RESUME)
    if c.state != DIVERGED:  # a call that failed is made again, to find its line
        c.restarted = False


@kernel
def _step(control: ControlState, unit: int, now_ns: int) -> None:
    c = control.controllers[unit]
    if now_ns - min(c.swung_ns, c.disturbed_ns) > _SWINGS_FORGOTTEN_NS:
        c._bound_swings = 0
    swings_before = c._bound_swings
    _ramp_limits(c, now_ns)
    call_laws(control, unit, STEP)
    c.iteration += c.iterations
    if c._bound_swings > swings_before:
        c.swung_ns = now_ns
    runaway_price = _DIVERGED_PRICE_RANGES * (abs(c.price_cap) + abs(c.price_floor))
    if c._bound_swings >= _DIVERGED_SWINGS or abs(c.price) >= runaway_price:
        c.state = DIVERGED


@kernel
def _fill_frame(c: Controller, frame: Message, now_ns: int) -> None:
    """Writes a controller's set-point, status and voltage offset into its record for the plant."""
    stamp_controller_frame(frame, now_ns, c.cycles)
    setpoint = frame.setpoint
    setpoint.iteration = c.iteration
    setpoint.state = c.state
    setpoint.restarted = c.restarting
    setpoint.measurement_stamp_sec = c.used_measurement_ns // NS_PER_S
    setpoint.measurement_stamp_nanosec = c.used_measurement_ns % NS_PER_S
    if c.state != DIVERGED:
        setpoint.p_kw = _published_kw(c)
        setpoint.mu = -c.price
        frame.voltage_offset.pu = _published_offset_pu(c)

    near_kw = _AT_LIMIT_SHARE * (c.p_max_kw - c.p_min_kw)
    at_upper_limit = c.setpoint_kw >= c.available_high_kw - near_kw
    at_lower_limit = c.setpoint_kw <= c.available_low_kw + near_kw
    setpoint.saturation = int(at_upper_limit) - int(at_lower_limit)
    from_middle = abs(c.price - (c.price_cap + c.price_floor) / 2)
    inside_bounds = from_middle < 0.499 * (c.price_cap - c.price_floor)
    setpoint.price_limited = c.anti_windup and not inside_bounds


@linked_kernel
def run_cycle(control: ControlState, unit: int, now_ns: int) -> bool:
    """Runs one control cycle of one controller, and returns whether there are outputs to publish.

    It returns False, and does nothing, if the controller is off or has had no measurement yet.
    """
    c = control.controllers[unit]
    if not c.enabled or c.newest_measurement_ns < 0:
        return False
    release_delayed_frames(control, unit, now_ns)
    # All controllers start together then, so none waits for the others, as one that restarts does.
    starting = c.starts_from_plant and c.cycles == 0 and not c.restarting
    sense_charge(c, control.inputs[unit])  # first, since a restart takes λ from the cost
    if c.restarting or starting:
        _restart(control, unit, now_ns)
    sense(c, control.inputs[unit].measurement, now_ns)
    _set_time(c, now_ns)
    if c.gain_ramp_left_s:
        follow_gains(control, unit, c.step_s)
    if c.limits_were_set:
        follow_limits(c, _published_kw(c))
        c.setpoint_kw = _within_available(c, c.setpoint_kw)
    if c.sends_offset:
        _bound_offset(c, control.inputs[unit].reactive_state)
    for index in range(c.first_peer, c.end_peer):
        check_deadline(control, c, index, now_ns)

    if starting:
        c.first_kw = c.setpoint_kw
        c.state = RUNNING
        call_laws(control, unit, START)
    measuring = now_ns - c.measured_at_ns <= c.timeout_ns
    if c.state == RUNNING and not measuring:
        c.state = HOLDING
    elif c.state in (JOINING, HOLDING) and measuring and not _awaits_a_link(control, c):
        _resume(control, unit)
    elif c.state == RUNNING:
        _step(control, unit, now_ns)

    _fill_frame(c, control.outputs[unit], now_ns)
    # Otherwise it stays silent, so that its neighbours drop a μ that no longer moves.
    if c.state == RUNNING:
        for index in range(c.first_peer, c.end_peer):
            send(control, index, now_ns)
    c.last_cycle_ns = now_ns
    c.restarting = False
    c.cycles += 1
    return True


@kernel
def run_proxy_cycle(control: ControlState, unit: int, now_ns: int) -> bool:
    """Updates the states of the links into a user's own node, which runs its law by itself.

    Returns whether there are link states to publish, which is so unless the controller is off.
    """
    c = control.controllers[unit]
    if not c.enabled:
        return False
    for index in range(c.first_peer, c.end_peer):
        if c.restarting:
            forget(control, index, now_ns)
        check_deadline(control, c, index, now_ns)
    control.outputs[unit].setpoint.restarted |= c.restarting
    c.restarting = False
    c.cycles += 1
    return True

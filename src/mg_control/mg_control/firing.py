"""One firing of a controller's timer: read the caches, iterate, and fill the outputs."""

from mg_common.jit import Record, kernel
from mg_common.stamps import set_stamp
from mg_common.wire import (
    DIVERGED,
    HOLDING,
    JOINING,
    KW_PER_MW,
    LINK_APART,
    LINK_OVERDUE,
    LINK_WAITING,
    NS_PER_S,
    RUNNING,
)
from mg_control.laws import (
    iterate_asdpd,
    iterate_real_time,
    mismatch_mw,
    neighbour_sums,
    sdpd_half_round,
)
from mg_control.links import forget, send, watch
from mg_control.sensing import release_measurements, sense
from mg_control.state import ASDPD, RTASDPD, SDPD, Bank

# Shares of a unit's range by which its limits open each second.
_REJOIN_PER_S = 0.1
_CLOSE_IN_PER_S = 1.0
# After a stall, one long batch on a stale measurement would kick the grid.
_LONGEST_BATCH_NS = 150_000_000
# Anti-windup keeps an unstable μ finite, so instability shows as swings from bound to bound.
_DIVERGED_SWINGS = 12
_SWINGS_FORGOTTEN_NS = 5 * NS_PER_S
_DIVERGED_PRICE_RANGES = 1e6


@kernel
def firing_ns(timer_hz: float, number: int) -> int:
    """When an ideal timer fires for the given time, counting from 1."""
    return round(number * NS_PER_S / timer_hz)


@kernel
def _iterations_due(c: Record, now_ns: int) -> int:
    start_ns = max(c.fired_ns, now_ns - max(_LONGEST_BATCH_NS, firing_ns(c.timer_hz, 3)))
    # The extra nanosecond undoes the rounding of firing times.
    return int((now_ns + 1) * c.rate_hz / NS_PER_S) - int((start_ns + 1) * c.rate_hz / NS_PER_S)


@kernel
def _restart(bank: Bank, c: Record, measurement: Record, now_ns: int) -> None:
    """Forgets everything, and starts from the set-point that the plant holds."""
    c.p_mw = min(max(measurement.setpoint_kw / KW_PER_MW, c.p_min_mw), c.p_max_mw)
    c.mu = -(c.cost_a * c.p_mw + c.cost_b)
    c.z, c.exchange, c.bound_side, c.bound_swings = 0.0, 0, 0, 0
    c.used_measurement_ns, c.fired_ns, c.state = -1, now_ns, JOINING
    for index in range(c.first_peer, c.end_peer):
        forget(bank, index, now_ns)


@kernel
def _enter_exchange(c: Record, exchange: int, now_ns: int) -> None:
    c.exchange = exchange - exchange % 2 if c.law == SDPD else exchange
    c.offered_mu, c.previous_mu, c.previous_z, c.exchange_ns = c.mu, c.mu, c.z, now_ns


@kernel
def _pick_up(bank: Bank, c: Record, now_ns: int) -> None:
    """Takes the neighbours' μ, and the z that leaves this microgrid in balance."""
    degree, mu_sum, z_sum = neighbour_sums(bank, c)
    if degree > 0:
        c.mu = mu_sum / degree
        if c.state == JOINING and c.law in (ASDPD, SDPD):
            c.z = (z_sum - c.cost_scale * mismatch_mw(c, c.p_mw)) / degree
    _enter_exchange(c, c.exchange, now_ns)
    c.opened_low_mw = c.opened_high_mw = c.p_mw
    c.opening_per_s, c.state = _REJOIN_PER_S, RUNNING


@kernel
def _count_links(bank: Bank, c: Record, state: int) -> int:
    count = 0
    for index in range(c.first_peer, c.end_peer):
        count += bank.peers[index].adjacent and bank.link_states[index].state == state
    return count


@kernel
def _lost_links(bank: Bank, c: Record) -> int:
    return _count_links(bank, c, LINK_OVERDUE) + _count_links(bank, c, LINK_APART)


@kernel
def _available(c: Record, p_mw: float) -> float:
    return min(max(p_mw, c.floor_mw), c.ceiling_mw)


@kernel
def _open_limits(c: Record, now_ns: int) -> None:
    if c.online:
        opening_mw = (c.p_max_mw - c.p_min_mw) * c.opening_per_s * (now_ns - c.fired_ns) / NS_PER_S
        c.opened_low_mw = max(c.opened_low_mw - opening_mw, c.p_min_mw)
        c.opened_high_mw = min(c.opened_high_mw + opening_mw, c.p_max_mw)
    else:
        c.p_mw = c.opened_low_mw = c.opened_high_mw = min(max(0.0, c.p_min_mw), c.p_max_mw)
        c.opening_per_s = _CLOSE_IN_PER_S
    c.low_mw, c.high_mw = _available(c, c.opened_low_mw), _available(c, c.opened_high_mw)
    if c.moving_limits:
        c.p_mw = _available(c, c.p_mw)


@kernel
def _exchange_if_ready(bank: Bank, c: Record, now_ns: int) -> None:
    """A synchronous law moves on only when it has every counted neighbour's exchange."""
    for index in range(c.first_peer, c.end_peer):
        if bank.peers[index].counted and bank.inbox[index].exchange > c.exchange + 1:
            _enter_exchange(c, bank.inbox[index].exchange, now_ns)  # they went on without us
    for index in range(c.first_peer, c.end_peer):
        if bank.peers[index].counted and bank.inbox[index].exchange < c.exchange:
            return
    if _lost_links(bank, c) and now_ns - c.exchange_ns < c.lone_round_ns:
        return  # quicker rounds would raise the loop's gain
    offered_mu, z = c.offered_mu, c.z
    if c.law == SDPD:
        sdpd_half_round(bank, c)
    else:
        iterate_real_time(bank, c, 1)
    c.previous_mu, c.previous_z, c.exchange_ns = offered_mu, z, now_ns
    c.exchange += 1


@kernel
def _iterate(bank: Bank, c: Record, now_ns: int) -> None:
    if now_ns - min(c.swung_ns, c.disturbed_ns) > _SWINGS_FORGOTTEN_NS:
        c.bound_swings = 0
    swings = c.bound_swings
    _open_limits(c, now_ns)
    if c.law == RTASDPD:
        iterate_real_time(bank, c, _iterations_due(c, now_ns))
    elif c.law == ASDPD:
        iterate_asdpd(bank, c, _iterations_due(c, now_ns))
    else:
        _exchange_if_ready(bank, c, now_ns)
    if c.bound_swings > swings:
        c.swung_ns = now_ns
    bound = _DIVERGED_PRICE_RANGES * (abs(c.price_cap) + abs(c.price_floor))
    if c.bound_swings >= _DIVERGED_SWINGS or not abs(c.mu) + abs(c.z) < bound:
        c.state = DIVERGED


@kernel
def _fill_setpoint(c: Record, setpoint: Record, now_ns: int) -> None:
    set_stamp(setpoint, now_ns)
    setpoint.seq, setpoint.iteration, setpoint.state = c.firings, c.iteration, c.state
    setpoint.measurement_stamp_sec = c.used_measurement_ns // NS_PER_S
    setpoint.measurement_stamp_nanosec = c.used_measurement_ns % NS_PER_S
    setpoint.restarted = c.restarting
    if c.state != DIVERGED:
        # η above 1 may carry P past a limit.
        setpoint.p_kw = _available(c, c.p_mw) * KW_PER_MW
        setpoint.mu = c.mu
    near_mw = 1e-4 * (c.p_max_mw - c.p_min_mw)
    setpoint.saturation = int(c.p_mw >= c.ceiling_mw - near_mw) - int(
        c.p_mw <= c.floor_mw + near_mw
    )
    inside = abs(c.mu + (c.price_cap + c.price_floor) / 2) < 0.499 * (c.price_cap - c.price_floor)
    setpoint.price_limited = c.anti_windup and not inside


@kernel
def _fill_sample(bank: Bank, c: Record, sample: Record, now_ns: int) -> None:
    set_stamp(sample, now_ns)
    sample.mu, sample.z = c.offered_mu, c.z
    if c.law == ASDPD:
        sample.mismatch_kw = mismatch_mw(c, c.p_mw) * KW_PER_MW
        sample.overdue_links = _lost_links(bank, c)
    elif c.law != RTASDPD:
        sample.exchange = c.exchange
        sample.previous_mu, sample.previous_z = c.previous_mu, c.previous_z


@kernel
def fire(bank: Bank, unit: int, now_ns: int) -> bool:
    """Returns whether there is a set-point, and link states, to publish."""
    c, measurement = bank.controllers[unit], bank.measurements[unit]
    if not c.enabled or c.newest_measurement_ns < 0:
        return False
    release_measurements(bank, unit, now_ns)
    if c.restarting:
        _restart(bank, c, measurement, now_ns)
    sense(c, measurement, now_ns)
    for index in range(c.first_peer, c.end_peer):
        watch(bank, c, index, now_ns)

    fed = now_ns - c.measured_at_ns <= c.timeout_ns
    if c.state == RUNNING and not fed:
        c.state = HOLDING
    elif c.state in (JOINING, HOLDING) and fed and not _count_links(bank, c, LINK_WAITING):
        _pick_up(bank, c, now_ns)
    elif c.state == RUNNING:
        _iterate(bank, c, now_ns)

    _fill_setpoint(c, bank.setpoints[unit], now_ns)
    # Otherwise it stays silent, so that its neighbours drop a μ that no longer moves.
    if c.state == RUNNING:
        _fill_sample(bank, c, bank.outbox[unit], now_ns)
        for index in range(c.first_peer, c.end_peer):
            send(bank, index, bank.outbox[unit])
    c.fired_ns, c.restarting = now_ns, False
    c.firings += 1
    return True

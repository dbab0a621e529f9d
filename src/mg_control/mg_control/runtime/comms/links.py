"""The link model: the delay, loss and deadline of the messages between two controllers.

The sender does the delaying and the losing, so the graph and the simulator share this code. A
message that is computed at the time t goes into a queue, and is published at

    t + τ(t),   with   τ(t) = the scenario's `delay_ms` + that of any `delay_trace`

- `delay_ms` is constant, or rises and falls over its range on straight ramps: `delay_ms_at`.
- A trace is a measured delay, which holds from each entry to the next.
- `asdpd` also sends to its neighbours' neighbours. Such a message has a path of two hops, and gets
  the delays and losses of both links.
- A message is lost with a fixed probability (Bernoulli), where a trace says so, or during a burst
  (the Gilbert model): `_in_burst`.

The receiver keeps only the newest message, as a zero-order hold. If none has come for longer than
the deadline, the link is overdue. The deadline is the upper delay, plus the sender's control cycle,
plus `deadline_margin_ms`, plus the `heartbeat_s` of a law that holds messages back. Every random
draw follows from the seed and the time alone.

Reference: the loss models `random` and `gemodel` of Linux's network emulator, tc-netem(8). Here the
two states of the latter last for a time, and not for a number of packets.
"""

import math

import numpy as np

from mg_common.arrays import Floats, Records
from mg_common.draws import uniform
from mg_common.jit import kernel
from mg_common.records import Message
from mg_common.stamps import in_order, set_stamp, stamp_ns
from mg_common.units import NEVER_NS, NS_PER_MS, NS_PER_S
from mg_common.wire import LINK_APART, LINK_LIVE, LINK_OVERDUE, LINK_WAITING
from mg_control.runtime.comms.attacks import falsify, store_for_replay
from mg_control.runtime.state import Controller, ControlState, Hop, Peer

_SHORTEST_LEG_MS = 1000.0
_MOST_INSET = 0.3  # of the range of delays, between a turning point and the end of that range


def deadline_ms(
    delay_high_ms: float, sender_timer_hz: float, heartbeat_s: float, margin_ms: float
) -> float:
    """Returns the longest silence that a link may have before it counts as overdue.

    `heartbeat_s` is the longest time for which the sender's law holds messages back on purpose.
    """
    return round(delay_high_ms + 1000.0 / sender_timer_hz + margin_ms + 1000 * heartbeat_s, 3)


@kernel
def _turning_point(key: int, index: int) -> float:
    """Returns the `index`-th random extreme of a varying delay, as a share of the delay's range.

    An even index gives a trough, and an odd index a peak.
    """
    inset = _MOST_INSET * uniform(key, index + 1) ** 2
    return 1.0 - inset if index % 2 else inset


@kernel
def delay_ms_at(peer: Peer, time_ns: int) -> float:
    """Returns a link's delay at this time, which ramps linearly between random peaks and troughs.

    The delay changes by at most 0.5 s in each second, so no message overtakes another. Independent
    draws for each message would understate the delay: with many messages in flight, the newest to
    arrive would nearly always be a quick one.
    """
    range_ms = peer.delay_high_ms - peer.delay_low_ms
    if range_ms == 0.0:
        return peer.delay_low_ms
    leg_ms = max(_SHORTEST_LEG_MS, 2.0 * range_ms)
    legs = time_ns / NS_PER_MS / leg_ms + 2.0 * uniform(peer.delay_key, 0)  # from a random phase
    leg = int(legs)
    start = _turning_point(peer.delay_key, leg)
    end = _turning_point(peer.delay_key, leg + 1)
    return peer.delay_low_ms + range_ms * (start + (end - start) * (legs - leg))


@kernel
def _in_burst(hop: Hop, now_ns: int) -> bool:
    """Advances a link's Gilbert model of loss, and returns whether every message is now lost.

    Bursts and gaps last for exponentially distributed times. With the loss p, their means are
    `burst_s` and `burst_s`·(1 − p)/p.
    """
    if hop.burst_loss == 0.0 or hop.burst_loss == 1.0:
        return hop.burst_loss == 1.0
    while hop.interval_end_s <= now_ns / NS_PER_S:
        if hop.intervals == 0:
            hop.in_burst = uniform(hop.burst_key, 0) < hop.burst_loss
        else:
            hop.in_burst = not hop.in_burst
        hop.intervals += 1
        mean_s = hop.burst_s * (1.0 if hop.in_burst else 1.0 / hop.burst_loss - 1.0)
        hop.interval_end_s -= mean_s * math.log(1.0 - uniform(hop.burst_key, hop.intervals))
    return hop.in_burst


@kernel
def _traced_ms(control: ControlState, hop: Hop, now_ns: int) -> float:
    """The delay that a link's trace gives at this time: 0 without one, and negative for a loss."""
    if hop.first_row == hop.end_row:
        return 0.0
    at_ns = (now_ns + hop.trace_start_ns) % hop.trace_length_ns
    passed = np.searchsorted(control.trace_time_ns[hop.first_row : hop.end_row], at_ns + 1)
    return control.trace_delay_ms[hop.first_row + passed - 1]


@kernel
def _delay_ns(delay_ms: float) -> int:
    """Converts a delay to whole ns, and at least 1, so that no message arrives as it is sent."""
    return max(1, round(delay_ms * NS_PER_MS))


@kernel
def _due_ns(message: Message) -> int:
    return stamp_ns(message) + _delay_ns(message.delay_ms)


@kernel
def _queue_index(peer: Peer, n: int) -> int:
    """The ring-buffer index of the peer's n-th queued message, counting from 0."""
    place = peer.queue_head + n
    return peer.queue_start + (place if place < peer.queue_size else place - peer.queue_size)


@kernel
def copy_values(source: Floats, target: Floats, count: int) -> None:
    for place in range(count):
        target[place] = source[place]


@kernel
def _enqueue(control: ControlState, peer: Peer, delay_ms: float, now_ns: int) -> int:
    """Puts `peer.sending` in the peer's queue, in order of due time, and returns its index.

    The index is into `control.queue`. A message can overtake others only on a link with a measured
    delay trace.
    """
    queue = control.queue
    values = control.queue_values
    due_ns = now_ns + _delay_ns(delay_ms)
    position = peer.queued
    while peer.end_hop > peer.first_hop and position > 0:
        ahead = _queue_index(peer, position - 1)
        if _due_ns(queue[ahead]) <= due_ns:
            break
        behind = _queue_index(peer, position)
        queue[behind] = queue[ahead]
        queue[behind].seq += 1
        copy_values(values[ahead], values[behind], peer.value_count)
        position -= 1
    slot = _queue_index(peer, position)
    queue[slot] = peer.sending
    queue[slot].seq = peer.released + position
    queue[slot].delay_ms = delay_ms
    copy_values(peer.sending_values, values[slot], peer.value_count)
    peer.queued += 1
    if position == 0:
        peer.next_due_ns = due_ns
    return slot


@kernel
def send(control: ControlState, index: int, now_ns: int) -> None:
    """Stamps what the law has put in `sending`, and queues it unless it is held back or lost."""
    peer = control.peers[index]
    if not (peer.send and peer.sends):
        return
    set_stamp(peer.sending, now_ns)
    peer.sending.seq = peer.sent
    peer.sent += 1
    store_for_replay(control, peer, now_ns)
    lost = peer.loss > 0.0 and uniform(peer.loss_key, now_ns) < peer.loss
    delay_ms = delay_ms_at(peer, now_ns)
    for place in range(peer.first_hop, peer.end_hop):
        traced_ms = _traced_ms(control, control.hops[place], now_ns)
        lost |= traced_ms < 0.0 or _in_burst(control.hops[place], now_ns)
        delay_ms += traced_ms
    if not (lost or peer.cut or peer.queued == peer.queue_size):
        falsify(control, peer, _enqueue(control, peer, delay_ms, now_ns), now_ns)


@kernel
def release(control: ControlState, index: int) -> int:
    """Takes the next message off peer `index`'s queue, and returns its index in `control.queue`."""
    peer = control.peers[index]
    slot = _queue_index(peer, 0)
    peer.released += 1
    peer.queued -= 1
    if peer.queued:
        peer.queue_head = _queue_index(peer, 1) - peer.queue_start
        peer.next_due_ns = _due_ns(control.queue[_queue_index(peer, 0)])
    else:
        peer.queue_head = 0  # a short queue then stays in the processor's cache
        peer.next_due_ns = NEVER_NS
    return slot


@kernel
def release_all(control: ControlState, now_ns: int, released: Records) -> tuple[int, int]:
    """Takes all due messages off the queues. Returns their number, and when the next one is due.

    For each message, a row of `released` gets the peer's index and the index in `control.queue`.
    """
    count = 0
    next_ns = NEVER_NS
    for index, peer in enumerate(control.peers):
        while peer.next_due_ns <= now_ns:
            released[count, 0] = index
            released[count, 1] = release(control, index)
            count += 1
        next_ns = min(next_ns, peer.next_due_ns)
    return count, next_ns


@kernel
def is_finite(message: Message, values: Floats, count: int) -> bool:
    total = message.mu + message.z + message.mismatch_kw + message.previous_mu + message.previous_z
    for place in range(count):
        total += values[place]
    return math.isfinite(total)


@kernel
def receive(
    control: ControlState, index: int, message: Message, values: Floats, now_ns: int
) -> None:
    """Stores a message as the peer's newest. One not finite or out of order counts as rejected.

    `values` holds the numbers of a message that is too long for Mu.msg.
    """
    peer = control.peers[index]
    if is_finite(message, values, peer.value_count) and in_order(message, peer.newest_ns, now_ns):
        peer.received = message
        copy_values(values, peer.received_values, peer.value_count)
        peer.newest_ns = stamp_ns(message)
    else:
        control.link_states[index].rejected_samples += 1


@kernel
def receive_all(
    control: ControlState, index: int, messages: Records, values: Floats, now_ns: int
) -> None:
    """Calls `receive` for several messages from one peer.

    It exists because Python passes an array to compiled code far quicker than single records.
    """
    for row, message in enumerate(messages):
        receive(control, index, message, values[row], now_ns)


@kernel
def forget(control: ControlState, index: int, now_ns: int) -> None:
    """Resets the receiving side of a link, and the law's memory of the peer, after a restart.

    The last message received is used again only if it is younger than the link's deadline.
    """
    peer = control.peers[index]
    recent = peer.newest_ns > 0 and now_ns - peer.newest_ns <= peer.deadline_ns
    peer.used_ns = -1 if recent else peer.newest_ns
    peer.heard_ns = now_ns
    peer.misses_in_gap = 0
    peer.trusted = False
    peer.state = LINK_WAITING
    for place in range(len(peer.memory)):
        peer.memory[place] = 0


@kernel
def check_deadline(control: ControlState, c: Controller, index: int, now_ns: int) -> None:
    """Updates a link for this cycle: whether the peer is live or overdue, and its message's age.

    It also counts missed deadlines as DDS does, fills in the link's LinkState message, and resets
    `peer.send` to true.
    """
    peer = control.peers[index]
    link = control.link_states[index]
    peer.send = True  # until the law says otherwise
    if peer.newest_ns != peer.used_ns:
        peer.used_ns = peer.newest_ns
        peer.heard_ns = now_ns
        peer.misses_in_gap = 0
        peer.state = LINK_LIVE
        peer.trusted = True
    elif peer.hears and now_ns - peer.heard_ns > peer.deadline_ns:
        misses = (now_ns - peer.heard_ns - 1) // peer.deadline_ns
        link.deadline_misses += misses - peer.misses_in_gap
        peer.misses_in_gap = misses
        peer.state = LINK_OVERDUE
        if c.drop_overdue_links:
            peer.trusted = False

    # No power crosses to a peer in another island, so it must not share an incremental cost.
    link.state = LINK_APART if peer.apart else peer.state
    peer.live = peer.trusted and not peer.apart
    peer.overdue = link.state == LINK_OVERDUE
    peer.stamp_s = peer.newest_ns / NS_PER_S
    peer.age_s = (now_ns - peer.newest_ns) / NS_PER_S

    set_stamp(link, now_ns)
    link.seq = c.cycles
    link.sample_stamp_sec = peer.newest_ns // NS_PER_S
    link.sample_stamp_nanosec = peer.newest_ns % NS_PER_S
    link.age_ms = (now_ns - peer.newest_ns) / NS_PER_MS

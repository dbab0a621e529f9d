"""False data injection: changes a value of a message on its way, as `config.FalseData` says."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mg_common.arrays import Floats, Integers
from mg_common.jit import kernel
from mg_common.records import Message, Rows, zeros
from mg_common.units import NS_PER_S, to_ns
from mg_control.config import FalseData
from mg_control.runtime.comms.paths import Pair
from mg_control.runtime.state import Attack, ControlState, PastValue, Peer, ring_size


class Attacks(NamedTuple):
    attacks: Rows[Attack]
    past_values: Rows[PastValue]
    counts: Integers  # for each peer


def lay_out_attacks(
    pairs: Sequence[Pair], given: Sequence[FalseData], sending_hz: Sequence[float]
) -> Attacks:
    """Builds the records of the attacks on these controllers' outgoing links, peer by peer.

    `sending_hz` is the highest rate of messages to each peer. It sizes a replay attack's buffer.
    """
    places = {(x.name, peer.name, peer.role): i for i, (x, peer) in enumerate(pairs) if given}
    on_peers = [(places.get((x.sender, x.receiver, x.role)), x) for x in given]
    own = sorted(((i, x) for i, x in on_peers if i is not None), key=lambda entry: entry[0])
    attacks = zeros(Attack, len(own))
    for record, (index, attack) in zip(attacks, own, strict=True):
        for name in ("place", "bias", "scale", "ramp_per_s"):
            record[name] = getattr(attack, name)
        for name in ("from", "until", "replay"):
            record[f"{name}_ns"] = to_ns(getattr(attack, f"{name}_s"))
        record["slots"] = ring_size(attack.replay_s * sending_hz[index])
    attacks["first_slot"] = np.cumsum(attacks["slots"]) - attacks["slots"]
    counts = np.bincount(np.array([index for index, _ in own], np.int64), minlength=len(pairs))
    return Attacks(attacks, zeros(PastValue, int(attacks["slots"].sum())), counts)


@kernel
def _value(peer: Peer, message: Message, values: Floats, place: int) -> float:
    if peer.value_count:
        return values[place]
    return (message.z, message.previous_mu, message.previous_z, message.mismatch_kw, message.mu)[
        place
    ]


@kernel
def _set_value(peer: Peer, message: Message, values: Floats, place: int, value: float) -> None:
    if peer.value_count:
        values[place] = value
    elif place == 0:
        message.z = value
    elif place == 1:
        message.previous_mu = value
    elif place == 2:
        message.previous_z = value
    elif place == 3:
        message.mismatch_kw = value
    else:
        message.mu = value


@kernel
def _past(control: ControlState, attack: Attack, number: int) -> PastValue:
    return control.past_values[attack.first_slot + number % attack.slots]


@kernel
def store_for_replay(control: ControlState, peer: Peer, now_ns: int) -> None:
    """Stores the value that is being sent to a peer, for each attack that may replay it later.

    It also moves `attack.read` to the newest stored value that is at least `replay_ns` old. If none
    is that old yet, `attack.read` stays at the oldest.
    """
    for attack in control.attacks[peer.first_attack : peer.end_attack]:
        if attack.written - attack.read == attack.slots:
            attack.read += 1
        newest = _past(control, attack, attack.written)
        newest.time_ns = now_ns
        newest.value = _value(peer, peer.sending, peer.sending_values, attack.place)
        attack.written += 1
        while attack.read + 1 < attack.written:
            if _past(control, attack, attack.read + 1).time_ns > now_ns - attack.replay_ns:
                break
            attack.read += 1


@kernel
def falsify(control: ControlState, peer: Peer, slot: int, now_ns: int) -> None:
    """Puts false data into a queued message. Attacks that overlap act one after the other."""
    message = control.queue[slot]
    values = control.queue_values[slot]
    for attack in control.attacks[peer.first_attack : peer.end_attack]:
        if attack.from_ns <= now_ns < attack.until_ns:
            value = _value(peer, message, values, attack.place)
            if attack.replay_ns:
                value = _past(control, attack, attack.read).value
            ramp = attack.ramp_per_s * (now_ns - attack.from_ns) / NS_PER_S
            _set_value(
                peer, message, values, attack.place, attack.scale * value + attack.bias + ramp
            )

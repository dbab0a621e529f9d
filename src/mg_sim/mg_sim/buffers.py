"""The arrays in which the simulator records a run, and the kernels that fill them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from mg_common.arrays import Floats, Integers, Records
from mg_common.channels import CHANNELS, CONTROLLER_FRAME, PLANT_FRAME, Channel
from mg_common.jit import Struct, in_turn, kernel
from mg_common.records import Message, Record, Rows


class Track(Record):
    """Where one topic's messages lie in a shared buffer, and which of them are recorded."""

    start: int
    spacing: int  # from one of its messages to the next
    count: int  # how many have been kept
    decimation: int  # one in this many is kept
    offered: int  # how many have been published
    next_kept: int  # the value of `offered` at which the next is kept


class Buffer(NamedTuple):
    tracks: Rows[Track]
    messages: Records


class NamedBuffer(NamedTuple):
    """A buffer of NamedValues messages, which carry a control law's own variables.

    Each is stored as a row of `values`, and a Mu message in `heads` that holds its time stamp.
    """

    tracks: Rows[Track]
    heads: Records
    values: Floats


FIXED_CHANNELS = [channel for channel in CHANNELS.values() if not channel.is_named]


@dataclass(frozen=True)
class Buffers(Struct):
    channels: tuple[Buffer, ...]  # in the order of `FIXED_CHANNELS`
    law_state: NamedBuffer
    # These two have a track for each peer, of either law.
    long_messages: NamedBuffer
    sent: NamedBuffer
    reports: Buffer  # the plant's: one track, whose messages are rows of 32-bit words
    # The numbers of the measurements on which the verdict depends, so that decimation spares them.
    # They are in order, and end in one that never comes.
    needed: Integers
    keeps_needed_frames: bool  # or else only their reports are spared


def place_of(channel: Channel) -> int:
    return FIXED_CHANNELS.index(channel)


@kernel
def is_kept(track: Track, needed: bool) -> bool:
    """Counts one published message in `track`, and returns whether to record it.

    One message in every `track.decimation` is recorded, and so is any that is `needed`.
    """
    due = track.offered == track.next_kept
    track.offered += 1
    if due:
        track.next_kept += track.decimation
    return due or needed


@kernel
def next_slot(track: Track) -> int:
    track.count += 1
    return track.start + (track.count - 1) * track.spacing


@kernel
def record(buffer: Buffer, topic: int, message: Message, needed: bool) -> None:
    track = buffer.tracks[topic]
    if is_kept(track, needed):
        buffer.messages[next_slot(track)] = message


@kernel
def named_slot(buffer: NamedBuffer, topic: int) -> int:
    """Counts a message on the topic, and returns the buffer's row in which to write it.

    A message that decimation skips also gets a row, which the next message overwrites. So the
    topic's last message is always in the buffer.
    """
    track = buffer.tracks[topic]
    slot = track.start + track.count * track.spacing
    track.count += is_kept(track, False)
    return slot


def _recording(channel: Channel) -> Callable[[Buffers, int, Message, bool], None]:
    place = place_of(channel)
    name = channel.name
    flag = channel.flag

    def record_channel(buffers: Buffers, unit: int, frame: Message, needed: bool) -> None:
        if frame[flag]:
            record(buffers.channels[place], unit, frame[name], needed)

    return record_channel


# Each takes the buffers, a microgrid's index, its frame, and whether that is needed.
record_plant_frame = in_turn([_recording(channel) for channel in PLANT_FRAME.channels])
record_controller_frame = in_turn([_recording(channel) for channel in CONTROLLER_FRAME.channels])

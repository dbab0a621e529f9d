"""Message definitions for bags, and the messages that have no fixed layout."""

from dataclasses import replace
from functools import cache
from typing import Any

from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from mg_common import channels, topics
from mg_common.devices import DIAGNOSIS_SUFFIX, EVIDENCE_KEY, FALLBACK_KEY, Confirmation, Outcome
from mg_common.events import Event
from mg_common.member import Member
from mg_common.recording import Note, RunStatus, message_values, note_from_message
from mg_common.share import message_dir
from mg_common.units import NS_PER_S, to_ns
from mg_control.runtime.diagnostics import OTHER_NODE, Diagnosis

_NOTE_TYPES = {Event: topics.EVENTS.type, RunStatus: topics.STATUS.type}


@cache
def typestore() -> Typestore:
    """The definitions of ROS's messages and ours, with which rosbags encodes and decodes them."""
    store = get_typestore(Stores.ROS2_KILTED)
    parts = ["mg_msgs/msg/Span", "mg_msgs/msg/MicrogridState"]
    whole = [*_NOTE_TYPES.values(), topics.EVENT_CAUSES.type]
    whole += [topic.type for topic in topics.PLANT_REPORTS.values()]
    for name in dict.fromkeys([*sorted(channels.MESSAGE_TYPES), *parts, *whole]):
        text = (message_dir() / f"{name.rpartition('/')[2]}.msg").read_text(encoding="utf-8")
        store.register(get_types_from_msg(text, name))
    return store


@cache
def known_types() -> frozenset[str]:
    """The names of ROS's standard message types and of ours. No other is imported for a bag."""
    ours = (f"mg_msgs/msg/{file.stem}" for file in message_dir().glob("*.msg"))
    return frozenset([*typestore().types, *ours])


def _new(type_name: str, **values: Any) -> Any:
    return typestore().types[type_name](**values)


def _serialise(type_name: str, **values: Any) -> bytes:
    return bytes(typestore().serialize_cdr(_new(type_name, **values), type_name))


def _stamp(time_s: float) -> Any:
    sec, nanosec = divmod(to_ns(time_s), NS_PER_S)
    return _new("builtin_interfaces/msg/Time", sec=sec, nanosec=nanosec)


def encode_note(note: Event | RunStatus, seq: int) -> bytes:
    stamp = _stamp(note.time_s)
    return _serialise(_NOTE_TYPES[type(note)], stamp=stamp, seq=seq, **message_values(note))


def encode_cause(event: Event, seq: int) -> bytes:
    stamp = _stamp(event.time_s)
    return _serialise(topics.EVENT_CAUSES.type, stamp=stamp, seq=seq, cause=event.cause)


def decode_cause(data: bytes) -> tuple[int, str]:
    """The sequence number of an event, and its cause."""
    message: Any = typestore().deserialize_cdr(data, topics.EVENT_CAUSES.type)
    return message.seq, message.cause


def decode_event(data: bytes, causes: dict[int, str]) -> Event:
    message: Any = typestore().deserialize_cdr(data, topics.EVENTS.type)
    return replace(note_from_message(Event, message), cause=causes.get(message.seq, ""))


def decode_own_event(data: bytes) -> Event:
    """Returns an event that a controller published itself, with the cause that its type has."""
    event = decode_note(Event, data)
    return replace(event, cause=event.kind.cause)


def decode_note(kind: type[Note], data: bytes) -> Note:
    return note_from_message(kind, typestore().deserialize_cdr(data, _NOTE_TYPES[kind]))


def encode_text(text: str) -> bytes:
    return _serialise(topics.SCENARIO.type, data=text)


def decode_text(data: bytes) -> str:
    message: Any = typestore().deserialize_cdr(data, topics.SCENARIO.type)
    return str(message.data)


def decode_member(data: bytes) -> Member | None:
    """Returns a message of /site/members, or None if it is damaged."""
    try:
        member = Member.from_text(decode_text(data))
    except (SerdeError, ValueError):
        return None
    return member if member and 0 <= member.time_s < 2**31 else None


def encode_diagnoses(time_s: float, diagnoses: list[Diagnosis]) -> bytes:
    header = _new("std_msgs/msg/Header", stamp=_stamp(time_s), frame_id="")
    status = [
        diagnosis.as_message(
            typestore().types["diagnostic_msgs/msg/DiagnosticStatus"],
            typestore().types["diagnostic_msgs/msg/KeyValue"],
            diagnosis.level,
        )
        for diagnosis in diagnoses
    ]
    return _serialise(topics.DIAGNOSTICS.type, header=header, status=status)


def _device_statuses(data: bytes) -> list[Any]:
    """The statuses of Modbus devices in one message of /diagnostics."""
    if DIAGNOSIS_SUFFIX.encode() not in data:
        return []
    message: Any = typestore().deserialize_cdr(data, topics.DIAGNOSTICS.type)
    return [x for x in message.status if x.name.endswith(DIAGNOSIS_SUFFIX)]


def decode_device_problems(data: bytes) -> list[str]:
    """The warnings about Modbus devices in one message of /diagnostics, apart from fallbacks."""
    return [x.message for x in _device_statuses(data) if x.level and not x.values]


def decode_fallbacks(data: bytes) -> dict[str, Outcome]:
    """The outcomes of the last fallbacks in one message of /diagnostics, by unit."""
    found = {}
    for status in _device_statuses(data):
        if FALLBACK_KEY in (values := {x.key: x.value for x in status.values}):
            outcome = Outcome(Confirmation.of(values[FALLBACK_KEY]), values.get(EVIDENCE_KEY, ""))
            found[status.name.removesuffix(DIAGNOSIS_SUFFIX)] = outcome
    return found


def decode_complaints(data: bytes) -> list[str]:
    """Returns the warnings about missing or ignored nodes in one message of /diagnostics."""
    if OTHER_NODE.encode() not in data:  # as nearly always, and decoding is slow
        return []
    message: Any = typestore().deserialize_cdr(data, topics.DIAGNOSTICS.type)
    return [status.message for status in message.status if status.name.endswith(OTHER_NODE)]

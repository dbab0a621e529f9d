"""From a recording to a bag, and back."""

import json
import os
from array import array
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from rosbags.serde import SerdeError

from mg_analysis.bag import messages
from mg_analysis.bag.chunks import as_bytes
from mg_analysis.bag.reader import Bag, as_input_error, run_namespace
from mg_analysis.bag.second_publishers import second_publishers
from mg_analysis.bag.simulated_diagnostics import diagnostics_messages
from mg_analysis.bag.site_log import site_log
from mg_analysis.bag.writer import BagWriter
from mg_common import channels, named_values, topics, wire
from mg_common.arrays import Integers, Records
from mg_common.errors import InputError
from mg_common.recording import Recording, RunStatus, merged_events
from mg_common.topics import Topic, natural_order
from mg_common.units import BYTES_PER_MB
from mg_control.parameters import parameters_text

if TYPE_CHECKING:  # it loads Numba, which reading a bag does not need
    from mg_scenario.resolve.system import System

_CHUNK_BYTES = 2**19
_MEMORY_PER_BYTE = 5  # of a bag, to report on it
_CHUNK_BYTES_A_TOPIC = 500  # each chunk has an index of every topic

# The topics that hold one text, with the attribute of a `Recording` that keeps it.
_TEXTS = {
    topics.SCENARIO: "scenario_text",
    topics.PARAMETERS: "parameters_text",
    topics.DESCRIPTION: "description_text",
    topics.LAW: "law_text",
    topics.VOLTAGE_LAW: "voltage_law_text",
    topics.OBJECTIVE: "objective_text",
    topics.TARGETS: "targets_text",
    topics.CLOSED_LOOP: "closed_loop_text",
}


class Contents(NamedTuple):
    """What a bag holds, and what its writer put into it. Names are within the run's namespace."""

    counts: dict[str, int]  # of the messages on each topic that the bag declares
    written: str | None  # the text of /run/contents


class _Pool(NamedTuple):
    """The messages of one layout, from all topics that have it."""

    messages: Records  # records, or objects that are serialised already
    bag_channels: Integers
    times_ns: Integers


def _record_topics(recording: Recording, system: "System") -> list[tuple[Topic, Records]]:
    configs = system.controllers
    microgrids = {config.name: config.channels for config in configs}
    links = [link for config in configs for link in config.outgoing]
    reports = [(topic, getattr(recording, name)) for name, topic in topics.PLANT_REPORTS.items()]
    found = [(topic, records) for topic, records in reports if records is not None]
    for channel, key, topic in channels.topics_of_run(microgrids, links):
        found.append((topic, recording.channels[channel.name][key]))
    return found


def _serialised_topics(recording: Recording, system: "System") -> list[tuple[Topic, list[bytes]]]:
    assert recording.status is not None
    events = list(enumerate(recording.events))
    return [
        (topics.EVENT_CAUSES, [messages.encode_cause(event, seq) for seq, event in events]),
        (topics.EVENTS, [messages.encode_note(event, seq) for seq, event in events]),
        (topics.STATUS, [messages.encode_note(recording.status, 0)]),
        (topics.DIAGNOSTICS, diagnostics_messages(recording, system.controllers)),
    ]


def save_recording(recording: Recording, system: "System", path: Path) -> None:
    """Writes a simulated run as a bag, with the same topics as a run on ROS 2.

    The messages' log times are in simulated time.
    """
    parameters = parameters_text(system.controllers, system.scenario.laws)
    whole = replace(recording, parameters_text=parameters)
    texts = {topic: text for topic, name in _TEXTS.items() if (text := getattr(whole, name))}
    with BagWriter(path, texts) as bag:
        of_records = _record_topics(recording, system)
        fixed = [(topic, x) for topic, x in of_records if not named_values.is_named(x)]
        pools = _pooled(bag, fixed)
        for topic, records in of_records:
            if named_values.is_named(records):
                encoded = np.array(named_values.encode_all(records), object)
                bag_channels = np.full(len(records), bag.add_topic(topic))
                pools.append(_Pool(encoded, bag_channels, wire.published_ns(records)))
        for topic, data in _serialised_topics(recording, system):
            times_ns = np.array([wire.leading_stamp_ns(x) for x in data], np.int64)
            bag_channels = np.full(len(data), bag.add_topic(topic))
            pools.append(_Pool(np.array(data, object), bag_channels, times_ns))
        _write_in_order(bag, pools, max(_CHUNK_BYTES, _CHUNK_BYTES_A_TOPIC * len(fixed)))


def _pooled(bag: BagWriter, fixed: list[tuple[Topic, Records]]) -> list[_Pool]:
    """Adds these topics to the bag, and returns their messages joined in one pool per type.

    A few large arrays are quicker to write than many small ones.
    """
    by_type: dict[str, list[tuple[int, Records]]] = defaultdict(list)
    for topic, records in fixed:
        by_type[topic.type].append((bag.add_topic(topic), records))
    pools = []
    for members in by_type.values():
        layout = members[0][1].dtype
        # As plain bytes, which NumPy joins far faster than it does records.
        joined = np.concatenate([x.view(f"V{layout.itemsize}") for _, x in members]).view(layout)
        bag_channels = np.repeat([number for number, _ in members], [len(x) for _, x in members])
        pools.append(_Pool(joined, bag_channels, wire.published_ns(joined)))
    return pools


def _write_in_order(bag: BagWriter, pools: list[_Pool], chunk_bytes: int) -> None:
    counts = [len(pool.messages) for pool in pools]
    starts = np.cumsum(counts) - counts
    bag_channels = np.concatenate([pool.bag_channels for pool in pools])
    times_ns = np.concatenate([pool.times_ns for pool in pools])
    sizes = np.repeat([pool.messages.itemsize for pool in pools], counts)

    order = np.argsort(times_ns, kind="stable")
    chunk_of = np.cumsum(sizes[order]) // chunk_bytes
    for places in np.split(order, np.flatnonzero(np.diff(chunk_of)) + 1):
        data = np.empty(len(places), object)
        for pool, start in zip(pools, starts, strict=True):
            in_pool = (start <= places) & (places < start + len(pool.messages))
            data[in_pool] = _encoded(pool.messages, places[in_pool] - start)
        bag.write_many(bag_channels[places], times_ns[places], data.tolist())


def _encoded(records: Records, rows: Integers) -> Records:
    if records.dtype == object:
        return records[rows]
    body = f"V{records.itemsize}"
    encoded = np.zeros(len(rows), [("header", f"V{len(wire.CDR_HEADER)}"), ("body", body)])
    encoded["header"] = wire.CDR_HEADER
    encoded["body"] = records.view(body)[rows]
    return as_bytes(encoded)


def _fill(recording: Recording, topic: Topic, data: list[bytes], causes: dict[int, str]) -> None:
    """Decodes one topic's messages and stores them in `recording`. Ignores an unknown topic.

    The events' causes go into `causes`, from which the events later take them.
    """
    if found := channels.identify(topic.name, topic.type):
        channel, key = found
        recording.channels[channel.name][key] = channel.decode(data)
    elif topic.is_like(topics.GRID):
        recording.grid = wire.decode_grid(data)
    elif topic.is_like(topics.GRID_LOADING):
        recording.grid_loading = wire.decode_loading(data)
    elif topic.is_like(topics.CRITERIA):
        recording.criteria = named_values.decode(data)
    elif topic.is_like(topics.EVENT_CAUSES):
        causes.update(map(messages.decode_cause, data))
    elif topic.is_like(topics.EVENTS):
        recording.events = [messages.decode_event(one, causes) for one in data]
    elif topics.is_of_own_events(topic) and not recording.site_log:
        recording.events = merged_events(recording.events, map(messages.decode_own_event, data))
    elif topic.is_like(topics.DIAGNOSTICS):
        said = (text for one in data for text in messages.decode_complaints(one))
        recording.complaints = list(dict.fromkeys(said))
        said = (text for one in data for text in messages.decode_device_problems(one))
        recording.device_problems = list(dict.fromkeys(said))
        for one in data:
            recording.fallbacks |= messages.decode_fallbacks(one)
    elif topic.is_like(topics.STATUS):
        recording.status = messages.decode_note(RunStatus, data[-1])
    for text_topic, attribute in _TEXTS.items():
        if topic.is_like(text_topic):
            setattr(recording, attribute, messages.decode_text(data[0]))


def _holders(topic: Topic) -> list[str]:
    """Returns the attributes of a `Recording` that hold a topic, or all if that is unknown."""
    if found := channels.identify(topic.name, topic.type):
        return [found[0].name, "channels"]
    if topics.is_of_own_events(topic):
        return ["events"]
    if topic.is_like(topics.checkpoints_of(topic.name.split("/")[1])):
        return ["checkpoints"]  # no attribute: only the audit needs them
    known = {
        **{own: [name] for own, name in _TEXTS.items()},
        **{own: [name] for name, own in topics.PLANT_REPORTS.items()},
        topics.EVENTS: ["events"],
        topics.EVENT_CAUSES: ["event_causes"],  # no attribute: they only word the events
        topics.STATUS: ["status"],
        topics.DIAGNOSTICS: ["complaints", "device_problems", "fallbacks"],
    }
    everything = [*(x.name for x in fields(Recording)), *channels.CHANNELS]
    return next((names for own, names in known.items() if topic.is_like(own)), everything)


def by_attribute(lost: Iterable[Topic]) -> dict[str, list[str]]:
    """Groups the names of lost topics as `Recording.lost` does."""
    grouped = defaultdict(list)
    for topic in lost:
        for name in _holders(topic):
            grouped[name].append(topic.name)
    return dict(grouped)


def _reading_order(topic: Topic) -> tuple[object, ...]:
    """Returns the sort key for the order in which a bag's topics are decoded.

    The events' causes come before the events, and those before the controllers' own. A topic that
    a proxy relayed comes after the original, so that the relayed messages replace the originals.
    """
    is_cause = topic.is_like(topics.EVENT_CAUSES)
    is_late = channels.is_relayed(topic.name) or topics.is_of_own_events(topic)
    return not is_cause, is_late, natural_order(topic.name)


def _require_memory(bag: Bag) -> None:
    """Raises InputError if the parts of a long recording are too many to read at once."""
    size_bytes = sum(file.stat().st_size for file in bag.files)
    memory_bytes = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    if bag.parts[1:] and _MEMORY_PER_BYTE * size_bytes > memory_bytes:
        raise InputError(
            f"{bag.path}: its {size_bytes / BYTES_PER_MB:,.0f} MB are too much for this host's "
            f"memory. Give one part, such as {bag.parts[-1]}, or a folder with links to a few."
        )


def _require_one_scenario(bag: Bag, texts: list[bytes]) -> None:
    if bag.parts and len(set(texts)) > 1:
        row = next(row for row, text in enumerate(texts) if text != texts[0])
        raise InputError(
            f"{bag.path}: the site's file changed after the first {row} of its parts. Give one "
            "part, or move the earlier ones to another folder."
        )


def _all_written(bag: Bag, contents: list[bytes]) -> str | None:
    """Returns the text of /run/contents, with the counts of all parts added up."""
    if not (bag.parts and contents):
        return messages.decode_text(contents[-1]) if contents else None
    total: dict[str, Any] = {}
    for one in contents:
        for name, entry in json.loads(messages.decode_text(one)).items():
            total[name] = entry | {"count": entry["count"] + total.get(name, {}).get("count", 0)}
    return json.dumps(total)


def read_site_as_recorded(path: Path) -> Recording:
    """Reads one part or a whole folder of `tickgrid record`, and leaves every stamp as it was.

    Each topic is in order of arrival, and nothing is dropped. The checkpoints, each unit's own
    events and every message's log time are in the result's `site_log`.
    """
    recording, _ = read_recording(path)
    if recording.site_log is None:
        raise InputError(f"{path}: this is not a bag of `tickgrid record`.")
    return recording


def read_recording(path: Path) -> tuple[Recording, Contents]:
    """Reads the run in a bag. Raises InputError if the bag holds none, or is damaged."""
    bag = Bag(path)
    _require_memory(bag)
    by_name: dict[str, list[bytes]] = defaultdict(list)
    log_times_ns: dict[str, array[int]] = defaultdict(lambda: array("Q"))
    known: dict[str, Topic] = {}
    for topic, time_ns, data in bag.messages():
        known[topic.name] = topic
        by_name[topic.name].append(data)
        log_times_ns[topic.name].append(time_ns)

    namespace = run_namespace(bag.path, known.values())
    of_the_run = [
        replace(topic, name=name.removeprefix(namespace))
        for name, topic in known.items()
        if name.startswith(f"{namespace}/")
    ]
    counts = {x.removeprefix(namespace): len(by_name.get(x, ())) for x in bag.declared}
    _require_one_scenario(bag, by_name.get(namespace + topics.SCENARIO.name, []))
    recording = Recording(recovered=bag.unfinished)
    arrivals_ns: dict[str, Integers] = {}
    with as_input_error(bag.path):
        written = _all_written(bag, by_name.get(namespace + topics.CONTENTS.name, []))
        if of_the_run and topics.MEMBERS.name in counts and topics.STATUS.name not in counts:
            arrivals_ns = {x: np.array(log_times_ns[namespace + x], np.int64) for x in counts}
            arrived = {x.name: by_name[namespace + x.name] for x in of_the_run}
            recording.site_log = site_log(arrived, dict(arrivals_ns))
        others = second_publishers(of_the_run, by_name, namespace, arrivals_ns)
    recording.second_publishers = others
    causes: dict[int, str] = {}
    for topic in sorted(of_the_run, key=_reading_order):
        name = namespace + topic.name
        try:
            _fill(recording, topic, by_name.pop(name), causes)
        except (ValueError, SerdeError):
            raise InputError(
                f"{bag.path}: the messages on {name} are not Tickgrid's {topic.type}. "
                "The bag is damaged, or needs a newer Tickgrid."
            ) from None
    if others:  # a bag that was played into the run has its own run's outcomes
        recording.fallbacks = {}
    if not (recording.measurement or recording.scenario_text):
        problem = "has no /<microgrid>/measurement topic. Record those topics too"
        if bag.unfinished:
            problem = "is damaged: it ends before its first message. Get a fresh copy of it"
        raise InputError(f"{bag.path}: the bag {problem}.")
    return recording, Contents(counts, written)

"""Writes the bag of an imagined site, whose true course a test knows."""

import json
import time
from dataclasses import dataclass, field, fields
from pathlib import Path

import numpy as np
from support import optimum_by_scipy

from mg_analysis.bag import messages
from mg_analysis.bag.parts import next_part
from mg_analysis.bag.writer import BagWriter
from mg_bringup.recorder.site_node import site_texts, site_topics
from mg_bringup.site.system import site_system
from mg_common import channels, topics, wire
from mg_common.devices import DeviceControl
from mg_common.member import Member
from mg_common.units import to_ns

NAMES = ["east", "west", "north"]
A = np.array([0.8, 1.0, 0.65])
B = np.array([0.01, 0.01, 0.014])
OPTIMAL_KW = optimum_by_scipy(A, B, np.zeros(3), np.full(3, 100.0), 150.0)
HZ = 20
EPOCH_S = 1_800_000_000  # the time of day at 0 s of the true time


def site_file(without_cost=(), **changes):
    units = [
        {"name": name, "p_max_kw": 100, "load_kw": 50}
        | ({} if name in without_cost else {"cost": {"a": a, "b": b}})
        for name, a, b in zip(NAMES, A, B, strict=True)
    ]
    site = {
        "duration_s": 5,
        "microgrids": units,
        "plant": {"measurement_hz": HZ},
        "requirements": {"checks": ["recovery", "frequency", "dispatch", "links"]},
        "events": [{"at_s": 1, "type": "link_down", "between": ["east", "west"]}],
    }
    Path("site.yaml").write_text(json.dumps(site | changes))
    return "site.yaml"


@dataclass
class Process:
    """One life of a controller. Its times are true ones, in seconds."""

    unit: str
    start_s: float = -100.0
    end_s: float = 1e3
    drift: float = 0.0
    held_s: tuple = (0, 0)  # what it sends then arrives only afterwards
    lost_s: tuple = (0, 0)
    released_s: tuple = (0, 0)
    control: int = DeviceControl.FOLLOWING
    soc: float = np.nan
    missed_before: int = 0
    link_state: int = wire.LINK_LIVE
    events: list = field(default_factory=list)  # on its own clock


def steady(time_s):
    return 0.0


def _record(channel, stamp_s, seq, **values):
    record = np.zeros(1, channel.layout)
    record["stamp_sec"], record["stamp_nanosec"] = divmod(to_ns(stamp_s), 10**9)
    for name, value in (values | {"seq": seq}).items():
        record[name] = value
    return wire.encode(record, 0)


def _cycle(process, stamp_s, seq, deviation_hz):
    unit = process.unit
    kw = OPTIMAL_KW[NAMES.index(unit)]
    reading = {"frequency_hz": 50 + deviation_hz, "deviation_hz": deviation_hz, "bus_voltage_pu": 1}
    link = {"sample_stamp_sec": 1, "age_ms": 20, "deadline_ms": 200, "state": process.link_state}
    for channel, key, values in [
        (channels.MEASUREMENT, unit, reading | {"p_kw": kw, "setpoint_kw": kw, "demand_kw": kw}),
        (
            channels.DEVICE_STATE,
            unit,
            {"soc": process.soc, "control": process.control, "writes": seq},
        ),
        (channels.SETPOINT, unit, {"p_kw": kw, "mu": -0.05, "iteration": seq}),
        *(
            (channels.LINK_STATE, (x, unit), link | {"deadline_misses": process.missed_before})
            for x in NAMES
            if x != unit
        ),
    ]:
        yield channel.topic(key), _record(channel, stamp_s, seq, **values)


def _member(process, stamp_s, released):
    said = dict.fromkeys((x.name for x in fields(Member)), 0) | {"message": [], "neighbours": []}
    said |= {"unit": process.unit, "process": f"{process.unit}{process.start_s}"}
    said |= {"time_s": stamp_s, "price_range": [0, 1], "released": bool(released)}
    return messages.encode_text(json.dumps(said))


def _arrivals(process, until_s, deviation_hz, random):
    """Yields each message's true time of arrival, its topic and its bytes."""
    first = max(0, int(-process.start_s * HZ))
    for seq in range(first, int((min(process.end_s, until_s + 1) - process.start_s) * HZ)):
        stamp_s = (seq + random.uniform(0, 0.2)) / HZ
        true_s = process.start_s + stamp_s / (1 + process.drift)
        if process.lost_s[0] <= true_s < process.lost_s[1]:
            continue
        arrival_s = true_s + random.uniform(0.001, 0.02)
        if process.held_s[0] <= true_s < process.held_s[1]:
            arrival_s = process.held_s[1] + 1e-6 * (true_s - process.held_s[0])
        for topic, data in _cycle(process, stamp_s, seq, deviation_hz(true_s)):
            yield arrival_s, topic, data
        if not seq % HZ:
            released = process.released_s[0] <= true_s < process.released_s[1]
            yield arrival_s, topics.MEMBERS, _member(process, stamp_s, released)


def everyone(*changed):
    """These processes, and one that has long been running for each other unit."""
    usual = [Process(name, -100.0 - 7.013 * i) for i, name in enumerate(NAMES)]
    return [*changed, *(x for x in usual if x.unit not in {y.unit for y in changed})]


def write_site(processes, parts=((0, 10),), deviation_hz=steady, file=None, ahead_s=(), more=()):
    """Writes a part for each span of true time, and returns the folder.

    `ahead_s` is how far the recorder's clock is ahead in each part.
    """
    system = site_system(file or site_file(), {})
    random = np.random.default_rng(0)
    arrivals = [y for x in processes for y in _arrivals(x, parts[-1][1], deviation_hz, random)]
    arrivals = sorted([*arrivals, *more], key=lambda x: x[0])
    folder = Path("recorded")
    for number, (start_s, end_s) in enumerate(parts):
        zero_ns = to_ns(EPOCH_S + (ahead_s[number] if ahead_s else 0))
        note = json.dumps({"continues": bool(number) and parts[number - 1][1] == start_s})
        texts = site_texts(system) | {topics.PART: note}
        latched = [
            (max(x.start_s + event.time_s + 0.001, start_s), topics.events_of(x.unit), data)
            for x in processes
            for seq, event in enumerate(x.events)
            for data in [messages.encode_note(event, seq)]
            if x.end_s > start_s
        ]
        with BagWriter(next_part(folder, time.gmtime(0)), texts, zero_ns + to_ns(start_s)) as bag:
            ids = {topic.name: bag.add_topic(topic) for topic in site_topics(system)}
            for arrival_s, topic, data in sorted([*latched, *arrivals], key=lambda x: x[0]):
                if start_s <= arrival_s < end_s:
                    bag.write(ids[topic.name], zero_ns + to_ns(arrival_s), data)
            bag.end_ns = zero_ns + to_ns(end_s)
    return folder

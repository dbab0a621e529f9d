"""A law's own data in a recording: its recorded fields, and its messages under their own names."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mg_common import named_values, wire
from mg_common.arrays import Floats, Records
from mg_common.channels import FREQUENCY, LINK_CHANNELS, LONG_LINK_CHANNELS, LinkEnds
from mg_common.recording import Recording


class Messages(NamedTuple):
    """The messages of a law on one link."""

    time_s: Floats  # when each was computed
    delay_s: Floats  # how much later it arrived. It is 0 for a message as it was sent
    values: dict[str, Floats]  # by the names in the law's `Message`. An array has a row for each


def as_messages(records: Records, carriers: Mapping[str, str]) -> Messages:
    if named_values.is_named(records):
        values = by_field(records)
    else:
        values = {name: records[field] for name, field in carriers.items()}
    return Messages(wire.stamps_s(records), records["delay_ms"] / 1000, values)


def by_field(records: Records) -> dict[str, Floats]:
    """Returns the values in NamedValues records by the law's field, each in the records' shape.

    A field that is itself an array gets a last axis for its entries.
    """
    columns: dict[str, list[Floats]] = {}
    arrays = set()
    for name in named_values.names_of(records):
        field, bracket, _ = name.partition("[")
        columns.setdefault(field, []).append(records["values"][name])
        if bracket:
            arrays.add(field)
    return {x: np.stack(own, axis=-1) if x in arrays else own[0] for x, own in columns.items()}


def count_sent(
    recording: Recording, setpoints: Mapping[str, Records], may_hold_back: bool
) -> dict[LinkEnds, int]:
    """Counts the messages sent on each link, lost ones too.

    `may_hold_back` says whether the frequency law may skip a control cycle's message.
    """
    cycles = {name: wire.counted(x["seq"]) + 1 for name, x in setpoints.items() if len(x)}
    # A thinned recording lacks the last set-point, but has each link's last state.
    for (_, name), states in (recording.link_state | recording.voltage_link_state).items():
        if name in cycles:
            cycles[name] = max(cycles[name], wire.counted(states["seq"]) + 1)
    running_cycles = {
        name: round(count * (setpoints[name]["state"] == wire.RUNNING).mean())
        for name, count in cycles.items()
    }
    counts: Counter[LinkEnds] = Counter()
    for role, own in LINK_CHANNELS.items():
        sent = recording.channels[own.sent.name]
        others = (own.message, own.state, LONG_LINK_CHANNELS[role].message)
        for link in dict.fromkeys(
            [*sent, *(x for y in others for x in recording.channels[y.name])]
        ):
            if link in sent:
                counts[link] += wire.counted(sent[link]["seq"] + 1)
            elif role == FREQUENCY and may_hold_back:
                counts[link] += 0
            else:  # one went in each control cycle
                counts[link] += running_cycles.get(link[0], 0)
    return dict(counts)

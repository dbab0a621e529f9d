"""Finds the topics that a bag has lost, wholly or in part."""

import json
from collections.abc import Iterator, Mapping

from mg_analysis.signals.run import Run
from mg_common import channels, topics
from mg_common.topics import Topic


def _needed(run: Run, counts: Mapping[str, int]) -> Iterator[tuple[Topic, int]]:
    """Yields the topics that the rest of a bag implies, each with its least number of messages.

    It is for a bag without /run/contents, and so names only what every release has recorded.
    """
    recording = run.recording
    scheduled = run.scenario.events if run.scenario and run.plant.takes_disturbances else []
    any_happened = any(event.at_s < run.end_s for event in scheduled)
    yield topics.EVENTS, max(counts.get(topics.EVENT_CAUSES.name, 0), any_happened)
    yield topics.STATUS, 1
    if recording.grid is not None:
        yield topics.DESCRIPTION, 1
    if recording.description_text and run.plant.reports_grid:
        yield topics.GRID, 1
    has_begun = bool(recording.measurement)
    for name in (run.recorded_description or run.description).microgrids:
        yield channels.MEASUREMENT.topic(name), has_begun
        yield channels.SETPOINT.topic(name, relayed=name in run.description.external), 0
        if not run.plant.reports_grid:
            yield channels.DEVICE_STATE.topic(name), has_begun
    for unit in run.scenario.microgrids if run.scenario else []:
        if unit.kind.stores_energy or unit.kind.follows_pv_profile:
            yield channels.LIMITS.topic(unit.name), has_begun
    for own in [*channels.LINK_CHANNELS.values(), *channels.LONG_LINK_CHANNELS.values()]:
        for link in recording.channels.get(own.message.name, ()):
            yield own.state.topic(link), 0


def lost_topics(run: Run, counts: Mapping[str, int], written: str | None) -> list[Topic]:
    """Returns the topics that are missing from a finished bag, or have too few messages.

    `counts` has the number of messages on each topic that the bag declares, and `written` is the
    text of /run/contents. The scenario's own topics are left out, since a bag may be shared
    without its costs.
    """
    if written is None:
        needed = list(_needed(run, counts))
    else:
        listed = json.loads(written).items()
        needed = [(Topic(name, x["type"]), x["count"]) for name, x in listed if x["count"]]
    lost = {x.name: x for x, least in needed if counts.get(x.name, -1) < least}
    return [topic for name, topic in lost.items() if not name.startswith(topics.SCENARIO.name)]

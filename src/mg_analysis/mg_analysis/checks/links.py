"""Does every communication link deliver its messages, and in time?"""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any

from pydantic import Field

from mg_analysis.numbers import plain
from mg_analysis.rules.declaration import (
    Check,
    Quantity,
    Remark,
    Row,
    Wording,
    unless_set,
)
from mg_analysis.rules.result import Result, Scope
from mg_analysis.signals.run import Run
from mg_common import wire
from mg_common.events import (
    CONTROLLER_OFF,
)
from mg_scenario.schema.fields import Whole
from mg_scenario.schema.requirements import Key

MAX_DEADLINE_MISSES = Key[int | None](
    "max_deadline_misses",
    Annotated[Whole | None, Field(ge=0)],
    None,
    "the most deadlines that one link may miss",
    can_be_off=True,
)


def applies(run: Run, scope: Scope) -> bool:
    """Tells whether the run has, or should have, communication links to judge.

    It is False for a single island, since links also run between islands.
    """
    expected = run.law.has_links and not run.taken_over
    has_peers = len(run.description.microgrids) > 1
    return not scope.is_island and has_peers and bool(run.links or expected)


def judge(run: Run, scope: Scope) -> Result:
    most = run.requirement(MAX_DEADLINE_MISSES)
    for link, states in [*run.links.items(), *run.recording.voltage_link_state.items()]:
        if link in run.links and len(states) and wire.never_delivered(states):
            note = "no message arrived"
            return Result(False, None, most, "→".join(link), plain(run.end_s), note=note, key="")
    misses = {link: wire.counted(states["deadline_misses"]) for link, states in run.links.items()}
    link = max(misses, key=misses.__getitem__)
    if not misses[link]:
        return Result(True, 0, most)
    states = run.links[link]
    first_s = plain(wire.stamps_s(states)[(states["deadline_misses"] > 0).argmax()])
    return Result(most is None or misses[link] <= most, misses[link], most, "→".join(link), first_s)


def if_it_holds(run: Run, summary: Mapping[str, Any], row: Row) -> Iterator[Remark]:
    links = summary["links"]
    # A controller that is off watches none of its links. A warning tells of any that were late.
    was_off = any(CONTROLLER_OFF in (x.type, x.kind.acts_as) for x in run.events)
    if not (was_off or any(link["deadline_misses"] or link["overdue_s"] for link in links)):
        oldest_ms = max(link["age_ms"]["max"] or 0.0 for link in links)
        oldest = f"The oldest message in use was {oldest_ms:,.0f} ms old."
        yield True, f"No link missed its deadline. {oldest}"


def not_checked(run: Run) -> Iterator[str]:
    if run.links:
        yield from unless_set(run, MAX_DEADLINE_MISSES, "how many deadlines the links miss")


CHECK = Check(
    judge,
    [Quantity("missed deadlines", "misses", singular="miss")],
    keys=[MAX_DEADLINE_MISSES],
    signals=["links"],
    applies=applies,
    wording=Wording(place=" on {where}, the first at {at_s:g} s"),
    legend="A link misses its deadline when its newest message gets too old.",
    if_it_holds=if_it_holds,
    not_checked=not_checked,
)

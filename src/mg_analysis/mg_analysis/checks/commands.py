"""Does every command take effect, and in time?"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mg_analysis.numbers import plain
from mg_analysis.rules.declaration import Check, Quantity, Wording
from mg_analysis.rules.result import FROM_WORST, NOT_RECORDED, Result, Scope
from mg_analysis.signals.commands import Command, commands
from mg_analysis.signals.run import Run
from mg_common.errors import listing
from mg_common.events import COMMAND_REFUSED, Initiator
from mg_scenario.schema.requirements import COMMAND_WITHIN_S


def _was_cancelled(run: Run, command: Command) -> bool:
    """Tells whether the opposite command came before both the effect and the deadline."""
    deadline_s = command.event.time_s + run.requirement(COMMAND_WITHIN_S)
    return command.done_s == np.inf and command.cancelled_s < deadline_s


def _judge_one(run: Run, command: Command) -> Result:
    event = command.event
    most_s = run.requirement(COMMAND_WITHIN_S)
    took_s = plain(command.done_s - event.time_s)
    waited_s = plain(command.pending_s - event.time_s)
    result = Result(None, None, most_s, event.place, plain(event.time_s))
    what = f"'{event.describe()}'"
    if took_s <= most_s:
        return replace(result, holds=True, worst=took_s)
    if waited_s >= most_s and took_s < np.inf:
        return replace(result, holds=False, worst=took_s, note=f"{what} took effect late")
    if waited_s >= most_s:
        return replace(result, holds=False, worst=waited_s, note=f"{what} never took effect")
    if waited_s and took_s == np.inf and event.time_s + most_s > run.end_s:
        return replace(result, note=f"the run ended before {what} took effect; raise duration_s")
    return replace(result, note=f"the effect of {what} was {NOT_RECORDED}")


def _never_applied(run: Run) -> Iterator[Result]:
    """Yields a result for each command that was refused, or scheduled but not recorded."""
    for event in run.events:
        if event.type == COMMAND_REFUSED:
            note = f"the plant refused '{event.peer}' at {event.time_s:g} s"
            yield Result(False, at_s=plain(event.time_s), note=note, key="")
    if run.scenario is None or not len(run.time_s):
        return
    # They are counted by their kind of target, since a load step may be recorded as a reactive one.
    recorded = Counter(x.kind.target for x in run.events if x.kind.initiator is Initiator.COMMAND)
    for given in run.scenario.events_in_run:
        recorded[given.target] -= 1
        if recorded[given.target] < 0 and given.at_s < run.time_s[-1]:
            yield Result(None, note=f"a {given.type} of the scenario was {NOT_RECORDED}", key="")


def judge(run: Run, scope: Scope) -> Result | None:
    """Returns the first command that failed or is undecided, or else the slowest."""
    results = [_judge_one(run, x) for x in commands(run) if not _was_cancelled(run, x)]
    return min(
        [*results, *_never_applied(run)],
        key=lambda x: (FROM_WORST.index(x.holds), -(x.worst or 0.0) if x.holds else 0.0),
        default=None,
    )


def not_checked(run: Run) -> Iterator[str]:
    events = [x.event for x in commands(run) if _was_cancelled(run, x)]
    if names := [f"'{x.describe()}' at {x.time_s:g} s" for x in events]:
        yield f"the effect of {listing(names, 3)} (reversed before the recording shows it)"


CHECK = Check(
    judge,
    [Quantity("time to take effect", "s")],
    keys=[COMMAND_WITHIN_S],
    applies=lambda run, scope: not scope.is_island,
    wording=Wording(place=" from the command at {at_s:g} s"),
    not_checked=not_checked,
)

"""Does every small disturbance of the closed loop die out?"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mg_analysis.numbers import plain
from mg_analysis.rules.declaration import Check, Quantity, Remark, Row
from mg_analysis.rules.result import FROM_WORST, NOT_RECORDED, Result, Scope
from mg_analysis.signals.oscillations import sustained_oscillations
from mg_analysis.signals.run import Run
from mg_common.errors import listing
from mg_common.recording import NEUTRAL_PER_S, LoopTest


def _ran_in_real_time(run: Run) -> bool:
    return run.recording.status is not None and run.recording.status.clock == "realtime"


def _of_the_dq_model(run: Run, scope: Scope) -> Iterator[Result]:
    """Yields a result if the averaged dq model has a growing mode at the start, or may have one.

    A growing mode leaves a run on the phasor model undecided, since that model lacks the mode.
    """
    mode = run.least_damped
    if mode and mode.grows and not scope.is_island:
        note = "unstable in the averaged dq model"
        if run.plant.detailed:
            note = f"unstable at {mode.frequency_hz:.3g} Hz"
        holds = False if run.plant.detailed else None
        yield Result(holds, mode.growth_per_s, NEUTRAL_PER_S, mode.where, 0.0, note=note)


def _of_the_closed_loop(run: Run, scope: Scope, own: set[str]) -> Iterator[Result]:
    """Yields the results of the stability test in the scope, as the run recorded them."""

    def result(test: LoopTest) -> Result:
        note = "" if test.stable else test.note
        if test.stable is False:
            note = f"unstable: {note}" + (f", at {x:.2g} Hz" if (x := test.frequency_hz) else "")
        return Result(test.stable, test.growth_per_s, 0.0, test.where, test.at_s, note=note)

    tests = run.recording.loop_tests
    for test in tests:
        if scope.start_s < test.at_s <= scope.end_s and own.issuperset(test.units):
            yield result(test)
    if run.plant.built_from_scenario and not tests:
        yield Result(None, note=NOT_RECORDED)


def _of_the_recording(run: Run, scope: Scope, own: set[str]) -> Iterator[Result]:
    """Yields a failure for each recorded oscillation, if the test did not see the whole loop."""
    if run.recording.loop_tests and not (run.commanded_from_outside or _ran_in_real_time(run)):
        return
    for found in sustained_oscillations(run):
        if scope.start_s < found.end_s <= scope.end_s and found.where in own:
            note = f"unstable: {found.describe()}"
            amplitude = plain(found.amplitude)
            yield Result(False, amplitude, 0.0, found.where, plain(found.end_s), found.unit, note)


def judge(run: Run, scope: Scope) -> Result | None:
    own = set(np.array(run.names)[scope.units].tolist())
    results = [
        *_of_the_dq_model(run, scope),
        *_of_the_closed_loop(run, scope, own),
        *_of_the_recording(run, scope, own),
    ]
    return min(results, key=lambda x: (FROM_WORST.index(x.holds), -(x.worst or 0.0)), default=None)


def if_it_holds(run: Run, summary: Mapping[str, Any], row: Row) -> Iterator[Remark]:
    if not run.commanded_from_outside:
        fate = f"dies out at {-row['worst']:.2g}/s or faster" if row["worst"] else "does not grow"
        yield True, f"The closed loop is stable: a small disturbance {fate}."


def not_checked(run: Run) -> Iterator[str]:
    yield from dict.fromkeys(x.note for x in run.recording.loop_tests if x.stable and x.note)
    unseen = "unless an oscillation shows in the recording"
    if not run.plant.built_from_scenario:
        yield f"the closed loop's stability, {unseen} (this plant cannot be copied)"
    elif outside := run.commanded_from_outside:
        yield f"the stability of whatever commanded {listing(outside)}, {unseen}"
    elif _ran_in_real_time(run):
        yield f"the effect on stability of the computers' and their network's own delays, {unseen}"


CHECK = Check(
    judge,
    [Quantity("growth rate", "/s"), Quantity("amplitude", "Hz"), Quantity("amplitude", "pu")],
    legend="A small disturbance of the closed loop goes as exp(growth rate · t).",
    if_it_holds=if_it_holds,
    not_checked=not_checked,
    judges_control=True,
)

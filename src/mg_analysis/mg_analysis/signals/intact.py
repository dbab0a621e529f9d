"""A view of a run in which reading a topic that the bag has lost raises an error.

Whatever is computed from that view without an error is what the whole bag would have given. So no
check has to list the topics that it needs.

A second publisher spoils every topic, since the plant or a controller may have acted on it.
"""

from dataclasses import replace
from typing import Any

from mg_analysis.signals.run import Run, once_per_run
from mg_common.channels import CHANNELS
from mg_common.errors import listing
from mg_common.recording import Recording


class LostTopicError(Exception):
    """Something needed a topic that the bag has lost, or that a second publisher spoiled."""


class _GuardedRecording(Recording):
    def __init__(self, recording: Recording) -> None:
        vars(self).update(recording.channels, **vars(recording))
        self._refused = {
            name: f"the bag lacks {listing(lost, 3)}" for name, lost in recording.lost.items()
        }
        if recording.second_publishers:
            everything = [*vars(recording), *CHANNELS]
            self._refused = dict.fromkeys(everything, recording.interference)
        self.lost = {}  # so that nothing works round a loss

    def __getattribute__(self, name: str) -> Any:
        if reason := super().__getattribute__("__dict__").get("_refused", {}).get(name):
            raise LostTopicError(reason)
        return super().__getattribute__(name)

    def __getattr__(self, name: str) -> Any:
        return {} if name in CHANNELS else super().__getattr__(name)


@once_per_run
def _guarded(run: Run) -> Run:
    return replace(run, recording=_GuardedRecording(run.recording))


def intact(run: Run) -> Run:
    """Returns the run, but such that using any lost or spoiled topic raises `LostTopicError`."""
    is_whole = not (run.recording.lost or run.recording.second_publishers)
    return run if is_whole else _guarded(run)

"""The /diagnostics of a simulated run, which has no nodes to publish them.

They come from the recorded set-points and link states, by the functions that the nodes use.
"""

from collections.abc import Sequence
from operator import attrgetter

import numpy as np

from mg_analysis.bag import messages
from mg_common import wire
from mg_common.recording import Recording
from mg_control.config import ControllerConfig
from mg_control.runtime import diagnostics

_MOST_DIAGNOSES = 5000


def diagnostics_messages(recording: Recording, configs: Sequence[ControllerConfig]) -> list[bytes]:
    """Returns the encoded /diagnostics that the controllers' ROS nodes would have published.

    In a long or large run the messages are spaced further apart, to limit their number.
    """
    assert recording.status is not None
    period_s = max(diagnostics.PERIOD_S, recording.status.time_s * len(configs) // _MOST_DIAGNOSES)
    return [data for config in configs for data in _of_controller(recording, config, period_s)]


def _of_controller(recording: Recording, config: ControllerConfig, period_s: float) -> list[bytes]:
    name = config.name
    setpoints = recording.setpoint[name]
    times_s = wire.stamps_s(setpoints)
    if not len(times_s):
        return []
    thinned = bool(recording.status and recording.status.record_hz)
    restarts = diagnostics.restarts(setpoints, thinned=thinned)
    last_start = np.maximum.accumulate(np.where(restarts, np.arange(len(times_s)), 0))

    def rows_at(instants_s: np.ndarray) -> np.ndarray:
        return np.maximum(np.searchsorted(times_s, instants_s + 1e-9) - 1, 0)

    ticks_s = np.arange(period_s, times_s[-1] + 1e-9, period_s)
    ticks_s = np.maximum(ticks_s, times_s[last_start[rows_at(ticks_s)]] + diagnostics.AFTER_START_S)
    rows = rows_at(ticks_s[ticks_s <= times_s[-1] + 1e-9])
    earlier = np.maximum(np.append(0, rows)[:-1], last_start[rows])
    encoded = []
    for time_s, before, row in zip(ticks_s, earlier, rows, strict=False):
        found = [diagnostics.diagnose_controller(name, config.timer_hz, setpoints[[before, row]])]
        for peer in filter(attrgetter("hears"), config.peers):
            states = recording.channels[peer.channels.state.name][peer.name, name]
            found.append(diagnostics.diagnose_link(peer, name, states[row]))
        encoded.append(messages.encode_diagnoses(time_s, found))
    return encoded

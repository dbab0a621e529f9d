"""What a controller says of itself on /diagnostics, worked out from its own records."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mg_common import wire
from mg_common.arrays import Records
from mg_control.config import PeerConfig

OK, WARN, ERROR = 0, 1, 2
PERIOD_S = 1.0
AFTER_START_S = PERIOD_S / 2  # a controller that has just come on has no rate to show yet
OTHER_NODE = "other node"  # heads what is said of a node that is missing or ignored
TIMER_SHARE = 0.95  # of its control cycles that a controller must make to count as keeping up
_SATURATION = {-1: "lower limit", 0: "none", 1: "upper limit"}


@dataclass(frozen=True)
class Diagnosis:
    level: int
    name: str
    message: str
    values: dict[str, str]

    def as_message(self, status_type: Any, pair_type: Any, level: Any) -> Any:
        """Returns this diagnosis as a DiagnosticStatus message, for either rclpy or rosbags.

        The caller gives that library's DiagnosticStatus and KeyValue classes, and the level in the
        type that the library wants.
        """
        values = [pair_type(key=key, value=value) for key, value in self.values.items()]
        source = self.name.partition(":")[0]
        return status_type(
            level=level, name=self.name, message=self.message, hardware_id=source, values=values
        )


def restarts(setpoints: Records, *, thinned: bool) -> np.ndarray:
    """Returns, for each set-point message, whether the controller restarted just before it.

    `thinned` says that only some messages were recorded. A long gap then counts as a restart too.
    """
    found = setpoints["restarted"].copy()
    found[1:] |= np.diff(setpoints["seq"].astype(np.int64)) < 0
    if thinned and len(gaps_s := np.diff(wire.stamps_s(setpoints))):
        found[1:] |= gaps_s > 1.01 * np.median(gaps_s)  # the flag's message may not have been kept
    return found


def diagnose_unmeasured(name: str) -> Diagnosis:
    return Diagnosis(WARN, f"{name}: controller", "waiting for its first valid measurement", {})


def diagnose_controller(name: str, timer_hz: float, pair: Records) -> Diagnosis:
    """Returns a controller's health and achieved rates, from a `pair` of its set-point messages.

    The earlier message comes first, and the controller must not have restarted between the two.
    """
    before, now = pair
    start_s, end_s = wire.stamps_s(pair)

    def per_second(counter: str) -> float:
        count = int(now[counter]) - int(before[counter])
        return count / (end_s - start_s) if end_s > start_s else 0.0

    achieved_hz = per_second("seq")
    rate_hz = per_second("iteration")
    problems = [
        (now["state"] == wire.DIVERGED, ERROR, "diverged"),
        (end_s == start_s, WARN, "switched off"),
        (now["state"] == wire.HOLDING, WARN, "no measurements: holding its output"),
        (now["state"] == wire.JOINING, WARN, "waiting for its neighbours"),
        (now["price_limited"], WARN, "demand cannot be met: anti-windup is holding mu"),
        (achieved_hz < TIMER_SHARE * timer_hz, WARN, "its timer is not keeping up"),
        (True, OK, "running"),
    ]
    level, message = next((level, text) for found, level, text in problems if found)
    values = {
        "timer_hz": f"{achieved_hz:.1f}",
        "rate_hz": f"{rate_hz:.0f}",
        "saturation": _SATURATION[int(now["saturation"])],
        "rejected_measurements": str(now["rejected_measurements"]),
    }
    return Diagnosis(level, f"{name}: controller", message, values)


def diagnose_link(peer: PeerConfig, receiver: str, link: Any) -> Diagnosis:
    keys = ("age_ms", "deadline_ms", "deadline_misses", "rejected_samples")
    return Diagnosis(
        WARN if link["state"] == wire.LINK_OVERDUE else OK,
        f"{receiver}: {peer.channels.label} from {peer.name}",
        wire.LINK_STATE_NAMES[int(link["state"])],
        {key: f"{link[key]:.6g}" for key in keys},
    )


def diagnose_qos(name: str, mismatches: Mapping[str, str]) -> Diagnosis:
    message = "an endpoint with incompatible QoS gets no data" if mismatches else "compatible"
    return Diagnosis(WARN if mismatches else OK, f"{name}: QoS", message, dict(mismatches))


def diagnose_complaint(name: str, text: str) -> Diagnosis:
    return Diagnosis(WARN, f"{name}: {OTHER_NODE}", text, {})

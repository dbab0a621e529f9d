"""Audits a site's recording, which may start and break off at any point of a controller's life.

The audit of a controller starts from one of its checkpoints. It then goes on from its own results,
until a cycle or an input is not in the bag or the law restarts, and starts anew at the next one.
"""

import json
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mg_analysis.metrics.audit import Audit, Difference
from mg_common import wire
from mg_common.channels import FREQUENCY
from mg_common.events import SET_PARAMETER, Event
from mg_common.recording import Recording
from mg_common.units import NS_PER_MS, NS_PER_S
from mg_control.config import ControllerConfig
from mg_control.runtime import checkpoint
from mg_control.runtime.loading.declaration import Laws


@dataclass
class SiteResult:
    checked: int = 0  # control cycles that agree
    skipped: int = 0  # those of audited units that could not be recomputed
    differences: list[Difference] = field(default_factory=list)  # each unit's first
    with_other_settings: list[str] = field(default_factory=list)  # units, for some or all cycles
    unchecked: list[str] = field(default_factory=list)  # units of which no cycle was recomputed


class _SiteAudit(Audit):
    def __init__(self, recording: Recording, config: ControllerConfig, laws: Laws) -> None:
        super().__init__(recording, config, laws)
        assert recording.site_log
        self.has_other_settings = False
        self._own_changes: dict[float, list[Event]] = defaultdict(list)
        for event in recording.site_log.events.get(config.name, []):
            if event.type == SET_PARAMETER:
                self._own_changes[event.time_s].append(event)
        digest = checkpoint.settings_digest(config, laws[FREQUENCY])
        self._states: dict[int, Any] = {}
        for text in recording.site_log.checkpoints.get(config.name, []):
            with suppress(ValueError, TypeError, KeyError):  # a damaged one is no place to start
                data = json.loads(text)
                self.has_other_settings |= data["settings"] != digest
                if data["settings"] == digest:
                    self._states[data["time_ns"]] = dict(data["state"])

    def check(self, setpoint: Any, now_ns: int, measured_ns: int) -> str | None:
        for event in self._own_changes.get(now_ns / NS_PER_S, []):
            self._controllers.apply(event)
        return self._recompute(setpoint, now_ns, measured_ns)

    def take_checkpoint(self, now_ns: int, *, is_in_step: bool) -> bool:
        """Uses any checkpoint of this cycle, and returns whether the audit is then in step.

        One that is in step takes only the range of prices, which the site's members decide.
        """
        if (state := self._states.get(now_ns)) is None:
            return is_in_step
        control = self._controllers.control
        try:
            if is_in_step:
                for key in ("price_floor", "price_cap"):
                    control.controllers[key] = state["controller"][key]
            else:
                checkpoint.restore(self._controllers, self._laws[FREQUENCY], state)
        except (ValueError, TypeError, KeyError, IndexError, OverflowError):
            return False
        return True

    def _sent_ns(self, link: Any, now_ns: int) -> int:
        return now_ns - round(float(np.nan_to_num(link["age_ms"])) * NS_PER_MS)


def _audit_unit(
    recording: Recording, config: ControllerConfig, laws: Laws, result: SiteResult
) -> None:
    audit = _SiteAudit(recording, config, laws)
    setpoints = recording.setpoint.get(config.name, np.zeros(0, wire.SETPOINT))
    stamps = [wire.stamps_ns(setpoints, x).tolist() for x in ("stamp", "measurement_stamp")]
    has_next = [*(np.diff(setpoints["seq"].astype(np.int64)) == 1).tolist(), False]
    checked = 0
    is_in_step = False
    for row, (setpoint, now_ns, measured_ns) in enumerate(zip(setpoints, *stamps, strict=True)):
        # The last cycle before a gap may lack its event, since DDS keeps no order between topics.
        is_in_step &= has_next[row] and not setpoint["restarted"]
        if is_in_step:
            try:
                what = audit.check(setpoint, now_ns, measured_ns)
            except KeyError:
                is_in_step = False
            else:
                if what:
                    result.differences.append(Difference(now_ns / NS_PER_S, config.name, what))
                    return
                checked += 1
        is_in_step = audit.take_checkpoint(now_ns, is_in_step=is_in_step) and has_next[row]
    result.checked += checked
    result.skipped += len(setpoints) - checked if checked else 0
    if audit.has_other_settings:
        result.with_other_settings.append(config.name)
    elif not checked:
        result.unchecked.append(config.name)


def verify_site(
    recording: Recording, controllers: Sequence[tuple[ControllerConfig, Laws]]
) -> SiteResult:
    """Recomputes these controllers' cycles, from a recording whose stamps are as they came."""
    result = SiteResult()
    for config, laws in controllers:
        _audit_unit(recording, config, laws, result)
    return result

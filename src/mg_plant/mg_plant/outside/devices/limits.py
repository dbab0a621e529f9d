"""The range and the rate within which a device's set-point must stay."""

import math

from mg_plant.config import UnitConfig
from mg_plant.device_config import DeviceConfig
from mg_plant.outside.devices.controls import Controls
from mg_plant.outside.devices.port import DeviceError

_WAKING_SHARE = 0.05  # of the rating


class Limits:
    def __init__(self, config: DeviceConfig, unit: UnitConfig, controls: Controls) -> None:
        stated_kw = controls.nameplate.rating_kw
        self.rating_kw = stated_kw or unit.rating_kw
        most_kw = stated_kw or math.inf
        self.range_kw = low_kw, high_kw = max(unit.p_min_kw, -most_kw), min(unit.p_max_kw, most_kw)
        self.fallback_range_kw = min(low_kw, 0.0), max(high_kw, 0.0)
        self.step_kw = config.ramp_kw_per_s / config.write_hz
        # The most that a device on standby is sent: enough to wake it, and no jump when it does.
        self.waking_kw = max(_WAKING_SHARE * self.rating_kw, low_kw)
        self._ramp_kw_per_s = config.ramp_kw_per_s
        self._controls = controls

    def next_kw(self, wanted_kw: float, held_kw: float, sent_kw: float, still_s: float) -> float:
        """The nearest set-point to `wanted_kw` that the range and the ramp allow.

        The ramp counts from `held_kw`, which the device holds, so that a lost write causes no jump
        later. If it can, it also counts from `sent_kw`, which last changed `still_s` ago.
        """
        controls = self._controls
        # A set-point with coarse counts moves by one as soon as the ramp has had time for it.
        step_kw = min(max(self.step_kw, controls.count_kw), self._ramp_kw_per_s * still_s)
        low_kw, high_kw = self.range_kw
        for centres_kw in ([held_kw, sent_kw], [held_kw]):
            lowest_kw = max(low_kw, max(centres_kw) - step_kw)
            highest_kw = min(high_kw, min(centres_kw) + step_kw)
            if math.isfinite(kw := controls.nearest_kw(wanted_kw, lowest_kw, highest_kw)):
                return kw
        if math.isnan(kw := controls.nearest_kw(held_kw, low_kw, high_kw)):
            raise DeviceError("has no valid scale factor for its set-point")
        return kw

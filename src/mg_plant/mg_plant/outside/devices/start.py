"""What a device held before any write, what its fallback therefore is, and whether it is safe."""

import math
from dataclasses import dataclass

from mg_plant.config import UnitConfig
from mg_plant.outside.devices.controls import Controls
from mg_plant.outside.devices.limits import Limits
from mg_plant.outside.devices.port import ENABLE, MODE, SETPOINT, Nameplate, Values
from mg_plant.outside.devices.reading import PLAUSIBLE_FREQUENCY_SHARE
from mg_plant.outside.metering import held_setpoint_kw

_CEILING_SLACK_SHARE = 0.1  # of the rating


@dataclass(frozen=True)
class InitialSettings:
    """All that is needed to give a device its fallback. It is saved before the first write."""

    identity: str  # these two are the nameplate's
    addresses: dict[str, int]
    controls: Values  # as they were found
    fallback_kw: float
    keeps_own_control: bool  # the fallback is to disable the set-point
    kw_per_unit: float  # these three are of `Controls`
    kw_at_zero: float
    hides_setpoint: bool


def estimated_setpoint_kw(
    unit: UnitConfig, nameplate: Nameplate, reading: Values, nominal_hz: float
) -> float:
    """The set-point at which a device would go on giving the same power."""
    deviation_hz = reading["frequency_hz"] - nominal_hz
    if nameplate.is_ceiling:  # one below the power would cut it, whatever the droop
        deviation_hz = max(deviation_hz, 0.0)
    return held_setpoint_kw(unit, reading["p_kw"], deviation_hz)


def find_start(
    controls: Controls,
    limits: Limits,
    unit: UnitConfig,
    nominal_hz: float,
    given_fallback_kw: float | None,
    reading: Values,
) -> tuple[InitialSettings, str]:
    """Returns a device's start, and why it would not be safe to command it, if that is so.

    It also sets up `controls`, which must just have been read.
    """
    nameplate = controls.nameplate
    p_kw, deviation_hz = reading["p_kw"], reading["frequency_hz"] - nominal_hz
    in_force = controls.are_in_force
    if nameplate.is_frequency_reference:
        controls.kw_per_unit = droop = unit.droop_kw_per_hz
        reference_hz = controls.values[SETPOINT] if in_force else nominal_hz
        controls.kw_at_zero = p_kw + droop * (deviation_hz - reference_hz)
    slack_kw = _CEILING_SLACK_SHARE * unit.rating_kw
    if nameplate.is_ceiling and in_force and p_kw > controls.setpoint_kw + slack_kw:
        controls.hides_setpoint = True  # for good, since the next cloud proves nothing
        controls.read()

    is_known = in_force and not controls.hides_setpoint
    start_kw = (
        controls.setpoint_kw
        if is_known
        else estimated_setpoint_kw(unit, nameplate, reading, nominal_hz)
    )
    wanted_kw = start_kw if given_fallback_kw is None else given_fallback_kw
    start = InitialSettings(
        nameplate.identity,
        nameplate.addresses,
        dict(controls.values),
        controls.nearest_kw(wanted_kw, *limits.fallback_range_kw),
        given_fallback_kw is None and not in_force,
        controls.kw_per_unit,
        controls.kw_at_zero,
        controls.hides_setpoint,
    )
    # With no sun, a ceiling that always reads as 0 cannot be told from a true one.
    is_doubtful = controls.hides_setpoint or (nameplate.is_ceiling and start_kw == 0)
    if in_force and is_doubtful and given_fallback_kw is None:
        return start, "the ceiling that it shows cannot be trusted as a fallback. Give fallback_kw"
    if obstacle := _obstacle(controls, limits, nominal_hz, p_kw, start_kw):
        return start, obstacle
    if not abs(start.fallback_kw - wanted_kw) <= controls.count_kw + 1e-6 * unit.rating_kw:
        return start, (
            f"its fallback would be {wanted_kw:,.6g} kW, beyond its limits. Check the register, "
            "or give fallback_kw"
        )
    return start, ""


def _obstacle(
    controls: Controls, limits: Limits, nominal_hz: float, p_kw: float, start_kw: float
) -> str:
    """Why no set-point can be written safely. Empty if one can."""
    shown = (ENABLE, MODE) if controls.hides_setpoint else (SETPOINT, ENABLE, MODE)
    if not all(math.isfinite(controls.values.get(key, 0.0)) for key in shown):
        return "its set-point cannot be read back"
    if controls.nameplate.is_frequency_reference:
        limits_hz = map(controls.in_device_units, limits.fallback_range_kw)
        if any(abs(hz - nominal_hz) > PLAUSIBLE_FREQUENCY_SHARE * nominal_hz for hz in limits_hz):
            return "its frequency reference would be implausible. Check scale and droop_kw_per_hz"
    if math.isnan(controls.nearest_kw(0.0, *limits.range_kw)):
        return "its register can hold no value within the limits. Check its type and scale"
    low_kw, high_kw = limits.fallback_range_kw
    now_kw = p_kw if controls.nameplate.is_ceiling else start_kw
    if not low_kw - limits.step_kw <= now_kw <= high_kw + limits.step_kw:
        return (
            f"it is at {now_kw:,.6g} kW, so a set-point within its limits would be a jump. "
            "Bring it within them at the device, or widen p_min_kw and p_max_kw"
        )
    return ""

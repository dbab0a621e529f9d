"""Fills in the defaults of a device's keys, and refuses times that are too short."""

from mg_plant.device_config import DeviceConfig, Register
from mg_scenario.document import ScenarioError
from mg_scenario.resolve.units import rating_kw, with_defaults
from mg_scenario.schema.microgrid import Microgrid
from mg_scenario.schema.scenario import Scenario

_RAMP_SHARE_PER_S = 0.2
_MOST_WRITE_HZ = 10.0
_STALE_S = 2.0
_REVERSION_S = 10.0
_LAGS = 10  # of its source, in which a machine ramps through its whole rating
_LEAST_PERIODS = 3  # of a reading, a write or a control cycle, before it counts as missing


def write_hz(microgrid: Microgrid, scenario: Scenario) -> float:
    """Returns how often a device's set-point is written, which is at most once for each reading."""
    assert microgrid.device is not None
    return min(microgrid.device.write_hz or _MOST_WRITE_HZ, scenario.plant.measurement_hz)


def _least_stale_s(microgrid: Microgrid, scenario: Scenario) -> float:
    return _LEAST_PERIODS / min(scenario.plant.measurement_hz, microgrid.cycle_hz)


def stale_s(microgrid: Microgrid, scenario: Scenario) -> float:
    """Returns how long a device may be silent before it counts as missing, or 0 with no device."""
    if not (scenario.plant.kind.writes_to_devices and microgrid.device):
        return 0.0
    return microgrid.device.stale_s or max(_STALE_S, _least_stale_s(microgrid, scenario))


def _response_s(microgrid: Microgrid, scenario: Scenario) -> float:
    """Returns the time from a write until a reading must show its effect on the power."""
    lag_s = microgrid.kind.lag_s(with_defaults(microgrid, scenario.plant))
    return stale_s(microgrid, scenario) + microgrid.setpoint_delay_ms / 1000 + _LAGS * lag_s


def device_config(scenario: Scenario, index: int) -> DeviceConfig:
    microgrid = scenario.microgrids[index]
    device = microgrid.device
    assert device is not None
    own_write_hz = write_hz(microgrid, scenario)
    least_s = {
        "stale_s": _least_stale_s(microgrid, scenario),
        "reversion_s": _LEAST_PERIODS / own_write_hz,
    }
    for key, seconds in least_s.items():
        if (getattr(device, key) or seconds) < seconds - 1e-9:
            problem = f"would run out between two good cycles. Make it at least {seconds:.3g}."
            raise ScenarioError(("microgrids", index, "device", key), problem)
    registers = device.registers.model_dump(exclude_none=True) if device.registers else {}
    return DeviceConfig(
        host=device.host,
        port=device.port,
        unit_id=device.unit_id,
        fallback_kw=device.fallback_kw,
        ramp_kw_per_s=device.ramp_kw_per_s or _RAMP_SHARE_PER_S * rating_kw(microgrid),
        write_hz=own_write_hz,
        stale_s=stale_s(microgrid, scenario),
        timeout_s=device.timeout_s,
        connect_delay_s=device.connect_delay_s,
        write_function=device.write_function,
        refresh_s=device.refresh_s,
        response_s=_response_s(microgrid, scenario),
        reversion_s=device.reversion_s or max(_REVERSION_S, least_s["reversion_s"]),
        is_droop_given=bool(microgrid.droop_kw_per_hz or microgrid.droop_kw_per_v),
        rating_kw=microgrid.rating_kw,
        registers={name: Register(**keys) for name, keys in registers.items()},
    )

"""Turns an outside plant's readings into the frames that the controllers get."""

import math
from collections.abc import Sequence

import numpy as np

from mg_common.arrays import Records
from mg_common.channels import PLANT_FRAME
from mg_common.draws import stream_key
from mg_common.jit import bound, kernel
from mg_common.reactive import reactive_range_kvar
from mg_common.records import Message, Record, Rows, layout_of, zeros
from mg_common.stamps import stamp_plant_frame
from mg_common.wire import BREAKER_CLOSED, BREAKER_OPEN
from mg_plant.config import PlantConfig, UnitConfig
from mg_plant.sensor import repeat_reading, round_to_resolution, set_sensor_errors


class Reading(Record):
    """One microgrid's part of `tickgrid.Readings`. What the plant leaves out is NaN."""

    frequency_hz: float
    p_kw: float
    q_kvar: float
    voltage_pu: float
    dc_voltage_v: float
    online: float
    soc: float
    setpoint_kw: float


READING = layout_of(Reading)
READING_NAMES = READING.names or ()


class Meter(Record):
    nominal_hz: float
    dc_nominal_v: float
    hz_per_v: float  # 0 in an AC microgrid
    rating_share: float
    rating_kva: float
    q_min_kvar: float
    q_max_kvar: float

    noise_key: int
    bias_hz: float
    noise_hz: float
    noise_v: float
    resolution_hz: float
    stuck: bool

    setpoint_kw: float  # these two are what the plant holds
    voltage_offset_pu: float


def held_setpoint_kw(unit: UnitConfig, p_kw: float, deviation_hz: float) -> float:
    """The set-point that explains a unit's output under droop: P_set = P + D·Δf."""
    return min(max(p_kw + unit.droop_kw_per_hz * deviation_hz, unit.p_min_kw), unit.p_max_kw)


@kernel
def _fill_measurement(meter: Meter, reading: Reading, measurement: Message) -> None:
    last_hz = measurement.frequency_hz
    last_v = measurement.dc_voltage_v
    set_sensor_errors(
        measurement, meter.noise_key, meter.bias_hz, meter.hz_per_v, meter.noise_hz, meter.noise_v
    )
    measurement.frequency_hz = reading.frequency_hz + measurement.frequency_noise_hz
    measurement.deviation_hz = measurement.frequency_hz - meter.nominal_hz
    if meter.hz_per_v:
        measurement.dc_voltage_v = reading.dc_voltage_v + measurement.dc_voltage_noise_v
    round_to_resolution(measurement, meter.resolution_hz, meter.hz_per_v, meter.dc_nominal_v)
    if meter.stuck:
        repeat_reading(measurement, last_hz, last_v)
    measurement.p_kw = reading.p_kw
    measurement.q_kvar = reading.q_kvar
    measurement.bus_voltage_pu = reading.voltage_pu
    measurement.breaker = BREAKER_OPEN if reading.online == 0 else BREAKER_CLOSED
    measurement.setpoint_kw = meter.setpoint_kw


@kernel
def _fill_reactive_state(meter: Meter, reading: Reading, state: Message) -> None:
    """Fills in a unit's reactive range, from the scenario's ratings and its active power.

    The plant does not report the active power of a DC unit's converter, so that counts as 0.
    """
    ac_kw = 0.0 if meter.hz_per_v else reading.p_kw
    state.low_kvar, state.high_kvar = reactive_range_kvar(
        meter.q_min_kvar, meter.q_max_kvar, meter.rating_kva, ac_kw
    )
    state.limiter_pu = 0.0
    state.rating_kva = meter.rating_kva
    state.voltage_offset_pu = meter.voltage_offset_pu


@kernel
def _fill_frames(
    frames: Records, meters: Rows[Meter], readings: Rows[Reading], time_ns: int, seq: int
) -> None:
    # The loads and the losses are unknown, but together they equal the generation.
    total_kw = 0.0
    for reading in readings:
        if math.isfinite(reading.p_kw):
            total_kw += reading.p_kw
    for index, frame in enumerate(frames):
        meter = meters[index]
        reading = readings[index]
        stamp_plant_frame(frame, time_ns, seq)
        _fill_measurement(meter, reading, frame.measurement)
        frame.measurement.demand_kw = total_kw * meter.rating_share
        frame.device_state.soc = frame.charge.soc = reading.soc
        if frame.has_reactive_state:
            _fill_reactive_state(meter, reading, frame.reactive_state)


def _meters(config: PlantConfig, units: Sequence[UnitConfig]) -> Rows[Meter]:
    meters = zeros(Meter, len(units))
    ratings_kw = np.array([unit.rating_kw for unit in units])
    meters["nominal_hz"] = config.nominal_hz
    meters["dc_nominal_v"] = [unit.dc_voltage_v for unit in units]
    meters["hz_per_v"] = [unit.hz_per_v for unit in units]
    meters["rating_share"] = ratings_kw / ratings_kw.sum()
    meters["rating_kva"] = [unit.rating_kva for unit in units]
    meters["q_min_kvar"] = [unit.q_min_kvar for unit in units]
    meters["q_max_kvar"] = [unit.q_max_kvar for unit in units]
    if not config.kind.has_own_sensors:
        meters["noise_key"] = [stream_key(config.seed, "noise", unit.name) for unit in units]
        meters["bias_hz"] = [unit.sensor_bias_hz for unit in units]
        meters["noise_hz"] = config.frequency_noise_hz
        meters["noise_v"] = config.dc_voltage_noise_v
        meters["resolution_hz"] = [unit.sensor_resolution_hz for unit in units]
    return meters


class Metering:
    """Turns readings into the frames of measurements that these units' controllers get.

    Store the set-points in force in `meters` before each call of `measure`.
    """

    def __init__(self, config: PlantConfig, units: Sequence[UnitConfig]) -> None:
        self.meters = _meters(config, units)
        self.count = 0
        self.frames = PLANT_FRAME.blank([unit.channels for unit in units])
        for channel in PLANT_FRAME.channels:
            for slot in channel.slots:  # until a reading fills it
                self.frames[channel.name][slot] = np.nan
        self.frames["limits"]["p_min_kw"] = [unit.p_min_kw for unit in units]
        self.frames["limits"]["p_max_kw"] = [unit.p_max_kw for unit in units]
        self._fill = bound(_fill_frames, self.frames, self.meters, zeros(Reading, 0), 0, 0)

    def measure(self, readings: Records, time_ns: int) -> Records:
        """Returns the controllers' frames for these readings. The next call reuses the array."""
        self._fill(self.meters, readings, time_ns, self.count)
        self.count += 1
        return self.frames

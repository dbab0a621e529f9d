"""The sensor between any plant and a controller: bias, noise, rounding and faults."""

import numpy as np

from mg_common.draws import normal
from mg_common.jit import kernel
from mg_common.records import Message


@kernel
def set_sensor_errors(
    measurement: Message, key: int, bias_hz: float, hz_per_v: float, noise_hz: float, noise_v: float
) -> None:
    """Stores the sensor's bias plus noise in a measurement's frequency and DC voltage error fields.

    The noise is seeded by the measurement's `seq` and the sensor's `key`. `hz_per_v` turns the bias
    into the equivalent DC voltage, and is 0 in an AC unit.
    """
    error_hz = bias_hz
    error_v = bias_hz / hz_per_v if hz_per_v else 0.0
    if noise_hz or noise_v:
        draw = 2 * int(measurement.seq)
        error_hz += noise_hz * normal(key, draw)
        if hz_per_v:
            error_v += noise_v * normal(key, draw + 1)
    measurement.frequency_noise_hz = error_hz
    measurement.dc_voltage_noise_v = error_v


@kernel
def round_to_resolution(
    measurement: Message, resolution_hz: float, hz_per_v: float, nominal_v: float
) -> None:
    """Rounds a measurement's frequency to a multiple of `resolution_hz`, unless that is 0.

    A DC voltage's departure from nominal is rounded to the equivalent step in volts. Each rounding
    error is added to the measurement's error field.
    """
    if not resolution_hz:
        return
    counted_hz = np.rint(measurement.frequency_hz / resolution_hz) * resolution_hz
    error_hz = counted_hz - measurement.frequency_hz
    measurement.frequency_hz = counted_hz
    measurement.deviation_hz += error_hz
    measurement.frequency_noise_hz += error_hz
    if hz_per_v:
        count_v = resolution_hz / hz_per_v
        counted_v = nominal_v + np.rint((measurement.dc_voltage_v - nominal_v) / count_v) * count_v
        measurement.dc_voltage_noise_v += counted_v - measurement.dc_voltage_v
        measurement.dc_voltage_v = counted_v


@kernel
def repeat_reading(measurement: Message, frequency_hz: float, dc_voltage_v: float) -> None:
    """Overwrites a measurement's frequency and DC voltage with a stuck sensor's last readings.

    The differences are added to `frequency_noise_hz` and `dc_voltage_noise_v`, its error fields.
    """
    error_hz = frequency_hz - measurement.frequency_hz
    measurement.frequency_hz = frequency_hz
    measurement.deviation_hz += error_hz
    measurement.frequency_noise_hz += error_hz
    measurement.dc_voltage_noise_v += dc_voltage_v - measurement.dc_voltage_v
    measurement.dc_voltage_v = dc_voltage_v

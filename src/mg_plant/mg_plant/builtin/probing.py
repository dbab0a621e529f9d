"""Prepares a copy of the plant for a stability test, and disturbs it."""

from dataclasses import replace

import numpy as np

from mg_plant.builtin.network.solver import gather_loads
from mg_plant.builtin.state import Model

_ENDLESS = 1e9  # times a battery's capacity, or the time that an overload may last


def held_still(model: Model) -> Model:
    """Returns the model with nothing left that moves by itself, apart from its dynamics.

    The profile, the batteries' charge and the overload timers stop, and no relay or synchroniser
    acts. Sensors have no noise and do not round, since that would hide a small difference.
    """
    model.shared["held_still"] = True
    model.shared["frequency_noise_hz"] = 0.0
    model.shared["dc_voltage_noise_v"] = 0.0
    model.units["sensor_resolution_hz"] = 0.0
    model.units["energy_kwh"] *= _ENDLESS
    model.units["peak_s"] *= _ENDLESS
    model.islands["bias_hz"] = 0.0
    return replace(
        model, profile_targets=model.profile_targets[:0], synchro_checks=model.synchro_checks[:0]
    )


def disturb(model: Model, size: float, *, biases_sensors: bool) -> None:
    """Adds a disturbance to each unit. The opposite `size` removes it again.

    It is on the frequency sensor's bias, of up to `size` in Hz, and less on the local load, the
    voltage reference and the angle, so that it reaches a law whatever that law reads. Each unit
    gets a different one. Equal ones would not excite a mode in which units move against each other.
    """
    units = model.units
    bias, load, voltage, angle = size * np.random.default_rng(0).uniform(-0.5, 1, (4, len(units)))
    units["sensor_bias_hz"] += bias * biases_sensors
    units["load_kw"] += 0.1 * load * units["rating_kw"]
    units["no_load_pu"] += 0.1 * voltage
    units["angle_rad"] += 0.01 * angle
    gather_loads(model)

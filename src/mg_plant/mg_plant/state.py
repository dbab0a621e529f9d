"""The arrays that hold the plant while it runs."""

from typing import NamedTuple

import numpy as np

from mg_common.wire import Floats, Records
from mg_plant.network import Complexes

# Why `advance` came back.
REACHED, MEASURED, EVENT_DUE, CLOSING, FAILED = range(5)
# What went wrong.
HEALTHY, NO_SOLUTION, FREQUENCY_RUNAWAY, POLE_SLIP, DIVERGED_CONTROLLER = range(5)

GRID = np.dtype(
    [
        ("nominal_hz", "f8"),
        ("base_kw", "f8"),
        ("frequency_noise_hz", "f8"),
        ("dc_voltage_noise_v", "f8"),
        ("step_ns", "i8"),
        ("measurement_steps", "i8"),
        ("step", "i8"),
        ("measurements", "i8"),
        ("event_step", "i8"),
        ("profile_row", "i8"),
        ("network_load_kw", "f8"),
        ("mean_deviation_hz", "f8"),  # of the centre of inertia, with which the phasors turn
        ("closing", "i8"),  # a unit that is in step and waits for its breaker, or -1
        ("fault", "i8"),
        ("fault_place", "i8"),  # a node for NO_SOLUTION, else a unit
    ],
    align=True,
)

# Fields that carry over from Unit under the same name.
COPIED = [
    "p_min_kw",
    "p_max_kw",
    "load_kw",
    "nominal",
    "storage",
    "droop",
    "hz_per_level",
    "inertia_kw_s_per_hz",
]

UNIT = np.dtype(
    [
        *[(name, "f8") for name in COPIED],
        ("susceptance_pu", "f8"),  # of the coupling
        ("emf_pu", "f8"),
        ("emf_offset_pu", "f8"),  # matches the bus when closing in, then fades
        ("load_share", "f8"),  # of the network's load, in the demand that it is told of
        ("profile_kw", "f8"),
        ("level", "f8"),
        ("angle_rad", "f8"),
        ("emf", "c16"),
        ("output_kw", "f8"),  # into the AC bus
        ("output_kvar", "f8"),
        ("setpoint_kw", "f8"),
        ("setpoint_ns", "i8"),
        ("noise_key", "i8"),
        ("breaker", "i8"),
        ("node", "u4"),
        ("dc", "?"),
        ("coupled", "?"),  # a DC microgrid's inverter stays on when its source is off
    ],
    align=True,
)

NODE = np.dtype(
    [
        ("network_load_kva", "c16"),
        ("load_pu", "c16"),  # with the local loads of AC microgrids
        ("load_admittance", "c16"),  # the stand-in for the load that is inside the factors
        ("source_current", "c16"),
        ("voltage", "c16"),
        ("previous_voltage", "c16"),
        ("pivot", "c16"),
        ("inlet", "u4"),
        ("outlet", "u4"),
    ],
    align=True,
)


class Model(NamedTuple):
    grid: Records  # one record
    units: Records
    measurements: Records
    nodes: Records
    eliminations: Records
    work: Complexes
    profile_time_s: Floats
    profile_units: Records
    profile_kw: Floats  # by row, then by profiled unit

"""The keys of the scenario that describe a unit to the plant, whatever its source."""

import math
from dataclasses import dataclass

from mg_common.reactive import MAX_VOLTAGE_OFFSET_PU
from mg_common.units import KJ_PER_MF_V2, MAX_KW
from mg_plant.equipment.parameters import (
    BY_SOURCE,
    REQUIRED,
    Keys,
    Rule,
    left_out,
    parameter,
    parameters_of,
)

POWER_FILTER_S = 0.125  # an inverter's M/D by default
_POWER_FACTOR = 0.9
_DC_VOLTAGE_PER_FREQUENCY = 5.0  # the converter runs 1% slow when the DC bus is 5% low
_KW = {"at_least": -MAX_KW, "at_most": MAX_KW}
_VOLTAGE = {"at_least": 0.5, "at_most": 1.5}
_DC = {"above": 0, "only_for": "dc"}


def _rating_kw(keys: Keys) -> float:
    return float(max(abs(keys.p_min_kw), abs(keys.p_max_kw)))


def _inverter_v_per_hz(keys: Keys) -> float:
    return float(_DC_VOLTAGE_PER_FREQUENCY * keys.dc_voltage_v / keys.nominal_hz)


def _droop_kw_per_v(keys: Keys) -> float:
    return float(keys.droop_kw_per_hz / keys.inverter_v_per_hz)


def _capacitance_mf(keys: Keys) -> float:
    return float(keys.droop_kw_per_v * POWER_FILTER_S / keys.dc_voltage_v / KJ_PER_MF_V2)


@dataclass(frozen=True, kw_only=True)
class UnitKeys:
    """A unit's scenario keys, as the base of both `UnitConfig` and `UnitState`.

    A key that has no value for this unit holds 0.
    """

    p_min_kw: float = parameter(
        0.0, "the lower limit of the set-point. A battery's default is −`p_max_kw`", "kW", **_KW
    )
    p_max_kw: float = parameter(REQUIRED, "the upper limit of the set-point", "kW", **_KW)
    load_kw: float = parameter(0.0, "the local load, at the AC bus or on the DC bus", "kW", **_KW)
    rating_kw: float = parameter(
        Rule("the larger limit, in magnitude", _rating_kw),
        "the base of the default droop, inertia and coupling reactance",
        "kW",
        above=0,
    )
    rating_kva: float = parameter(
        Rule(f"`rating_kw` / {_POWER_FACTOR}", lambda keys: keys.rating_kw / _POWER_FACTOR),
        "the rating of the generator, or of a DC unit's interlinking converter",
        "kVA",
        above=0,
    )
    q_min_kvar: float = parameter(left_out(-math.inf), "the lower reactive limit", "kvar", **_KW)
    q_max_kvar: float = parameter(left_out(math.inf), "the upper reactive limit", "kvar", **_KW)
    max_voltage_offset_pu: float = parameter(
        left_out(MAX_VOLTAGE_OFFSET_PU, f"{MAX_VOLTAGE_OFFSET_PU}"),
        "the bound on the voltage offset e, either way",
        "pu",
        above=0,
        at_most=1,
    )
    sensor_bias_hz: float = parameter(
        0.0, "an error added to the measured frequency", "Hz", at_least=-10, at_most=10
    )
    sensor_resolution_hz: float = parameter(
        left_out(0.0, "0, or a device's own"),
        "the measured frequency is rounded to multiples of this",
        "Hz",
        at_least=0,
        at_most=1,
    )
    setpoint_delay_ms: float = parameter(
        0.0, "the delay from the controller to the plant", "ms", at_least=0, at_most=60_000
    )

    # In a DC unit's config and state, these two are what the AC grid sees of C and K.
    inertia_kw_s_per_hz: float = parameter(
        BY_SOURCE, "M, which is 2·H·`rating_kw`/f₀", "kW·s/Hz", above=0, only_for="ac"
    )
    droop_kw_per_hz: float = parameter(
        BY_SOURCE, "D, the gain of the P–f droop", "kW/Hz", above=0, only_for="ac"
    )
    coupling_pu: float = parameter(
        BY_SOURCE,
        "the reactance between the EMF and the bus, on `rating_kw`",
        "pu",
        at_least=1e-3,
        at_most=10,
    )
    emf_pu: float = parameter(
        BY_SOURCE,
        "the EMF: an inverter's at no reactive power, a machine's at the start",
        "pu",
        **_VOLTAGE,
    )
    voltage_pu: float = parameter(
        BY_SOURCE, "in place of `emf_pu`: the bus voltage at the start", "pu", **_VOLTAGE
    )
    voltage_droop_pu: float = parameter(
        BY_SOURCE,
        "n, the fall in voltage at `rating_kva` of reactive power",
        "pu",
        at_least=0,
        at_most=1,
    )

    # By default, a DC unit answers the AC grid as an AC unit of its rating would.
    dc_voltage_v: float = parameter(
        left_out(750.0, "750"), "the nominal voltage of the DC bus", "V", **_DC
    )
    capacitance_mf: float = parameter(
        Rule("equivalent to the default M", _capacitance_mf), "C, of the DC bus", "mF", **_DC
    )
    droop_kw_per_v: float = parameter(
        Rule("equivalent to the default D", _droop_kw_per_v),
        "K, the DC source's droop",
        "kW/V",
        **_DC,
    )
    inverter_v_per_hz: float = parameter(
        Rule("5% of the voltage for 1% of the frequency", _inverter_v_per_hz),
        "k, the interlinking converter's droop",
        "V/Hz",
        **_DC,
    )


UNIT_PARAMETERS = parameters_of(UnitKeys)
COMMON_PARAMETERS = {key: x for key, x in UNIT_PARAMETERS.items() if x.default is not BY_SOURCE}
"""Those that every source takes."""

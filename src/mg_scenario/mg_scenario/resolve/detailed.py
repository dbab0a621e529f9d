"""What a scenario needs for the averaged dq model: the inverters' gains, and a passive grid."""

import math

from mg_scenario.document import ScenarioError
from mg_scenario.schema.microgrid import Inner
from mg_scenario.schema.network import Network

# Where each PI's zero lies, as a share of its loop's bandwidth.
_CURRENT_ZERO = 0.25
_VOLTAGE_ZERO = 0.5


def inner_loops(given: Inner | None, nominal_hz: float) -> dict[str, float]:
    """Returns an inverter's `inner` keys, with the PI gains that were left out filled in.

    A default proportional gain makes its loop cross over at the loop's bandwidth, if only the
    filter's inductor or capacitor is counted.
    """
    inner = given or Inner()
    current_kp = inner.current_kp or inner.filter_x_pu * inner.current_bandwidth_hz / nominal_hz
    voltage_kp = inner.voltage_kp or inner.filter_b_pu * inner.voltage_bandwidth_hz / nominal_hz
    current_zero = 2 * math.pi * inner.current_bandwidth_hz * _CURRENT_ZERO
    voltage_zero = 2 * math.pi * inner.voltage_bandwidth_hz * _VOLTAGE_ZERO
    return inner.model_dump() | {
        "current_kp": current_kp,
        "voltage_kp": voltage_kp,
        "current_ki": inner.current_ki or current_kp * current_zero,
        "voltage_ki": inner.voltage_ki or voltage_kp * voltage_zero,
    }


def refuse_what_has_no_dynamics(network: Network | None) -> None:
    """Refuses a negative resistance or reactance, which the dq model cannot represent."""
    keys = {"lines": ["x_ohm"], "branches": ["r_pu", "x_pu", "g_pu"], "buses": ["shunt_kw"]}
    for section, names in keys.items():
        for index, item in enumerate(getattr(network, section, [])):
            for name in names:
                if getattr(item, name) < 0:
                    raise ScenarioError(
                        ("network", section, index, name),
                        "is negative, and the averaged dq model has no series capacitor or "
                        "negative resistor. Merge it with its neighbour, or set "
                        "plant.model=phasor.",
                    )

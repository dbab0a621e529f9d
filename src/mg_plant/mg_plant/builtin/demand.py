"""The load that is connected after any shedding, what it draws, and the load that is not served.

A relay sheds a share of a load, which then follows the load's steps and profile, and so does the
load that it restores. Steps, profiles and shedding all act on the nominal power, that at 1 pu.
"""

from mg_common.jit import kernel
from mg_common.units import NS_PER_S, S_PER_HOUR
from mg_plant.builtin.state import Model, Node
from mg_plant.equipment.loads import drawn_power
from mg_plant.equipment.phasors import abs_squared
from mg_plant.equipment.unit import UnitState


def node_load_kva(node: Node) -> complex:
    """Returns a node's load at 1 pu, with its profile and after shedding, but without local loads.

    Local loads belong to the units. Outside compiled code, pass a `recarray` of nodes.
    """
    return (node.network_load_kva + node.profile_kw) * node.connected_share


def node_consumption_kw(node: Node) -> float:
    """Returns a node's gross load: before any shedding, and with no solar output subtracted.

    A net figure would let solar output beside a load hide the loss of that load.
    """
    return node.network_load_kva.real + node.profile_kw + node.solar_kw


def local_consumption_kw(unit: UnitState) -> float:
    """Returns a unit's gross local load: before shedding, and with no solar output subtracted."""
    return unit.load_kw + unit.profile_kw + unit.solar_kw


@kernel
def node_frequency_pu(model: Model, node: Node) -> float:
    """Returns the f/f₀ that the loads at a node see, which is that of their island."""
    island = model.islands[node.island]
    return 1.0 + (island.deviation_hz + island.bias_hz) / model.shared[0].nominal_hz


@kernel
def drawn_kw(model: Model, node: Node, nominal_kva: complex) -> float:
    """Returns the active power that a load at this node draws now, or 0 if it is de-energised."""
    if not node.live:
        return 0.0
    frequency_pu = node_frequency_pu(model, node)
    return drawn_power(node.load_mix, nominal_kva, abs_squared(node.voltage), frequency_pu).real


@kernel
def unserved_and_all_kw(model: Model) -> tuple[float, float]:
    """Returns the shed or de-energised load, and the total load. Negative loads count as 0."""
    unserved_kw = 0.0
    all_kw = 0.0
    for node in model.nodes:
        load_kw = max(node_consumption_kw(node), 0.0)
        with_shunt_kw = load_kw + node.shunt_load_kw
        all_kw += with_shunt_kw
        unserved_kw += load_kw * (1.0 - node.connected_share) if node.live else with_shunt_kw
    for unit in model.units:
        load_kw = max(local_consumption_kw(unit), 0.0)
        all_kw += load_kw
        live = model.nodes[unit.node].live
        unserved_kw += load_kw * (1.0 - unit.connected_share) if live else load_kw
    return unserved_kw, all_kw


@kernel
def count_unserved(model: Model) -> float:
    """Adds one step to the energy not served, and returns the share of the load not served."""
    shared = model.shared[0]
    if shared.all_served:
        return 0.0
    unserved_kw, all_kw = unserved_and_all_kw(model)
    shared.unserved_kwh += unserved_kw * shared.step_ns / NS_PER_S / S_PER_HOUR
    return unserved_kw / all_kw if all_kw else 0.0

"""The linear model's inputs and outputs."""

from typing import NamedTuple, cast

import numpy as np

from mg_common.arrays import Floats, Integers
from mg_plant.builtin.plant import BuiltinPlant
from mg_scenario.resolve.system import System
from mg_sim.control_side import ControlSide
from mg_sim.linear.variables import Variables

SETPOINT = "controller/setpoint_kw"


class Outputs(NamedTuple):
    names: list[str]
    variables: Integers
    to_pu: Floats  # makes them comparable: in Hz or per unit, or 0 for one that has no base

    @staticmethod
    def of(side: ControlSide, system: System, variables: Variables) -> "Outputs":
        model = cast(BuiltinPlant, side.plant).model
        per_kw = 1 / model.units["rating_kw"]
        every = np.full(len(per_kw), True)
        has_offset = side.control.controllers["sends_offset"]
        kinds = [  # the name, the variable's label, the factor to per unit, and who has one
            ("frequency_hz", "measured/deviation_hz", 1.0, every),
            ("p_kw", "measured/p_kw", per_kw, every),
            ("q_kvar", "measured/q_kvar", per_kw, every),
            ("voltage_pu", "measured/bus_voltage_pu", 1.0, every),
            ("dc_voltage_v", "measured/dc_voltage_v", model.units["hz_per_v"], model.units["dc"]),
            ("setpoint_kw", SETPOINT, per_kw, every),
            ("price", "controller/price", 0.0, every),
            ("voltage_offset_pu", "controller/voltage_offset_pu", 1.0, has_offset),
        ]
        names = system.plant.names
        return Outputs(
            [f"{names[unit]}/{kind}" for kind, _, _, has in kinds for unit in np.flatnonzero(has)],
            np.concatenate([variables.of_label(label)[has] for _, label, _, has in kinds]),
            np.concatenate([(to_pu * every)[has] for _, _, to_pu, has in kinds]),
        )


class Inputs(NamedTuple):
    """The units' local loads, then the nodes' loads, and then the set-points of opened loops."""

    names: list[str]
    sizes_kw: Floats  # the rating against which each is small or large
    units: Integers
    nodes: Integers
    opened: Integers

    @property
    def commands_kw(self) -> Floats:
        """`sizes_kw`, with 0 for each load."""
        return self.sizes_kw * (np.arange(len(self.names)) >= len(self.units) + len(self.nodes))

    @staticmethod
    def of(side: ControlSide, system: System, opened: Integers) -> "Inputs":
        model = cast(BuiltinPlant, side.plant).model
        units, nodes = model.units, model.nodes
        can_step = nodes["live"][units["node"]]
        if system.plant.detailed:  # where a load is an R–L, which cannot be less than none
            can_step &= units["dc"] | (model.dq_buses["sized_for"].real[units["node"]] > 0)
        at_units = np.flatnonzero(can_step)
        has_load = nodes["network_load_kva"].real + nodes["profile_kw"] > 0
        at_nodes = np.flatnonzero(nodes["live"] & has_load)
        unit_names, buses = system.plant.names, system.plant.network.node_names
        names = [
            *(f"{unit_names[unit]}/load_kw" for unit in at_units),
            *(f"bus/{buses[node]}/load_kw" for node in at_nodes),
            *(f"{unit_names[unit]}/command_kw" for unit in opened),
        ]
        sizes_kw = units["rating_kw"]
        at_buses_kw = np.full(len(at_nodes), sizes_kw.sum() / max(len(at_nodes), len(sizes_kw)))
        all_kw = np.concatenate([sizes_kw[at_units], at_buses_kw, sizes_kw[opened]])
        return Inputs(names, all_kw, at_units, at_nodes, opened)

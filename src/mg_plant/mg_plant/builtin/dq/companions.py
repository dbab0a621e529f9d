"""Works out the dq model's companion models and its matrix, and puts it in the steady state."""

from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mg_common.arrays import Complexes, Floats
from mg_common.units import NS_PER_S
from mg_plant.builtin.dq.circuit import read_meters, steady_trim
from mg_plant.builtin.dq.inverter import BDF2_LEAD
from mg_plant.builtin.dq.steady import series_load
from mg_plant.builtin.dq_state import IN_OWN_FRAME
from mg_plant.builtin.network.admittance import (
    Entries,
    branch_admittances,
    branch_table,
    diagonal,
    shunt_admittances,
)
from mg_plant.builtin.state import Model
from mg_plant.config import PlantConfig, Profiled
from mg_plant.equipment.loads import series_rl_shares


class Companions:
    """Sets the dq model's companion models: at the start, and again after each switching."""

    def __init__(self, config: PlantConfig, model: Model) -> None:
        self._config = config
        self._s_per_rad = 1 / (2 * np.pi * config.nominal_hz)  # 1/ω₀
        self._derivative = BDF2_LEAD * NS_PER_S / config.step_ns  # 1.5/h, which stands for d/dt
        # Loads follow their profile by the trimming current alone, so that the factors can stay.
        self._first_local_profile_kw = model.units["profile_kw"].copy()
        self._first_node_profile_kw = model.nodes["profile_kw"].copy()

        # In its companion model, an inductance adds 1.5·L/h to the resistance.
        self._branches = [
            replace(x, r_pu=x.r_pu + self._derivative * x.x_pu * self._s_per_rad)
            for x in config.network.branches
        ]
        self._table = branch_table(self._branches)
        model.dq_branches["start"] = self._table.start
        model.dq_branches["end"] = self._table.end
        model.dq_branches["inverse_tap"] = 1 / self._table.tap
        model.dq_branches["inductance"] = [x.x_pu * self._s_per_rad for x in self._branches]
        model.dq_buses["series_rl_share"] = series_rl_shares(model.nodes["load_mix"])
        self._set_converter_constants(model)
        self._set_thevenin_equivalents(model)

    def _set_converter_constants(self, model: Model) -> None:
        """Sets each inverter's filter values and loop gains, converted to the grid's base."""
        units = model.units
        c = model.dq_units
        impedance_base = self._config.network.base_kw / units["rating_kva"]

        def inner(key: str) -> Floats:
            return np.array([unit.inner.get(key, 1.0) for unit in self._config.units])

        c["filter_x"] = inner("filter_x_pu") * impedance_base
        c["filter_r"] = inner("filter_r_pu") * impedance_base
        c["filter_b"] = inner("filter_b_pu") / impedance_base
        c["filter_l"] = c["filter_x"] * self._s_per_rad
        c["filter_c"] = c["filter_b"] * self._s_per_rad
        c["feedforward"] = inner("feedforward")
        c["voltage_ki"] = inner("voltage_ki") / impedance_base
        c["current_ki"] = inner("current_ki") * impedance_base
        c["voltage_gain"] = (
            inner("voltage_kp") / impedance_base + c["voltage_ki"] / self._derivative
        )
        c["current_gain"] = (
            inner("current_kp") * impedance_base + c["current_ki"] / self._derivative
        )
        c["anti_windup_gain"] = c["voltage_ki"] / self._derivative / c["voltage_gain"]
        c["current_limit"] = inner("current_limit_pu") / impedance_base

        self._coupling_x = -1 / np.where(units["forms_grid"], units["susceptance_pu"], -1.0)
        c["coupling_l"] = np.where(units["has_loops"], self._coupling_x * self._s_per_rad, 0.0)

    def _set_thevenin_equivalents(self, model: Model) -> None:
        """Sets the Thévenin impedances that stand for each inverter's filter and loops in one step.

        They follow from the equations in `inverter.py`, by eliminating the filter inductor's
        current il and the bridge voltage vi.
        """
        c = model.dq_units
        inductor_impedance = self._derivative * c["filter_l"] + c["filter_r"] + c["current_gain"]
        c["inductor_admittance"] = 1 / inductor_impedance
        tracking = c["current_gain"] * c["inductor_admittance"]  # il over il*, within one step
        passive = self._derivative * c["filter_c"] + 1j * c["filter_b"] + c["inductor_admittance"]
        voltage_loop = tracking * (c["voltage_gain"] - 1j * c["filter_b"])
        c["capacitor_impedance"] = 1 / (passive + voltage_loop)
        output_impedance = (1 - tracking * c["feedforward"]) * c["capacitor_impedance"]
        c["output_impedance"] = np.where(model.units["has_loops"], output_impedance, 0.0)

    def _size_loads(self, model: Model) -> None:
        """Sizes each bus's series R–L for the load that is connected there."""
        units = model.units
        nodes = model.nodes
        buses = model.dq_buses
        local_kw = np.where(units["dc"], 0.0, units["load_kw"] + self._first_local_profile_kw)
        local_kw *= units["connected_share"]
        load_kva = nodes["network_load_kva"] * nodes["connected_share"]
        load_kva += np.bincount(units["node"], local_kw, len(nodes))
        load_kva += self._first_node_profile_kw * nodes["connected_share"]
        served_pu = load_kva * nodes["live"] / self._config.network.base_kw

        buses["sized_for"], impedance = series_load(served_pu)
        buses["load_l"] = impedance.imag * self._s_per_rad
        admittance = 1 / (impedance + self._derivative * buses["load_l"])
        buses["load_admittance"] = np.where(buses["sized_for"] != 0, admittance, 0.0)

        targets = model.profile_targets
        may_have_load = load_kva != 0
        may_have_load[targets["index"][targets["quantity"] == Profiled.NODE_LOAD]] = True
        may_have_load[units["node"]] = True
        buses["loaded"] = may_have_load & nodes["live"]
        for name in ("trim", "load", "load_before"):
            buses[name][~buses["loaded"]] = 0.0

    def _size_capacitances(self, model: Model, closed: NDArray[np.bool_]) -> None:
        """Sets each bus's capacitance, from capacitor banks and the charging of closed lines."""
        network = self._config.network
        lines = model.dq_branches
        charging = np.where(closed, np.maximum(self._table.half_shunt.imag, 0), 0.0)
        susceptance = np.maximum(-np.array(network.shunt_kvar), 0) / network.base_kw
        np.add.at(susceptance, lines["start"], charging * abs(lines["inverse_tap"]) ** 2)
        np.add.at(susceptance, lines["end"], charging)
        model.dq_buses["capacitance"] = susceptance * self._s_per_rad

    def matrix(self, model: Model, closed: NDArray[np.bool_]) -> Entries:
        """Returns the admittance matrix for the present switches and loads.

        It also updates the companion models of the inverters, branches and loads. An inductor that
        is disconnected loses its current.
        """
        units = model.units
        c = model.dq_units
        coupling = self._derivative * c["coupling_l"] + 1j * self._coupling_x
        forming = units["coupled"] & units["forms_grid"]
        c["admittance"] = np.where(forming, 1 / (coupling + c["output_impedance"]), 0.0)
        model.dq_branches["admittance"] = np.where(closed, self._table.series, 0.0)
        self._size_loads(model)
        self._size_capacitances(model, closed)

        to_earth = (
            self._derivative * model.dq_buses["capacitance"] + model.dq_buses["load_admittance"]
        )
        np.add.at(to_earth, units["node"], c["admittance"])
        in_use = list(compress(self._branches, closed))
        shunts = shunt_admittances(self._config.network)
        return branch_admittances(branch_table(in_use)) + shunts + diagonal(to_earth)

    def set_steady_state(self, model: Model) -> None:
        """Sets every state, and its value one step earlier, from the initial power flow."""
        speed = 1 + self._config.start.deviation_hz / self._config.nominal_hz
        self._settle_grid(model, speed)
        self._settle_converters(model, speed)
        self._settle_trims(model)
        for records in (model.dq_units, model.dq_branches, model.dq_buses):
            self._fill_in_the_past(records)
        for index in range(len(model.units)):
            read_meters(model, index)

    def _settle_grid(self, model: Model, speed: float) -> None:
        def steady(companion: Complexes, inductance: Floats) -> Complexes:
            """Converts a companion model's admittance to the true one at the initial frequency."""
            change = 1j * (speed - 1) / self._s_per_rad - self._derivative
            return companion / (1 + companion * inductance * change)

        lines = model.dq_branches
        buses = model.dq_buses
        voltage = model.nodes["voltage"]
        buses["voltage"] = voltage
        buses["load"] = voltage * steady(buses["load_admittance"], buses["load_l"])
        across = voltage[lines["start"]] * lines["inverse_tap"] - voltage[lines["end"]]
        lines["current"] = across * steady(lines["admittance"], lines["inductance"])

    def _settle_converters(self, model: Model, speed: float) -> None:
        """Puts each inverter in steady state, with no error in its PI loops. `speed` is f/f₀."""
        units = model.units
        c = model.dq_units
        direction = np.exp(1j * units["angle_rad"])
        emf = units["emf_pu"] * direction
        units["direction"] = direction
        units["emf"] = emf
        c["capacitor"] = emf

        reactance = self._coupling_x * np.where(units["has_loops"], speed, 1.0)
        c["output"] = np.where(units["forms_grid"], (emf - units["voltage"]) / (1j * reactance), 0)
        charging = np.where(units["has_loops"], 1j * c["filter_b"] * emf, 0.0)
        c["inductor"] = c["output"] + charging * speed

        fed_forward = c["feedforward"] * c["output"] + charging
        c["voltage_integral"] = (c["inductor"] - fed_forward) / direction
        drop = (c["filter_r"] + 1j * c["filter_x"] * (speed - 1)) * c["inductor"]
        c["current_integral"] = (emf + drop) / direction
        c["metered_kw"] = units["output_kw"]

    def _settle_trims(self, model: Model) -> None:
        units = model.units
        of_followers_kw = np.where(units["forms_grid"], 0.0, units["output_kw"])
        following_kw = np.bincount(units["node"], of_followers_kw, len(model.nodes))
        for index in np.flatnonzero(model.dq_buses["loaded"]):
            following_pu = complex(following_kw[index] / self._config.network.base_kw)
            trim = steady_trim(model, model.nodes[index], model.dq_buses[index], following_pu)
            model.dq_buses["trim"][index] = trim

    def _fill_in_the_past(self, records: Any) -> None:
        """Sets each `_before` field to its state's steady value one step before the start.

        Off nominal frequency, a phasor in the grid's frame is turned back by one step's angle.
        """
        turns_in_a_step = self._config.start.deviation_hz * self._config.step_ns / NS_PER_S
        one_step_back = np.exp(-2j * np.pi * turns_in_a_step)
        for name in records.dtype.names:
            if name.endswith("_before"):
                state = name.removesuffix("_before")
                records[name] = records[state] * (1 if state in IN_OWN_FRAME else one_step_back)

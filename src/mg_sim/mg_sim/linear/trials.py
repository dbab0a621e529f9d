"""Runs a simulation again and again from one state, with small changes to that state."""

from collections.abc import Iterable
from typing import cast

import numpy as np

from mg_common.arrays import Floats, Integers
from mg_plant.backend import Arrivals
from mg_plant.builtin.plant import BuiltinPlant
from mg_scenario.resolve.system import System
from mg_sim.control_side import ControlSide
from mg_sim.cosim import run_fused
from mg_sim.linear.signals import Inputs, Outputs
from mg_sim.linear.variables import Variables, in_one_block


class Trials:
    """A simulation at `start_ns`, to which `restart` brings it back."""

    def __init__(self, side: ControlSide, system: System, now_ns: int) -> None:
        self.side, self._block = in_one_block(side)
        self.system = system
        self.plant = cast(BuiltinPlant, self.side.plant)
        self.variables = Variables(self.side, self._block, system)
        self.outputs = Outputs.of(self.side, system, self.variables)
        self.inputs = Inputs.of(self.side, system, np.zeros(0, np.int64))
        self._output_offsets = self.variables.offsets()[self.outputs.variables]
        self.now_ns = now_ns
        self.start_here()

    def start_here(self) -> None:
        """Makes the present state the one from which trials start."""
        self.start_ns = self.now_ns
        self.start_offsets = self.variables.offsets()
        self._saved = self._block.copy()
        self._model = self.plant.model
        laws = self.side.controllers.uncompiled
        self._objects = [(law, law.__getstate__()) for law in laws if law.objects]

    def open_loop(self, units: Integers) -> None:
        """Gives the plant an input, in place of the set-point of each of these units' laws."""
        self.inputs = Inputs.of(self.side, self.system, units)
        controllers = self.side.control.controllers
        controllers["commanded"] = False
        controllers["commanded"][units] = True
        controllers["command_kw"] = self.side.control.outputs["setpoint"]["p_kw"]
        self.start_here()

    def restart(self) -> None:
        self._block[:] = self._saved
        self.plant.model = self._model  # a load step replaces its LU factors
        for law, objects in self._objects:
            law.__setstate__(objects)
        self.now_ns = self.start_ns
        self._send_commands()

    def change(self, variables: Integers, by: Floats) -> None:
        """Changes variables at the start. Step any inputs first, which solves the grid anew."""
        self.variables.values[self.start_offsets[variables]] += by
        self._send_commands()

    def step_inputs(self, by_kw: Floats) -> None:
        inputs = self.inputs
        ends = np.cumsum([len(inputs.units), len(inputs.nodes)])
        at_units_kw, at_nodes_kw, commands_kw = np.split(by_kw, ends)
        if by_kw[: ends[1]].any():
            local_kw, node_kw = np.zeros(len(self._model.units)), np.zeros(len(self._model.nodes))
            local_kw[inputs.units] = at_units_kw
            node_kw[inputs.nodes] = at_nodes_kw
            self.plant.add_loads(local_kw, node_kw)
        self.side.control.controllers["command_kw"][inputs.opened] += commands_kw
        self._send_commands()

    def _send_commands(self) -> None:
        """Replaces the set-points that the laws of the opened loops have just sent."""
        opened = self.inputs.opened
        if len(opened):
            frames = self.side.control.outputs[opened]
            frames["setpoint"]["p_kw"] = self.side.control.controllers["command_kw"][opened]
            self.plant.model.units["setpoint_ns"][opened] = 0  # so that any stamp is in order
            self.plant.advance(self.now_ns, Arrivals(opened, frames))

    def run_on(self, duration_ns: int) -> None:
        """Raises PlantError if the grid collapses, or a law fails."""
        self.now_ns += duration_ns
        run_fused(self.side, self.now_ns)

    def outputs_after(self, times_ns: Iterable[int]) -> Floats:
        """Runs on, and returns the outputs at each of these times after the start."""
        rows = []
        for time_ns in times_ns:
            self.run_on(self.start_ns + time_ns - self.now_ns)
            rows.append(self.variables.values[self._output_offsets])
        return np.array(rows)

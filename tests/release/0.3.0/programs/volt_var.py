"""A voltage law of your own: each unit slowly restores its own bus, with a leak.

    de/dt = −gain·(V − 1) − leak·e

It sends no messages, so nothing makes the units share equally. The leak keeps them from fighting
over the voltage. docs/guides/voltage.md says how to run it.
"""

import tickgrid


class VoltVar(tickgrid.Law):
    gain: float = tickgrid.parameter(1.0, "on the voltage's error, per second", above=0)
    leak: float = tickgrid.parameter(0.1, "of the offset, per second", at_least=0)

    def step(self, unit: tickgrid.Unit, neighbours: tickgrid.Neighbours) -> None:
        rate = -self.gain * (unit.voltage_pu - 1.0) - self.leak * unit.voltage_offset_pu
        unit.voltage_offset_pu += rate * unit.step_s

"""What a plant of the user's is written against. `tickgrid` exports it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from mg_common.arrays import Floats
from mg_common.events import Event


@dataclass(frozen=True)
class Readings:
    """What a plant measures at one instant. Each field has one value per microgrid, in order.

    Attributes:
        frequency_hz: in Hz. In a DC microgrid, that of its interlinking converter.
        p_kw: the active power that its generator delivers, in kW.
        q_kvar: the reactive power into its AC bus, in kvar. Optional, unless a law sets voltages.
        voltage_pu: the voltage of its AC bus, in per unit. Likewise.
        dc_voltage_v: the voltage of its DC bus, in V. Needed if any microgrid is DC, and ignored
            for those that are AC.
        online: optional: whether its generator's breaker is closed. By default it is.
        soc: optional: the state of charge, from 0 to 1. It is NaN where there is no battery.
        setpoint_kw: optional, and read only at the start: the set-point that it holds, from which
            its controller goes on. By default that is P + D·Δf, with the scenario's droop D.

    >>> tickgrid.Readings(frequency_hz=[49.98, 49.99], p_kw=[60.0, 35.5]).p_kw
    [60.0, 35.5]
    """

    frequency_hz: ArrayLike
    p_kw: ArrayLike
    q_kvar: ArrayLike | None = None
    voltage_pu: ArrayLike | None = None
    dc_voltage_v: ArrayLike | None = None
    online: ArrayLike | None = None
    soc: ArrayLike | None = None
    setpoint_kw: ArrayLike | None = None


@dataclass(frozen=True)
class Commands:
    """What the controllers ask of a plant, which holds these values until the next `advance`.

    Attributes:
        p_kw: each microgrid's active-power set-point, in kW. The plant adds its own droop.
        voltage_offset_pu: what to add to each source's voltage reference. It is 0 unless a law
            sets it.

    >>> import numpy as np
    >>> float(tickgrid.Commands(p_kw=np.array([60.0, 35.5])).p_kw.sum())
    95.5
    """

    p_kw: Floats
    voltage_offset_pu: Floats = field(default_factory=lambda: np.zeros(0))

    def __post_init__(self) -> None:
        if not len(self.voltage_offset_pu):
            object.__setattr__(self, "voltage_offset_pu", np.zeros(len(self.p_kw)))


class Plant:
    """A plant of your own, in place of the built-in one.

    Name its file in a scenario, as `plant: {model: python, file: my_plant.py}`, or pass an instance
    to `simulate`. Tickgrid exchanges values with it at `plant.measurement_hz`, and at each event.
    This one is a single swing equation, M·dΔf/dt = ΣP_set − D·Δf − load, with the exact solution:

    >>> import numpy as np
    >>> class OneBus(tickgrid.Plant):
    ...     time_s, deviation_hz, load_kw, droop_kw_per_hz = 0.0, 0.0, 90.0, 160.0
    ...
    ...     def start(self, names):
    ...         return tickgrid.Readings(frequency_hz=[50, 50], p_kw=[60, 30])
    ...
    ...     def advance(self, to_s, commands):
    ...         final_hz = (commands.p_kw.sum() - self.load_kw) / (2 * self.droop_kw_per_hz)
    ...         decay = np.exp(-(to_s - self.time_s) / 0.125)  # M/D is 0.125 s
    ...         self.deviation_hz = final_hz + (self.deviation_hz - final_hz) * decay
    ...         self.time_s = to_s
    ...         p_kw = commands.p_kw - self.droop_kw_per_hz * self.deviation_hz
    ...         return tickgrid.Readings(frequency_hz=[50 + self.deviation_hz] * 2, p_kw=p_kw)
    ...
    ...     def apply(self, event):
    ...         self.load_kw += event.kw
    >>> scenario = {
    ...     "duration_s": 6,
    ...     "microgrids": [
    ...         {"name": "east", "cost": {"a": 1}, "p_max_kw": 100, "load_kw": 90},
    ...         {"name": "west", "cost": {"a": 2}, "p_max_kw": 100},
    ...     ],
    ...     "events": [{"at_s": 1, "type": "load_step", "microgrid": "east", "kw": 30}],
    ... }
    >>> run = tickgrid.simulate(scenario, plant=OneBus())
    >>> run.generation_kw[-1].round(1).tolist()
    [80.0, 40.0]
    """

    def start(self, names: Sequence[str]) -> Readings:
        """Returns the readings at time 0. `names` are the microgrids, in the scenario's order."""
        raise NotImplementedError("A plant needs `def start(self, names):`.")

    def advance(self, to_s: float, commands: Commands) -> Readings:
        """Moves on to this time since the start, in seconds, and returns the readings there."""
        raise NotImplementedError("A plant needs `def advance(self, to_s, commands):`.")

    def apply(self, event: Event) -> None:
        """Applies a load step or a switching, now. Needed only if the scenario has any."""
        raise NotImplementedError("This plant has no `def apply(self, event):`.")

    def close(self) -> None:
        """Optional. It is called once at the end, however the run ends."""

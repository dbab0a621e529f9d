"""What a kind of source is made of: its parameters, its state and its equations."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from mg_plant.equipment.parameters import Keys, Parameter, Rule, parameters_of
from mg_plant.equipment.unit import UnitState
from mg_plant.equipment.unit_keys import COMMON_PARAMETERS, UNIT_PARAMETERS


def droop_of(share: float) -> Rule:
    """Returns a default droop gain that gives the full rating when Δf is this share of nominal."""
    return Rule(
        f"a droop of {100 * share:g}%", lambda keys: keys.rating_kw / (share * keys.nominal_hz)
    )


Problem = tuple[str, str]
"""A key of the unit, and what is wrong with it."""


class VoltageResponse(NamedTuple):
    """How a source responds to its controller's voltage offset e, for tuning the automatic gains.

    In the steady state it gives Q/rating = (e − ΔV)/droop, where ΔV is the change in its bus's
    voltage. A grid-following source does not respond to ΔV.
    """

    droop_pu: float  # with its coupling reactance, unless it regulates its bus
    voltage_lag_s: float = 0.0  # of its bus's voltage, when it is alone
    reactive_lag_s: float = 0.0  # of its reactive power, on a stiff bus


def coupling_on_kva_pu(keys: Keys) -> float:
    """Returns the coupling reactance, converted from the base `rating_kw` to `rating_kva`."""
    return float(keys.coupling_pu * keys.rating_kva / keys.rating_kw)


def _behind_its_coupling(keys: Keys) -> VoltageResponse:
    return VoltageResponse(coupling_on_kva_pu(keys) + (keys.voltage_droop_pu or 0.0))


@dataclass(frozen=True)
class Source:
    """A kind of source: its keys, its state, its equations and its traits.

    The functions that take a unit are plain Python that Numba can compile, and allocate nothing.
    """

    step: Callable[[Any, float, float], None]
    """Takes the unit, its island's Δf in Hz, and the time step in seconds.

    It moves the unit's Δf and EMF on, with `voltage_offset_pu` added to its voltage reference. If
    the source keeps limits, it also sets `floor_kw` and `ceiling_kw`. A step of 0 is taken once,
    at the start, only to set those.
    """

    shared_defaults: Mapping[str, float | Rule | None]
    """The keys of `UnitKeys` with the default `BY_SOURCE` that it takes, and its defaults."""

    fields: type[UnitState] = UnitState
    """A subclass that adds its own parameters and state to the unit's record."""

    start: Callable[[Any], None] | None = None
    """Sets its state, so that the unit rests at the output and voltage of the power flow."""

    limits: Callable[[Any], None] | None = None
    """For limits that move: sets `low_kw` and `high_kw`, which the dispatch then follows."""

    lag_s: Callable[[Keys], float] = lambda keys: 0.0
    """How slowly it answers its set-point. The automatic gains allow for this."""

    voltage_response: Callable[[Keys], VoltageResponse] = _behind_its_coupling

    network_reactance_pu: Callable[[Keys], float] = lambda keys: keys.coupling_pu
    """The one behind which the grid sees its EMF, on `rating_kw`."""

    key_problem: Callable[[Keys, Collection[str]], Problem | None] | None = None
    """Finds keys that contradict each other. It also takes the names of those that were given."""

    start_problem: Callable[[Any], Problem | None] | None = None
    """Takes the unit after `start`, and finds a limit that keeps it from resting there."""

    keeps_reactive_limits: Callable[[Keys], bool] = lambda keys: False
    """Whether it holds Q within `q_min_kvar` and `q_max_kvar`. The start then respects them too."""

    types: tuple[str, ...] = ("ac", "dc")
    forms_grid: bool = True
    is_inverter: bool = True  # a grid-forming one, so the dq model gives it its inner loops
    keeps_limits: bool = False  # the network solver holds it to its floor, ceiling and kVA
    stores_energy: bool = False  # it has a `soc`, and `p_min_kw` is −`p_max_kw` by default
    has_minimum_load: bool = False  # a `p_min_kw` above 0 gives way if its island lacks the load
    follows_pv_profile: bool = False  # the profile gives its `available_pv_kw`; it cannot absorb
    needs_cost: bool = True
    takes_flat_cost: bool = True
    not_modelled: str = ""

    @cached_property
    def own_parameters(self) -> dict[str, Parameter]:
        """The scenario keys that this source declares itself, beyond those of `UnitKeys`."""
        declared = parameters_of(self.fields)
        return {key: x for key, x in declared.items() if x is not UNIT_PARAMETERS.get(key)}

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """The scenario keys that this source takes but not every source does, with its defaults."""
        shared = {
            key: replace(UNIT_PARAMETERS[key], default=default)
            for key, default in self.shared_defaults.items()
        }
        return shared | self.own_parameters

    @cached_property
    def all_parameters(self) -> dict[str, Parameter]:
        """All the scenario keys that this source takes, including those common to every source."""
        return COMMON_PARAMETERS | self.parameters

    def default_p_min_kw(self, p_max_kw: float) -> float:
        return -abs(p_max_kw) if self.stores_energy else 0.0

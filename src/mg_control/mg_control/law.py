"""The interface against which a control law is written.

`tickgrid` exports these names, and docs/guides/own-control.md is the guide to them.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Literal

from typing_extensions import TypeVar

from mg_common.arrays import Floats
from mg_common.units import KW_PER_MW
from mg_control.design.tuning import Grid

Message = TypeVar("Message", default=Any)
Memory = TypeVar("Memory", default=Any)

Values = Mapping[str, Any]
"""By name, one value for all controllers or one for each."""


class Unit:
    """A controller's own generating unit and its newest measurement, as a law receives them.

    Outputs, which keep their values from one control cycle to the next:
        setpoint_kw: the active power set-point. The source's limits clip what is published.
        price: the controller's incremental cost λ, per MWh. It is published as mu = −λ.
        voltage_offset_pu: what is added to the source's voltage reference. It starts at 0, and is
            clipped to `low_offset_pu` and `high_offset_pu` after each call.

    Identity:
        index: its place in the scenario's `microgrids`, from 0.

    Time:
        time_s: the time since the start of the run.
        step_s: the time since the last control cycle. After a stall it is cut to 0.15 s, or to
            three periods if that is longer.
        iterations: how many iterations are due, which is 1 unless `Law.pace` is "iteration". A
            law whose pace is "round" sets it to 0 while it waits.
        draw: a new random number in [0, 1) in each cycle, which follows the scenario's seed.
        restarted: true in the first call after a restart, which has reset the law's state.

    Costs and limits:
        cost_a, cost_b: the cost per hour is a/2·P² + b·P, with P in MW. Under a `control.objective`
            that uses no costs, they are an equivalent cost, and λ = a·P + b is per unit.
        low_kw, high_kw: the limits in force now. They follow the available PV power, a battery's
            charge, a converter's rating and its DC load, and open gradually after a restart. A
            machine's `low_kw` is below its minimum load while its island lacks the load for that.
        first_kw: the set-point in the initial steady state.
        energy_kwh: a battery's capacity, or 0 for any other source.
        rating_kva: the source's rating. In a DC microgrid it is the interlinking converter's.
        low_offset_pu, high_offset_pu: the bounds of the voltage offset now. As anti-windup, the
            offset cannot move towards a reactive limit that the unit is at, or while it is off.
        max_voltage_offset_pu: the bound on the offset's size at all times.

    Measurements:
        deviation_hz: the frequency deviation Δf. In a DC microgrid it is that of the
            interlinking converter.
        dc_voltage_v: the DC bus voltage, which is 0 in an AC microgrid.
        output_kw: the active power that the source delivers.
        voltage_pu, reactive_kvar: the voltage of its AC bus, and the reactive power into that bus.
        demand_kw: the local load, plus this microgrid's share of the loads on the grid's buses.
        imbalance_kw: the surplus of power, M·df/dt + D·Δf. In a DC microgrid it is V·C·dV/dt
            plus the source's droop power. It is 0 while the unit is not online.
        soc: the state of charge, from 0 to 1. It is NaN if the plant reports none for this unit.
        online: whether the generator's breaker is closed. If not, its frequency is not the grid's.

    The scenario's safeguards:
        drop_overdue_links: whether a neighbour stops being `live` when its link is overdue.
        anti_windup: whether `limit_price` applies the next two bounds.
        price_floor, price_cap: the lowest and the highest useful incremental cost, per MWh.

    A law may write only to `setpoint_kw`, `price`, `voltage_offset_pu` and `iterations`. The law
    of `control.voltage` may write only to the offset.

    Example:
        A unit that you fill in yourself lets you test a law's arithmetic without a run.

        >>> def integrate(unit: tickgrid.Unit, gain_kw_per_hz_s: float) -> None:
        ...     unit.setpoint_kw -= gain_kw_per_hz_s * unit.deviation_hz * unit.step_s
        >>> unit = tickgrid.Unit()
        >>> unit.setpoint_kw = 60.0
        >>> unit.deviation_hz = -0.1
        >>> unit.step_s = 0.02
        >>> integrate(unit, 500.0)
        >>> unit.setpoint_kw
        61.0
    """

    setpoint_kw: float
    price: float
    voltage_offset_pu: float

    index: int

    time_s: float
    step_s: float
    iterations: int
    draw: float
    restarted: bool

    cost_a: float
    cost_b: float
    low_kw: float
    high_kw: float
    first_kw: float
    energy_kwh: float
    rating_kva: float
    low_offset_pu: float
    high_offset_pu: float
    max_voltage_offset_pu: float

    deviation_hz: float
    dc_voltage_v: float
    output_kw: float
    voltage_pu: float
    reactive_kvar: float
    demand_kw: float
    imbalance_kw: float
    soc: float
    online: bool

    drop_overdue_links: bool
    anti_windup: bool
    price_floor: float
    price_cap: float
    _bound_side: int = 0  # the bound that the price last met: 1 for the cap, −1 for the floor
    _bound_swings: int = 0  # how often that side has changed, which shows divergence


class Neighbour(Generic[Message, Memory]):
    """Another controller, as this one knows it over their communication link.

    Attributes:
        received: its newest message, with the fields of the law's nested class `Message`.
        sending: the message that goes to it after this control cycle, with the same fields.
        memory: the law's own state for this neighbour, with the fields of its class `Memory`.
        send: true at the start of each control cycle. Set it to false, and nothing goes to this
            neighbour in this cycle.
        index: its place in the scenario's `microgrids`, from 0.
        weight: the weight of the link from this neighbour, which is 1 by default. It is 0 if the
            link is one-way towards the neighbour, which is then never `live`.
        stamp_s: the run's time at which `received` was computed.
        age_s: how long ago that was.
        live: whether `received` may be used. It is false until a first message is known, and
            while the safeguards drop a neighbour that is `overdue` or `apart`.
        overdue: whether the link has missed its deadline.
        apart: whether the neighbour is in another electrical island.
        adjacent: false if it is two hops away, which needs `Law.two_hops`.
        two_hop_weight: this pair's entry in the squared Laplacian L², with `Law.two_hops`.

    A law may write only to `send`, and to the fields of `sending` and `memory`.

    Example:
        >>> def is_fresh(other: tickgrid.Neighbour) -> bool:
        ...     return other.live and other.age_s < 0.5
        >>> other = tickgrid.Neighbour()
        >>> other.live = True
        >>> other.age_s = 0.8
        >>> is_fresh(other)
        False
    """

    received: Message
    sending: Message
    memory: Memory
    send: bool
    index: int
    weight: float
    stamp_s: float
    age_s: float
    live: bool
    overdue: bool
    apart: bool
    adjacent: bool
    two_hop_weight: float


class Neighbours(Sequence[Neighbour[Message, Memory]]):
    """A controller's `Neighbour`s, in the order of the scenario's microgrids.

    A law may loop over them, index them and take their `len`. A law without a nested class
    `Message` has none. For a type checker, write `Neighbours[Message]`, or
    `Neighbours[Message, Memory]`.

    Example:
        >>> def count_live(neighbours: tickgrid.Neighbours) -> int:
        ...     count = 0
        ...     for other in neighbours:
        ...         if other.live:
        ...             count += 1
        ...     return count
        >>> near, far = tickgrid.Neighbour(), tickgrid.Neighbour()
        >>> near.live, far.live = True, False
        >>> count_live([near, far])
        1
    """


@dataclass(frozen=True)
class Field:
    """The declaration of one of a law's numbers or arrays."""

    kind: Literal["parameter", "derived", "state"]
    description: str = ""
    default: float | None = None
    above: float = -math.inf
    at_least: float = -math.inf
    size: int = 0  # of an array; 0 for a number

    def refusal(self, value: float) -> str:
        """Returns a phrase that says which bound the value breaks, or "" if it breaks none."""
        if not value > self.above:
            return f"is {value:g}, but must be above {self.above:g}"
        if value < self.at_least:
            return f"is {value:g}, but must be at least {self.at_least:g}"
        return ""


def parameter(
    default: float | None = None,
    description: str = "",
    *,
    above: float = -math.inf,
    at_least: float = -math.inf,
) -> Any:
    """Declares a gain, or another number that a scenario can set and the law can only read.

    `microgrids.NAME.gains` overrides `control.gains`, which overrides the law's `tune`, which
    overrides the default.

    Args:
        default: its value, in the unit that you choose. With None, `tune` or the scenario must
            give one.
        description: its meaning and unit. The controller's ROS parameter shows this text.
        above: a bound that the value must exceed.
        at_least: a bound that the value may equal.

    Example:
        >>> class Integral(tickgrid.Law):
        ...     gain: float = tickgrid.parameter(300.0, "in kW per Hz and second", above=0)
        ...
        ...     def step(self, unit, neighbours):
        ...         unit.setpoint_kw -= self.gain * unit.deviation_hz * unit.step_s
        >>> Integral.gain.default
        300.0
    """
    return Field("parameter", description, default, above, at_least)


def derived(description: str = "", *, size: int = 0) -> Any:
    """Declares a constant that the law's `derive` works out before the run.

    Args:
        description: its meaning and unit. The controller's ROS parameter shows this text.
        size: 0 for a number, which may differ between controllers. Otherwise it is the length of
            one array that all controllers share. A shorter result is padded with zeros.

    Example:
        >>> class Shared(tickgrid.Law):
        ...     gain: float = tickgrid.parameter(2000.0, "of all units, in kW per Hz and second")
        ...     own_gain: float = tickgrid.derived("this unit's part of that")
        ...
        ...     def step(self, unit, neighbours):
        ...         unit.setpoint_kw -= self.own_gain * unit.deviation_hz * unit.step_s
        ...
        ...     @staticmethod
        ...     def derive(grid, gains):
        ...         return {"own_gain": gains["gain"] * grid.p_max_kw / grid.p_max_kw.sum()}
    """
    return Field("derived", description, 0.0, size=size)


def array(size: int) -> Any:
    """Declares an array of floats in a law's state, its `Message` or its `Memory`.

    It starts at zero, and a restart sets the state and the memory to zero again. Each entry counts
    towards the 32 numbers of a message, or the 4 of a memory.

    Args:
        size: its fixed length.

    Example:
        >>> import numpy as np
        >>> class Smoothed(tickgrid.Law):
        ...     recent_hz: np.ndarray = tickgrid.array(5)
        ...
        ...     def step(self, unit, neighbours):
        ...         self.recent_hz = np.roll(self.recent_hz, 1)
        ...         self.recent_hz[0] = unit.deviation_hz
        ...         unit.setpoint_kw -= 300.0 * self.recent_hz.mean() * unit.step_s
    """
    return Field("state", default=0.0, size=size)


class Law:
    '''The base class of a secondary control law. Each microgrid's controller runs its own copy.

    Write one subclass in a file, and give that file's path as `control.algorithm`, or for a
    voltage law as `control.voltage.algorithm`. From Python, give the class itself.

    The class's fields are declared by `parameter`, `derived` or `array`, or are plain floats, ints
    and bools, which are state. A nested class `Message` lists the numbers that the law sends, and
    a nested class `Memory` those that it keeps for each neighbour. Numba compiles `start`,
    `resume` and `step`, which may call plain functions but no methods.

    `Message` and `Memory` may hold an `array` too. With `control.compiled: false`, the law may also
    keep any Python object on `self`, such as a solver. A restart drops those, so make them in
    `start`, and in `resume` if there is one. The stability test needs to pickle them.

    Attributes:
        pace: "cycle" if `step` makes one update in each control cycle ("firing" is an alias);
            "iteration" if it loops over `unit.iterations`, which follows the microgrid's
            `rate_hz`; or "round" if it waits for its neighbours.
        two_hops: whether the neighbours' neighbours exchange messages with it too.
        sees_losses: false if the law balances `unit.demand_kw` alone. The run then starts with the
            grid's losses left to the droop.
        needs_symmetry: true if the law is wrong unless every link has one weight both ways. A
            scenario with other links is then refused.
        needs_common_clock: true if the law compares its own `unit.time_s` with another
            controller's. `tickgrid control` then refuses it. Unless you say, that holds for any
            law that has a message and reads `unit.time_s`.
        reads_weights, holds_messages_back, sets_voltage_offset: whether it reads `other.weight`,
            writes `other.send`, and writes `unit.voltage_offset_pu`. The compiler observes that,
            so these count only in a law that Numba cannot compile.

    A law that holds messages back declares a field `heartbeat_s`, as a number or a `parameter`.
    That is the longest silence that it means to keep, and each link's deadline allows for it.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("integral.py").write_text("""
        ... import tickgrid
        ...
        ... class Integral(tickgrid.Law):
        ...     gain: float = tickgrid.parameter(300.0, "in kW per Hz and second", above=0)
        ...
        ...     def step(self, unit, neighbours):
        ...         unit.setpoint_kw -= self.gain * unit.deviation_hz * unit.step_s
        ... """)
        >>> control = {"algorithm": "integral.py", "gains": {"gain": 200}}
        >>> run = tickgrid.simulate("paper", {"control": control})
        >>> print(run.frequency_hz[-1].round(3))
        [50. 50. 50. 50. 50. 50.]
    '''

    pace: ClassVar[Literal["cycle", "iteration", "round", "firing"]] = "cycle"
    two_hops: ClassVar[bool] = False
    sees_losses: ClassVar[bool] = True
    needs_symmetry: ClassVar[bool] = False
    needs_common_clock: ClassVar[bool | None] = None
    reads_weights: ClassVar[bool | None] = None
    holds_messages_back: ClassVar[bool | None] = None
    sets_voltage_offset: ClassVar[bool | None] = None
    # A scenario that gives all of these is not tuned: the other parameters take their defaults.
    _whole_set: ClassVar[tuple[str, ...]] = ()
    _ros_prefix: ClassVar[str] = "law."

    def start(self, unit: Unit, neighbours: Neighbours) -> None:
        """Sets the law's state in the initial steady state, before the run. It is optional."""

    def resume(self, unit: Unit, neighbours: Neighbours) -> None:
        """Runs in place of the first `step` after a restart or a loss of measurements.

        It is optional, and must fill in each neighbour's `sending`. If a law does not define it,
        `step` runs as usual, preceded by `start` after a restart.
        """

    def step(self, unit: Unit, neighbours: Neighbours) -> None:
        """Runs one control cycle: sets the outputs of `unit`, and each neighbour's `sending`."""
        raise NotImplementedError

    @staticmethod
    def tune(grid: Grid) -> Values:
        """Returns the parameters for `control.gains: auto`, as a dict by name. It is optional.

        Each value is one number, or an array with an entry for each microgrid.
        """
        return {}

    @staticmethod
    def derive(grid: Grid, gains: Mapping[str, Floats]) -> Values:
        """Returns the values of the `derived` fields, as a dict by name. It is optional.

        `gains` holds each parameter's final values, with an entry for each microgrid.
        """
        return {}


def offer_kw(unit: Unit, price: float) -> float:
    """The unit's economic output at an incremental cost: (λ − b)/a, within its limits, in kW.

    Args:
        unit: gives `cost_a`, `cost_b`, `low_kw` and `high_kw`.
        price: the incremental cost λ, per MWh.

    Example:
        >>> unit = tickgrid.Unit()
        >>> unit.cost_a, unit.cost_b = 400.0, 30.0
        >>> unit.low_kw, unit.high_kw = 0.0, 85.0
        >>> tickgrid.offer_kw(unit, 50.0)
        50.0
        >>> tickgrid.offer_kw(unit, 90.0)
        85.0
    """
    unlimited_kw = (price - unit.cost_b) / unit.cost_a * KW_PER_MW
    return min(max(unlimited_kw, unit.low_kw), unit.high_kw)


def marginal_cost(unit: Unit, p_kw: float) -> float:
    """The unit's incremental cost at an output: a·P + b, per MWh, with P in MW.

    Args:
        unit: gives `cost_a` and `cost_b`.
        p_kw: the output, in kW.

    Example:
        >>> unit = tickgrid.Unit()
        >>> unit.cost_a, unit.cost_b = 400.0, 30.0
        >>> tickgrid.marginal_cost(unit, 50.0)
        50.0
    """
    return unit.cost_a * p_kw / KW_PER_MW + unit.cost_b


def limit_price_and_count(
    unit: Unit, price: float, wanted: float, side: int, swings: int
) -> tuple[float, int, int]:
    """Clips `wanted` as `limit_price` does, and returns it with the new `side` and `swings`.

    `side` is the bound that the incremental cost last met: 1 for the cap, −1 for the floor.
    `swings` counts the changes of side. The caller keeps both in place of `unit._bound_side` and
    `unit._bound_swings`, since an inner loop runs faster if it writes nothing to `unit`.
    """
    if not (unit.anti_windup and (wanted < unit.price_floor or wanted > unit.price_cap)):
        return wanted, side, swings
    new_side = 1 if wanted > unit.price_cap else -1
    bound = unit.price_cap if new_side > 0 else unit.price_floor
    # A law may extrapolate far ahead, and noise alone then carries `wanted` from bound to bound.
    # So a swing counts only if the price itself is in that half of the range.
    middle = (unit.price_floor + unit.price_cap) / 2
    if new_side * (price - middle) > 0:
        return bound, new_side, swings + (new_side != side)
    return bound, side, swings


def limit_price(unit: Unit, price: float, wanted: float) -> float:
    """Anti-windup: `wanted`, clipped to `unit.price_floor` and `unit.price_cap`.

    It returns `wanted` unchanged if `unit.anti_windup` is off. It also counts swings from one
    bound to the other, and a controller that keeps swinging is reported as diverged.

    Args:
        unit: gives the bounds, and keeps the count.
        price: the incremental cost before this update, per MWh.
        wanted: the incremental cost after the update, per MWh, if there were no bounds.

    Example:
        >>> unit = tickgrid.Unit()
        >>> unit.anti_windup = True
        >>> unit.price_floor, unit.price_cap = 20.0, 70.0
        >>> tickgrid.limit_price(unit, 68.0, 75.0)
        70.0
    """
    limited, side, swings = limit_price_and_count(
        unit, price, wanted, unit._bound_side, unit._bound_swings
    )
    unit._bound_side, unit._bound_swings = side, swings
    return limited

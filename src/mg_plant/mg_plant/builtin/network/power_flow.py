"""The steady state at the start: a Newton–Raphson power flow with a distributed slack.

Each unit's EMF is a bus of its own, behind its coupling reactance. The unknowns are every bus's
angle θ and magnitude |V|, and the total generation P_total. With S = V·(Y·V)* at each bus:

    Re S = share(P_total) − P_load(|V|)    at every bus
    Im S = −Q_load(|V|)                    at the grid's buses
    |V_held| + n·Q = V₀                    at each EMF: its voltage droop, on itself or on its bus
    θ₀ = 0                                 the reference angle

No one bus is the slack. The caller's `share` splits P_total among the units, so the losses are
dispatched like the load. The first guess of the angles comes from a DC power flow. A unit that
keeps reactive limits is switched from PV to PQ if it would pass one, and the flow is solved anew.

Reference: Newton's method in polar form, as in MATPOWER's `newtonpf`, with the slack distributed
as by pandapower's `distributed_slack`, but here by any function.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mg_common.arrays import Complexes, Floats
from mg_common.errors import TickgridError
from mg_plant.builtin.network.admittance import (
    BranchTable,
    Entries,
    branch_admittances,
    branch_table,
    coupling_x_pu,
    diagonal,
    shunt_admittances,
)
from mg_plant.config import Branch, Network, UnitConfig
from mg_plant.equipment.loads import drawn_powers

# Lets several units hold one bus's voltage: they then share its reactive power by rating.
_LEAST_DROOP_PU = 1e-6
_DEFAULT_VOLTAGE_PU = 1.03  # a bus's voltage at no reactive power, for a unit that gives no other
_LAST_STEP_PU = 1e-7  # which leaves an error of about its square
_NUDGE_PU = 1e-7  # of a voltage, for the slope of its load
_COLLAPSED_PU = 0.3
_MAX_ITERATIONS = 30
_MAX_SWITCHINGS = 50
_ROUNDING = 1e-9  # of a rating, or of a voltage

Dispatch = Callable[[float], Floats]
"""Splits a total generation among the units, in kW."""


class NoPowerFlowError(TickgridError):
    pass


class ReactiveLimitsError(NoPowerFlowError):
    pass


@dataclass(frozen=True)
class PowerFlow:
    """A solved power flow. Its phasors list the nodes, then each unit's EMF."""

    magnitude_pu: Floats
    angle_rad: Floats
    generation_kw: Floats
    output_kva: Complexes  # into each unit's AC bus
    limiter_pu: Floats  # by how much a reactive limit leaves each unit above its voltage set-point


def _dc_power_flow(branches: BranchTable, injection_pu: Floats) -> Floats:
    """Returns a first guess of the angles, from B·θ = P.

    From a flat start, Newton does not find its way across phase shifts.
    """
    start, end, series, half_shunt, tap = branches
    size = len(injection_pu)
    susceptance = abs(series)
    plain = BranchTable(
        start, end, susceptance.astype(complex), np.zeros_like(half_shunt), np.ones_like(tap)
    )
    matrix = branch_admittances(plain) + diagonal(np.ones(1))  # which earths the first bus
    shift_pu = susceptance * np.angle(tap)
    power_pu = injection_pu + np.bincount(start, shift_pu, size) - np.bincount(end, shift_pu, size)
    return np.asarray(matrix.factorise(size).solve(power_pu.astype(complex)).real)


def _droop_per_kvar(unit: UnitConfig) -> float:
    """Returns the droop n in |V| + n·Q = V₀, the equation that fixes a unit's initial voltage."""
    if unit.voltage_pu:  # it is given its bus's voltage, whatever its droop
        return _LEAST_DROOP_PU / unit.rating_kw
    if not unit.emf_pu:
        return max(unit.voltage_droop_pu, _LEAST_DROOP_PU) / unit.rating_kva
    if not unit.kind.shared_defaults["emf_pu"]:
        return 0.0  # its droop acts on the bus, so `emf_pu` is the EMF that it starts with
    return unit.voltage_droop_pu / unit.rating_kva


def emf_setting_pu(unit: UnitConfig, bus_pu: float, output_kva: complex) -> float:
    """Returns the `emf_pu` with which a unit gives this power at this voltage of its bus."""
    current_kva = (output_kva / bus_pu).conjugate()
    emf = bus_pu + 1j * unit.coupling_pu * current_kva / unit.rating_kw
    droop_per_kvar = _droop_per_kvar(replace(unit, emf_pu=abs(emf), voltage_pu=0.0))
    return abs(emf) + droop_per_kvar * (emf * current_kva.conjugate()).imag


class _Equations:
    """The power flow's equations in per unit. Their buses are the nodes, then each unit's EMF."""

    def __init__(
        self,
        network: Network,
        units: Sequence[UnitConfig],
        load_kw: Floats,
        share: Dispatch,
        frequency_pu: float,
        fixed_kvar: Floats,
    ) -> None:
        """Builds the equations. `fixed_kvar` is the Q of a unit at a reactive limit, else NaN."""
        nodes = len(network.load_kw)
        self.size = nodes + len(units)
        self.base_kw = network.base_kw
        self.share = share
        self.emf_bus = np.arange(nodes, self.size)
        self.grid_bus = np.array([unit.node for unit in units])
        self.at_limit = ~np.isnan(fixed_kvar)
        self.forming = np.array([unit.kind.forms_grid for unit in units]) & ~self.at_limit
        self.injecting_bus = np.where(self.forming, self.emf_bus, self.grid_bus)
        self.coupling_x = np.array([coupling_x_pu(network, unit) for unit in units])
        couplings = zip(range(nodes, self.size), self.grid_bus, self.coupling_x, strict=True)
        branches = network.branches + [Branch(i, j, 0.0, x) for i, j, x in couplings]
        self.branches = branch_table(branches)
        self._nudge_kw = 1e-6 * sum(unit.rating_kw for unit in units)

        # A DC unit's load lies behind its interlinking converter.
        load_kva = np.zeros(self.size, complex)
        load_kva[:nodes] = network.load_kva
        dc = [unit.dc for unit in units]
        np.add.at(load_kva, np.where(dc, self.emf_bus, self.grid_bus), load_kw)
        self.total_load_kw = float(load_kva.real.sum())
        self._ac_load = load_kva[:nodes] / self.base_kw  # at 1 pu
        self._load_mixes = network.load_mixes
        self._frequency_pu = frequency_pu

        # A unit at a limit injects at its grid bus, less any DC load, and its EMF bus is idle.
        dc_load_kva = load_kva[self.emf_bus]
        self.fixed_kva = np.where(self.at_limit, 1j * fixed_kvar - dc_load_kva, 0.0)
        self._constant_load = np.zeros(self.size, complex)
        self._constant_load[self.emf_bus] = np.where(self.at_limit, 0.0, dc_load_kva / self.base_kw)
        np.subtract.at(self._constant_load, self.grid_bus, self.fixed_kva / self.base_kw)
        self.y = branch_admittances(self.branches) + shunt_admittances(network)

        holds_grid_bus = [bool(unit.voltage_pu or not unit.emf_pu) for unit in units]
        self.held_bus = np.where(holds_grid_bus, self.grid_bus, self.emf_bus)
        self.held_pu = np.array([x.voltage_pu or x.emf_pu or _DEFAULT_VOLTAGE_PU for x in units])
        # Each bus's second equation has this weight on Q: 1 in a balance of Q, and n in a droop.
        self.q_weight = np.ones(self.size)
        self.droop = np.array([_droop_per_kvar(unit) * self.base_kw for unit in units])
        self.q_weight[self.emf_bus] = np.where(self.forming, self.droop, 1.0)

    def generation_pu(self, total_kw: float) -> Floats:
        """Returns the active power injected at each bus when the units give `total_kw` in all."""
        return np.bincount(self.injecting_bus, self.share(total_kw), self.size) / self.base_kw

    def load_pu(self, magnitude: Floats) -> Complexes:
        """Returns the P + jQ that each bus's load draws at these voltages."""
        nodes = len(self._ac_load)
        squared_pu = magnitude[:nodes] ** 2
        load = self._constant_load.copy()
        load[:nodes] += drawn_powers(
            self._load_mixes, self._ac_load, squared_pu, self._frequency_pu
        )
        return load

    def linearise(
        self, angle: Floats, magnitude: Floats, total_kw: float
    ) -> tuple[Floats, Entries]:
        """Returns the mismatch of each equation, and the Jacobian by θ, |V| and P_total."""
        size = self.size
        y = self.y
        voltage = magnitude * np.exp(1j * angle)
        terms = voltage[y.rows] * (y.values * voltage[y.columns]).conj()  # Vᵢ·(Yᵢⱼ·Vⱼ)*
        power = np.bincount(y.rows, terms.real, size) + 1j * np.bincount(y.rows, terms.imag, size)

        generation = self.generation_pu(total_kw)
        load = self.load_pu(magnitude)
        q_mismatch = self.q_weight * (power.imag + load.imag)
        q_mismatch[self.emf_bus] += (magnitude[self.held_bus] - self.held_pu) * self.forming
        mismatch = np.concatenate([power.real + load.real - generation, q_mismatch, angle[:1]])

        # ∂S/∂θ and ∂S/∂|V| have an entry for each one of Y, and one more on the diagonal.
        rows = np.concatenate([y.rows, np.arange(size)])
        columns = np.concatenate([y.columns, np.arange(size)])
        by_angle = 1j * np.concatenate([-terms, power])
        by_magnitude = np.concatenate([terms, power]) / magnitude[columns]
        # The loads and `share` may be any functions, so their slopes are finite differences.
        by_magnitude[-size:] += (self.load_pu(magnitude + _NUDGE_PU) - load) / _NUDGE_PU
        generating = np.unique(self.injecting_bus)
        fall_pu = generation - self.generation_pu(total_kw + self._nudge_kw)
        by_total = fall_pu[generating] / self._nudge_kw * self.base_kw
        last = 2 * size
        jacobian = (
            Entries(rows, columns, by_angle.real)
            + Entries(rows, size + columns, by_magnitude.real)
            + Entries(size + rows, columns, self.q_weight[rows] * by_angle.imag)
            + Entries(size + rows, size + columns, self.q_weight[rows] * by_magnitude.imag)
            + Entries(size + self.emf_bus, size + self.held_bus, self.forming.astype(float))
            + Entries(generating, np.full(len(generating), last), by_total)
            + Entries(np.array([last]), np.array([0]), np.ones(1))  # the reference angle
        )
        return mismatch, jacobian

    def solution(self, angle: Floats, magnitude: Floats, total_kw: float) -> PowerFlow:
        """Returns the power flow that these solved unknowns stand for."""
        voltage = magnitude * np.exp(1j * angle)
        current = (voltage[self.emf_bus] - voltage[self.grid_bus]) / (1j * self.coupling_x)
        coupled_kva = voltage[self.grid_bus] * current.conj() * self.base_kw
        generation_kw = self.share(total_kw)
        output_kva = np.where(self.forming, coupled_kva, generation_kw + self.fixed_kva)
        flow = PowerFlow(magnitude, angle, generation_kw, output_kva, np.zeros(len(output_kva)))
        return self._with_emfs_at_limits(flow) if self.at_limit.any() else flow

    def _with_emfs_at_limits(self, flow: PowerFlow) -> PowerFlow:
        """Returns the flow with the EMF, E = V + jX·I, of each unit at a reactive limit."""
        bus_pu = flow.magnitude_pu[self.grid_bus]
        current = (flow.output_kva / self.base_kw / bus_pu).conj()
        emf = bus_pu + 1j * self.coupling_x * current
        magnitude = flow.magnitude_pu.copy()
        angle = flow.angle_rad.copy()
        buses = self.emf_bus[self.at_limit]
        magnitude[buses] = abs(emf)[self.at_limit]
        angle[buses] = (angle[self.grid_bus] + np.angle(emf))[self.at_limit]

        regulated_pu = magnitude[self.held_bus] + self.droop * (emf * current.conj()).imag
        limiter_pu = np.where(self.at_limit, regulated_pu - self.held_pu, 0.0)
        return replace(flow, magnitude_pu=magnitude, angle_rad=angle, limiter_pu=limiter_pu)


def solve_power_flow(
    network: Network,
    units: Sequence[UnitConfig],
    load_kw: Floats,
    share: Dispatch,
    frequency_pu: float = 1.0,
) -> PowerFlow:
    """Returns the steady state with these local loads, and the generation split by `share`.

    The loads see the frequency f/f₀. Raises NoPowerFlowError if there is no solution.
    """
    unlimited = (-np.inf, np.inf)
    low_kvar, high_kvar = np.transpose(
        [(x.q_min_kvar, x.q_max_kvar) if x.keeps_reactive_limits else unlimited for x in units]
    )
    ratings_kva = np.array([unit.rating_kva for unit in units])
    fixed_kvar = np.full(len(units), np.nan)
    for _ in range(_MAX_SWITCHINGS):
        equations = _Equations(network, units, load_kw, share, frequency_pu, fixed_kvar)
        flow = _newton(equations, network)
        within_kvar = flow.output_kva.imag.clip(low_kvar, high_kvar)
        excess = abs(flow.output_kva.imag - within_kvar) / ratings_kva
        beyond = equations.forming & (excess > _ROUNDING)
        # A unit at its upper limit whose voltage is too high can regulate again, and vice versa.
        may_fall = (fixed_kvar > low_kvar) & (flow.limiter_pu > _ROUNDING)
        may_rise = (fixed_kvar < high_kvar) & (flow.limiter_pu < -_ROUNDING)
        released = may_fall | may_rise
        if not (beyond.any() or released.any()):
            return flow
        if not released.any() and (beyond == equations.forming).all():
            beyond[np.where(beyond, excess, np.inf).argmin()] = False  # one must hold the voltage
            if not beyond.any():
                break
        fixed_kvar = np.where(beyond, within_kvar, np.where(released, np.nan, fixed_kvar))
    raise ReactiveLimitsError("the units cannot balance the reactive power within their limits")


def _newton(equations: _Equations, network: Network) -> PowerFlow:
    size = equations.size

    # Shunts may draw much of the power, as in a reduced grid, so the first guess counts them.
    total_kw = equations.total_load_kw + sum(network.shunt_kw)
    shunt_pu = np.pad(network.shunt_kw, (0, len(equations.emf_bus))) / network.base_kw
    load_pu = equations.load_pu(np.ones(size)).real + shunt_pu
    angle = _dc_power_flow(equations.branches, equations.generation_pu(total_kw) - load_pu)
    magnitude = np.full(size, equations.held_pu.mean())

    for _ in range(_MAX_ITERATIONS):
        mismatch, jacobian = equations.linearise(angle, magnitude, total_kw)
        try:
            step = jacobian.factorise(2 * size + 1).solve(mismatch)
        except RuntimeError:  # it is singular
            break
        angle = angle - step[:size]
        magnitude = magnitude - step[size:-1]
        total_kw -= step[-1] * network.base_kw
        if not magnitude.min() > _COLLAPSED_PU:
            break
        if abs(step[:-1]).max() < _LAST_STEP_PU:
            return equations.solution(angle, magnitude, total_kw)
    raise NoPowerFlowError("the network has no steady state that carries this load")

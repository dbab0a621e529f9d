"""The primal-dual iteration that sdpd, asdpd, rtsdpd and rtasdpd share.

It is preconditioned forward-backward operator splitting, with Krasnosel'skii-Mann relaxation:

    (1)  μ̃ = μ + σμ·(balance − Lμ)
    (2)  z̃ = z − σz·(2·Lμ̃ − Lμ)                        in sdpd and asdpd only
    (3)  P̃ = clip(P − σg/g·(a·P + b + 2μ̃ − μ))         within the unit's limits
    (4)  w ← (1 − η)·w + η·w̃                           for each w of μ, z and P

μ is the unit's estimate of the Lagrange multiplier, which is minus the incremental cost, per MWh.
P is its set-point in MW, and a·P + b its incremental cost there. A tilde marks a trial value.
L is the Laplacian of the communication graph, so Lμ = Σ(μ − μⱼ) over the neighbours j. The code
calls that the disagreement. σμ, σz and σg are step sizes, and η is the relaxation factor. Each law
defines its own balance, which is g times a surplus of power in MW. g is `cost_scale`, per MWh and
MW: the law acts as if all costs were divided by g, and the paper has g = 1.

Reference ("the paper"): Z. Wang, S. Mei, F. Liu, P. Yi and M. Cao, "Asynchronous Distributed Power
Control of Multi-Microgrid Systems Based on the Operator Splitting Approach", Sections III-B and
V-A. docs/models/paper.md lists our departures from the paper.
"""

from collections.abc import Mapping

import numpy as np

from mg_common.arrays import Floats
from mg_common.units import KW_PER_MW
from mg_control.design.tuning import Grid
from mg_control.law import (
    Law,
    Neighbour,
    Neighbours,
    Unit,
    Values,
    derived,
    limit_price,
    limit_price_and_count,
    parameter,
)

# `auto` makes P follow the incremental cost this many times as fast as the loop around it.
P_LOOP_SPEEDUP = 4
# In one iteration, P covers at most this share of its distance from its target.
MAX_P_TRACKING = 0.5


class Splitting(Law):
    _whole_set = ("sigma_mu", "sigma_g", "eta")
    _ros_prefix = ""

    sigma_mu: float = parameter(None, "step size of the multiplier mu", above=0)
    sigma_z: float = parameter(0.0, "step size of the auxiliary variable z", at_least=0)
    sigma_g: float = parameter(None, "step size of the generation set-point", above=0)
    eta: float = parameter(None, "relaxation factor: the share of a trial step taken", above=0)
    cost_scale: float = parameter(1.0, "the law sees all costs divided by this", above=0)
    # Each law uses only some of these, but all four have them as ROS parameters.
    initial_z: float = derived("z in the initial steady state, per MWh")
    initial_mismatch_kw: float = derived("generation less demand, in the initial steady state")
    lone_round_ms: float = derived("shortest synchronous round while a link is lost")


def trial_mu(law: Splitting, unit: Unit, mu: float, disagreement: float, balance: float) -> float:
    """Returns the trial value μ̃ of μ, minus the incremental cost: (1), with anti-windup.

    `disagreement` is Σ(μ − μⱼ) over the neighbours, and `balance` the scaled surplus of power.
    """
    wanted_mu = mu + law.sigma_mu * (balance - disagreement)
    return -limit_price(unit, -mu, -wanted_mu)


def relax(law: Splitting, old: float, trial: float) -> float:
    """Moves a value by the share η towards its trial value: equation (4)."""
    return (1.0 - law.eta) * old + law.eta * trial


def next_p_mw(law: Splitting, unit: Unit, p_mw: float, extrapolated_mu: float) -> float:
    """Returns the next set-point, by a projected gradient step and relaxation: (3) and (4).

    `extrapolated_mu` is 2μ̃ − μ, where μ is minus the incremental cost and μ̃ its trial value.
    """
    step_size = law.sigma_g / law.cost_scale
    # The terms without P are grouped, so that the processor can work them out before P is ready.
    own_weight = 1.0 - step_size * unit.cost_a
    descent_mw = own_weight * p_mw - step_size * (unit.cost_b + extrapolated_mu)
    trial_mw = min(max(descent_mw, unit.low_kw / KW_PER_MW), unit.high_kw / KW_PER_MW)
    return relax(law, p_mw, trial_mw)


def iterate_real_time(law: Splitting, unit: Unit, degree: float, mu_sum: float) -> None:
    """Updates the unit's incremental cost and set-point from its measured power imbalance.

    It runs equations (1), (3) and (4) `unit.iterations` times. `degree` is the number of live
    neighbours, and `mu_sum` the sum of their μ (minus the incremental cost). Where links have
    weights, both are weighted sums.
    """
    balance = law.cost_scale * unit.imbalance_kw / KW_PER_MW
    mu = -unit.price
    p_mw = unit.setpoint_kw / KW_PER_MW
    # Equation (1) as μ̃ = own_weight·μ + forcing, which is one operation in each iteration.
    own_weight = 1.0 - law.sigma_mu * degree
    forcing = law.sigma_mu * (balance + mu_sum)
    side, swings = unit._bound_side, unit._bound_swings
    for _iteration in range(unit.iterations):
        wanted_price = -(own_weight * mu + forcing)
        trial_price, side, swings = limit_price_and_count(unit, -mu, wanted_price, side, swings)
        next_mu = relax(law, mu, -trial_price)
        p_mw = next_p_mw(law, unit, p_mw, -2.0 * trial_price - mu)
        mu = next_mu
    unit._bound_side, unit._bound_swings = side, swings
    unit.price = -mu
    unit.setpoint_kw = p_mw * KW_PER_MW


def real_time_gains(
    grid: Grid, sigma_mu: Floats, p_tracking: Floats | float, cost_scale: float
) -> Values:
    """Returns the gains σμ, σg, η and g (`cost_scale`) of rtasdpd or rtsdpd, by name.

    `p_tracking` is σg·a/g, the share of the way to its target that the set-point P covers in an
    iteration, with a as in `Grid.a_for_tuning`. Most units take `sigma_mu` as given, and η = 1.

    If a unit's cost is nearly flat, its P integrates μ while μ integrates the imbalance, and two
    integrators in a loop oscillate. Such a unit takes σμ = 2a/g, and the small η that keeps η·σμ
    at `sigma_mu`. The extrapolation 2μ̃ − μ then acts as a proportional term, which damps the pair.
    """
    is_flat = grid.a_for_tuning > grid.cost_a
    scaled_a = grid.a_for_tuning / cost_scale
    return {
        "sigma_mu": np.where(is_flat, 2 * scaled_a, sigma_mu),
        "sigma_g": np.where(is_flat, MAX_P_TRACKING, p_tracking) / scaled_a,
        "eta": np.where(is_flat, sigma_mu / scaled_a / 2, 1.0),
        "cost_scale": cost_scale,
    }


class DemandDriven(Splitting):
    """The base of sdpd and asdpd, which match generation to the measured demand.

    Their balance in equation (1) is Lz + g·(P − d), with d the local demand in MW. The auxiliary
    variable z has the unit of μ, and (zⱼ − z)/g acts as a flow of power to neighbour j. These laws
    measure no frequency, so they do not make up the grid's losses.
    """

    needs_symmetry = True

    sees_losses = False

    class Memory:
        z_difference: float  # z − zⱼ, when the link was last live

    sigma_z: float = parameter(0.0, "step size of the auxiliary variable z", above=0)
    z: float = 0.0

    @staticmethod
    def derive(grid: Grid, gains: Mapping[str, Floats]) -> Values:
        """Returns each unit's initial generation less demand, P − d, and the z that balances it.

        The auxiliary variable z solves Lz = −g·(P − d), with L the communication graph's Laplacian.
        """
        if np.ptp(gains["cost_scale"]):
            raise ValueError("needs the same cost_scale in every microgrid. Make them equal.")
        mismatch_kw = grid.setpoint_kw - grid.demand_kw
        # L is singular. Adding 1 to every entry picks the solution that sums to zero.
        z = np.linalg.solve(grid.laplacian + 1.0, -gains["cost_scale"] * mismatch_kw / KW_PER_MW)
        return {"initial_z": z, "initial_mismatch_kw": mismatch_kw}


def start_z(law: DemandDriven, neighbours: Neighbours) -> None:
    law.z = law.initial_z
    for other in neighbours:
        other.memory.z_difference = law.z - other.received.z


def next_z(law: DemandDriven, z: float, disagreement: float, trial_disagreement: float) -> float:
    """Returns the next value of the auxiliary variable z, by equations (2) and (4).

    `disagreement` is Σ(μ − μⱼ) over the neighbours, where μ is minus the incremental cost.
    `trial_disagreement` is the same sum for the trial values μ̃.
    """
    trial_z = z - law.sigma_z * (2.0 * trial_disagreement - disagreement)
    return relax(law, z, trial_z)


def mismatch_mw(unit: Unit, p_mw: float) -> float:
    """Generation less local demand, P − d. A generator that is off gives nothing."""
    generation_mw = p_mw if unit.online else 0.0
    return generation_mw - unit.demand_kw / KW_PER_MW


def z_sum_term(law: DemandDriven, other: Neighbour, other_z: float) -> float:
    """Returns a neighbour's term of z_sum, and stores z − zⱼ while the neighbour is live.

    z is the auxiliary variable whose differences stand for flows of power, and Σ(z − zⱼ) = degree·z
    − z_sum, where `degree` counts live links only. A lost link keeps its last z − zⱼ in that sum,
    because the power goes on flowing when the messages stop. A neighbour in another electrical
    island contributes 0.
    """
    if other.live:
        other.memory.z_difference = law.z - other_z
        return other_z
    if other.apart:
        other.memory.z_difference = 0.0
    return -other.memory.z_difference


def rejoin(law: DemandDriven, unit: Unit, degree: float, mu_sum: float, z_sum: float) -> None:
    """Sets the unit's incremental cost to the mean of its live neighbours', if it has any.

    After a restart it also sets the auxiliary variable z so that the unit's power balance is zero.
    """
    if degree > 0:
        unit.price = -mu_sum / degree
        if unit.restarted:
            mismatch = mismatch_mw(unit, unit.setpoint_kw / KW_PER_MW)
            law.z = (z_sum - law.cost_scale * mismatch) / degree


def count_lost_links(neighbours: Neighbours) -> int:
    """Counts the direct links that are overdue, or that lead to another electrical island."""
    count = 0
    for other in neighbours:
        count += other.adjacent and (other.overdue or other.apart)
    return count

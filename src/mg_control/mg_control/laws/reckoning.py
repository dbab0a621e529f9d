"""Delay-compensated leader–follower control, by dead reckoning. It is tuned without the delays.

All units see nearly one frequency. So a follower can work out, from its own integral of Δf, how far
the leader has moved since the leader's message left:

    ds/dt = −k·Δf / max(γ/4, 1)
    dx/dt = ds/dt + (x_leader(t₀) + s(t) − s(t₀) − x) / τ,    with τ = min(t − t₀, `blend_s`)
    P = clip((λ(x) − b)/a)                                    within the unit's limits

x is the position of the incremental cost λ on the aggregate supply curve, and γ is the local loop
gain (see _supply.py). x, the integral s and the set-point P are in MW, and a·P + b is the unit's
incremental cost. Δf is in Hz, and k is `gain_kw_per_hz_s`/1000. t₀ is the time stamp of the
leader's newest message, so the controllers' clocks must agree. The first term restores frequency
with no message. The second, which the leader itself lacks, makes the incremental costs equal.

This law is Tickgrid's own, and has tests but no proof. Its leader election numbers its terms as
Raft does, but takes no votes, so each part of a split communication network finds its own leader.
Reference for Raft: D. Ongaro's dissertation, "Leader election" (github.com/ongardie/dissertation).
"""

import math
from collections.abc import Mapping

from mg_common.arrays import Floats
from mg_common.units import KW_PER_MW
from mg_control import law as api
from mg_control.design.tuning import Grid
from mg_control.law import Neighbours, Unit, Values
from mg_control.laws import _history as history
from mg_control.laws import _supply as supply

_MAX_LOCAL_GAIN = 4.0  # a unit's own loop may be this many times as fast as the whole grid's
# A rank is a multiple of 1/this. With a power of two, adding a term to it loses no digit.
_RANK_DENOMINATOR = 2**16
# Crossover frequency times lag, in radians. An integrator has 90° of phase margin, less this.
_PHASE_LAG = 0.44
_BLEND_TIME_CONSTANTS = 2.3  # in which the frequency loop removes 90% of an error
_ELECTION_TIMEOUT_S = 0.5
_ELECTION_TIMEOUT_CYCLES = 10  # on top of that


class Reckoning(supply.OnSupplyCurve):
    needs_symmetry = True
    needs_common_clock = True

    class Message:
        mu: float
        claim: float  # the leader's priority: its election term, plus its rank as the fraction
        lead_price: float  # the leader's incremental cost, per MWh
        lead_s: float  # when the leader computed that cost

    gain_kw_per_hz_s: float = api.parameter(
        None, "integral gain k of the whole grid, the same in every unit", above=0
    )
    blend_s: float = api.parameter(
        None, "longest time constant with which a follower tracks the leader", above=0
    )
    patience_s: float = api.parameter(
        None, "election timeout: a leader that is silent for this long is replaced", above=0
    )
    rank: float = api.derived("between 0 and 1; within an election term, the highest rank leads")

    leader_priority: float = 0.0
    leader_price: float = 0.0
    leader_stamp_s: float = 0.0  # t₀
    leader_heard_s: float = 0.0  # when the election timeout last started
    integral_mw: float = 0.0  # s
    past_integral_mw: Floats = api.array(history.SIZE)
    history_from_s: float = 0.0
    history_to_s: float = 0.0

    def start(self, unit: Unit, neighbours: Neighbours[Message]) -> None:
        self.leader_priority = self.rank  # in term 0, every unit is a candidate

    def resume(self, unit: Unit, neighbours: Neighbours[Message]) -> None:
        for other in neighbours:
            if other.live:
                unit.price = -other.received.mu
        self.history_from_s = self.history_to_s = self.leader_heard_s = unit.time_s
        _elect_leader(self, unit, neighbours)
        _fill_messages(self, unit, neighbours)

    def step(self, unit: Unit, neighbours: Neighbours[Message]) -> None:
        _integrate_frequency(self, unit)
        _elect_leader(self, unit, neighbours)
        _fill_messages(self, unit, neighbours)
        _track_leader(self, unit)
        unit.setpoint_kw = api.offer_kw(unit, unit.price)

    @staticmethod
    def tune(grid: Grid) -> Values:
        """Chooses the gains: k = ω·ΣD, with the crossover ω = 0.44/T, and `blend_s` = 2.3/ω.

        D is the droop in kW/Hz. T is the longest `Grid.frequency_lag_s`, since all units must
        share one k. The election timeout is 0.5 s plus ten of the slowest control cycles. No
        link's delay enters the rule.
        """
        crossover_per_s = _PHASE_LAG / grid.frequency_lag_s.max()
        return {
            "gain_kw_per_hz_s": crossover_per_s * grid.droop_kw_per_hz.sum(),
            "blend_s": _BLEND_TIME_CONSTANTS / crossover_per_s,
            "patience_s": _ELECTION_TIMEOUT_S + _ELECTION_TIMEOUT_CYCLES / grid.timer_hz.min(),
        }

    @staticmethod
    def derive(grid: Grid, gains: Mapping[str, Floats]) -> Values:
        """Builds the supply curve, and ranks the units for the election by their droop.

        The unit with the most droop ranks highest, since its frequency oscillates least.
        """
        by_falling_droop = (-grid.droop_kw_per_hz).argsort(kind="stable")
        place = by_falling_droop.argsort()
        rank = (grid.count - place) / _RANK_DENOMINATOR
        return {"rank": rank, **supply.supply_curve(grid, _MAX_LOCAL_GAIN, grid.cross_price_gaps)}


def _integrate_frequency(law: Reckoning, unit: Unit) -> None:
    """Moves the unit's incremental cost by one step of integral control on the frequency error.

    The step is taken in MW along the supply curve. What anti-windup lets through is also added to
    `law.integral_mw`, and stored in that integral's history.
    """
    x_mw = supply.position_mw(law, unit.price)
    last_integral_mw = law.integral_mw
    # A unit whose own loop would be too fast integrates less, and gets the rest from the leader.
    excess_gain = max(supply.local_loop_gain(law, unit) / _MAX_LOCAL_GAIN, 1.0)
    share = 1.0 / excess_gain if unit.online else 0.0
    change_mw = -share * law.gain_kw_per_hz_s * unit.deviation_hz * unit.step_s / KW_PER_MW
    unit.price = api.limit_price(unit, unit.price, supply.price_at(law, x_mw + change_mw))
    law.integral_mw += supply.position_mw(law, unit.price) - x_mw
    history.extend(
        law.past_integral_mw, law.history_to_s, last_integral_mw, unit.time_s, law.integral_mw
    )
    law.history_to_s = unit.time_s


def _track_leader(law: Reckoning, unit: Unit) -> None:
    """Moves the unit's incremental cost towards an estimate of the leader's present one.

    The estimate is the leader's last message, plus this unit's own frequency integral since then.
    This is the second term of the module's dx/dt, solved exactly over one cycle.
    """
    age_s = unit.time_s - law.leader_stamp_s  # 0 in the leader itself
    if not (law.leader_stamp_s > law.history_from_s and 0 < age_s < history.HORIZON_S):
        return
    integral_then_mw = history.recall(
        law.past_integral_mw, law.leader_stamp_s, unit.time_s, law.integral_mw
    )
    leader_now_mw = supply.position_mw(law, law.leader_price) + law.integral_mw - integral_then_mw
    time_constant_s = min(age_s, law.blend_s)
    x_mw = supply.position_mw(law, unit.price)
    x_mw += (leader_now_mw - x_mw) * -math.expm1(-unit.step_s / time_constant_s)
    unit.price = api.limit_price(unit, unit.price, supply.price_at(law, x_mw))


def _is_leader(law: Reckoning) -> bool:
    return law.leader_priority % 1.0 == law.rank


def _elect_leader(law: Reckoning, unit: Unit, neighbours: Neighbours) -> None:
    """Follows the leader with the highest priority, or claims the lead if the leader is silent.

    It stores the leader's newest incremental cost in `law`. A claim starts a new election term,
    which outranks every older one, so a dead leader's messages cannot circulate for ever.
    """
    has_live_neighbour = False
    for other in neighbours:
        if other.live:
            has_live_neighbour = True
            message = other.received
            if (message.claim, message.lead_s) > (law.leader_priority, law.leader_stamp_s):
                law.leader_priority = message.claim
                law.leader_price = message.lead_price
                law.leader_stamp_s = message.lead_s
                law.leader_heard_s = unit.time_s
    if not has_live_neighbour:  # silence then says nothing about the leader
        law.leader_heard_s = unit.time_s
    elif unit.online and unit.time_s - law.leader_heard_s > law.patience_s:
        next_term = math.floor(law.leader_priority) + 1.0
        law.leader_priority = next_term + law.rank
    if unit.online and _is_leader(law):
        law.leader_price = unit.price
        law.leader_stamp_s = law.leader_heard_s = unit.time_s


def _fill_messages(law: Reckoning, unit: Unit, neighbours: Neighbours) -> None:
    for other in neighbours:
        other.sending.mu = -unit.price
        other.sending.claim = law.leader_priority
        other.sending.lead_price = law.leader_price
        other.sending.lead_s = law.leader_stamp_s

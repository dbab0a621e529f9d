"""How a synchronous law, sdpd or rtsdpd, keeps in step with its neighbours without a global clock.

Each message carries the number k of its exchange. A controller in exchange k repeats the same
message in every control cycle, so a lost message only delays it. With kⱼ the number in the newest
message of a live neighbour j:

    kⱼ < k        j is behind, so the controller waits
    kⱼ = k        j's value for this exchange is in `mu`
    kⱼ = k + 1    j has already moved on, and its value for this exchange is in `previous_mu`
    kⱼ > k + 1    j went on while the link was lost, so the controller jumps to exchange kⱼ

Once no live neighbour is behind, the controller computes, and enters exchange k + 1. It completes
at most one exchange in a control cycle. A round is one iteration of the law: one exchange in
rtsdpd, and two in sdpd.

Reference: the paper (see _splitting.py) describes the wait for the slowest neighbour in Section
IV-A. The numbering, and the handling of lost links, are Tickgrid's own.
"""

from collections.abc import Mapping

from mg_common.arrays import Floats
from mg_common.units import NS_PER_MS, NS_PER_S
from mg_control.design.tuning import Grid
from mg_control.law import Neighbour, Neighbours, Unit, Values
from mg_control.laws._splitting import Splitting, count_lost_links


class Rounds(Splitting):
    needs_symmetry = True

    pace = "round"

    exchange: int = 0  # k
    exchange_start_s: float = 0.0
    sent_mu: float = 0.0  # what this exchange carries: μ, or μ̃ in the second half of sdpd's round
    previous_mu: float = 0.0  # what exchange k − 1 carried

    @staticmethod
    def derive(grid: Grid, gains: Mapping[str, Floats]) -> Values:
        return {"lone_round_ms": 1000 * grid.quickest_exchange_s}


def is_ahead(law: Rounds, other: Neighbour) -> bool:
    """Whether a neighbour is one exchange (one numbered swap of messages) ahead of this law.

    Its values for the law's current exchange are then in the `previous_` fields of its message.
    """
    return other.received.exchange == law.exchange + 1


def is_far_ahead(law: Rounds, other: Neighbour) -> bool:
    return other.live and other.received.exchange > law.exchange + 1


def neighbour_mu(law: Rounds, other: Neighbour) -> float:
    """Returns the neighbour's μ (minus the incremental cost) for this law's current exchange."""
    return other.received.previous_mu if is_ahead(law, other) else other.received.mu


def enter_exchange(law: Rounds, unit: Unit, exchange: int) -> None:
    """Jumps to the message exchange of this number, and resets the μ to send to −`unit.price`."""
    law.exchange = exchange
    law.exchange_start_s = unit.time_s
    law.sent_mu = law.previous_mu = -unit.price


def is_ready(law: Rounds, unit: Unit, neighbours: Neighbours) -> bool:
    """Whether every live neighbour's message for the current step has come, so the law may go on.

    While a link is lost, the step must also have lasted for `lone_round_ms`.
    """
    for other in neighbours:
        if other.live and other.received.exchange < law.exchange:
            return False
    if count_lost_links(neighbours) == 0:
        return True
    # With a slow link lost, rounds would come faster, and that would raise the loop gain.
    waited_ns = round((unit.time_s - law.exchange_start_s) * NS_PER_S)
    return waited_ns >= int(law.lone_round_ms * NS_PER_MS)


def finish_exchange(law: Rounds, unit: Unit, next_mu: float) -> None:
    """Advances to the next numbered exchange of messages, in which the law will send `next_mu`."""
    law.previous_mu = law.sent_mu
    law.sent_mu = next_mu
    law.exchange += 1
    law.exchange_start_s = unit.time_s


def fill_message(law: Rounds, other: Neighbour) -> None:
    other.sending.mu = law.sent_mu
    other.sending.previous_mu = law.previous_mu
    other.sending.exchange = law.exchange

"""The four control laws. `c` is one controller, and powers are in MW.

The labels are the paper's. docs/method.md has the equations, and where ours differ.
"""

from mg_common.jit import Record, kernel
from mg_common.wire import KW_PER_MW, LINK_APART, LINK_OVERDUE
from mg_control.state import Bank

# The steps that all laws are made of.


@kernel
def _mu_step(c: Record, mu: float, disagreement: float, balance: float) -> float:
    """(SYN1), (ASYN1), (RASYN1), (RASYN2), then anti-windup."""
    trial = mu + c.sigma_mu * (balance - disagreement)
    if c.anti_windup and not c.price_floor <= -trial <= c.price_cap:
        side = 1 if -trial > c.price_cap else -1
        # With a small η, μ̃ looks far ahead, and noise alone carries it from bound to bound.
        if side * (-mu - (c.price_floor + c.price_cap) / 2) > 0:
            c.bound_swings += side != c.bound_side
            c.bound_side = side
        return -(c.price_cap if side > 0 else c.price_floor)
    return trial


@kernel
def _z_step(c: Record, z: float, disagreement: float, trial_disagreement: float) -> float:
    """(SYN2)."""
    return z - c.sigma_z * (2.0 * trial_disagreement - disagreement)


@kernel
def _relax(c: Record, old: float, trial: float) -> float:
    """(SYN4) to (SYN6)."""
    return old + c.eta * (trial - old)


@kernel
def _next_mu_and_p(c: Record, mu: float, trial_mu: float, p: float) -> tuple[float, float]:
    """(SYN3), then the relaxation of both."""
    step = c.sigma_g / c.cost_scale
    # P − step·(a·P + b + 2μ̃ − μ), grouped so that each iteration waits less for the last one's P.
    descent = (1.0 - step * c.cost_a) * p - step * (c.cost_b + 2.0 * trial_mu - mu)
    trial_p = min(max(descent, c.low_mw), c.high_mw)
    return _relax(c, mu, trial_mu), _relax(c, p, trial_p)


@kernel
def mismatch_mw(c: Record, p: float) -> float:
    return (p if c.online else 0.0) - c.demand_mw


# What a controller holds of its neighbours.


@kernel
def _held(sample: Record, exchange: int) -> tuple[float, float]:
    """A sample's μ and z for an exchange. Its sender may already be one ahead."""
    if sample.exchange == exchange + 1:
        return sample.previous_mu, sample.previous_z
    return sample.mu, sample.z


@kernel
def neighbour_sums(bank: Bank, c: Record) -> tuple[float, float, float]:
    """The degree, the sum of μ, and a sum of z such that Lz = degree·z − sum.

    A dropped link keeps its last difference in z. That difference stands for the power that
    crosses to the peer's side, which does not stop with the messages.
    """
    degree = mu_sum = z_sum = 0.0
    for index in range(c.first_peer, c.end_peer):
        peer = bank.peers[index]
        if peer.adjacent and peer.counted:
            mu, z = _held(bank.inbox[index], c.exchange)
            degree, mu_sum, z_sum = degree + 1.0, mu_sum + mu, z_sum + z
            peer.flow = c.z - z
        elif peer.adjacent:
            z_sum -= peer.flow
    return degree, mu_sum, z_sum


@kernel
def _two_hop_sums(bank: Bank, c: Record) -> tuple[bool, float, float, float]:
    """Whether L² still describes the graph here, and the peers' part of L·(residual)."""
    intact = True
    weight = weighted = mismatch = 0.0
    for index in range(c.first_peer, c.end_peer):
        peer, sample = bank.peers[index], bank.inbox[index]
        if c.drop_overdue_links:
            intact &= bank.link_states[index].state != LINK_OVERDUE
            intact &= not (peer.adjacent and sample.overdue_links)
        intact &= bank.link_states[index].state != LINK_APART
        weight += peer.two_hop_weight
        weighted += peer.two_hop_weight * (sample.z - sample.mu)
        mismatch += peer.adjacent * sample.mismatch_kw / KW_PER_MW
    return intact, weight, weighted, mismatch


# The laws.


@kernel
def iterate_real_time(bank: Bank, c: Record, iterations: int) -> None:
    """(RASYN): `rtasdpd`, and one round of `rtsdpd`."""
    degree, mu_sum, _ = neighbour_sums(bank, c)
    balance = c.cost_scale * c.imbalance_mw
    mu, p = c.mu, c.p_mw
    for _iteration in range(iterations):
        trial_mu = _mu_step(c, mu, degree * mu - mu_sum, balance)
        mu, p = _next_mu_and_p(c, mu, trial_mu, p)
    c.mu, c.offered_mu, c.p_mw = mu, mu, p
    c.iteration += iterations


@kernel
def iterate_asdpd(bank: Bank, c: Record, iterations: int) -> None:
    """(ASYN), with the z update taken from the compact form (SYNc2)."""
    degree, mu_sum, z_sum = neighbour_sums(bank, c)
    intact, weight, weighted, mismatch_sum = _two_hop_sums(bank, c)
    mu, z, p = c.mu, c.z, c.p_mw
    for _iteration in range(iterations):
        disagreement, mismatch = degree * mu - mu_sum, mismatch_mw(c, p)
        trial_mu = _mu_step(c, mu, disagreement, degree * z - z_sum + c.cost_scale * mismatch)
        # Lμ̃ = Lμ + σμ·(L²(z − μ) + L(P − demand)). The bracket is zero at the optimum.
        spread = weighted - weight * (z - mu) + c.cost_scale * (degree * mismatch - mismatch_sum)
        trial_disagreement = disagreement + (c.sigma_mu * spread if intact else 0.0)
        z = _relax(c, z, _z_step(c, z, disagreement, trial_disagreement))
        mu, p = _next_mu_and_p(c, mu, trial_mu, p)
    c.mu, c.offered_mu, c.z, c.p_mw = mu, mu, z, p
    c.iteration += iterations


@kernel
def sdpd_half_round(bank: Bank, c: Record) -> None:
    """(SYN). A round takes two exchanges: μ and z, then μ̃."""
    degree, mu_sum, z_sum = neighbour_sums(bank, c)
    disagreement = degree * c.offered_mu - mu_sum
    if c.exchange % 2 == 0:
        balance = degree * c.z - z_sum + c.cost_scale * mismatch_mw(c, c.p_mw)
        c.offered_mu = _mu_step(c, c.mu, disagreement, balance)
        c.disagreement = disagreement
    else:
        c.z = _relax(c, c.z, _z_step(c, c.z, c.disagreement, disagreement))
        c.mu, c.p_mw = _next_mu_and_p(c, c.mu, c.offered_mu, c.p_mw)
        c.offered_mu = c.mu
        c.iteration += 1

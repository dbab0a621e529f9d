"""The laws against the paper's compact form, written out here with matrices."""

from types import SimpleNamespace

import numpy as np
import pytest
from support import SIX

import tickgrid
from mg_common.channels import PLANT_FRAME
from mg_control.runtime.comms.links import receive, release
from mg_control.runtime.compiling.layout import own_layout
from mg_control.runtime.controllers import Controllers
from mg_control.runtime.cycle import run_cycle
from mg_control.runtime.sensing import receive_frame
from mg_control.theorem import certify, eta_bound
from mg_scenario.resolve.system import resolve

STEPS = {"sigma_mu": 0.07, "sigma_z": 0.05, "sigma_g": 0.3, "eta": 0.6}
PERIOD_NS = 20_000_000
# A triangle and a square, so that some two-hop peers are neighbours and some have two paths.
LINKS = [(1, 2), (2, 3), (1, 3), (3, 4), (4, 5), (5, 6), (3, 6)]


def system_for(law, steps):
    links = [{"between": [f"mg{one}", f"mg{other}"]} for one, other in LINKS]
    settings = {
        "control": {"algorithm": law, "steps": steps, "safeguards": False},
        "communication": {"topology": "none", "delay_ms": 0, "links": links},
        "microgrids.*.rate_hz": 50,
        "microgrids.*.timer_hz": 50,
    }
    return resolve(tickgrid.load_scenario(SIX, settings))


def laplacian():
    incidence = np.array([np.eye(6)[one - 1] - np.eye(6)[other - 1] for one, other in LINKS])
    return incidence.T @ incidence


def random_state(system, seed):
    draw = np.random.default_rng(seed)
    p_mw = draw.uniform(0, 1, 6) * system.problem.p_max_kw / 1000
    return np.array([draw.normal(-0.06, 0.2, 6), draw.normal(0, 0.05, 6), p_mw])


def step_by_code(system, state, cycles):
    """Sets every controller's state and its peers' caches, then runs their cycles together."""
    core = Controllers(system.controllers, system.scenario.laws)
    control, (mu, z, p_mw) = core.control, state
    own, inbox = (
        control.law_fields.view(own_layout(system.scenario.law)).ravel(),
        control.peers["received"],
    )
    control.controllers["price"], own["z"], control.controllers["setpoint_kw"] = -mu, z, 1000 * p_mw
    if "sent_mu" in own.dtype.names:
        own["sent_mu"] = mu
    pairs = [(core.units[config.name], core.units[peer.name]) for config, peer in core.pairs]
    senders = [other for _, other in pairs]
    inbox["mu"], inbox["z"] = mu[senders], z[senders]
    inbox["mismatch_kw"] = (1000 * p_mw - system.start.demand_kw)[senders]
    measured = PLANT_FRAME.blank([()] * 6)
    measured["measurement"]["demand_kw"] = system.start.demand_kw
    for now_ns in range(PERIOD_NS, (cycles + 1) * PERIOD_NS, PERIOD_NS):
        for index, pair in enumerate(pairs):
            while control.peers["next_due_ns"][index] <= now_ns:
                message = control.queue[release(control, index)]
                receive(control, pairs.index(pair[::-1]), message, np.zeros(0), now_ns)
        for unit in range(6):
            receive_frame(control, unit, measured[unit], now_ns)
            run_cycle(control, unit, now_ns)
    assert (control.controllers["iteration"] == 1).all()
    return np.array(
        [-control.controllers["price"], own["z"], control.controllers["setpoint_kw"] / 1000]
    )


def step_by_matrices(system, state):
    (mu, z, p), problem, lap = state, system.problem, laplacian()
    demand = system.start.demand_kw / 1000
    mu_trial = mu + STEPS["sigma_mu"] * (-lap @ mu + lap @ z + p - demand)
    z_trial = z + STEPS["sigma_z"] * (-2 * lap @ mu_trial + lap @ mu)
    descent = p - STEPS["sigma_g"] * (problem.a * p + problem.b + 2 * mu_trial - mu)
    p_trial = np.clip(descent, problem.p_min_kw / 1000, problem.p_max_kw / 1000)
    return state + STEPS["eta"] * (np.array([mu_trial, z_trial, p_trial]) - state)


@pytest.mark.parametrize(("law", "cycles"), [("sdpd", 2), ("asdpd", 1)])
def test_one_step_equals_the_compact_form(law, cycles):
    system = system_for(law, STEPS)
    for seed in range(20):
        state = random_state(system, seed)
        ours, theirs = step_by_code(system, state, cycles), step_by_matrices(system, state)
        np.testing.assert_allclose(ours, theirs, atol=1e-12, rtol=0)


def test_certified_steps_make_the_operator_averaged_in_the_phi_norm():
    system = system_for("sdpd", "certified")
    steps, facts = (
        SimpleNamespace(**system.gains),
        certify(system.tuning, system.scenario.law, system.gains),
    )
    eye, zero, lap = np.eye(6), np.zeros((6, 6)), laplacian()
    phi = np.block(
        [
            [eye / steps.sigma_mu, lap, eye],
            [lap, eye / steps.sigma_z, zero],
            [eye, zero, eye / steps.sigma_g],
        ]
    )
    assert np.linalg.eigvalsh(phi)[0] == pytest.approx(facts.kappa)
    assert facts.kappa > 1 / (2 * facts.zeta)
    assert not facts.gaps
    alpha = 2 * facts.kappa * facts.zeta / (4 * facts.kappa * facts.zeta - 1)
    units = np.array([steps.cost_scale, steps.cost_scale, np.ones(6)])

    def operator(state):
        return state + (step_by_code(system, state, 2) - state) / steps.eta

    def squared_norm(difference):
        scaled = (difference / units).ravel()
        return scaled @ phi @ scaled

    for seed in range(100):
        x, y = random_state(system, seed), random_state(system, 1000 + seed)
        moved = operator(x) - operator(y)
        slack = (1 - alpha) / alpha * squared_norm(x - y - moved)
        assert squared_norm(moved) <= squared_norm(x - y) - slack


@pytest.mark.parametrize(("chi", "bound"), [(1800, 6.8e-4), (90_000, 1.4e-5)])
def test_the_bound_on_eta_at_the_papers_rates(chi, bound):
    assert eta_bound(1 / 16, 8.000001, chi, 6) == pytest.approx(bound, rel=0.03)


def test_the_largest_certified_delay_is_where_the_certificate_ends():
    steps = {"sigma_mu": 0.05, "sigma_z": 0.05, "sigma_g": 0.05, "eta": 1e-4}

    def facts(delay_ms):
        settings = {"control": {"algorithm": "asdpd", "steps": steps}}
        settings |= {"microgrids.*.rate_hz": 10_000, "communication.delay_ms": delay_ms}
        system = resolve(tickgrid.load_scenario(SIX, settings))
        return certify(system.tuning, system.scenario.law, system.gains)

    limit_ms = facts(20).max_delay_ms
    assert not facts(0.99 * limit_ms).gaps
    assert facts(1.01 * limit_ms).gaps == ["η is above its bound"]

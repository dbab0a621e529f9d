"""A host's file, the neighbours' agreement and their clocks, for `tickgrid control`."""

import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from sites import saved, site_data
from support import LEAKY, ROOT

from mg_bringup.site.agreement import Agreement, law_identity, objective_identity
from mg_bringup.site.clocks import NeighbourClock
from mg_bringup.site.system import unit_system
from mg_common.dds import domains
from mg_common.errors import InputError
from mg_common.member import Member
from mg_common.units import NS_PER_MS, NS_PER_S
from mg_control.runtime.finding import users_law

GAINS = {"sigma_mu": 1e-3, "sigma_g": 2e-5, "eta": 1, "cost_scale": 0.02}


def own_file(**changes):
    """East's file, with neither the costs nor the devices of the others."""
    data = site_data() | changes
    del data["duration_s"]
    for unit in data["microgrids"][1:]:
        del unit["cost"], unit["device"]
    return saved(data, "east.yaml")


def controller(file, overrides=None):
    system, index = unit_system(file, overrides or {}, "East")
    return system.controllers[index]


@pytest.mark.parametrize(
    "control",
    [{"gains": GAINS}, {"algorithm": "dapi", "gains": {"gain": 0.1, "averaging_per_s": 2}}],
)
def test_a_file_without_the_others_costs_gives_the_same_controller(control):
    whole = controller(saved(site_data() | {"control": control}))
    own = controller(own_file(control=control))
    assert (own.settings, own.peers, own.cost_a) == (whole.settings, whole.peers, 0.8)
    # Its own cost runs from 0.018 to 0.09, which the published range must not give away.
    assert (own.price_floor, own.price_cap) == (0, 0.125)


def test_sharing_by_rating_needs_no_cost_and_no_neighbour_that_sends_prices():
    control = {"objective": "proportional"}
    whole = controller(saved(site_data() | {"control": control}))
    system, index = unit_system(own_file(control=control), {}, "East")
    assert system.controllers[index] == whole
    assert whole.cost_a == 1000 / whole.p_max_kw
    priced, _ = unit_system(saved(site_data()), {}, "East")
    identities = [objective_identity(x.plant.description) for x in (system, priced)]
    assert identities[0] != identities[1]


@pytest.mark.parametrize("gains", ["auto", GAINS | {"gap_burden": 2}])
def test_gains_that_would_follow_from_a_missing_cost_are_refused(gains):
    with pytest.raises(InputError, match=r"east.yaml.*control.gains.*west, north"):
        controller(own_file(control={"gains": gains}))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--unit", "west"], "microgrids[1].cost"),
        (["--unit", "west", "--set", "microgrids.west.cost.a=1"], "microgrids[1].device"),
        (["--unit", "eats"], "east"),
        (["--unit", "east", "--set", "microgrids.west.external=true"], "external"),
        (["--unit", "east", "--interface", "127.0.0.1"], "--peers"),
        (["--unit", "east", "--log-level", "loud"], "debug"),
        (["--unit", "east", "--state", "east.yaml"], "--state"),
    ],
)
def test_bad_input_starts_nothing(cli, options, words):
    file = own_file(control={"gains": GAINS})
    assert words in cli("control", file, "--state", "state", *options, code=2).err


@pytest.mark.parametrize("law", ["agc", "reckoning"])
def test_a_law_that_compares_clocks_is_refused(law):
    with pytest.raises(InputError, match=rf"control.algorithm: {law} .*clock"):
        controller(saved(site_data()), {"control.algorithm": law})


def test_a_users_law_that_may_send_its_time_is_refused_unless_it_says_otherwise():
    source = """import tickgrid
class Timed(tickgrid.Law):
    {}
    class Message:
        at_s: float
    def step(self, unit, neighbours):
        for other in neighbours:
            other.sending.at_s = unit.time_s
"""
    Path("timed.py").write_text(source.format(""))
    Path("declared.py").write_text(source.format("needs_common_clock = False"))
    file, plain = saved(site_data()), {"control.compiled": False}
    with pytest.raises(InputError, match="needs_common_clock"):
        controller(file, plain | {"control.algorithm": "timed.py"})
    assert len(controller(file, plain | {"control.algorithm": "declared.py"}).peers) == 2


def test_a_site_adds_no_delay_or_loss_but_allows_for_them():
    file = saved(site_data() | {"communication": {"delay_ms": [100, 300], "loss": 0.2}})
    for peer in controller(file).peers:
        assert (peer.delay_high_ms, peer.loss) == (0, 0)
        assert peer.receive_deadline_ms > 400


def test_a_users_law_is_compared_by_its_code():
    source = Path(LEAKY).read_text()
    same = law_identity(users_law("a.py", source))
    assert law_identity(users_law("b.py", f"# Ours.\n\n{source}")) == same
    assert law_identity(users_law("a.py", f"{source}\nEXTRA = 1\n")) != same


EAST = Member("east", "1", 0, "rtasdpd", ["mu"], 50, ["west", "north"], [1, 2], True, False, False)
WEST = replace(EAST, unit="west", process="2", neighbours=["east"], price_range=[0.5, 1.5])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"law": "dapi"}, "dapi"),
        ({"message": ["mu", "z"]}, "mu, z"),
        ({"nominal_hz": 60}, "60 Hz"),
        ({"neighbours": ["north"]}, "no link with east"),
    ],
)
def test_a_neighbour_that_disagrees_is_named_and_ignored_until_it_agrees(changes, words):
    agreement = Agreement(controller(saved(site_data())), EAST)
    agreement.hear(replace(WEST, **changes), 0)
    assert not agreement.usable
    assert any("west" in x and words in x for x in agreement.complaints(1, ""))
    agreement.hear(replace(WEST, writes_devices=False), 2)
    assert agreement.usable == {"west"}
    assert not any("west" in x for x in agreement.complaints(3, ""))


def test_the_range_of_prices_covers_the_members_that_are_present():
    agreement = Agreement(controller(saved(site_data())), EAST)
    agreement.hear(WEST, 0)
    agreement.hear(replace(WEST, unit="far", price_range=[3, 9]), 5)
    assert agreement.price_range(6) == (0.5, 9)
    assert agreement.price_range(12) == (1, 9)
    assert agreement.price_range(20) == (1, 2)


@pytest.mark.parametrize("seed", range(20))
def test_a_neighbours_clock_shows_a_backlog_and_follows_drift_and_restarts(seed):
    random = np.random.default_rng(seed)
    clock = NeighbourClock()
    offset_ns, rate = random.integers(-(10**15), 10**15), 1 + random.uniform(-1e-3, 1e-3)

    def age_ms(sent_ns, arrival_ns):
        stamp_ns = int(sent_ns * rate) + offset_ns
        return (arrival_ns - clock.own_time_ns(stamp_ns, arrival_ns)) / NS_PER_MS

    def steady_ages_ms(from_s, count):
        sent_ns = from_s * NS_PER_S + 100 * NS_PER_MS * np.arange(count)
        return np.array([age_ms(x, x + random.integers(5, 25) * NS_PER_MS) for x in sent_ns])

    ages_ms = steady_ages_ms(0, 2000)
    assert 0 <= ages_ms.min() <= ages_ms.max() < 21
    assert age_ms(201 * NS_PER_S, 230 * NS_PER_S) == pytest.approx(29_000, abs=50)
    assert steady_ages_ms(230, 20).max() < 60
    offset_ns += random.choice([-1, 1]) * 500 * NS_PER_S
    assert steady_ages_ms(232, 20)[7:].max() < 21


def test_a_site_and_a_run_keep_out_of_each_others_domain():
    namespace = "/only_this_test"
    first, run = domains.claim_domain(namespace)
    second, member = domains.join_site(namespace, spans_hosts=False)
    with pytest.raises(InputError, match="ROS_DOMAIN_ID"):
        domains.join_site(namespace, spans_hosts=True)
    run.close()
    third, other_member = domains.join_site(namespace, spans_hosts=False)
    with member, other_member, pytest.raises(InputError, match="tickgrid control"):
        domains.claim_domain(namespace, 1)
    assert (first, second, third) == (0, 1, 1)


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd-analyze")
@pytest.mark.parametrize("name", ["tickgrid-control@.service", "tickgrid-record.service"])
def test_systemd_accepts_the_units(name):
    done = subprocess.run(
        ["systemd-analyze", "verify", ROOT / "config" / name], capture_output=True
    )
    assert done.returncode == 0
    assert b"tickgrid" not in done.stderr + done.stdout

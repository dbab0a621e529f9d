"""Grids whose cheap units are full while the next is far dearer."""

import numpy as np
import pandapower
import pandapower.networks
import pytest
from support import FAULTS, event, generation, optimum_by_scipy, summary_of, unit, warned

import tickgrid
from mg_control.laws._supply import supply_curve
from mg_scenario.resolve.system import resolve

MENDED = pytest.mark.parametrize("law", ["rtasdpd", "reckoning"])


def tiers(seed, most=8):
    """Two or three tiers, each 2 to 5 times dearer, and a load that crosses a jump both ways."""
    draw = np.random.default_rng(seed)
    count, size_kw = int(draw.integers(2, most + 1)), 10 ** draw.uniform(1, 5)
    levels = min(count, int(draw.integers(2, 4)))
    tier = np.sort([*range(levels), *draw.integers(0, levels, count - levels)])
    high_kw = size_kw * draw.uniform(0.3, 3, count)
    b = (40 * np.cumprod(draw.uniform(2, 5, levels)))[tier] * draw.uniform(0.97, 1.03, count)
    a = 1000 * b * draw.uniform(0.02, 0.15, count) / high_kw
    edge_kw = high_kw[tier <= draw.integers(levels - 1)].sum()
    below_kw, above_kw = min(edge_kw, high_kw.sum() - edge_kw) * draw.uniform(0.02, 0.3, 2)
    loads_kw, order = (edge_kw - below_kw) * high_kw / high_kw.sum(), draw.permutation(count)
    scenario = {
        "duration_s": 61,
        "plant": {"step_ms": 2},
        "microgrids": [
            {
                "name": f"m{i}",
                "cost": {"a": a[i], "b": b[i]},
                "p_max_kw": high_kw[i],
                "load_kw": loads_kw[i],
            }
            for i in order
        ],
        "events": [
            {"at_s": at_s, "type": "load_step", "bus": "all", "kw": sign * (below_kw + above_kw)}
            for at_s, sign in ((1, 1), (31, -1))
        ],
    }
    return scenario, optimum_by_scipy(a, b, 0 * high_kw, high_kw, edge_kw + above_kw)[order]


def slowest_s(summary):
    times_s = [stage[key] for stage in summary["stages"] for key in ("settling_s", "dispatch_s")]
    return np.inf if None in times_s else max(times_s)


@pytest.mark.slow
@MENDED
@pytest.mark.parametrize("name", ["price_gap.csv", "slack_limit_9999.m", "gb.json"])
def test_imported_grids_settle(cli, law, name):
    if name == "gb.json":
        pandapower.to_json(pandapower.networks.GBreducednetwork(), name)
    cli(
        "import",
        name if name == "gb.json" else FAULTS / name,
        "--approximate-costs",
        "--out",
        "grid.yaml",
    )
    assert slowest_s(summary_of("grid.yaml", {"control.algorithm": law})) < 5


@pytest.mark.slow
@MENDED
def test_random_tiers_settle_within_ten_seconds(law):
    for seed in range(60):
        scenario, optimal_kw = tiers(seed)
        summary = summary_of(scenario, {"control.algorithm": law})
        assert slowest_s(summary) < 10, seed
        assert generation(summary["stages"][1]) == pytest.approx(
            optimal_kw, abs=1e-4 * optimal_kw.sum()
        )


@MENDED
def test_long_delays_and_noise_do_not_make_it_chatter(law):
    for seed in (15, 38, *range(10)):
        settings = {"control.algorithm": law, "communication.delay_ms": 500}
        assert slowest_s(summary_of(tiers(seed)[0], settings)) < 25, seed
        run = tickgrid.simulate(tiers(seed)[0], settings | {"plant.noise.frequency_hz": 0.002})
        assert abs(run.frequency_hz[run.time_s > 55] - 50).max() < 0.005, seed


@pytest.mark.parametrize("law", ["rtasdpd", "reckoning", "dapi"])
def test_without_the_safeguard_it_stalls_and_says_why(cli, law):
    cli("import", FAULTS / "price_gap.csv", "--out", "grid.yaml")
    settings = {"control.algorithm": law, "control.safeguards.cross_price_gaps": False}
    summary = summary_of("grid.yaml", settings)
    assert summary["verdict"]["holds"] is False
    assert warned(
        summary, "stalled at a jump in the merit order", "must reach 280", "cross_price_gaps"
    )


@MENDED
def test_a_gap_that_a_trip_opens_is_named(law):
    microgrids = [
        unit(name, "ideal", kw, cost={"a": 1000 / kw, "b": b}, load_kw=33)
        for name, kw, b in (("cheap", 100, 10), ("middle", 2000, 50), ("dear", 100, 200))
    ]
    events = [event(0.5, "generator_off", "middle"), event(2, "load_step", "cheap", 4)]
    scenario = {"duration_s": 12, "microgrids": microgrids, "events": events}
    assert warned(summary_of(scenario, {"control.algorithm": law}), "stalled", "are off")


def test_the_supply_curve_rises_and_is_never_shorter_than_the_supply_along_it():
    for seed in range(20):
        system = resolve(tickgrid.load_scenario(tiers(seed, most=150)[0]))
        curve = supply_curve(system.tuning, 4.0)
        supply_mw = system.problem.response_kw(curve["knot_price"]).sum(axis=1) / 1000
        assert curve["knots"] <= 32
        assert (np.diff(curve["knot_price"]) > 0).all()
        assert (np.diff(curve["knot_mw"]) > np.diff(supply_mw) * (1 - 1e-6)).all()

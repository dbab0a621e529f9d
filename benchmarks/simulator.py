"""The simulator on the paper's case, beside tvopt and ANDES in the same run."""

import logging
import time

import andes
import numpy as np
from timing import describe_machine, median_s
from tvopt import costs, distributed_solvers, networks

import tickgrid

DURATION_S = 14
TVOPT_ITERATIONS = 2000


def tvopt_updates_per_s(run: tickgrid.Run) -> float:
    """The speed of tvopt's PG-EXTRA on the dual of the same problem and ring, with no plant.

    The limits do not bind at the first stage's demand, so each unit's dual cost is quadratic.
    """
    a, b = np.array([(m.cost.a, m.cost.b) for m in run.scenario.microgrids]).T
    share_mw = run.generation_kw[0].mean() / 1000
    duals = [costs.Quadratic_1D(1 / ai, -bi / ai - share_mw) for ai, bi in zip(a, b, strict=True)]
    problem = {
        "f": costs.SeparableCost(duals),
        "network": networks.Network(networks.circle_graph(6)),
    }

    def solve() -> np.ndarray:
        return distributed_solvers.pg_extra(problem, 0.2, num_iter=TVOPT_ITERATIONS)

    np.testing.assert_allclose(solve().ravel(), run.marginal_cost[0], rtol=1e-6)
    return 6 * TVOPT_ITERATIONS / median_s(solve, 5)


def andes_s(case: str, trip: bool) -> float:
    """How long ANDES's time-domain run takes, without loading, code generation or power flow."""
    system = andes.load(andes.get_case(case), setup=False, no_output=True, default_config=True)
    if trip:
        system.add("Toggle", {"model": "Line", "dev": system.Line.idx.v[2], "t": 2})
    system.setup()
    system.PFlow.run()
    system.TDS.config.tf, system.TDS.config.no_tqdm = DURATION_S, 1
    started_s = time.perf_counter()
    if not system.TDS.run():
        raise RuntimeError(f"ANDES did not finish {case}")
    return time.perf_counter() - started_s


def main() -> None:
    describe_machine()
    run = tickgrid.simulate("paper")
    iterations = sum(x["iterations"] for x in tickgrid.summarize(run)["controllers"].values())
    ours_s = median_s(lambda: tickgrid.simulate("paper"), 31)
    ours_per_s, theirs_per_s = iterations / ours_s, tvopt_updates_per_s(run)
    print(f"simulate('paper'): {ours_s * 1000:.1f} ms, {DURATION_S / ours_s:.0f} times real time")
    print(f"  {iterations:,} iterations, {ours_per_s:,.0f} updates a second")
    print(f"tvopt pg_extra: {theirs_per_s:,.0f} a second; ratio {ours_per_s / theirs_per_s:.0f}")
    detailed_s = median_s(lambda: tickgrid.simulate("paper", {"plant.model": "detailed"}), 7)
    print(f"the detailed model: {detailed_s:.2f} s, {DURATION_S / detailed_s:.0f} times real time")
    andes.config_logger(logging.ERROR, file=False)
    for case, trip in (("ieee14/ieee14_linetrip.xlsx", False), ("ieee39/ieee39_full.xlsx", True)):
        theirs_s = sorted(andes_s(case, trip) for _ in range(3))[1]
        print(
            f"ANDES {case}: {DURATION_S / theirs_s:.1f}× real time; ratio {theirs_s / ours_s:.0f}"
        )


if __name__ == "__main__":
    main()

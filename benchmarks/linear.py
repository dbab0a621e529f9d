"""How long `linearize` takes, beside a simulation of the same scenario."""

from functools import partial

from grids import feeders
from timing import describe_machine, median_s

import tickgrid

CASES = {  # the scenario, its overrides, and the repeats
    "paper": ("paper", {}, 15),
    "paper, dq model": ("paper", {"plant.model": "detailed"}, 3),
    "100 units": (feeders(100), {}, 1),
}

if __name__ == "__main__":
    describe_machine()
    for label, (scenario, overrides, repeats) in CASES.items():
        model = tickgrid.linearize(scenario, overrides)
        linear_s = median_s(
            partial(tickgrid.linearize, scenario, overrides), repeats, warm_up=False
        )
        simulated_s = median_s(partial(tickgrid.simulate, scenario, overrides), repeats)
        print(
            f"{label:16} {len(model.states):5,} states in {linear_s:6.2f} s, which is "
            f"{linear_s / simulated_s:4.1f} simulations, with an error of {model.error:.0e}"
        )
    print("The ten rightmost modes of the last:", model.eigenvalues[:10].round(4))

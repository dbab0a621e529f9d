"""The simulator beside another install of Tickgrid, such as the last release, by turns.

python benchmarks/against.py OTHER_VENV/bin/python
"""

import json
import os
import subprocess
import sys

from scale import feeders
from timing import describe_machine, median_s

import tickgrid

ROUNDS = 9
CASES = {"paper": 21, "100": 3, "1000": 1}  # and the repeats in each round


def time_s(python: str, case: str) -> float:
    own = ("LD_LIBRARY_PATH", "_ROS_WHEELS_BOOTSTRAP_COMPLETE")
    environment = {name: value for name, value in os.environ.items() if name not in own}
    return json.loads(subprocess.check_output([python, __file__, "--one", case], env=environment))


def main(other: str) -> None:
    describe_machine()
    for case in CASES:
        pairs = [(time_s(sys.executable, case), time_s(other, case)) for _ in range(ROUNDS)]
        ours_s, theirs_s = map(min, zip(*pairs, strict=True))  # noise only ever adds
        print(f"{case}: {ours_s:.4f} s against {theirs_s:.4f} s; ratio {ours_s / theirs_s:.2f}")


if __name__ == "__main__":
    if sys.argv[1] == "--one":
        scenario = feeders(int(sys.argv[2])) if sys.argv[2].isdecimal() else sys.argv[2]
        print(median_s(lambda: tickgrid.simulate(scenario), CASES[sys.argv[2]]))
    else:
        main(sys.argv[1])

"""How many runs that hold in another install, such as the last release, fail in this one.

python benchmarks/false_alarms.py OTHER_VENV/bin/python [COUNT]

A run counts only if it also holds there when it is ten times as long. That install needs pytest.
"""

import json
import subprocess
import sys
from collections import Counter
from itertools import islice
from pathlib import Path
from typing import Any

import tickgrid

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from feeders import random_system
from mixed_systems import mixed_system

FAMILIES = {
    "mixed systems": mixed_system,
    # With the default requirements, since an earlier release refuses keys that it does not know.
    "feeders": lambda seed: random_system(seed) | {"requirements": {}},
}


def verdict_of(scenario: dict[str, Any]) -> dict[str, Any]:
    return dict(tickgrid.summarize(tickgrid.simulate(scenario))["verdict"])


def keeps_holding(scenario: dict[str, Any]) -> bool:
    longer = scenario | {"duration_s": 10 * scenario["duration_s"]}
    try:
        return all(verdict_of(x)["holds"] for x in (scenario, longer))
    except tickgrid.InputError:
        return False


def seeds_that_hold(family: str, wanted: int) -> list[int]:
    seeds = (seed for seed in range(10 * wanted) if keeps_holding(FAMILIES[family](seed)))
    return list(islice(seeds, wanted))


def compare(family: str, seeds: list[int]) -> None:
    results: Counter[bool | None] = Counter()
    for seed in seeds:
        verdict = verdict_of(FAMILIES[family](seed))
        results[verdict["holds"]] += 1
        if not verdict["holds"]:
            print(f"seed {seed}: {verdict['reason']}", flush=True)
    print(f"Of {len(seeds)} {family}, {results[False]} fail, and {results[None]} have no verdict.")


def main(other: str, wanted: str = "500") -> None:
    for family in FAMILIES:
        seeds = subprocess.check_output([other, __file__, "--seeds", family, wanted])
        compare(family, json.loads(seeds))


if __name__ == "__main__":
    if sys.argv[1] == "--seeds":
        print(json.dumps(seeds_that_hold(sys.argv[2], int(sys.argv[3]))))
    else:
        main(*sys.argv[1:])

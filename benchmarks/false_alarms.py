"""How many runs that rightly hold in another install, such as the last release, fail in this one.

python benchmarks/false_alarms.py OTHER_VENV/bin/python [COUNT]

A run rightly holds if it also holds there when it is ten times as long.
"""

import json
import subprocess
import sys
from collections import Counter
from itertools import count, islice
from pathlib import Path
from typing import Any

import tickgrid

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from mixed_systems import mixed_system


def verdict_of(scenario: dict[str, Any]) -> dict[str, Any]:
    return dict(tickgrid.summarize(tickgrid.simulate(scenario))["verdict"])


def rightly_holds(seed: int) -> bool:
    scenario = mixed_system(seed)
    longer = scenario | {"duration_s": 10 * scenario["duration_s"]}
    try:
        return all(verdict_of(x)["holds"] for x in (scenario, longer))
    except tickgrid.InputError:
        return False


def compare(seeds: list[int]) -> None:
    results: Counter[bool | None] = Counter()
    for seed in seeds:
        verdict = verdict_of(mixed_system(seed))
        results[verdict["holds"]] += 1
        if not verdict["holds"]:
            print(f"seed {seed}: {verdict['reason']} ({mixed_system(seed)['title']})", flush=True)
    print(f"Of {len(seeds)}, {results[False]} fail, and {results[None]} have no verdict.")


if __name__ == "__main__":
    wanted = sys.argv[2] if sys.argv[2:] else "500"
    if sys.argv[1] == "--seeds":
        print(json.dumps(list(islice(filter(rightly_holds, count()), int(wanted)))))
    else:
        compare(json.loads(subprocess.check_output([sys.argv[1], __file__, "--seeds", wanted])))

"""This install beside another, such as the last release, by turns.

python benchmarks/against.py OTHER_VENV/bin/python [ROW ...], with the rows in ROWS
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from unittest import mock

from grids import feeders
from timing import cost_of, describe_machine, environment_for, median_s

Figures = dict[str, float]
"""Measured values by their labels. Less is better."""


def simulator(case: str, python: str) -> Figures:
    command = [python, __file__, "--simulate", case]
    time_s = float(subprocess.check_output(command, env=environment_for(python)))
    return {f"simulate, {case} (s)": time_s}


def whole_command(python: str) -> Figures:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "large.yaml").write_text(json.dumps(feeders(1000) | {"record_hz": None}))
        time_s, _ = cost_of("sim", "large.yaml", folder=folder, python=python)
    return {"tickgrid sim with 1,000 (s)": time_s}


def command(label: str, arguments: str, python: str) -> Figures:
    with tempfile.TemporaryDirectory() as folder:
        time_s, _ = cost_of(*arguments.split(), folder=folder, python=python)
    return {f"{label} (s)": time_s}


def first_run(python: str) -> Figures:
    """Times `run` and then `sim` from an empty cache, less the 14 s of the run itself."""
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.dict(os.environ, XDG_CACHE_HOME=folder),
    ):
        run_s, sim_s = (
            cost_of(x, "paper", folder=folder, python=python)[0] for x in ("run", "sim")
        )
    return {"first run (s)": run_s - 14, "first sim (s)": sim_s, "both (s)": run_s - 14 + sim_s}


def real_time(python: str) -> Figures:
    from live import watch_paper  # the other install runs this file too, and may lack psutil

    live = watch_paper(python, 14)
    return {"start-up (s)": live.start_s, "live (cores)": live.cores, "PSS (MB)": live.total_pss_mb}


def lockstep(python: str) -> Figures:
    with tempfile.TemporaryDirectory() as folder:
        cost_of("run", "paper", "--clock", "lockstep", "--out", "run", folder=folder, python=python)
        return {"lockstep (s)": json.loads(Path(folder, "run/summary.json").read_text())["wall_s"]}


# Each with its number of rounds.
ROWS: dict[str, tuple[Callable[[str], Figures], int]] = {
    "paper": (partial(simulator, "paper"), 7),
    "study": (partial(simulator, "study"), 5),
    "sim-paper": (partial(command, "tickgrid sim paper", "sim paper"), 5),
    "sweep": (partial(command, "a sweep of 200", "sweep paper --seeds 200"), 2),
    "first": (first_run, 1),
    "5000": (partial(simulator, "5000"), 2),
    "sim": (whole_command, 3),
    "live": (real_time, 3),
    "lockstep": (lockstep, 3),
}


def main(other: str, *chosen: str) -> None:
    describe_machine()
    for measure, rounds in (ROWS[name] for name in chosen or ROWS):
        pairs = [(measure(sys.executable), measure(other)) for _ in range(rounds)]
        for label in pairs[0][0]:
            # The best round, since noise only ever adds.
            ours, theirs = (min(pair[side][label] for pair in pairs) for side in (0, 1))
            print(
                f"{label}: {ours:.4g} against {theirs:.4g}; ratio {ours / theirs:.2f}", flush=True
            )


def simulate(case: str) -> float:
    import tickgrid  # only here, or this process would share pages with the graph

    if case == "paper":
        return median_s(lambda: tickgrid.simulate(case), 21)
    if case == "study":
        return median_s(lambda: tickgrid.summarize(tickgrid.simulate("paper")), 21)
    tickgrid.simulate("paper")
    scenario = feeders(int(case))
    return median_s(lambda: tickgrid.simulate(scenario), 1, warm_up=False)


if __name__ == "__main__":
    if sys.argv[1] == "--simulate":
        print(simulate(sys.argv[2]))
    else:
        main(*sys.argv[1:])

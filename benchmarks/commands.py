"""Whole commands, from the shell's point of view, once the kernels are compiled."""

import tempfile

from timing import cost_of, describe_machine

SWEEP = ["--vary", "communication.delay_ms=5,10,20,40,[20,80],80,160,[100,400],320,640"]
SWEEP += ["--vary", "communication.loss=0,0.1,0.2,0.3", "--seeds", "5"]


def main() -> None:
    describe_machine()
    with tempfile.TemporaryDirectory() as folder:
        cost_of("sim", "paper", "--out", "short", folder=folder)
        cost_of("sim", "paper", "--set", "duration_s=140", "--out", "long", folder=folder)
        for label, repeats, arguments in [
            ("sim paper", 5, ["sim", "paper"]),
            ("sim paper --no-figures", 5, ["sim", "paper", "--no-figures"]),
            ("report, 14 s", 5, ["report", "short"]),
            ("report, 140 s", 3, ["report", "long"]),
            ("sweep of 200 runs", 1, ["sweep", "paper", *SWEEP]),
            ("margin paper", 1, ["margin", "paper"]),
            ("paper", 1, ["paper"]),
        ]:
            costs = sorted(cost_of(*arguments, folder=folder) for _ in range(repeats))
            time_s, memory_mb = costs[repeats // 2]
            print(f"{label}: {time_s:.2f} s, {memory_mb:.0f} MB")


if __name__ == "__main__":
    main()

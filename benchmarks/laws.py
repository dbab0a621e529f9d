"""A user's law beside the built-in one, and how each law copes with delay."""

from pathlib import Path

from timing import describe_machine, median_s

import tickgrid

USERS = str(Path(__file__).parents[1] / "examples" / "consensus.py")
STEP = {"at_s": 2, "type": "load_step", "microgrid": "mg2", "kw": 116.67}


def times_s(law: str, delay_ms: float, *, told: bool) -> str:
    delay = {"delay_ms": delay_ms} if told else {"delay_scale": delay_ms / 20}
    settings = {"control": {"algorithm": law}, "communication": delay}
    run = tickgrid.simulate("paper", settings | {"events": [STEP], "duration_s": 62})
    stage = tickgrid.summarize(run)["stages"][-1]
    return f"{stage['settling_s']}, {stage['dispatch_s']}"


def main() -> None:
    describe_machine()
    scenarios = [
        tickgrid.load_scenario("paper", {"control.algorithm": x}) for x in ("rtasdpd", USERS)
    ]
    rounds = [[median_s(lambda x=x: tickgrid.simulate(x), 11) for x in scenarios] for _ in range(5)]
    ours_s, users_s = map(min, zip(*rounds, strict=True))
    print(f"rtasdpd {ours_s * 1000:.1f} ms; as a user's file {users_s / ours_s:.2f} times that")
    laws = [
        ("reckoning", False),
        ("rtasdpd", False),
        *((x, True) for x in ("rtasdpd", "dapi", "agc")),
    ]
    print("delay |", " | ".join(f"{law}{', told' * told}" for law, told in laws))
    for delay_ms in (20, 200, 1000, 2000):
        print(delay_ms, "|", " | ".join(times_s(law, delay_ms, told=told) for law, told in laws))


if __name__ == "__main__":
    main()

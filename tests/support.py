"""Known answers and helpers that many tests share."""

import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq

import tickgrid

DATA = Path(__file__).parent / "data"
ROOT = Path(__file__).parents[1]
SIX = DATA / "six_on_one_bus.yaml"
THREE = DATA / "three_units.yaml"
CASCADE = DATA / "cascade.yaml"
FAULTS = DATA / "faults"
EXAMPLES = ROOT / "examples"
LEAKY = str(EXAMPLES / "leaky.py")
PAPERS_LAWS = ["rtasdpd", "asdpd", "sdpd", "rtsdpd"]
LAWS = [*PAPERS_LAWS, "reckoning"]
BLIND = ["asdpd", "sdpd"]  # to the losses
NAMES = [f"mg{number}" for number in range(1, 7)]
TICKGRID = [sys.executable, "-m", "mg_bringup"]

# From the paper's text.
PRINTED_KW = [
    [58.93, 46.94, 66.43, 59.95, 52.06, 55.09],
    [79.32, 63.60, 90.00, 81.82, 70.47, 75.08],
    [69.50, 55.46, 79.20, 70.97, 61.86, 65.04],
]
# The optimum at those totals, from an independent solver.
EXACT_KW = [
    [58.747, 46.997, 66.150, 59.996, 52.219, 55.291],
    [79.408, 63.526, 90.000, 82.035, 70.585, 74.737],
    [69.313, 55.450, 79.154, 71.267, 61.611, 65.235],
]


def campaign(whole, few):
    """Gives a test the `count` of its seeds: a few in `make test`, and all in `make test-all`."""
    counts = [few, pytest.param(whole, marks=pytest.mark.campaign)]
    return pytest.mark.parametrize("count", counts)


def summary_of(scenario, overrides=None):
    return tickgrid.summarize(tickgrid.simulate(scenario, overrides))


def generation(stage):
    return np.array(list(stage["generation_kw"].values()))


def event(at_s, kind, where, kw=None):
    place = (
        {"between": where.split()} if kind.startswith(("link", "line")) else {"microgrid": where}
    )
    return {"at_s": at_s, "type": kind, **place, **({} if kw is None else {"kw": kw})}


def warned(summary, *words):
    return any(all(word in warning for word in words) for warning in summary["warnings"])


def checks_of(summary):
    return {check["name"]: check for check in summary["verdict"]["checks"]}


def failed(summary):
    return {name for name, check in checks_of(summary).items() if check["holds"] is False}


def unit(name, source, p_max_kw=100, **keys):
    return {
        "name": name,
        "source": source,
        "cost": {"a": 1, "b": 0.01},
        "p_max_kw": p_max_kw,
    } | keys


def optimum_by_scipy(a, b, low_kw, high_kw, demand_kw):
    def offered_kw(price):
        return np.clip((price - b) / a * 1000, low_kw, high_kw)

    bracket = b.min() + (a * low_kw).min() / 1000 - 1, b.max() + (a * high_kw).max() / 1000 + 1
    return offered_kw(brentq(lambda x: offered_kw(x).sum() - demand_kw, *bracket, xtol=1e-15))


_DRAWING = ("sim", "run", "serve", "report", "sweep", "margin", "modes", "paper")


def command_line(arguments, figures=False):
    """The arguments as text. Drawing is slow, so only a test that asks for figures gets them."""
    words = list(map(str, arguments))
    draws = words and words[0] in _DRAWING
    return [words[0], "--no-figures", *words[1:]] if draws and not figures else words


def command(*arguments, code=0, figures=False, **options):
    words = [*TICKGRID, *command_line(arguments, figures)]
    done = subprocess.run(words, capture_output=True, text=True, timeout=400, **options)
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == code, done.stderr
    return done


def json_of(*arguments, **options):
    return json.loads(command(*arguments, "--json", **options).stdout)


def wait_for(condition, what, timeout_s=120, poll_s=0.02):
    give_up_s = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < give_up_s, f"gave up waiting for {what}"
        time.sleep(poll_s)
    return result


def assert_paper_result(summary):
    assert summary["status"] == "completed"
    for stage, printed_kw in zip(summary["stages"], PRINTED_KW, strict=True):
        np.testing.assert_allclose(generation(stage), printed_kw, atol=0.5, rtol=0)
        assert stage["dispatch_error_kw"] < 0.1
        assert stage["frequency_error_hz"] < 0.005
    step = summary["stages"][1]
    assert step["optimal_kw"]["mg3"] == 90
    assert -0.3 < step["nadir_hz"] < -0.2
    assert step["nadir_at"] == "mg2"
    assert step["settling_s"] < 4

"""At which link delay does the closed loop become unstable, and in which mode?

`tickgrid.linearize` gives the eigenvalues of the scenario `paper` under AGC with a fixed gain, for
each delay. Brent's method finds the delay at which the rightmost crosses the imaginary axis. A
simulation on each side of it checks that, through the verdict's own growth rate.
"""

from functools import cache

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import brentq

import tickgrid

CONTROL = {"algorithm": "agc", "gains": {"gain": 0.25}}
DELAYS_MS = np.arange(0, 801, 50)


def settings(delay_ms: float) -> dict:
    return {"control": CONTROL, "communication.delay_ms": delay_ms}


@cache
def model(delay_ms: float) -> tickgrid.LinearModel:
    return tickgrid.linearize("paper", settings(delay_ms))


def growth_per_s(delay_ms: float) -> float:
    return model(delay_ms).eigenvalues[0].real


def simulated_growth_per_s(delay_ms: float) -> float:
    run = tickgrid.simulate("paper", settings(delay_ms) | {"events": []})
    return tickgrid.summarize(run)["closed_loop"]["growth_per_s"]


rates_per_s = np.array([growth_per_s(x) for x in DELAYS_MS])
first_unstable = (rates_per_s > 0).argmax()
margin_ms = brentq(growth_per_s, *DELAYS_MS[first_unstable - 1 : first_unstable + 1], xtol=1)
critical = model(margin_ms)
print(f"The delay margin is {margin_ms:.0f} ms, at {critical.frequencies_hz[0]:.2f} Hz.")
print("In that mode:", {name: round(x, 2) for name, x in critical.participants(0).items()})
simulated = {x: simulated_growth_per_s(x) for x in DELAYS_MS[::2]}

figure, (plane, rates) = plt.subplots(1, 2, figsize=(8, 4.2), layout="constrained")
for delay_ms in DELAYS_MS:
    poles = model(delay_ms).eigenvalues
    shade = {"c": np.full(len(poles), delay_ms), "vmin": 0, "vmax": DELAYS_MS[-1]}
    points = plane.scatter(poles.real, poles.imag, s=14, marker="x", **shade)
plane.axvline(0, color="black", linewidth=0.8)
plane.set(xlabel="real part (1/s)", ylabel="imaginary part (rad/s)", xlim=(-3.5, 0.5), ylim=(-6, 6))
figure.colorbar(points, label="delay on every link (ms)")

rates.plot(DELAYS_MS, rates_per_s, color="#0072B2", label="rightmost eigenvalue")
rates.plot(simulated.keys(), simulated.values(), "o", color="#E69F00", label="simulated")
rates.axvline(margin_ms, color="black", linestyle=":", label=f"margin: {margin_ms:.0f} ms")
rates.axhline(0, color="black", linewidth=0.8)
rates.set(xlabel="delay on every link (ms)", ylabel="growth rate (1/s)")
rates.legend(loc="lower right")
figure.savefig("root_locus.png", dpi=100)

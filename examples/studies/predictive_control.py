"""Does it help predictive controllers to exchange their plans, when the links are slow?

The distributed MPC in predictive.py solves a bounded least-squares problem with SciPy in each
control cycle, and sends its planned incremental cost λ to its neighbours as an array. It runs the
scenario `paper` on links with 300 ms of delay: first with those plans, and then with each
neighbour's λ taken to stay as it was sent.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import tickgrid

LAW = Path(__file__).resolve().parents[1] / "predictive.py"
DELAY_MS = 300
TIMER_HZ = 10  # so the horizon of ten control cycles is 1 s


def simulate(uses_plans: int) -> tickgrid.Run:
    control = {"algorithm": str(LAW), "compiled": False, "gains": {"uses_plans": uses_plans}}
    overrides = {"communication.delay_ms": DELAY_MS, "microgrids.*.timer_hz": TIMER_HZ}
    return tickgrid.simulate("paper", {"control": control, **overrides})


runs = {"with the neighbours' plans": simulate(1), "with their last λ alone": simulate(0)}

figure, (upper, lower) = plt.subplots(2, sharex=True, figsize=(8, 5.4), layout="constrained")
styles = [("#56B4E9", "-"), ("#D55E00", "--")]
results = {}
for (name, run), (colour, line) in zip(runs.items(), styles, strict=True):
    assert run.optimal_kw is not None  # only a bag without its scenario has no optimum
    error_kw = np.abs(run.generation_kw - run.optimal_kw).max(axis=1)
    upper.plot(run.time_s, run.frequency_hz.mean(axis=1), color=colour, linestyle=line, label=name)
    lower.semilogy(run.time_s, error_kw, color=colour, linestyle=line)
    summary = tickgrid.summarize(run)
    stage = summary["stages"][1]  # from the first load step to the second
    checks = {check["name"]: check for check in summary["verdict"]["checks"]}
    failed = [name for name, check in checks.items() if not check["holds"]]
    growth_per_s = checks["stability"]["worst"]
    results[name] = {"failed": failed, "growth_per_s": growth_per_s, **stage}
    print(
        f"{name}: the frequency settles in {stage['settling_s']} s, the final dispatch error is"
        f" {stage['dispatch_error_kw']:.2f} kW, and the growth rate {growth_per_s:.2f}/s."
        f" Fails: {', '.join(failed) or 'none'}"
    )

upper.set(ylabel="mean frequency (Hz)")
lower.set(xlabel="time (s)", ylabel="largest dispatch error (kW)", ylim=(0.01, 100))
figure.legend(loc="outside upper center", ncols=2)
figure.savefig("predictive_control.png", dpi=100)

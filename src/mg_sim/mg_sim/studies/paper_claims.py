"""What the paper says of each study, beside what our runs show."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mg_analysis.metrics.summary import Summary, summarize
from mg_analysis.numbers import cell
from mg_analysis.signals.run import Run
from mg_analysis.signals.stages import measured_stages
from mg_sim.studies.recovery import distance, distance_from_rest, recovery_s

PRINTED_KW = [
    [58.93, 46.94, 66.43, 59.95, 52.06, 55.09],
    [79.32, 63.60, 90.00, 81.82, 70.47, 75.08],
    [69.50, 55.46, 79.20, 70.97, 61.86, 65.04],
]


@dataclass(frozen=True)
class Claim:
    study: str
    claim: str
    paper: str
    ours: str
    holds: bool


def _labelled(labels: Iterable[str], values: Iterable[float | None], spec: str, unit: str) -> str:
    return ", ".join(
        f"{label}: {'never' if value is None else f'{cell(value, spec)} {unit}'}"
        for label, value in zip(labels, values, strict=True)
    )


def _within(claim: str, study: str, limit_s: float, stage: Summary) -> Claim:
    seconds = stage["settling_s"]
    holds = seconds is not None and seconds <= limit_s
    return Claim(study, claim, f"{limit_s:g} s", f"{cell(seconds, '.2f', 'never')} s", holds)


def _rising(values: list[float | None]) -> bool:
    known = [np.inf if value is None else value for value in values]
    return known[-1] > known[0] and all(a <= b for a, b in pairwise(known))


def unequal_rates(run: Run) -> Iterator[Claim]:
    study = "rates"
    stages = summarize(run)["stages"]
    for stage, printed_kw in zip(stages, PRINTED_KW, strict=True):
        ours_kw = list(stage["generation_kw"].values())
        yield Claim(
            study,
            f"generation at {stage['end_s']:g} s, to 0.5 kW",
            _labelled(run.names, printed_kw, ".2f", "kW"),
            _labelled(run.names, ours_kw, ".2f", "kW"),
            bool(np.allclose(ours_kw, printed_kw, rtol=0, atol=0.5)),
        )
    off_kw = max(stage["dispatch_error_kw"] for stage in stages)
    yield Claim(
        study, "dispatch is optimal, to 0.1 kW", "identical", f"{off_kw:.3f} kW", off_kw < 0.1
    )
    _, up, down = stages
    lowest_hz, highest_hz = up["nadir_hz"], down["overshoot_hz"]
    claim = "nadir after the rise in load (calibrated)"
    yield Claim(study, claim, "-0.26 Hz", f"{lowest_hz:+.3f} Hz", abs(lowest_hz + 0.26) < 0.03)
    yield Claim(study, "the nadir is lowest at", "mg2", up["nadir_at"], up["nadir_at"] == "mg2")
    yield _within("settling time after the rise in load, to 5 mHz", study, 4.0, up)
    claim = "highest Δf after the drop in load"
    yield Claim(study, claim, "+0.1 Hz", f"{highest_hz:+.3f} Hz", round(highest_hz, 1) == 0.1)
    yield _within("settling time after the drop, to 5 mHz", study, 2.0, down)
    change_v = (run.dc_voltage_v - run.dc_voltage_v[0])[:, run.dc_voltage_v[0] > 0]
    _, during_up, during_down = (change_v[stage.rows] for stage in measured_stages(run))
    sag_v, swell_v = during_up.min(axis=0), during_down.max(axis=0)
    dc_names = [name for name, v in zip(run.names, run.dc_voltage_v[0], strict=True) if v > 0]
    yield Claim(
        study,
        "DC voltages of mg2 and mg5 sag, then swell",
        "slightly",
        ", then ".join(_labelled(dc_names, x, "+.1f", "V") for x in (sag_v, swell_v)),
        bool((sag_v < -1).all() and (swell_v > 1).all()),
    )


def delays(runs: Mapping[str, Run]) -> Iterator[Claim]:
    """Yields the claims on delay. `runs` go from the shortest delay to the longest."""
    study = "delays"
    stages = [summarize(run)["stages"][-1] for run in runs.values()]
    off_kw = [stage["dispatch_error_kw"] for stage in stages]
    rise_hz = [stage["overshoot_hz"] for stage in stages]
    settling = [recovery_s(run, distance(run)) for run in runs.values()]
    ours = f"{max(off_kw):.4f} kW"
    yield Claim(study, "optimal in every range, to 0.05 kW", "identical", ours, max(off_kw) < 0.05)
    ours = _labelled(runs, settling, ".1f", "s")
    yield Claim(study, "longer delays converge more slowly", "yes", ours, _rising(settling))
    ours = _labelled(runs, rise_hz, "+.3f", "Hz")
    yield Claim(study, "longer delays raise the highest Δf", "yes", ours, _rising(rise_hz))


def synchrony(asynchronous: Run, baselines: Mapping[str, Run]) -> Iterator[Claim]:
    def measures(run: Run) -> list[float | None]:
        stage = summarize(run)["stages"][-1]
        return [recovery_s(run, distance_from_rest(run)), -stage["nadir_hz"], stage["overshoot_hz"]]

    claims = [
        ("converges more slowly", ".1f", "s"),
        ("takes Δf further below 0", ".3f", "Hz"),
        ("takes Δf further above 0", ".3f", "Hz"),
    ]
    for law, run in baselines.items():
        for (words, spec, unit), ours, theirs in zip(
            claims, measures(asynchronous), measures(run), strict=True
        ):
            shown = [cell(value, spec, "never") for value in (theirs, ours)]
            holds = shown[0] != shown[1] and _rising([ours, theirs])
            text = f"{shown[0]} against {shown[1]} {unit}"
            yield Claim("synchrony", f"{law} {words} than rtasdpd", "yes", text, holds)


def losses(runs: Mapping[str, Run]) -> Iterator[Claim]:
    blind, sensing = (
        summarize(runs[law])["stages"][-1]["frequency_error_hz"] * 1000
        for law in ("asdpd", "rtasdpd")
    )
    ours = f"{sensing:.2f} mHz left, against {blind:.2f} with asdpd"
    yield Claim("losses", "the real-time law covers the losses", "yes", ours, sensing < 0.1 * blind)


def plug_and_play(run: Run) -> Iterator[Claim]:
    study = "plug and play"
    before, off, on = summarize(run)["stages"]
    idle_kw = off["generation_kw"]["mg4"]
    off_kw = off["dispatch_error_kw"]
    ours = _labelled(run.names, off["generation_kw"].values(), ".2f", "kW")
    yield Claim(
        study, "the other five take over, optimally", "yes", ours, not idle_kw and off_kw < 0.1
    )
    yield Claim(study, "the nadir is lowest at", "mg3", off["nadir_at"], off["nadir_at"] == "mg3")
    peak_off_hz, peak_on_hz = (max(x["overshoot_hz"], -x["nadir_hz"]) for x in (off, on))
    ours = f"{peak_on_hz:.3f} against {peak_off_hz:.3f} Hz"
    claim = "|Δf| is larger on reconnecting than on disconnecting"
    yield Claim(study, claim, "yes", ours, peak_on_hz > peak_off_hz)
    yield _within("settling time after reconnecting, to 5 mHz", study, 2.0, on)
    away_kw = max(abs(on["generation_kw"][x] - before["generation_kw"][x]) for x in run.names)
    yield Claim(study, "dispatch returns, to 0.1 kW", "yes", f"{away_kw:.3f} kW", away_kw < 0.1)

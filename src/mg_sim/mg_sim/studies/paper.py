"""Runs the paper's studies, and draws the counterpart of each of its result figures."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from mg_analysis.bag.store import save_recording
from mg_analysis.metrics.summary import FORMAT
from mg_analysis.report import page, provenance
from mg_analysis.report.figures import signals
from mg_analysis.report.figures.overlay import overlay
from mg_analysis.report.page import Drawing
from mg_analysis.report.statements import Statement
from mg_analysis.report.tables import Table, failing_rows, verdict_word
from mg_analysis.scenarios import load_scenario
from mg_analysis.signals.run import Run
from mg_common.share import config_dir
from mg_scenario.resolve.system import resolve
from mg_scenario.schema.scenario import Scenario
from mg_sim.simulator import run_simulation
from mg_sim.studies import paper_claims
from mg_sim.studies.search import best_gains

DELAY_RANGES_MS = [(100, 200), (200, 500), (500, 800), (800, 1000)]
STUDIES = 4

Runs = Mapping[str, Run]


def _shipped(name: str, overrides: dict[str, Any] | None = None) -> Scenario:
    return load_scenario(config_dir() / f"{name}.yaml", overrides)


def _of_mg1(name: str, title: str, caption: str, runs: Runs, until_s: float) -> Iterator[Drawing]:
    for what, chart in {
        "frequency": overlay(runs, "frequency of mg1 (Hz)", lambda x: x.frequency_hz[:, 0]),
        "generation": overlay(runs, "generation of mg1 (kW)", lambda x: x.generation_kw[:, 0]),
    }.items():
        if chart:
            chart.span_s = chart.span_s[0], until_s
        yield Drawing(f"{name}_{what}", f"{title}: {what}", caption, chart)


def _drawings(rates: Run, delayed: Runs, laws: Runs, losses: Runs, plug: Run) -> Iterator[Drawing]:
    for what, draw in {
        "frequency": signals.frequency,
        "DC voltage": signals.dc_voltage,
        "generation": signals.generation,
        "incremental cost": signals.marginal_cost,
    }.items():
        caption = "The controllers iterate at 10 to 20 kHz, and the links have 20 ms of delay."
        yield Drawing(f"rates_{draw.__name__}", f"Unequal rates: {what}", caption, draw(rates))
    yield from _of_mg1("delays", "Varying delays", "On links mg1–mg2 and mg5–mg6.", delayed, 10)
    caption = "At 500 to 800 ms. Each synchronous law has the best gains found on the phasor model."
    yield from _of_mg1("synchrony", "Synchronous and asynchronous", caption, laws, 24)
    for draw in (signals.frequency, signals.generation):
        title = f"Plug and play: {draw.__name__}"
        caption = "The generator of mg4 disconnects, and later reconnects."
        yield Drawing(f"plug_and_play_{draw.__name__}", title, caption, draw(plug))
    chart = overlay(losses, "frequency of mg1 (Hz)", lambda run: run.frequency_hz[:, 0])
    caption = "asdpd is given the demand, so it misses the losses. rtasdpd measures frequency."
    yield Drawing("losses_frequency", "Losses", caption, chart)


def claims_table(claims: list[dict[str, Any]]) -> Table:
    keys = ["study", "claim", "paper", "ours"]
    rows = [[verdict_word(claim["holds"]), *(claim[key] for key in keys)] for claim in claims]
    header = ["result", *keys]
    legend = (
        "Δf is the deviation from nominal frequency, and the nadir is its lowest value. The laws "
        "are the paper's: asdpd is asynchronous, sdpd is synchronous, and rtasdpd and rtsdpd are "
        "their real-time forms, which measure the grid's response in place of the demand."
    )
    failing = failing_rows(claims)
    return Table("The paper's claims", header, rows, numeric=False, failing=failing, legend=legend)


def claims_statements(result: dict[str, Any]) -> list[Statement]:
    """Returns a statement on each failed claim, one on calibration, and last how many hold."""
    claims = result["claims"]
    failed = [
        Statement(False, f"Fails in {x['study']}: {x['claim']}.") for x in claims if not x["holds"]
    ]
    count = (
        f"{len(claims) - len(failed)} of {len(claims)} claims hold on our {result['model']} plant."
    )
    calibrated = "The loads and the nadir were calibrated to the paper."
    return [*failed, Statement(None, calibrated), Statement(None, count)]


def run_paper(
    folder: Path,
    progress: Callable[[float, str], None],
    model: str,
    command: str,
    formats: Collection[str],
) -> dict[str, Any]:
    runs: dict[str, Run] = {}

    def simulate(label: str, scenario: Scenario) -> Run:
        scenario = load_scenario(scenario, {"plant.model": model})
        system = resolve(scenario)
        recording = run_simulation(system)
        save_recording(recording, system, folder / re.sub(r"\W+", "_", label) / "bag")
        runs[label] = Run(recording, scenario)
        return runs[label]

    progress(0, "unequal rates")
    rates = simulate("rates", _shipped("paper"))
    blind = _shipped("paper", {"control.algorithm": "asdpd", "control.gains": "auto"})
    losses = {"rtasdpd": rates, "asdpd": simulate("losses asdpd", blind)}
    progress(1, "delays")
    delayed = {
        f"{low}–{high} ms": simulate(
            f"delays {low} {high}",
            _shipped("paper_delays", {"communication.links.*.delay_ms": [low, high]}),
        )
        for low, high in DELAY_RANGES_MS
    }
    progress(2, "searching for the synchronous laws' best gains")
    scenarios = {
        law: _shipped("paper_synchronous", {"control.algorithm": law})
        for law in ("rtasdpd", "rtsdpd", "sdpd")
    }
    asynchronous = simulate("synchrony rtasdpd", scenarios.pop("rtasdpd"))
    baselines = {law: simulate(f"synchrony {law}", best_gains(x)) for law, x in scenarios.items()}
    progress(3, "plug and play")
    plug = simulate("plug and play", _shipped("paper_plug_and_play"))

    claims = [
        *paper_claims.unequal_rates(rates),
        *paper_claims.delays(delayed),
        *paper_claims.synchrony(asynchronous, baselines),
        *paper_claims.losses(losses),
        *paper_claims.plug_and_play(plug),
    ]
    listed = [asdict(claim) for claim in claims]
    result = {"format": FORMAT, "model": model, "claims": listed}
    page.write_json(folder / "summary.json", result)
    drawings = _drawings(rates, delayed, {"rtasdpd": asynchronous, **baselines}, losses, plug)
    *remarks, count = claims_statements(result)
    parts: list[page.Part] = [
        page.Findings([count, *remarks]),
        claims_table(listed),
        *page.save_drawings(drawings, folder, formats),
        provenance.of_study(command, [], {"model": model, "runs": f"{len(runs)}, listed below"}),
        *provenance.of_runs(runs),
    ]
    authors = (
        "Wang, Mei, Liu, Yi and Cao: Asynchronous Distributed Power Control of Multi-Microgrid "
        "Systems Based on the Operator Splitting Approach"
    )
    page.write_page(folder, "The paper's studies, reproduced", authors, parts)
    return result

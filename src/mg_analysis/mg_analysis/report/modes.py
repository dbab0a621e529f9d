"""Small-signal stability: the least damped modes of the phasor and averaged dq models."""

from dataclasses import asdict
from typing import Any

from mg_analysis.numbers import cell
from mg_analysis.report.statements import Statement
from mg_analysis.report.tables import Table
from mg_common.errors import InputError
from mg_common.recording import Mode
from mg_scenario.resolve.system import modes_under
from mg_scenario.schema.scenario import Scenario

_SHOWN = 3
_MODEL_NAMES = {"phasor": "phasor model", "detailed": "averaged dq (detailed) model"}

Modes = dict[str, dict[str, Any]]


def modes_of_both(scenario: Scenario) -> Modes:
    """Finds the least damped modes of the phasor model and of the averaged dq model.

    `stable` is None where a model cannot run the scenario, or no mode was found.
    """
    found: Modes = {}
    for model in ("phasor", "detailed"):
        try:
            modes = modes_under(scenario, model)[:_SHOWN]
            reason = "no mode stood out from the rest"
        except InputError as error:
            modes = []
            reason = str(error).rstrip(".")
        found[model] = {
            "stable": not modes[0].grows if modes else None,
            "reason": modes[0].describe() if modes else reason,
            "modes": list(map(asdict, modes)),
        }
    return found


def modes_table(found: Modes) -> Table:
    rows = [
        [
            model,
            cell(x.growth_per_s, "+.2f"),
            cell(x.frequency_hz, ".2f"),
            cell(100 * x.damping_ratio, ".1f"),
            x.where,
        ]
        for model, own in found.items()
        for x in (Mode(**mode) for mode in own["modes"])
    ]
    header = ["model", "real part (1/s)", "frequency (Hz)", "damping ratio (%)", "mostly of"]
    legend = (
        "These are eigenvalues of the grid at its start, under primary control alone: the "
        "set-points are held. `tickgrid sim` tests the closed loop. `detailed` is the averaged dq "
        "model, which adds inverters' inner loops and line dynamics."
    )
    return Table("The least damped modes of the plant alone", header, rows, legend=legend)


def modes_statements(found: Modes) -> list[Statement]:
    words = {
        True: "is stable. Slowest to decay is",
        False: "is UNSTABLE: it has",
        None: "could not be judged:",
    }
    return [
        Statement(
            own["stable"],
            f"The plant alone, without the control laws, in the {_MODEL_NAMES[model]}, "
            f"{words[own['stable']]} {own['reason']}.",
        )
        for model, own in found.items()
    ]

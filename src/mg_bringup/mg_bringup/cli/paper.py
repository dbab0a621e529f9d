from typing import Annotated

import typer

from mg_bringup.cli.shared import Json, NoFigures, Out, Svg, figure_formats, typed_command
from mg_common.errors import InputError, suggest

_MODELS = ("phasor", "detailed")


def command(
    out: Out = None,
    as_json: Json = False,
    model: Annotated[
        str, typer.Option(help="phasor, or detailed for the averaged dq model.")
    ] = "phasor",
    no_figures: NoFigures = False,
    svg: Svg = False,
) -> None:
    """Reproduce the paper's case studies, and test each of its claims.

    The paper is Wang, Mei, Liu, Yi and Cao, "Asynchronous Distributed Power Control of
    Multi-Microgrid Systems Based on the Operator Splitting Approach".
    """
    from mg_analysis.scenarios import load_scenario
    from mg_bringup import console
    from mg_bringup.folders import new_folder
    from mg_scenario.resolve.system import resolve
    from mg_sim.simulator import compile_kernels
    from mg_sim.studies.paper import STUDIES, claims_statements, claims_table, run_paper

    formats = figure_formats(no_figures, svg)
    if model.lower() not in _MODELS:
        raise InputError(f"--model cannot be '{model}'. {suggest(model, _MODELS)}")
    compile_kernels(resolve(load_scenario("paper", {"plant.model": model.lower()})))
    out = new_folder(out, "studies")
    with console.progress_bar(STUDIES, "studies") as show:
        result = run_paper(out, show, model.lower(), typed_command(), formats)
    *failures, count = claims_statements(result)
    console.show_study(result, as_json, out, claims_table(result["claims"]), failures)
    if not as_json:
        console.show_statements([count])

from contextlib import nullcontext
from typing import TYPE_CHECKING

from mg_bringup.cli.shared import (
    Assignments,
    Json,
    NoFigures,
    Out,
    ScenarioName,
    Strict,
    finish,
    read_scenario,
)

if TYPE_CHECKING:
    from mg_scenario.resolve.system import System


def _compiled_system(scenario: str, assignments: list[str] | None) -> "System":
    from mg_scenario.resolve.system import refuse_too_many_topics, resolve
    from mg_sim.simulator import compile_kernels, require_duration

    system = resolve(read_scenario(scenario, assignments))
    require_duration(system.scenario)
    refuse_too_many_topics(system)
    compile_kernels(system)
    if system.scenario._law_sources and system.scenario.control.compiled:
        from mg_sim.studies.simulation import try_law

        if difference := try_law(system.scenario).difference:
            return system.with_warning(difference)
    return system


def command(
    scenario: ScenarioName,
    assignments: Assignments = None,
    out: Out = None,
    as_json: Json = False,
    strict: Strict = False,
    no_figures: NoFigures = False,
) -> None:
    """Run a scenario in the simulator, which needs no ROS 2 nodes and no real time.

    The plant, the controllers and the links' delays are those of `tickgrid run`. The run leaves
    a rosbag, a report and a verdict on the scenario's requirements.
    """
    from mg_common.forked import standing_by

    # Matplotlib is slow to import, so another process does that during the simulation.
    drawer = standing_by("mg_analysis.report.figures.files", "save_figures")
    with nullcontext() if no_figures else drawer as save_figures:
        from mg_analysis.metrics.run import Run
        from mg_analysis.report.single_run import write_report
        from mg_bringup.console import progress_bar
        from mg_bringup.folders import new_folder
        from mg_common.forked import meanwhile
        from mg_common.process import Stop
        from mg_sim.simulator import run_simulation

        system = _compiled_system(scenario, assignments)
        stop = Stop()
        out = new_folder(out, scenario)
        shown = system.scenario.control.compiled
        with progress_bar(system.scenario.duration_s, "s", shown=shown) as show:
            recording = run_simulation(system, show, lambda: stop.requested)
        run = Run(recording, system.scenario)

        def save_bag() -> None:
            from mg_analysis.bag.store import save_recording  # rosbags is slow to import

            save_recording(recording, system, out / "bag")

        with meanwhile(save_bag):
            summary = write_report(run, out, figures=not no_figures, save_figures=save_figures)
    finish(run, summary, out, as_json, strict)

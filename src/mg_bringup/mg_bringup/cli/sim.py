from typing import TYPE_CHECKING

from mg_bringup.cli.shared import (
    Assignments,
    Json,
    NoFigures,
    Out,
    Output,
    ScenarioName,
    Strict,
    Svg,
    Verbose,
    figure_formats,
    read_scenario,
    report_run,
    require_success,
)

if TYPE_CHECKING:
    from mg_scenario.resolve.system import System


def _compiled_system(scenario: str, assignments: list[str] | None) -> "System":
    """Loads and resolves the scenario, compiles its kernels, and returns the system.

    The system carries a warning if a user's law gives other results compiled than in plain Python.
    """
    from mg_scenario.resolve.system import refuse_too_many_topics, resolve
    from mg_sim.simulator import compile_kernels, require_duration

    system = resolve(read_scenario(scenario, assignments))
    require_duration(system.scenario)
    refuse_too_many_topics(system)
    compile_kernels(system)
    if system.scenario.law_sources and system.scenario.control.compiled:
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
    verbose: Verbose = False,
    no_figures: NoFigures = False,
    svg: Svg = False,
) -> None:
    """Run a scenario in the simulator, which needs no ROS 2 nodes and no real time.

    The plant, the controllers and the links' delays are those of `tickgrid run`. The run leaves
    a rosbag, a report and a verdict on the scenario's requirements.
    """
    from mg_analysis.signals.run import Run
    from mg_bringup.console import progress_bar
    from mg_bringup.folders import new_folder
    from mg_common.child_process import in_parallel
    from mg_common.process import Stop, collect_garbage_often
    from mg_sim.simulator import run_simulation

    output = Output(as_json, strict, verbose, figure_formats(no_figures, svg, pdf=False))
    system = _compiled_system(scenario, assignments)
    stop = Stop()
    out = new_folder(out, scenario)
    compiled = system.scenario.control.compiled
    if not compiled:
        collect_garbage_often()
    with progress_bar(system.scenario.duration_s, "s", shown=compiled) as show:
        recording = run_simulation(system, show, lambda: stop.requested)

    def save_bag() -> None:
        from mg_analysis.bag.store import save_recording  # rosbags is slow to import

        save_recording(recording, system, out / "bag")

    with in_parallel(save_bag):
        summary = report_run(Run(recording, system.scenario), out, output)
    require_success(summary, output)

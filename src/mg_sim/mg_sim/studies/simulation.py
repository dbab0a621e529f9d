"""One simulator run, ready for analysis."""

from mg_analysis.metrics.run import Run
from mg_common.errors import InputError
from mg_scenario.load import load_scenario
from mg_scenario.resolve.system import resolve
from mg_scenario.schema.scenario import Scenario
from mg_sim.simulator import run_simulation


def simulate_scenario(scenario: Scenario) -> Run:
    return Run(run_simulation(resolve(scenario)), scenario)


def try_law(scenario: Scenario) -> None:
    """Takes a user's law through a small load step and a restart, to meet its mistakes early."""
    name, step_kw = scenario.names[0], 0.01 * max(m.p_max_kw for m in scenario.microgrids)
    events = [
        {"at_s": 0.1, "type": "load_step", "microgrid": name, "kw": step_kw},
        {"at_s": 0.3, "type": "controller_off", "microgrid": name},
        {"at_s": 0.4, "type": "controller_on", "microgrid": name},
    ]
    trial = {"duration_s": 1, "events": events, "microgrids.*.external": False, "record_hz": 1}
    status = run_simulation(resolve(load_scenario(scenario, trial))).status
    if status and status.status == "failed":
        raise InputError(f"{scenario.law.path} fails a trial of one second. {status.reason}")

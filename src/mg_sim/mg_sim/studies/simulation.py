"""One simulator run, ready for analysis."""

import io
from contextlib import redirect_stdout
from typing import NamedTuple

from mg_analysis.results import Run
from mg_analysis.scenarios import load_scenario
from mg_common.errors import InputError
from mg_common.events import CONTROLLER_OFF, CONTROLLER_ON, LOAD_STEP
from mg_control.runtime.compiling.comparing import Comparison
from mg_scenario.resolve.system import resolve
from mg_scenario.schema.scenario import Scenario
from mg_sim.simulator import run_simulation


def simulate_scenario(scenario: Scenario) -> Run:
    system = resolve(scenario)
    return Run(run_simulation(system), system.scenario)


class Trial(NamedTuple):
    """What a short trial of a user's law found. Each field is a sentence, or empty."""

    failure: str
    difference: str  # between the compiled law and plain Python


def try_law(scenario: Scenario) -> Trial:
    """Tests the user's laws in a 1 s simulation, with a small load step and a controller restart.

    Returns any failure, and any difference between a law's compiled and plain Python results.
    """
    name = scenario.names[0]
    step_kw = 0.01 * max(m.p_max_kw for m in scenario.microgrids)
    events = [
        {"at_s": 0.1, "type": LOAD_STEP, "microgrid": name, "kw": step_kw},
        {"at_s": 0.3, "type": CONTROLLER_OFF, "microgrid": name},
        {"at_s": 0.4, "type": CONTROLLER_ON, "microgrid": name},
    ]
    trial = {"duration_s": 1, "events": events, "microgrids.*.external": False, "record_hz": 1}
    unprotected: dict[str, object] = {"relays": [], "microgrids.*.protection": None}
    if (
        not scenario.plant.kind.built_from_scenario
    ):  # the built-in plant stands in for it, where it can
        try:
            system = resolve(
                load_scenario(scenario, trial | unprotected | {"plant.model": "phasor"})
            )
        except InputError:
            return Trial("", "")
    else:
        system = resolve(load_scenario(scenario, trial | unprotected))
    compared = scenario.law_sources if scenario.control.compiled else {}
    comparisons = {role: Comparison(scenario.laws[role]) for role in compared}
    # Python is slow, so only the controller that restarts and one other are compared.
    stand_ins = {
        (microgrid, role): comparison
        for microgrid in (name, scenario.names[-1])
        for role, comparison in comparisons.items()
    }
    with redirect_stdout(io.StringIO()):  # what the law prints would be taken for the real run's
        status = run_simulation(system, stand_ins=stand_ins, tests_stability=False).status
    failure = status.reason if status and status.status == "failed" else ""
    return Trial(failure, next((x.difference for x in comparisons.values() if x.difference), ""))

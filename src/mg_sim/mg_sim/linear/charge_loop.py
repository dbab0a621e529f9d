"""Adds the modes of the batteries' charge to the stability test, if a law acts on that charge.

They take minutes or days, and the batteries would run empty before two copies of the run could
part. So the test holds the charge still, and those modes come from the linear model.
"""

import io
import math
from contextlib import redirect_stdout
from dataclasses import replace

import numpy as np

from mg_analysis.numbers import rounded
from mg_common.errors import TickgridError
from mg_common.recording import LoopTest
from mg_common.units import NS_PER_S, to_ns
from mg_control.runtime.loading.mentions import uses_name
from mg_scenario.resolve.system import System
from mg_sim.control_side import ControlSide
from mg_sim.linear import operating_point, periodic
from mg_sim.linear.linearising import model_here
from mg_sim.linear.model import LinearModel
from mg_sim.stability.twins import dead_time_s

_MOST_UNITS = 50  # beyond which the model takes far longer than the run
_SETTLING_S = 2.0  # after the noise and the links' variation are taken out
_LEAST_SHARE = 0.05  # of a mode, for the charge to take part in it


def acts_on_charge(system: System) -> bool:
    """Tells whether there is a battery, and the objective or a user's law may read its charge."""
    scenario = system.scenario
    users_laws = (law for law in scenario.laws.values() if law.source is not None)
    return any(m.kind.stores_energy for m in scenario.microgrids) and (
        bool(scenario.objective.charge_gain) or any(uses_name(law, "soc") for law in users_laws)
    )


def _model_at(side: ControlSide, system: System, now_ns: int) -> LinearModel:
    """Linearises a run whose set-points may still creep, as they do while the charges move."""
    if len(system.controllers) > _MOST_UNITS:
        raise TickgridError(f"there are over {_MOST_UNITS} units")
    period_ns = periodic.with_common_period(system).period_ns
    periodic.with_constant_links(side)
    trials = operating_point.start_trials(side, system, now_ns, period_ns)
    dead_s = dead_time_s(trials.side, system)
    operating_point.ease_limits(trials)
    trials.run_on(math.ceil(to_ns(_SETTLING_S + dead_s) / period_ns) * period_ns)
    trials.start_here()
    return model_here(trials, period_ns, dead_s, now_ns / NS_PER_S, [])


def _with_modes(test: LoopTest, model: LinearModel) -> LoopTest:
    """Returns an island's test with the rightmost mode of its charges, if that is further right."""
    own = [unit for unit in test.units if f"{unit}/soc" in model.states]
    shares = model.participation[[model.states.index(f"{unit}/soc") for unit in own]]
    for mode in np.flatnonzero(shares.sum(axis=0) > _LEAST_SHARE)[:1]:
        growth_per_s = rounded(model.eigenvalues[mode].real, 4)
        if test.growth_per_s is None or growth_per_s > test.growth_per_s:
            test = replace(test, growth_per_s=growth_per_s, where=own[shares[:, mode].argmax()])
        if growth_per_s > 0:
            frequency_hz = rounded(model.frequencies_hz[mode], 3)
            note = "a small difference in the batteries' charge grows"
            test = replace(test, stable=False, frequency_hz=frequency_hz, note=note)
    return test


def with_charge_loop(
    tests: list[LoopTest], side: ControlSide, system: System, now_ns: int
) -> list[LoopTest]:
    """Completes the tests that found the run's end stable, from a copy of the run at that end."""
    stable_at_end = [x for x in tests if x.stable and x.at_s == round(now_ns / NS_PER_S, 2)]
    if not stable_at_end:
        return tests
    try:
        with redirect_stdout(io.StringIO()):
            model = _model_at(side, system, now_ns)
    except TickgridError as error:
        note = f"the loop through the batteries' charge, which has no linear model: {error}"
        return [replace(x, note=note.rstrip(".")) if x in stable_at_end else x for x in tests]
    return [_with_modes(x, model) if x in stable_at_end else x for x in tests]

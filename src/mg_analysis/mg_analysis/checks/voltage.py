"""Does the voltage of every AC bus stay within its limits?"""

from dataclasses import replace

import numpy as np

from mg_analysis.checks.supply import MAX_UNSERVED_SHARE
from mg_analysis.rules.declaration import Check, Quantity
from mg_analysis.rules.limits import within_limits
from mg_analysis.rules.result import NOT_RECORDED, Result, Scope
from mg_analysis.signals.extremes import trace
from mg_analysis.signals.run import Run
from mg_scenario.schema.requirements import VOLTAGE_PU


def judge(run: Run, scope: Scope) -> Result | None:
    found = trace(run, "bus_voltage_pu")
    if run.requirement(MAX_UNSERVED_SHARE) and run.grid_states is not None:
        spans = found.spans.copy()  # without de-energised buses, which `supply` then judges
        de_energised = run.grid_states["bus_island"] < 0
        spans["lowest"][de_energised] = np.inf
        spans["highest"][de_energised] = -np.inf
        found = replace(found, spans=spans)
    own_limits_pu = run.description.voltage_pu
    limits_pu = [own_limits_pu.get(bus, run.requirement(VOLTAGE_PU)) for bus in found.names]
    low, high = np.array(limits_pu).reshape(-1, 2).T
    result = within_limits(found, scope, scope.buses, low=low, high=high)
    if result and result.where in own_limits_pu:
        result = replace(result, key=f"network.buses.{result.where}.voltage_pu")
    if result and result.worst == 0:
        return replace(result, holds=False, note="the bus was de-energised")
    return result


CHECK = Check(
    judge,
    [Quantity("AC bus voltage", "pu")],
    keys=[VOLTAGE_PU],
    signals=["bus_voltage_pu"],
    # Released summaries have no unit and no key in this case.
    without_signals=lambda run, scope: Result(None, unit="", note=NOT_RECORDED, key=""),
    live=True,
    judges_dead_islands=True,
)

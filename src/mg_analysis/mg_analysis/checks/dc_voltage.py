"""Does the voltage of every DC bus stay within its limits?"""

from mg_analysis.rules.declaration import Check, Quantity
from mg_analysis.rules.limits import within_limits
from mg_analysis.rules.result import Result, Scope
from mg_analysis.signals.extremes import trace
from mg_analysis.signals.run import Run
from mg_scenario.schema.fields import PuRange
from mg_scenario.schema.requirements import Key

DC_VOLTAGE_PU = Key("dc_voltage_pu", PuRange, (0.9, 1.1), "the limits of each DC bus's voltage")


def judge(run: Run, scope: Scope) -> Result | None:
    low, high = run.requirement(DC_VOLTAGE_PU)
    return within_limits(trace(run, "dc_voltage_pu"), scope, scope.units, low=low, high=high)


CHECK = Check(
    judge,
    [Quantity("DC bus voltage", "pu")],
    keys=[DC_VOLTAGE_PU],
    signals=["dc_voltage_pu"],
    applies=lambda run, scope: bool(run.dc_voltage_v[:1].any()),
    live=True,
)

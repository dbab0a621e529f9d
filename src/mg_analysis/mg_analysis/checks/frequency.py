"""Does the frequency stay near nominal at all times?"""

from mg_analysis.rules.declaration import Check, Quantity, Wording
from mg_analysis.rules.limits import within_magnitude
from mg_analysis.rules.result import Result, Scope
from mg_analysis.signals.extremes import trace
from mg_analysis.signals.run import Run
from mg_scenario.schema.fields import Positive
from mg_scenario.schema.requirements import Key

MAX_DEVIATION_HZ = Key("max_deviation_hz", Positive, 1.0, "the most that |Δf| may ever be")


def judge(run: Run, scope: Scope) -> Result | None:
    return within_magnitude(trace(run, "deviation_hz"), scope, run.requirement(MAX_DEVIATION_HZ))


CHECK = Check(
    judge,
    [Quantity("peak |Δf|", "Hz")],
    keys=[MAX_DEVIATION_HZ],
    signals=["deviation_hz"],
    wording=Wording("{worst} off nominal"),
    live=True,
)

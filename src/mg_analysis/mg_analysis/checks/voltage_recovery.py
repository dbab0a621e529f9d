"""Under a voltage law, is the mean voltage back at 1 pu after each disturbance?"""

from mg_analysis.rules.declaration import Check, Quantity, Wording
from mg_analysis.rules.time_outside import TIME_OUTSIDE
from mg_analysis.rules.voltage_control import has_voltage_law, judge_voltage_control, time_taken
from mg_analysis.rules.voltage_errors import MeanVoltageError

CHECK = Check(
    lambda run, scope: judge_voltage_control(run, MeanVoltageError(run), scope),
    [Quantity("residual |mean V − 1|", "pu"), TIME_OUTSIDE],
    keys=MeanVoltageError.keys,
    signals=["reactive_share"],
    applies=has_voltage_law,
    wording=Wording(
        "{worst} off nominal in the mean", " of {where}'s island at {at_s:g} s", note_is_last=True
    ),
    if_it_holds=lambda run, summary, row: time_taken(
        summary, "voltage_s", "the mean voltage to recover"
    ),
    besides_frequency=True,
)

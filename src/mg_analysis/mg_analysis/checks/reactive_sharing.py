"""Under a voltage law, do the units share reactive power equally after each disturbance?"""

from mg_analysis.rules.declaration import Check, Quantity, Wording
from mg_analysis.rules.time_outside import TIME_OUTSIDE
from mg_analysis.rules.voltage_control import has_voltage_law, judge_voltage_control, time_taken
from mg_analysis.rules.voltage_errors import SharingError

CHECK = Check(
    lambda run, scope: judge_voltage_control(run, SharingError(run), scope),
    [Quantity("spread of Q / rating", "pu"), TIME_OUTSIDE],
    keys=SharingError.keys,
    signals=["reactive_share"],
    applies=has_voltage_law,
    wording=Wording("{worst} above the lowest Q / rating", note_is_last=True),
    if_it_holds=lambda run, summary, row: time_taken(
        summary, "sharing_s", "the reactive power to be shared"
    ),
    besides_frequency=True,
)

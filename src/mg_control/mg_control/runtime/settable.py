"""The gains and power limits of a controller that can be set while it runs, and their bounds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from mg_common.errors import suggest
from mg_common.events import P_MAX, P_MIN
from mg_control.config import ControllerConfig
from mg_control.law import Field
from mg_control.runtime.loading.declaration import (
    HEARTBEAT,
    ROLE_PREFIXES,
    Declaration,
    Laws,
    formats,
)

_LARGEST = 1e15  # as in a scenario
_EXTERNAL = "an external node controls this unit"


@dataclass(frozen=True)
class Settable:
    """A power limit, or a parameter of one of a controller's laws."""

    initial: float  # the scenario's value
    description: str
    lowest: float
    highest: float
    declared: Field | None = None  # these three are a law's
    role: str = ""
    key: str = ""
    is_whole: bool = False
    why_fixed: str = ""  # why it cannot change after all

    def refusal(self, value: float) -> str:
        """Returns a phrase that says why it cannot have this value, or "" if it can."""
        if value == self.initial:
            return ""
        if self.why_fixed:
            return f"cannot change in a run, since {self.why_fixed}. Set it before the start"
        if not math.isfinite(value):
            return f"is {value}, but must be finite"
        if self.declared and (problem := self.declared.refusal(value)):
            return problem
        if not self.lowest <= value <= self.highest:
            bounds = "from" if self.declared else "within the scenario's limits, from"
            return f"is {value:g}, but must be {bounds} {self.lowest:g} to {self.highest:g}"
        if self.is_whole and value != round(value):
            return f"is {value:g}, but must be a whole number"
        return ""


def parameter_name(role: str, law: Declaration, key: str) -> str:
    """Returns the name of a law's field as a ROS parameter, such as sigma_mu or law.gain."""
    return ROLE_PREFIXES[role] + law.law._ros_prefix + key


def _why_fixed(config: ControllerConfig, role: str, law: Declaration, key: str) -> str:
    if config.external:
        return _EXTERNAL
    if parameter_name(role, law, key) in config.live_gains.split():
        return ""
    if key == HEARTBEAT:
        return "the neighbours' deadlines follow from it"
    return f"{law.name} derives other values from it, for all the controllers together"


def _gain(config: ControllerConfig, role: str, law: Declaration, key: str) -> Settable:
    field = law.parameters[key]
    kind = formats(law.law).get(key, "f8")
    lowest, highest = (0.0, 1.0) if kind == "?" else (-_LARGEST, _LARGEST)
    return Settable(
        initial=float(config.settings.get(role, {}).get(key, field.default or 0.0)),
        description=field.description,
        lowest=max(lowest, field.at_least, field.above),
        highest=highest,
        declared=field,
        role=role,
        key=key,
        is_whole=kind != "f8",
        why_fixed=_why_fixed(config, role, law, key),
    )


def settables(config: ControllerConfig, laws: Laws) -> dict[str, Settable]:
    """Returns a controller's power limits and its laws' parameters, by their ROS names."""
    limits = (float(config.p_min_kw), float(config.p_max_kw))
    why_fixed = _EXTERNAL if config.external else ""
    found = {
        P_MIN: Settable(limits[0], "lower limit of generation", *limits, why_fixed=why_fixed),
        P_MAX: Settable(limits[1], "upper limit of generation", *limits, why_fixed=why_fixed),
    }
    for role, law in laws.items():
        for key in law.parameters:
            found[parameter_name(role, law, key)] = _gain(config, role, law, key)
    return found


def refusal(
    table: Mapping[str, Settable], in_force: Mapping[str, float], changes: Mapping[str, float]
) -> str:
    """Returns a sentence that says why these changes cannot be made together, or "" if they can.

    `in_force` has the values of earlier changes.
    """
    for name, value in changes.items():
        if name not in table:
            return f"{name} is no gain or power limit of this controller. {suggest(name, table)}"
        if problem := table[name].refusal(value):
            return f"{name} {problem}."
    after = {name: table[name].initial for name in (P_MIN, P_MAX)} | {**in_force, **changes}
    if after[P_MIN] > after[P_MAX] and {P_MIN, P_MAX} & changes.keys():
        return (
            f"{P_MIN} would be {after[P_MIN]:g}, which is above {P_MAX}, {after[P_MAX]:g}. "
            "Move the other limit first."
        )
    return ""

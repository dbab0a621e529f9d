"""The name, type and quality of service of the topics that belong to a run as a whole.

Those of a microgrid or a link are in `channels`.
Names are within the run's namespace, which is empty or like `/site/north`.
"""

import re
from dataclasses import dataclass, replace
from typing import Any

from mg_common.errors import InputError


@dataclass(frozen=True)
class Topic:
    """A topic's name, message type and quality of service.

    All that we publish is reliable, because rqt_plot shows nothing for best-effort topics.
    """

    name: str
    type: str
    deadline_ms: float = 0.0  # 0 is none
    latched: bool = False
    depth: int = 1000
    reliable: bool = True

    def is_like(self, other: "Topic") -> bool:
        """Returns whether both have the same name and type, whatever their quality of service."""
        return (self.name, self.type) == (other.name, other.type)

    def under(self, namespace: str) -> "Topic":
        """Returns this topic within a namespace."""
        return replace(self, name=namespace + self.name)


EVENTS = Topic("/events", "mg_msgs/msg/Event", latched=True)
EVENT_CAUSES = Topic("/events/causes", "mg_msgs/msg/EventCause", latched=True)
STATUS = Topic("/run/status", "mg_msgs/msg/RunStatus", latched=True, depth=10)
GRID = Topic("/plant/grid_state", "mg_msgs/msg/GridState")
GRID_LOADING = Topic("/plant/grid_loading", "mg_msgs/msg/GridLoading")
CRITERIA = Topic("/plant/criteria", "mg_msgs/msg/NamedValues")  # only in a run with criteria
PLANT_REPORTS = {"grid": GRID, "grid_loading": GRID_LOADING, "criteria": CRITERIA}
"""By their field in `wire.report_layout`, which is also their attribute in a `Recording`."""
# JSON: the grid's names and the requirements, and at the end the summary's verdict.
DESCRIPTION = Topic("/plant/description", "std_msgs/msg/String", latched=True, depth=1)
VERDICT = Topic("/run/verdict", "std_msgs/msg/String", latched=True, depth=1)
NODES = Topic("/run/nodes", "mg_msgs/msg/NodeStatus", latched=True)
DIAGNOSTICS = Topic("/diagnostics", "diagnostic_msgs/msg/DiagnosticArray", depth=50)
CLOCK = Topic("/clock", "rosgraph_msgs/msg/Clock", depth=1)
CLOCK_PERIOD_NS = 5_000_000  # in real time. A timer on it fires at most once for each message
# Its publisher shows that the recorder is alive; in lockstep it says how far that has got.
RECORDED = Topic("/run/recorded", "rosgraph_msgs/msg/Clock", depth=1)
TURN_DONE = Topic("/run/turn_done", "mg_msgs/msg/TurnDone")
LOOKAHEAD = "in lockstep, no link is quicker than this, so a turn may span it"
# Written straight into the bag and never published: they hold the costs.
SCENARIO = Topic("/scenario", "std_msgs/msg/String", latched=True, depth=1)
PARAMETERS = Topic("/scenario/parameters", "std_msgs/msg/String", latched=True, depth=1)
LAW = Topic("/scenario/law", "std_msgs/msg/String", latched=True, depth=1)
VOLTAGE_LAW = Topic("/scenario/voltage_law", "std_msgs/msg/String", latched=True, depth=1)
OBJECTIVE = Topic("/scenario/objective", "std_msgs/msg/String", latched=True, depth=1)
# JSON: what that function gave at each instant, so that no reader of the bag has to run it.
TARGETS = Topic("/scenario/targets", "std_msgs/msg/String", latched=True, depth=1)
# JSON: the results of the stability test, which are written straight into the bag too.
CLOSED_LOOP = Topic("/run/closed_loop", "std_msgs/msg/String", latched=True, depth=1)
# JSON, likewise: the nodes that published each topic that had a second publisher.
PUBLISHERS = Topic("/run/publishers", "std_msgs/msg/String", latched=True, depth=1)
# Never published either. It ends a bag, with each topic's type and count as JSON.
CONTENTS = Topic("/run/contents", "std_msgs/msg/String", latched=True, depth=1)
# Nor this, which marks a file that was cut short and then repaired. It is under no namespace.
REPAIRED = Topic("/run/repaired", "std_msgs/msg/String", latched=True, depth=1)
# Nor this JSON, which opens a part of `tickgrid record` and says if it `continues` the one before.
PART = Topic("/site/part", "std_msgs/msg/String", latched=True, depth=1)
PRIVATE = (
    SCENARIO,
    PARAMETERS,
    LAW,
    VOLTAGE_LAW,
    OBJECTIVE,
    TARGETS,
    PUBLISHERS,
    CONTENTS,
    REPAIRED,
    PART,
)

# JSON: what each controller of `tickgrid control` says of itself, once a second. See `Member`.
MEMBERS = Topic("/site/members", "std_msgs/msg/String", depth=50)

STEP_LOAD = "/plant/step_load"
SWITCH_GENERATOR = "/plant/switch_generator"
SWITCH_CONTROLLER = "/plant/switch_controller"
SWITCH_LINK = "/plant/switch_link"
SWITCH_LINE = "/plant/switch_line"

RECORDER = "recorder"
PLANT = "plant"
DEVICES = "modbus-devices"  # the process for a host's devices. No microgrid's name has a hyphen


def device_of(microgrid: str) -> str:
    """Returns the name under which a microgrid's Modbus device appears on /run/nodes."""
    return f"the device of {microgrid}"


def is_own_node(name: str, namespace: str) -> bool:
    """Tells whether a node's full name is one under which a run publishes its signals."""
    return bool(re.fullmatch(rf"{re.escape(namespace)}/({PLANT}|devices|\w+/controller)", name))


def turn(node: str) -> Topic:
    """Returns the topic on which the plant tells a node to advance, in a lockstep run."""
    return Topic(f"/{node}/turn", "mg_msgs/msg/Turn", depth=10)


def events_of(unit: str) -> Topic:
    """Returns the topic of the events that a controller brings about itself, on its own clock."""
    return replace(EVENTS, name=f"/{unit}{EVENTS.name}")


def is_of_own_events(topic: Topic) -> bool:
    """Tells whether a topic is some unit's `events_of`."""
    return topic.type == EVENTS.type and bool(re.fullmatch(events_of(r"\w+").name, topic.name))


def checkpoints_of(unit: str) -> Topic:
    """Returns the topic with a controller's state as JSON, from which an audit can start."""
    return Topic(f"/{unit}/checkpoint", "std_msgs/msg/String", depth=10)


def switch_controller_of(unit: str) -> str:
    """Returns the service that switches a controller of `tickgrid control` off and on."""
    return f"/{unit}/switch_controller"


def namespace_of(name: str, type_name: str) -> str | None:
    """Returns a run's namespace from its measurement, status or scenario topic, or else None."""
    any_measurement = Topic(r"/\w+/measurement", "mg_msgs/msg/Measurement")
    for topic in (any_measurement, STATUS, SCENARIO):
        if type_name == topic.type and (found := re.fullmatch(rf"(.*){topic.name}", name)):
            return found[1]
    return None


def checked_namespace(text: str) -> str:
    """Returns a namespace in the form /site/north. Raises InputError if ROS cannot use it."""
    namespace = "".join(f"/{part}" for part in text.strip().split("/") if part)
    if not re.fullmatch(r"(/[A-Za-z_]\w*)*", namespace, re.ASCII) or len(namespace) > 100:
        raise InputError(
            f"ROS cannot use the namespace '{text}'. Give up to 100 letters, digits and "
            "underscores, in parts that start with a letter, as in /site/north."
        )
    return namespace


def natural_order(text: object) -> list[Any]:
    """Returns a sort key that puts mg2 before mg10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", str(text)))]

"""Moves data between one controller's topics and its arrays."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from std_msgs.msg import Header

from mg_common import named_values, topics, wire
from mg_common.arrays import Records
from mg_common.channels import CONTROLLER_FRAME, PLANT_FRAME
from mg_common.events import CONTROLLER_ON, PARAMETER_IN_FORCE, SET_PARAMETER, Event
from mg_common.jit import bound
from mg_common.recording import message_values, note_from_message
from mg_common.ros import foreign_nodes
from mg_common.ros.endpoints import Inlet, Outlet, stamp
from mg_common.ros.frames import FrameInlet, FrameOutlet
from mg_common.ros.node import RunNode
from mg_common.units import NEVER_NS, to_ns
from mg_control.config import Conditions, ControllerConfig
from mg_control.node.changes import ChangeLog
from mg_control.node.recorded import RecordedOutlets
from mg_control.runtime import diagnostics
from mg_control.runtime.comms.links import receive_all, release_all
from mg_control.runtime.controllers import Controllers
from mg_control.runtime.cycle import run_cycle
from mg_control.runtime.loading.declaration import Laws
from mg_control.runtime.recorded import under_own_names
from mg_control.runtime.sensing import receive_frames
from mg_control.runtime.settable import settables


class Ports:
    """One controller with its publishers and subscriptions.

    Without `hears_plant` it has neither `from_plant` nor `events`. Its owner then hands it the
    measurements with `take_frames`, and any events with `bring_about`.
    """

    def __init__(
        self,
        node: RunNode,
        config: ControllerConfig,
        laws: Laws,
        conditions: Conditions,
        *,
        hears_plant: bool = True,
    ) -> None:
        self.config = config
        self.settables = settables(config, laws)
        self.on_plants_change: Callable[[str, float], None] = lambda name, value: None
        self.on_failure: Callable[[int, str], None] = lambda now_ns, reason: None
        self.next_release_ns = NEVER_NS
        self._node = node
        self._laws = laws
        self._hears_plant = hears_plant
        self._pending: list[Event] = []  # for the next cycle
        self.controllers = Controllers([config], laws, conditions)
        self.control = control = self.controllers.control
        self.changes = ChangeLog(node.log, config, control)
        self._create_endpoints()

        # Looked up once, since every cycle uses them.
        self._released = np.zeros((len(control.queue), 2), np.int64)
        self._receive = bound(receive_all, control, 0, control.queue, control.queue_values, 0)
        self._receive_frames = bound(receive_frames, control, control.inputs, 0)
        self._run_cycle = bound(run_cycle, control, 0, 0)
        self._release = bound(release_all, control, 0, self._released)
        self._setpoint = control.outputs["setpoint"]
        self._restarted = self._setpoint["restarted"]
        self._failure = control.controllers["failure"]
        self._misses = control.link_states["deadline_misses"]

        self._failed = False
        self._misses_before_first_message = [0] * len(config.peers)
        self._diagnosed = self._setpoint.repeat(2)  # at the last diagnosis, and now
        self._diagnose_at_ns = to_ns(diagnostics.PERIOD_S)

    def _create_endpoints(self) -> None:
        node = self._node
        config = self.config
        name = config.name
        inlets: list[Inlet] = []
        if self._hears_plant:
            self.from_plant = FrameInlet(node, PLANT_FRAME, name, config.channels)
            self.events = Inlet(node, topics.EVENTS)
            inlets = [*self.from_plant.inlets, self.events]
        self.to_plant = FrameOutlet(
            node, CONTROLLER_FRAME, name, config.channels, relayed=config.external
        )
        self._own_events = Outlet(node, topics.events_of(name))
        self._diagnostics = Outlet(node, topics.DIAGNOSTICS)

        # By the peer's index. A one-way link has only some of these.
        self.from_peers: dict[int, Inlet] = {}
        self._to_peers: dict[int, Outlet] = {}
        self._link_states: dict[int, Outlet] = {}
        self._recorded = RecordedOutlets(node, config, self._laws, self.control)
        for index, peer in enumerate(config.peers):
            incoming = peer.channels.message.topic(
                (peer.name, name), relayed=peer.external, deadline_ms=peer.receive_deadline_ms
            )
            outgoing = peer.channels.message.topic(
                (name, peer.name), relayed=config.external, deadline_ms=peer.send_deadline_ms
            )
            if peer.hears:
                self.from_peers[index] = self._subscribe(incoming)
                self._link_states[index] = Outlet(
                    node, peer.channels.state.topic((peer.name, name))
                )
            if peer.sends:
                self._to_peers[index] = Outlet(node, outgoing, readers=2)

        self.outlets = [*self.to_plant.outlets, *self._to_peers.values(), self._diagnostics]
        self.outlets += [*self._link_states.values(), *self._recorded.outlets]
        inlets += self.from_peers.values()
        self.endpoints: Sequence[Inlet | Outlet] = [*inlets, *self.outlets]
        self.outlets.append(self._own_events)  # it is latched, so no run need wait for its reader

    def _subscribe(self, topic: topics.Topic) -> Inlet:
        """Subscribes to a neighbour's messages."""
        return Inlet(self._node, topic)

    def take_from_plant(self, frames: Records, now_ns: int) -> None:
        for message in self.events.messages():
            event = note_from_message(Event, message)
            if event.type != SET_PARAMETER:
                self.controllers.apply(event)
            elif event.microgrid == self.config.name and self._can_have(event.peer, event.kw):
                self._pending.append(replace(event, type=PARAMETER_IN_FORCE))
                self.on_plants_change(event.peer, event.kw)
        self.take_frames(frames, now_ns)

    def _can_have(self, name: str, value: float) -> bool:
        return name in self.settables and not self.settables[name].refusal(value)

    def take_frames(self, frames: Records, now_ns: int) -> None:
        if len(frames):
            self._receive_frames(frames, now_ns)

    def bring_about(self, event: Event) -> None:
        """Queues an event, which the next `run_cycle` applies and publishes, with its own time."""
        self._pending.append(event)

    def _apply_pending(self, now_ns: int, *, in_real_time: bool) -> None:
        for event in self._pending:
            self.controllers.apply(event)
            if event.type == CONTROLLER_ON and not self._hears_plant:
                self.controllers.clear_failure(0)
                self._failed = False
            if in_real_time or event.type != PARAMETER_IN_FORCE:
                self._publish_event(event, now_ns)
        self._pending.clear()

    def _publish_values_set(self, now_ns: int) -> None:
        """Repeats the changes so far, to tell them from those of an earlier process."""
        for (unit, name), value in self.controllers.values_set.items():
            self._publish_event(Event(0.0, PARAMETER_IN_FORCE, unit, name, kw=value), now_ns)

    def _publish_event(self, event: Event, now_ns: int) -> None:
        outlet = self._own_events
        values = message_values(event)
        outlet.publish(outlet.type(stamp=stamp(now_ns), seq=outlet.published, **values))

    def take_from_peers(self, now_ns: int) -> None:
        for index, inlet in self.from_peers.items():
            if arrivals := inlet.drain():
                self.receive(index, [data for data, _ in arrivals], now_ns)

    def receive(self, index: int, messages: list[bytes], now_ns: int) -> None:
        peer = self.config.peers[index]
        if peer.long_message:
            layout = wire.named_layout(tuple(self._laws[peer.role].carriers))
            whole = [x for x in messages if len(x) > layout.itemsize + len(wire.CDR_HEADER)]
            self._receive(index, *named_values.split(wire.decode(whole, layout)), now_ns)
        else:
            self._receive(
                index, wire.decode(messages, wire.MU), np.zeros((len(messages), 0)), now_ns
            )

    def run_cycle(self, now_ns: int, *, live_deadlines: bool) -> None:
        """Runs a control cycle, and publishes its outputs and any diagnostics that are due.

        `live_deadlines` is for real time. DDS's own count of missed deadlines then replaces the
        runtime's.
        """
        if self._pending:
            self._apply_pending(now_ns, in_real_time=live_deadlines)
        if self._step(now_ns):
            if live_deadlines:
                self._count_misses()
                if self.to_plant.published == 1:
                    self._publish_values_set(now_ns)
            messages = wire.encode_all(self.control.link_states)
            for index, outlet in self._link_states.items():
                outlet.publish(messages[index])
            self.changes.note_links(now_ns)
        if now_ns >= self._diagnose_at_ns:
            self._diagnose(now_ns)

    def _step(self, now_ns: int) -> bool:
        """Runs one control cycle and publishes the set-point. Returns whether it did.

        It returns False if the controller is off, has no measurement yet, or a law has failed.
        """
        if self._failed or not self._run_cycle(0, now_ns):
            return False
        if self._failure[0]:
            # A set-point cannot say why, and would end the run before the reason arrived.
            self._failed = True
            self.on_failure(now_ns, self.controllers.failure())
            return False
        self.to_plant.publish(self.control.outputs, 0)
        self._recorded.publish_law_state()
        self._recorded.publish_sent()
        if self.to_plant.published == 1 or self._restarted[0]:
            self._diagnosed[0] = self._setpoint[0]
            soonest_ns = now_ns + to_ns(diagnostics.AFTER_START_S)
            self._diagnose_at_ns = max(self._diagnose_at_ns, soonest_ns)
        return True

    def _count_misses(self) -> None:
        """Sets each link's missed deadlines to DDS's count, plus any before its first message."""
        earlier = self._misses_before_first_message
        for index, inlet in self.from_peers.items():
            if not inlet.taken:
                earlier[index] = int(self._misses[index])
            self._misses[index] = earlier[index] + inlet.deadline_misses()

    def release_messages(self, now_ns: int) -> list[str]:
        """Publishes the queued messages that have come due, and returns who they went to."""
        count, self.next_release_ns = self._release(now_ns, self._released)
        released = self._released[:count].tolist()
        for index, slot in released:
            self._to_peers[index].publish(self._encoded(index, slot))
        return [self.config.peers[index].name for index, _ in released]

    def _encoded(self, index: int, slot: int) -> bytes:
        peer = self.config.peers[index]
        if not peer.long_message:
            return wire.encode(self.control.queue, slot)
        queued = self.control.queue[slot : slot + 1], self.control.queue_values[slot : slot + 1]
        return named_values.encode_all(under_own_names(self._laws[peer.role], *queued))[0]

    def complaints(self, now_ns: int | None = None) -> list[str]:
        """Returns a sentence for each other node whose message type or QoS does not match.

        `Proxy` also reports a user's node that is missing or silent, for which it needs `now_ns`.
        That is None before the run.
        """
        found = []
        for index, inlet in self.from_peers.items():
            peer = self.config.peers[index]
            if not inlet.matched or inlet.qos_mismatch():
                problems = foreign_nodes.unconnected(self._node, inlet.topic, publishing=True)
                found += [f"{x}. {foreign_nodes.external_advice(peer.name)}" for x in problems]
        for outlet in self.outlets:
            if outlet.qos_mismatch():
                found += foreign_nodes.unconnected(self._node, outlet.topic, publishing=False)
        return found

    def _own_diagnosis(self) -> diagnostics.Diagnosis:
        config = self.config
        if self.control.controllers["newest_measurement_ns"][0] < 0:
            return diagnostics.diagnose_unmeasured(config.name)
        return diagnostics.diagnose_controller(config.name, config.timer_hz, self._diagnosed)

    def _diagnose(self, now_ns: int) -> None:
        name = self.config.name
        self._diagnosed[1] = self._setpoint[0]
        own = self._own_diagnosis()
        links = [
            diagnostics.diagnose_link(peer, name, state)
            for peer, state in zip(self.config.peers, self.control.link_states, strict=True)
            if peer.hears
        ]
        mismatches = {x.topic.name: policy for x in self.endpoints if (policy := x.qos_mismatch())}
        qos = diagnostics.diagnose_qos(name, mismatches)
        complaints = self.complaints(now_ns)

        # A complaint says what the QoS diagnosis would, and more.
        self.changes.note_diagnoses([own] if complaints else [own, qos], now_ns)
        self.changes.note_complaints(complaints)
        found = [own, *links, qos, *(diagnostics.diagnose_complaint(name, x) for x in complaints)]
        status = [x.as_message(DiagnosticStatus, KeyValue, bytes([x.level])) for x in found]
        header = Header(stamp=stamp(now_ns))
        self._diagnostics.publish(DiagnosticArray(header=header, status=status))

        self._diagnosed[0] = self._diagnosed[1]
        period_ns = to_ns(diagnostics.PERIOD_S)
        self._diagnose_at_ns = (now_ns // period_ns + 1) * period_ns

"""Logs what changes in a controller and on its links."""

from mg_common import wire
from mg_common.ros.log import INFO, WARNING, ThrottledLog
from mg_common.units import NS_PER_S
from mg_control.config import ControllerConfig
from mg_control.runtime.diagnostics import OK, Diagnosis
from mg_control.runtime.state import ControlState


class ChangeLog:
    """Logs changes in a controller's health, its overdue links and its warnings on other nodes."""

    def __init__(self, log: ThrottledLog, config: ControllerConfig, control: ControlState) -> None:
        self._log = log
        self._peers = config.peers
        self._control = control
        self._overdue = [False] * len(config.peers)
        self._troubles: dict[str, str] = {}
        self._rejected = 0
        self._complaints: list[str] = []

    def note_links(self, now_ns: int) -> None:
        for index, state in enumerate(self._control.link_states["state"].tolist()):
            overdue = state == wire.LINK_OVERDUE
            if overdue != self._overdue[index] and state != wire.LINK_WAITING:
                self._overdue[index] = overdue
                peer = self._peers[index]
                late = f"overdue: nothing for {peer.receive_deadline_ms:g} ms"
                text = (
                    f"the {peer.channels.label} from {peer.name} is {late if overdue else 'back'}"
                )
                self._write(index, WARNING if overdue else INFO, text, now_ns)

    def note_diagnoses(self, diagnoses: list[Diagnosis], now_ns: int) -> None:
        for found in diagnoses:
            trouble = "" if found.level == OK else found.message
            if trouble != self._troubles.get(found.name, ""):
                self._troubles[found.name] = trouble
                what = found.name.partition(": ")[2]
                self._write(found.name, found.level, f"{what}: {found.message}", now_ns)
        rejected = int(self._control.link_states["rejected_samples"].sum())
        rejected += int(self._control.outputs["setpoint"]["rejected_measurements"][0])
        if rejected > self._rejected:
            self._rejected = rejected
            text = f"{rejected:,} non-finite, repeated or out-of-order samples have been ignored"
            self._write("rejected", WARNING, text, now_ns)

    def note_complaints(self, complaints: list[str]) -> None:
        for text in complaints:
            if text not in self._complaints:
                self._log.write(text, WARNING, f"{text[0].upper()}{text[1:]}.")
        self._complaints = complaints

    def _write(self, about: object, level: int, text: str, now_ns: int) -> None:
        self._log.write(about, level, f"At {now_ns / NS_PER_S:.2f} s, {text}.")

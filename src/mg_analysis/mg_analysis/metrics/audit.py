"""Audits a run: feeds each controller's recorded inputs through its laws again."""

import math
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from mg_analysis.scenarios import load_scenario
from mg_analysis.signals.parameters import changes_as_applied
from mg_analysis.signals.run import Run, is_finite
from mg_common import channels, named_values, wire
from mg_common.arrays import Records
from mg_common.channels import CONTROLLER_FRAME, PLANT_FRAME, ROLE_PREFIXES, Channel, Key
from mg_common.errors import InputError
from mg_common.recording import Recording
from mg_common.units import NS_PER_S
from mg_control.config import ControllerConfig
from mg_control.parameters import FindLaw, configs_from_text
from mg_control.runtime.comms.links import receive_all
from mg_control.runtime.controllers import Controllers
from mg_control.runtime.cycle import run_cycle
from mg_control.runtime.finding import built_in_law, is_path
from mg_control.runtime.loading.declaration import Declaration, Laws
from mg_control.runtime.recorded import read_recorded, recorded_columns, under_own_names
from mg_control.runtime.sensing import receive_frame
from mg_scenario.files.law import read_law
from mg_scenario.resolve.system import resolve
from mg_scenario.schema.roles import LAW_KEYS

# The last digits may differ on another processor.
_TOLERANCE = 1e-9
_SETPOINT_FIELDS = ("p_kw", "mu", "iteration", "state")
_MESSAGE_FIELDS = ("mu", "z", "mismatch_kw", "previous_mu", "previous_z", "exchange")

LawFiles = Mapping[str, Path | None]
"""The user's own copies of a run's laws, by their roles."""


@dataclass(frozen=True, order=True)
class Difference:
    time_s: float
    node: str
    what: str

    def __str__(self) -> str:
        return f"/{self.node}/controller differs at {self.time_s:.6f} s: {self.what}."


def _by_stamp(records: Records | None) -> dict[int, Any]:
    """Returns the finite messages by their time stamps in ns.

    Of several with one stamp it keeps the first, as a controller does.
    """
    if records is None:
        return {}
    last_to_first = records[is_finite(records)][::-1]
    return dict(zip(wire.stamps_ns(last_to_first).tolist(), last_to_first, strict=True))


def _compare(topic: str, recorded: Any, computed: Any, fields: Sequence[str]) -> str | None:
    for field in fields:
        is_close = math.isclose(recorded[field], computed[field], rel_tol=_TOLERANCE, abs_tol=1e-12)
        if not (is_close or (math.isnan(recorded[field]) and math.isnan(computed[field]))):
            return f"{topic} has {field} = {recorded[field]}, and the law gives {computed[field]}"
    return None


class Audit:
    """Recomputes one controller's cycles, in their order."""

    def __init__(self, recording: Recording, config: ControllerConfig, laws: Laws) -> None:
        self._config = config
        self._laws = laws
        self._controllers = Controllers([config], laws)
        self._frame = PLANT_FRAME.blank([config.channels])[0]
        name = config.name
        peers = config.peers
        self._changes = deque(changes_as_applied(recording, name))
        self._has_run = False

        def recorded(channel: Channel, key: Key) -> dict[int, Any]:
            return _by_stamp(recording.channels[channel.name].get(key))

        carried = PLANT_FRAME.carried(config.channels)
        self._inputs = {x: recorded(x, name) for x in carried if x is not channels.DEVICE_STATE}
        beside_setpoint = CONTROLLER_FRAME.carried(config.channels)[1:]
        self._other_outputs = {x: recorded(x, name) for x in beside_setpoint}
        self._received = [recorded(x.channels.message, (x.name, name)) for x in peers]
        # What arrived stands for what was sent, unless that has a topic of its own.
        self._outgoing = [x.channels.sent if x.records_sent else x.channels.message for x in peers]
        self._sent = [
            recorded(x, (name, y.name)) for x, y in zip(self._outgoing, peers, strict=True)
        ]
        self._law_states = recorded(channels.LAW_STATE, name)
        self._state_names = [x.name for x in recorded_columns(laws, config.record.split())]
        self._link_states = [recorded(x.channels.state, (x.name, name)) for x in peers]

    def check(self, setpoint: Any, now_ns: int, measured_ns: int) -> str | None:
        """Recomputes one control cycle, and describes its first difference from the recording.

        Returns None if they agree. Raises KeyError if a message of that cycle is not in the bag.
        """
        is_new_process = setpoint["seq"] == 0 and self._has_run
        self._has_run = True
        if is_new_process:
            self._controllers = Controllers([self._config], self._laws)
        self._apply_changes(now_ns / NS_PER_S, is_new_process)
        self._controllers.control.controllers["restarting"] = setpoint["restarted"]
        return self._recompute(setpoint, now_ns, measured_ns)

    def _recompute(self, setpoint: Any, now_ns: int, measured_ns: int) -> str | None:
        control = self._controllers.control
        if measured_ns != control.controllers["received_measurement_ns"][0]:
            for channel, messages in self._inputs.items():
                self._frame[channel.name] = messages[measured_ns]
            receive_frame(control, 0, self._frame, now_ns)
        for index, states in enumerate(self._link_states):
            if not self._config.peers[index].hears:
                continue
            link = states[now_ns]
            control.peers["apart"][index] = link["state"] == wire.LINK_APART
            sent_ns = self._sent_ns(link, now_ns)
            if sent_ns != control.peers["newest_ns"][index]:
                stamp_ns = int(wire.stamps_ns(link, "sample_stamp"))
                message = np.array([self._received[index][stamp_ns]])
                message["stamp_sec"], message["stamp_nanosec"] = divmod(sent_ns, NS_PER_S)
                heads, values = message, np.zeros((1, 0))
                if named_values.is_named(message):
                    heads, values = named_values.split(message)
                receive_all(control, index, heads, values, now_ns)
        run_cycle(control, 0, now_ns)
        return next(filter(None, self._differences(setpoint, now_ns)), None)

    def _sent_ns(self, link: Any, now_ns: int) -> int:
        """Returns when the message in use on a link was sent, on its receiver's clock."""
        return int(wire.stamps_ns(link, "sample_stamp"))

    def _apply_changes(self, now_s: float, is_new_process: bool) -> None:
        """Sets the gains and limits that are due. A new process repeats those that were its own."""
        while self._changes and self._changes[0].time_s <= now_s:
            event = self._changes.popleft()
            if event.time_s == now_s or not is_new_process:
                self._controllers.apply(event)

    def _differences(self, setpoint: Any, now_ns: int) -> Iterator[str | None]:
        name = self._config.name
        control = self._controllers.control
        frame = control.outputs[0]
        topic = channels.SETPOINT.topic(name).name
        yield _compare(topic, setpoint, frame["setpoint"], _SETPOINT_FIELDS)
        for channel, messages in self._other_outputs.items():
            fields = channel.layout.names or ()
            yield _compare(channel.topic(name).name, messages[now_ns], frame[channel.name], fields)
        for index in range(len(self._config.peers)):
            yield self._difference_on_link(index, now_ns)
        if channels.LAW_STATE.name in self._config.channels:
            values = np.zeros(len(self._state_names))
            read_recorded(control, 0, values)
            computed = dict(zip(self._state_names, values, strict=True))
            topic = channels.LAW_STATE.topic(name).name
            yield _compare(topic, self._law_states[now_ns]["values"], computed, self._state_names)

    def _difference_on_link(self, index: int, now_ns: int) -> str | None:
        peer = self._config.peers[index]
        own = self._controllers.control.peers[index : index + 1]
        channel = self._outgoing[index]
        topic = channel.topic((self._config.name, peer.name)).name
        was_sent = wire.stamps_ns(own["sending"])[0] == now_ns
        if now_ns not in self._sent[index] and not (was_sent and peer.records_sent):
            return None  # it was held back, or lost
        recorded = self._sent[index][now_ns]
        if not was_sent:
            return f"{topic} has a message, and the law sends none"
        if not channel.is_named:
            return _compare(topic, recorded, own["sending"][0], _MESSAGE_FIELDS)
        law = self._laws[peer.role]
        computed = under_own_names(law, own["sending"], own["sending_values"])[0]
        return _compare(topic, recorded["values"], computed["values"], list(law.carriers))


def _flag(role: str) -> str:
    return f"--{ROLE_PREFIXES[role]}law".replace("_", "-")


def _named_law(role: str, recorded: str, law_files: LawFiles, label: str) -> Declaration:
    law_file = law_files.get(role)
    flag = _flag(role)
    if not is_path(recorded):
        if law_file:
            raise InputError(f"{label}: the run used {recorded}, which is built in. Drop {flag}.")
        return built_in_law(recorded)
    if law_file is None:
        raise InputError(
            f"{label}: the run used the law in {Path(recorded).name}, and code in a bag is never "
            f"run. Name your own copy of that file, with {flag} FILE."
        )
    if not (law_file.is_file() and is_path(law_file.name)):
        raise InputError(f"{flag} {law_file}: there is no such .py file. Check the path.")
    law = read_law(str(law_file), Path(), role)
    assert law is not None
    return law


def law_finder(label: str, law_files: LawFiles) -> FindLaw:
    """Returns a function that finds a recorded law: built in, or else in the user's own file."""
    return cache(partial(_named_law, law_files=law_files, label=label))


def _controllers(run: Run, label: str, law_files: LawFiles) -> list[tuple[ControllerConfig, Laws]]:
    find_law = law_finder(label, law_files)
    if run.recording.parameters_text:
        return configs_from_text(run.recording.parameters_text, find_law)
    if run.scenario is None:
        raise InputError(f"{label}: the bag holds no scenario. Give it with --scenario.")
    laws = {role: find_law(role, x.algorithm) for role, x in run.scenario.law_sections.items()}
    paths = {".".join(LAW_KEYS[role].algorithm): x.path for role, x in laws.items() if x.source}
    configs = resolve(load_scenario(run.scenario, paths)).controllers
    for index, microgrid in enumerate(run.scenario.microgrids):
        # A bag of release 0.3.0 or older has no charge, and limits only for a battery or PV.
        lacking = set() if microgrid.name in run.recording.charge else {channels.CHARGE.name}
        if not (microgrid.kind.limits or microgrid.name in run.recording.limits):
            lacking.add(channels.LIMITS.name)
        others = tuple(x for x in configs[index].channels if x not in lacking)
        configs[index] = replace(configs[index], channels=others)
    return [(config, laws) for config in configs]


def verify(
    run: Run, label: str, law_files: LawFiles | None = None
) -> tuple[int, Difference | None]:
    """Recomputes a run's control cycles, and compares their outputs with the recorded ones.

    Returns the number of cycles that agreed, and the earliest difference or None.
    """
    law_files = law_files or {}
    if law_files.get(channels.VOLTAGE) and not run.description.voltage_law:
        raise InputError(f"{label}: the run had no voltage law. Drop {_flag(channels.VOLTAGE)}.")
    external = run.description.external
    configs = [x for x in _controllers(run, label, law_files) if x[0].name not in external]
    if not configs:
        raise InputError(f"{label}: every controller was external, so there is none to audit.")
    if run.recording.status and run.recording.status.record_hz:
        raise InputError(
            f"{label}: not every control cycle was recorded. Run again with a higher record_hz."
        )
    checked = 0
    differences = []
    for config, laws in configs:
        audit = Audit(run.recording, config, laws)
        setpoints = run.recording.setpoint.get(config.name, np.zeros(0, wire.SETPOINT))
        stamps = [wire.stamps_ns(setpoints, x).tolist() for x in ("stamp", "measurement_stamp")]
        for row, (setpoint, now_ns, measured_ns) in enumerate(zip(setpoints, *stamps, strict=True)):
            try:
                what = audit.check(setpoint, now_ns, measured_ns)
            except KeyError:
                last_of_process = row + 1 == len(setpoints) or setpoints["seq"][row + 1] == 0
                cut_short = run.recording.recovered and now_ns / NS_PER_S > run.end_s - 1
                if last_of_process or cut_short:
                    continue  # killed between two messages of one control cycle
                what = "an input of this control cycle is not in the bag"
            if what:
                differences.append(Difference(now_ns / NS_PER_S, config.name, what))
                break
            checked += 1
    if not (checked or differences):
        raise InputError(f"{label}: the bag holds no set-points. Record /<microgrid>/setpoint too.")
    return checked, min(differences, default=None)

"""A set of controllers with their laws. It applies the events that are meant for them."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import permutations
from typing import Any

import numpy as np

from mg_common.channels import FREQUENCY, VOLTAGE
from mg_common.events import (
    CONTROLLER_OFF,
    CONTROLLER_ON,
    LINK_DOWN,
    LINK_JOINED,
    LINK_PARTED,
    LINK_UP,
    P_MAX,
    SET_PARAMETER,
    Event,
)
from mg_common.jit import Job, load
from mg_common.wire import DIVERGED
from mg_control.config import Conditions, ControllerConfig, PeerConfig
from mg_control.runtime.building import build_state, message_field
from mg_control.runtime.comms.links import receive_all, release_all, send
from mg_control.runtime.compiling.calling import LawFunction, Uncompiled, compiled
from mg_control.runtime.compiling.layout import WORD_BYTES, own_layout
from mg_control.runtime.compiling.views import memory_at
from mg_control.runtime.cycle import (
    call_laws,
    cycle_time_ns,
    law_arguments,
    run_cycle,
    run_proxy_cycle,
    start_laws,
)
from mg_control.runtime.finding import built_in_law
from mg_control.runtime.loading.declaration import OFFSET, Declaration, Laws
from mg_control.runtime.recorded import read_recorded
from mg_control.runtime.retuning import GAIN_RAMP_S
from mg_control.runtime.sensing import receive_frames
from mg_control.runtime.settable import Settable, settables
from mg_control.runtime.state import NOT_FINITE, OFFSET_NOT_SENT, RAISED_IN_START, ControlState

StandIns = Mapping[tuple[str, str], LawFunction]
"""Functions that run a law in place of its own, as in a trial of it. By microgrid and role."""


def _function_for(config: ControllerConfig, law: Declaration, role: str) -> LawFunction:
    return compiled(law) if config.compiled else Uncompiled(law, role)


class Controllers:
    """A set of controllers, whose laws are loaded and started as it is created.

    `control` holds their arrays, which the compiled functions work on.
    """

    def __init__(
        self,
        configs: Sequence[ControllerConfig],
        laws: Laws,
        conditions: Conditions | None = None,
        stand_ins: StandIns | None = None,
    ) -> None:
        self.configs = configs
        self.units = {config.name: unit for unit, config in enumerate(configs)}
        self.pairs = [(config, peer) for config in configs for peer in config.peers]
        self.values_set: dict[tuple[str, str], float] = {}  # by unit and parameter
        self._laws = laws
        self._links_down: set[frozenset[str]] = set()
        self._functions = [
            (stand_ins or {}).get((config.name, role)) or _function_for(config, law, role)
            for config in configs
            for role, law in laws.items()
        ]
        self.control = build_state(configs, self.pairs, laws, conditions or Conditions())
        self._load_code()
        start_laws(self.control)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._load_code()

    def _load_code(self) -> None:
        """Loads the compiled runtime, and stores the address of each law's code in `control`."""
        self.control.laws["address"] = [x.address for x in self._functions]
        for job in runtime_kernels(self.control):
            job()

    @property
    def uncompiled(self) -> list[Uncompiled]:
        return [x for x in self._functions if isinstance(x, Uncompiled)]

    @property
    def objects(self) -> list[dict[str, Any]]:
        """The Python objects on the `self` of each uncompiled law."""
        return [x.objects for x in self.uncompiled]

    def failure(self) -> str:
        """Describes the first law that raised an error or gave no finite number, or returns ""."""
        failed = np.flatnonzero(self.control.controllers["failure"])
        if not len(failed):
            return ""
        unit = int(failed[0])
        c = self.control.controllers[unit]
        index = int(c["failed_law"])
        role, law = list(self._laws.items())[index - c["first_law"]]
        subject = f"At {c['time_s']:.3f} s the {'voltage' if role == VOLTAGE else 'control'} law"
        where = f"at {self.configs[unit].name}"
        if c["failure"] == OFFSET_NOT_SENT:
            return (
                f"{subject} set a voltage offset {where}, which the run was not prepared for. In "
                f"{law.name}, write `unit.{OFFSET} = ...` in `step` itself."
            )
        if c["failure"] != NOT_FINITE:
            memory = memory_at(law, *law_arguments(self.control, unit, index))
            mistake = self._functions[index].mistake(int(c["failure"]) - RAISED_IN_START, memory)
            return f"{subject} failed {where}: {mistake}"

        outputs = {name: c[name] for name in ("setpoint_kw", "price", OFFSET)}
        loaded = self.control.laws[index]
        peers = self.control.peers[loaded["first_peer"] : loaded["end_peer"]]
        for name in law.carriers:
            outputs[f"message's {name}"] = message_field(peers, "sending", law, name).sum()
        name = next((key for key, x in outputs.items() if not np.isfinite(x)), "setpoint_kw")
        return f"{subject} diverged {where}: its {name} is {outputs[name]}."

    def apply(self, event: Event) -> None:
        """Applies an event that switches or retunes a controller, or switches or parts a link.

        Any other event is ignored, and so is a value that the parameter cannot have.
        """
        switching = event.kind.acts_as or event.type
        if event.type in (LINK_DOWN, LINK_UP):
            self._switch_link(frozenset(event.ends), up=event.type == LINK_UP)
        elif event.type in (LINK_PARTED, LINK_JOINED):
            for one, other in permutations(event.ends):
                self._set_apart(one, other, apart=event.type == LINK_PARTED)
        elif switching in (CONTROLLER_OFF, CONTROLLER_ON) and event.microgrid in self.units:
            controller = self.control.controllers[self.units[event.microgrid]]
            controller["enabled"] = switching == CONTROLLER_ON
            if switching == CONTROLLER_OFF:
                controller["restarting"] = True
        elif switching == SET_PARAMETER and event.microgrid in self.units:
            unit = self.units[event.microgrid]
            settable = settables(self.configs[unit], self._laws).get(event.peer)
            if not settable or settable.refusal(event.kw):
                return
            self.values_set[event.microgrid, event.peer] = event.kw
            if settable.declared:
                self._set_gain(unit, settable, event.kw)
            else:
                self._set_limit(unit, event.kw, is_upper=event.peer == P_MAX)

    def clear_failure(self, unit: int) -> None:
        """Makes a controller whose law has failed or diverged restart in its next cycle."""
        controller = self.control.controllers[unit]
        if controller["state"] == DIVERGED:
            controller["failure"] = 0
            controller["restarting"] = True

    def _set_limit(self, unit: int, kw: float, *, is_upper: bool) -> None:
        # Back at the scenario's limit it bounds nothing, since a machine may have to give less.
        c = self.control.controllers[unit]
        if is_upper:
            c["wanted_high_kw"] = kw if kw < c["p_max_kw"] else np.inf
        else:
            c["wanted_low_kw"] = kw if kw > c["p_min_kw"] else -np.inf
        c["limits_were_set"] = True

    def _set_gain(self, unit: int, gain: Settable, value: float) -> None:
        c = self.control.controllers[unit]
        loaded = self.control.laws[c["first_law"] + list(self._laws).index(gain.role)]
        layout = own_layout(self._laws[gain.role])
        if gain.is_whole:  # so it has no values in between
            words = self.control.law_fields[unit, loaded["first_word"] : loaded["end_word"]]
            words.view(layout)[gain.key] = value
        else:
            assert layout.fields is not None
            word = loaded["first_word"] + layout.fields[gain.key][1] // WORD_BYTES
            self.control.wanted_gains[unit, word] = value
            c["gain_ramp_left_s"] = GAIN_RAMP_S

    def _switch_link(self, link: frozenset[str], *, up: bool) -> None:
        if up:
            self._links_down.discard(link)
        else:
            self._links_down.add(link)
        self.control.peers["cut"] = [self._is_cut(config, peer) for config, peer in self.pairs]

    def _is_cut(self, config: ControllerConfig, peer: PeerConfig) -> bool:
        path = [(config.name, peer.name)]
        if peer.via:
            path = [(config.name, peer.via), (peer.via, peer.name)]
        return any(frozenset(ends) in self._links_down for ends in path)

    def _set_apart(self, name: str, other: str, *, apart: bool) -> None:
        if name not in self.units:
            return
        unit = self.units[name]
        config = self.configs[unit]
        for index, peer in enumerate(config.peers, self.control.controllers["first_peer"][unit]):
            if config.drop_other_islands and peer.name == other:
                self.control.peers["apart"][index] = apart


def example_state() -> ControlState:
    """Returns a minimal `ControlState`, which has the Numba types of any other, to compile for."""
    config = ControllerConfig("one", (PeerConfig("other"),))
    laws = {FREQUENCY: built_in_law(config.algorithm)}
    return build_state([config], [(config, config.peers[0])], laws, Conditions())


def runtime_kernels(control: ControlState) -> list[Job]:
    """Returns calls that each load one of the compiled functions that all controllers need."""
    return [
        partial(load, run_cycle, control, 0, 0),
        partial(load, call_laws, control, 0, 0),
        partial(load, start_laws, control),
    ]


def node_kernels(external: bool = False) -> list[Job]:
    """Returns calls that each load one of the compiled functions that a controller's node needs.

    Run them before the timers start, so that no control cycle waits for the compiler. `external`
    adds the functions for the proxy of a user's node.
    """
    control = example_state()
    jobs: list[Job] = [
        *runtime_kernels(control),
        partial(load, receive_frames, control, control.inputs, 0),
        partial(load, receive_all, control, 0, control.queue, control.queue_values, 0),
        partial(load, release_all, control, 0, np.zeros((0, 2), np.int64)),
        partial(load, read_recorded, control, 0, np.zeros(0)),
        partial(load, cycle_time_ns, 1.0, 1),
    ]
    if external:
        jobs += [partial(load, kernel, control, 0, 0) for kernel in (run_proxy_cycle, send)]
    return jobs

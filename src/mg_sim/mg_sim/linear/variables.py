"""Every floating-point variable of a simulation, with its name and its place in memory.

A delay is stored as a ring buffer, whose head moves. The variables of one are counted from its
head, so that each stands for one age at every sampling instant.
"""

from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from dataclasses import fields
from typing import Any, NamedTuple, cast

import numpy as np

from mg_common.arrays import Floats, Integers, Records
from mg_common.channels import FREQUENCY, VOLTAGE
from mg_control.runtime.building import message_field
from mg_control.runtime.compiling.layout import WORD_BYTES, neighbour_layout, own_layout
from mg_plant.builtin.plant import BuiltinPlant
from mg_scenario.resolve.system import System
from mg_sim.control_side import ControlSide

_ALIGNMENT = 64
_NEVER_WRITTEN = ("profile_time_s", "profile_kw", "trace_time_ns", "trace_delay_ms")
_LAW = {FREQUENCY: "law", VOLTAGE: "voltage_law"}


def in_one_block(side: ControlSide) -> tuple[ControlSide, Records]:
    """Returns a copy whose arrays all lie in one block of bytes, which one assignment restores."""
    structs = (cast(BuiltinPlant, side.plant).model, side.control, side.schedule)
    members = (
        getattr(struct, x.name)
        for struct in structs
        for x in fields(struct)
        if x.init and x.name not in _NEVER_WRITTEN
    )
    arrays = [x for x in members if isinstance(x, np.ndarray)]
    ends = np.cumsum([(x.nbytes // _ALIGNMENT + 1) * _ALIGNMENT for x in arrays])
    block = np.zeros(ends[-1], np.uint8)
    memo: dict[int, Any] = {id(x): x for x in side.constants}
    for array, start in zip(arrays, [0, *ends[:-1]], strict=True):
        memo[id(array)] = np.ndarray(array.shape, array.dtype, block, start)
        memo[id(array)][...] = array
    return deepcopy(side, memo), block


class Rings(NamedTuple):
    """The ring buffers that lie end to end in one table, one for each owner."""

    starts: Integers
    sizes: Integers
    heads: Callable[[], Integers]  # which reads them from the simulation


class Quantity(NamedTuple):
    """One field of a table. Its variables go by owner, and then by place in an array or a ring."""

    owners: Sequence[str]
    label: str
    first: int  # among all variables
    sizes: Integers  # for each owner
    offsets: Integers  # in bytes, of each owner's first place
    stride: int  # from one place to the next
    heads: Callable[[], Integers] | None = None
    is_phasor: bool = False  # its two places are the real and the imaginary part

    @property
    def variables(self) -> slice:
        return slice(self.first, self.first + int(self.sizes.sum()))

    @property
    def is_array(self) -> bool:
        """Whether it is an array of a law, which the law may use as a ring buffer."""
        return not (self.heads or self.is_phasor) and bool(self.sizes[0] > 1)

    @property
    def may_be_ring(self) -> bool:
        return bool(self.heads) or self.is_array


def _float_fields(table: Records, prefix: str = "") -> Iterator[tuple[str, Records]]:
    for name in table.dtype.names or ():
        if table.dtype[name].names:
            yield from _float_fields(table[name], prefix)
        elif table.dtype[name].base in (float, complex) and not name.startswith("unused_"):
            yield prefix + name, table[name]


class Variables:
    """The variables of a simulation from `in_one_block`.

    Attributes:
        quantities: in the order of their variables.
        quantity, owner, place: for each variable, its place in `quantities`, in that quantity's
            `owners`, and in its array or ring.
        values: the block as floats, indexed by the byte at which each starts.
    """

    def __init__(self, side: ControlSide, block: Records, system: System) -> None:
        self._address = block.ctypes.data
        self.values: Floats = np.ndarray(len(block) - WORD_BYTES + 1, float, block, strides=(1,))
        self.quantities: list[Quantity] = []
        self._add_plant(side, system)
        self._add_controllers(side, system)
        self._add_links(side, system)

        sizes = np.concatenate([x.sizes for x in self.quantities])
        owner_counts = [len(x.sizes) for x in self.quantities]
        self.quantity = np.repeat(np.repeat(np.arange(len(owner_counts)), owner_counts), sizes)
        self.owner = np.repeat(np.concatenate([np.arange(x) for x in owner_counts]), sizes)
        self.place = np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        strides = np.array([x.stride for x in self.quantities])[self.quantity]
        firsts = np.concatenate([x.offsets for x in self.quantities])
        self._offsets = np.repeat(firsts, sizes) + self.place * strides

    def __len__(self) -> int:
        return len(self.quantity)

    def name(self, variable: int) -> str:
        quantity = self.quantities[self.quantity[variable]]
        name = f"{quantity.owners[self.owner[variable]]}/{quantity.label}"
        if quantity.is_phasor:
            return f"{name}[{'dq'[self.place[variable]]}]"
        return f"{name}[{self.place[variable]}]" if quantity.may_be_ring else name

    def of_label(self, label: str) -> Integers:
        """Returns each unit's variable of this label."""
        where = next(x for x in self.quantities if x.label == label).variables
        return np.arange(where.start, where.stop)

    def of_laws(self) -> Integers:
        """Returns the laws' own variables, apart from their arrays and messages."""
        own = tuple(f"{x}/" for x in (*_LAW.values(), "memory"))
        chosen = [x.label.startswith(own) and not x.is_array for x in self.quantities]
        return np.flatnonzero(np.array(chosen)[self.quantity])

    def offsets(self, array_heads: dict[int, Integers] | None = None) -> Integers:
        """Returns the byte at which each variable lies now.

        `array_heads` has the heads of those laws' arrays that are ring buffers, by quantity.
        """
        offsets = self._offsets.copy()
        for index, quantity in enumerate(self.quantities):
            heads = quantity.heads() if quantity.heads else (array_heads or {}).get(index)
            if heads is not None:
                owner, place = self.owner[quantity.variables], self.place[quantity.variables]
                moved_to = (place + heads[owner]) % quantity.sizes[owner]
                offsets[quantity.variables] += (moved_to - place) * quantity.stride
        return offsets

    def _add(
        self,
        label: str,
        values: Records,
        owners: Sequence[str],
        rows: Integers | Rings | None = None,
    ) -> None:
        """Adds a field. `rows` has each owner's row or ring, and by default the rows go in turn."""
        rows = np.arange(len(values)) if rows is None else rows
        starts = rows.starts if isinstance(rows, Rings) else rows
        offsets = values.ctypes.data - self._address + starts * values.strides[0]
        first = self.quantities[-1].variables.stop if self.quantities else 0
        if isinstance(rows, Rings):
            rest = (rows.sizes, offsets, values.strides[0], rows.heads, False)
        else:
            sizes = np.full(len(rows), values[:1].nbytes // WORD_BYTES)
            rest = (sizes, offsets, WORD_BYTES, None, values.dtype == complex)  # type: ignore[assignment]
        if rest[0].sum():
            self.quantities.append(Quantity(owners, label, first, *rest))

    def _add_table(
        self, prefix: str, table: Any, owners: Sequence[str], rows: Integers | Rings | None = None
    ) -> None:
        for label, values in _float_fields(table, prefix) if len(table) else ():
            self._add(label, values, owners, rows)

    def _add_plant(self, side: ControlSide, system: System) -> None:
        model = cast(BuiltinPlant, side.plant).model
        names = system.plant.names
        buses = [f"bus/{name}" for name in system.plant.network.node_names]
        lines = [f"line/{one}-{other}" for one, other in system.plant.network.lines]
        self._add_table("", model.units, names)
        self._add_table("inner/", model.dq_units, names)
        self._add_table("measured/", model.frames, names)
        self._add_table("", model.dq_buses, buses)
        self._add_table("metered/", model.nodes, buses)
        self._add_table("", model.dq_branches, lines)
        self._add_table("", model.islands, [f"island/{x + 1}" for x in range(len(model.islands))])

        units = model.units[model.delayed_units]
        sizes = units["setpoint_delay_steps"] + 1
        rings = Rings(units["first_delay_slot"], sizes, lambda: model.shared["step"] % sizes)
        delayed = [names[unit] for unit in model.delayed_units]
        self._add_table("delayed_setpoint/", model.delayed_setpoints, delayed, rings)

    def _add_controllers(self, side: ControlSide, system: System) -> None:
        control = side.control
        c = control.controllers
        names = system.plant.names
        self._add_table("controller/", c, names)
        self._add_table("controller/input/", control.inputs, names)
        self._add_table("controller/output/", control.outputs, names)
        rings = Rings(c["delay_start"], c["delay_size"], lambda: c["delay_read"])
        self._add_table("delayed_measurement/", control.delayed_inputs, names, rings)
        for loaded, (role, law) in zip(control.laws[:], system.scenario.laws.items(), strict=False):
            words = control.law_fields[:, loaded["first_word"] : loaded["end_word"]]
            own: Any = words.view(own_layout(law))[:, 0]
            state = own[[name for name in own.dtype.names if name not in law.settings]]
            self._add_table(f"{_LAW[role]}/", state, names)

    def _add_links(self, side: ControlSide, system: System) -> None:
        control = side.control
        peers = control.peers
        pairs = side.controllers.pairs
        for role, law in system.scenario.laws.items():
            rows = np.flatnonzero([peer.role == role for _, peer in pairs])
            ends = [(pairs[row][0].name, pairs[row][1].name) for row in rows]
            owners = [f"{one}/{_LAW[role]}/{other}" for one, other in ends]
            links = [f"link/{one}>{other}/{_LAW[role]}" for one, other in ends]
            rings = Rings(
                peers["queue_start"][rows],
                peers["queue_size"][rows],
                lambda rows=rows: peers["queue_head"][rows],  # type: ignore[misc]
            )
            self._add_table("memory/", peers[:].view(neighbour_layout(law))["memory"], owners, rows)
            for place, (name, carrier) in enumerate(law.carriers.items()):
                queued = control.queue_values[:, place] if law.is_long else control.queue[carrier]
                if queued.dtype == float:
                    self._add(name, queued, links, rings)
                    for end in ("received", "sending"):
                        self._add(
                            f"{end}/{name}", message_field(peers, end, law, name), owners, rows
                        )

        attacks = control.attacks
        rings = Rings(attacks["first_slot"], attacks["slots"], lambda: attacks["read"])
        attackers = [f"false_data/{x + 1}" for x in range(len(attacks))]
        self._add_table("", control.past_values, attackers, rings)

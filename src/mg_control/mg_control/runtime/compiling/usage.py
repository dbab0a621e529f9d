"""Finds out whether a law reads its links' weights, holds messages back, and writes each output.

A built-in law declares that. A user's law is observed as it is compiled, which covers every branch
and helper. One that Numba cannot compile may declare it too, and is otherwise read from its code.
"""

from mg_common.jit import checked
from mg_control.runtime.compiling import layout
from mg_control.runtime.compiling.calling import entry_point
from mg_control.runtime.loading.declaration import FREQUENCY_OUTPUTS, OFFSET, Declaration, Usage
from mg_control.runtime.loading.mentions import mentioned_fields

_OUTPUTS = frozenset({OFFSET, *FREQUENCY_OUTPUTS})


def observed_usage(law: Declaration) -> Usage | None:
    """Compiles a law to see whether it reads link weights or holds messages, and what it sets.

    Returns None if the law cannot be compiled, or if some accesses may have been missed.
    """
    accesses = checked.accesses_of(*entry_point(law))
    if accesses is None:
        return None

    def fields(record: layout.Layout, *, is_write: bool) -> set[str]:
        """The fields that the law writes, or reads, in records of this layout.

        Layouts are matched by their set of field names, since Numba reorders the fields.
        """
        names = set(record.names or ())
        return {x.name for x in accesses if x.is_write == is_write and set(x.record) == names}

    neighbour = layout.neighbour_layout(law)
    return Usage(
        reads_weights="weight" in fields(neighbour, is_write=False),
        holds_messages_back="send" in fields(neighbour, is_write=True),
        outputs=_OUTPUTS & fields(layout.UNIT, is_write=True),
    )


def _declared_usage(law: Declaration, named: set[str], written: set[str]) -> Usage:
    """Returns a law's `Usage` from the flags on its class, such as `reads_weights`.

    A flag that is unset is inferred from the fields that the law's code has `named` and `written`.
    """

    def declared(flag: bool | None, otherwise: bool) -> bool:
        return otherwise if flag is None else bool(flag)

    sets_offset = declared(law.law.sets_voltage_offset, OFFSET in written)
    return Usage(
        reads_weights=declared(law.law.reads_weights, "weight" in named),
        holds_messages_back=declared(law.law.holds_messages_back, "send" in named),
        outputs=_OUTPUTS & (written | {OFFSET} if sets_offset else written - {OFFSET}),
    )


def needs_common_clock(law: Declaration) -> bool:
    """Tells whether a law may send its time to other controllers, whose clocks must then agree."""
    if (declared := law.law.needs_common_clock) is not None or law.source is None:
        return bool(declared)
    return bool(law.carriers) and "time_s" in mentioned_fields(law)[0]


def usage_of(law: Declaration) -> Usage:
    """Returns whether a law reads link weights or holds messages back, and which outputs it sets.

    A user's law is compiled to find out. For a built-in law, or if that fails, the class's flags
    count.
    """
    if law.source is None:
        return _declared_usage(law, set(), set())
    return observed_usage(law) or _declared_usage(law, *mentioned_fields(law))

"""Runs a law both compiled and as plain Python, and finds the line at which the two differ.

The compiler's guards cover the differences that are known. This finds the others, such as an
int that outgrows 64 bits.
"""

import sys
from collections.abc import Iterator
from types import FrameType
from typing import Any

import numpy as np

from mg_common.jit import checked
from mg_control.runtime.compiling.calling import (
    C_FUNCTION,
    DONE,
    STEP,
    address_of,
    compiled,
    hooks_of,
)
from mg_control.runtime.compiling.views import CallRecords, copy_of, hook_arguments, memory_at
from mg_control.runtime.loading.declaration import Declaration
from mg_control.runtime.loading.mistakes import described, place

# Far above rounding, which differs because compiled code fuses multiplications with additions.
_RELATIVE_TOLERANCE = 1e-6
_ABSOLUTE_TOLERANCE = 1e-7
_MAX_TRIAL_DEVIATION_HZ = 0.5
_MAX_TRIAL_DEVIATION_PU = 0.1
_ADVICE = "The run uses the compiled code. To use Python, add --set control.compiled=false."


def _fields(name: str, records: Any) -> Iterator[tuple[str, Any]]:
    if records.dtype.names is None:
        yield name, records
    for field in records.dtype.names or ():
        yield from _fields(f"{name}.{field}", records[field])


def _values(memory: CallRecords) -> dict[str, Any]:
    """Every field's values, by the name that the law uses, such as `unit.price`."""
    return {
        **dict(_fields("self", memory.own)),
        **dict(_fields("unit", memory.unit)),
        **dict(_fields("neighbour", memory.neighbours)),
    }


class Comparison:
    """A `LawFunction` that runs the compiled law, and repeats each call in plain Python.

    The first difference between their results is stored in `difference`, in words.
    """

    def __init__(self, law: Declaration) -> None:
        self.difference = ""  # the first one, in words
        self._law = law
        self.mistake = compiled(law).mistake
        self._compiled = C_FUNCTION(compiled(law).address)
        self._plain = checked.plain_function(hooks_of(law.law))
        self._function = C_FUNCTION(self._enter)
        self.address = address_of(self._function)

    def _enter(self, hook: int, *addresses: int) -> int:
        memory = memory_at(self._law, *addresses)
        # A trial stays near nominal values, so a copy also gets random deviations. The cube
        # makes small deviations likely as well as large ones.
        disturbed = copy_of(memory)
        signed_draw = 2 * disturbed.unit["draw"] - 1
        disturbed.unit["deviation_hz"] = _MAX_TRIAL_DEVIATION_HZ * signed_draw**3
        disturbed.unit["voltage_pu"] += _MAX_TRIAL_DEVIATION_PU * signed_draw**3
        result = self._call_both(hook, memory)
        if hook == STEP:
            self._call_both(hook, disturbed)
        return result

    def _call_both(self, hook: int, memory: CallRecords) -> int:
        before = copy_of(memory)
        addresses = [records.ctypes.data for records in memory]
        result = int(self._compiled(hook, *addresses, len(memory.neighbours)))
        if result == DONE and not self.difference:
            self.difference = self._compare(hook, before, memory)
        return result

    def _compare(self, hook: int, before: CallRecords, after: CallRecords) -> str:
        """Runs the law in Python on a copy of `before`, and compares the result with `after`.

        `after` is the compiled law's result. Returns the first difference in words, or "".
        """
        plain = copy_of(before)
        try:
            self._plain(hook, *hook_arguments(plain))
        except Exception as error:
            problem = described(error, self._law.path)
            return f"{problem} Python raises this, and compiled code goes on. {_ADVICE}"
        if all(map(np.array_equal, plain, after)):
            return ""
        in_python = _values(plain)
        for name, values in _values(after).items():
            tolerances = (_RELATIVE_TOLERANCE, _ABSOLUTE_TOLERANCE)
            wrong = ~np.isclose(values, in_python[name], *tolerances, equal_nan=True)
            if wrong.any():
                index = tuple(np.argwhere(wrong)[0])
                line = self._line_that_sets(name, index, hook, copy_of(before))
                return (
                    f"{place(self._law.path, line)}: {name} comes out as {values[index]:.9g} "
                    f"in compiled code, but as {in_python[name][index]:.9g} in Python. {_ADVICE}"
                )
        return ""

    def _line_that_sets(self, name: str, index: Any, hook: int, memory: CallRecords) -> int | None:
        """Traces the law in Python, and returns the last line that changes `name` at `index`.

        If no line of the law's file changes that value, it returns the first line that runs.
        """
        values = _values(memory)[name]
        seen = values[index].tobytes()
        running_line: int | None = None
        found: int | None = None

        def trace(frame: FrameType, event: str, argument: Any) -> Any:
            nonlocal seen, running_line, found
            if frame.f_code.co_filename != self._law.path:
                return None
            if values[index].tobytes() != seen:
                seen = values[index].tobytes()
                found = running_line
            # After a helper returns, its caller's line goes on.
            resumed = frame.f_back if event == "return" and frame.f_back else frame
            running_line = resumed.f_lineno
            found = found or running_line
            return trace

        debugger = sys.gettrace()
        sys.settrace(trace)
        try:
            self._plain(hook, *hook_arguments(memory))
        finally:
            sys.settrace(debugger)
        return found

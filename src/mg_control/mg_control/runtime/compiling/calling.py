"""A law as a C function. The runtime calls a law by its address, so it is compiled once for all.

A hook is one of the law's three methods: `start`, `resume` or `step`.
"""

import ctypes
from collections.abc import Callable
from functools import lru_cache
from typing import Any, Protocol

import numba
from numba.extending import is_jitted

from mg_common.channels import VOLTAGE
from mg_common.errors import InputError, TickgridError
from mg_common.jit import checked
from mg_common.jit.guards import GuardError, record_type
from mg_control.law import Law
from mg_control.runtime.compiling import layout
from mg_control.runtime.compiling.python_state import pickled_state, restore_state
from mg_control.runtime.compiling.views import CallRecords, copy_of, hook_arguments, memory_at
from mg_control.runtime.loading.classes import is_class
from mg_control.runtime.loading.declaration import FREQUENCY_OUTPUTS, OFFSET, Declaration
from mg_control.runtime.loading.mistakes import described, place, refused_by_numba
from mg_control.runtime.loading.source_files import execute_source

START, RESUME, STEP = range(3)
DONE, RAISED = range(2)

C_FUNCTION = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 6)
"""Takes the hook, three addresses and the number of neighbours. Returns DONE or RAISED."""


class LawFunction(Protocol):
    """A law that the kernels can call at `address`, as a C_FUNCTION."""

    address: int

    def mistake(self, hook: int, memory: CallRecords) -> str:
        """Returns the error that the law's last call raised, in words, with the file and line."""


def hooks_of(law: type[Law]) -> Callable[[int, Any, Any, Any], None]:
    """Returns a function that calls the law's `start`, `resume` or `step`, by its first argument.

    For a law without `resume`, RESUME calls `step`, preceded by `start` after a restart.
    """
    start = law.start
    resume = law.resume
    step = law.step
    has_resume = law.resume is not Law.resume

    def run_hook(hook: int, own: Any, unit: Any, neighbours: Any) -> None:
        if hook == RESUME and has_resume:
            resume(own, unit, neighbours)
            return
        if hook == START or (hook == RESUME and unit.restarted):
            start(own, unit, neighbours)
        if hook != START:
            step(own, unit, neighbours)

    return run_hook


def _guard_message(error: GuardError) -> str:
    path, line, problem = error.args
    return f"{place(path, line)}: {problem}"


def _record_types(law: Declaration) -> tuple[Any, ...]:
    """The Numba types of the law's `self`, its unit and one neighbour."""
    layouts = (layout.own_layout(law), layout.UNIT, layout.neighbour_layout(law))
    return tuple(map(record_type, layouts))


def entry_point(law: Declaration) -> tuple[Callable[..., int], Any]:
    """Returns the function that becomes the law's C_FUNCTION, and its Numba signature."""
    run_hook = hooks_of(law.law)

    def control_law(hook: int, own: Any, unit: Any, first: Any, count: int) -> int:
        try:
            run_hook(hook, own, unit, numba.carray(first, count))
        except Exception:
            return RAISED
        return DONE

    own, unit, neighbour = _record_types(law)
    int64 = numba.int64
    return control_law, int64(int64, own, unit, numba.types.CPointer(neighbour), int64)


class Compiled:
    """A law as machine code. If a user's law cannot be compiled, InputError names the line."""

    def __init__(self, law: Declaration) -> None:
        self._law = law
        self._run_hook = hooks_of(law.law)
        try:
            self._function = checked.c_function(*entry_point(law), is_ours=law.source is None)
        except GuardError as error:
            raise InputError(_guard_message(error)) from None
        except Exception as error:
            if law.source is None:
                raise
            raise InputError(refused_by_numba(error, law.path, law.fields)) from None
        self.address: int = self._function.address
        self.digest: str | None = self._function.digest  # None if it cannot be cached

    def __deepcopy__(self, memo: dict[int, Any]) -> "Compiled":
        return self  # machine code has no state

    def __reduce__(self) -> Any:
        return _compiled_again, (self._law, self.digest)

    def mistake(self, hook: int, memory: CallRecords) -> str:
        """Returns the error of a failed call in words, with the law's file and line.

        A C function cannot pass on its exception, so this repeats the call on a copy of `memory`.
        """
        try:
            checked.plain_function(self._run_hook)(hook, *hook_arguments(copy_of(memory)))
        except Exception as error:
            return described(error, self._law.path)
        # Python raises nothing, so this is a place where compiled code cannot do as Python does.
        run_hook = self._run_hook

        def on_arrays(hook: int, own: Any, unit: Any, neighbours: Any) -> None:
            run_hook(hook, own[0], unit[0], neighbours)

        types = (
            numba.int64,
            *(numba.types.Array(kind, 1, "C") for kind in _record_types(self._law)),
        )
        try:
            checked.raising_function(on_arrays, types)(hook, *copy_of(memory))
        except GuardError as error:
            return _guard_message(error)
        except Exception as error:
            problem = described(error, self._law.path)
            return f"{problem} Plain Python does not raise this: see --set control.compiled=false."
        return f"{self._law.path} raised an error. To see it, add --set control.compiled=false."


compiled = lru_cache(maxsize=32)(Compiled)
"""Returns a law's machine code. A user's law is declared anew for each run, so none is stale."""


def _compiled_again(law: Declaration, digest: str | None) -> Compiled:
    """Compiles a law as it is unpickled. Raises TickgridError if its code or constants changed."""
    function = compiled(law)
    if function.digest != digest:
        raise TickgridError(
            f"{law.name} is not as it was when this simulation was pickled, so the run cannot go "
            "on. Restore the files that the law reads or imports, or start the run again."
        )
    return function


def _in_plain_python(law: Declaration) -> type[Law]:
    """Loads a user's law anew and returns its class, with `@njit` helpers as plain functions.

    That keeps Numba's own cache, which may be stale, out of the run.
    """
    if is_class(law.reference):  # which cannot be made anew, and whose globals are the user's
        return law.law
    copy = execute_source(law.path, law.source or "")
    names = copy.step.__globals__
    if names.get("__file__") == law.path:  # and not a module that it inherits `step` from
        names.update({name: x.py_func for name, x in names.items() if is_jitted(x)})
    return copy


def _unforeseen_writes(law: Declaration, role: str) -> dict[str, str]:
    """Returns the fields that this law must not write in this run, each with its error message."""
    refusals = {}
    if role == VOLTAGE:
        for name in FREQUENCY_OUTPUTS:
            refusals[name] = f"a voltage law may set only unit.{OFFSET}. Remove this line."
    if OFFSET not in law.usage.outputs:
        refusals[OFFSET] = (
            "the run was not prepared for a voltage offset. Declare `sets_voltage_offset = True`, "
            f"or write `unit.{OFFSET} = ...` in `step` itself."
        )
    if not law.usage.holds_messages_back:
        refusals["send"] = (
            "the run was not prepared for messages to be held back. "
            "Declare `holds_messages_back = True`."
        )
    return refusals


class Uncompiled:
    """A law that runs as plain Python, behind a C function.

    Each instance has its own copy of a user's module, so that controllers share no global variable.

    Attributes:
        objects: what the law keeps on `self` beside its declared numbers, such as a solver, by
            name. A start or a restart empties it.
    """

    def __init__(self, law: Declaration, role: str) -> None:
        self.objects: dict[str, Any] = {}
        self._mistake = ""
        self._law = law
        self._role = role
        self._refusals = _unforeseen_writes(law, role)
        self._class = law.law if law.source is None else _in_plain_python(law)
        self._run_hook = hooks_of(self._class)
        self._function = C_FUNCTION(self._enter)
        self.address = address_of(self._function)

    @property
    def _own_class(self) -> type[Law] | None:
        """The law's class if it was loaded for this controller alone, and otherwise None."""
        return None if self._class is self._law.law else self._class

    def __reduce__(self) -> Any:
        """Pickles the law so that a copy loads its file anew, and gets its Python state."""
        return Uncompiled, (self._law, self._role), self.__getstate__()

    def __getstate__(self) -> bytes:
        return pickled_state(self._own_class, self.objects, self._law.path)

    def __setstate__(self, state: bytes) -> None:
        self.objects = restore_state(self._own_class, state, self._law.path)

    def _enter(self, hook: int, *addresses: int) -> int:
        try:
            memory = memory_at(self._law, *addresses)
            if hook == START or (hook == RESUME and memory.unit["restarted"][0]):
                # Only those that the class sets to None exist before the law sets them.
                self.objects = {x: None for x in self._law.object_names if hasattr(self._class, x)}
            self._run_hook(hook, *hook_arguments(memory, self._refusals, self.objects))
        except BaseException as error:  # none can cross the compiled runtime
            self._mistake = described(error, self._law.path)
            return RAISED
        return DONE

    def mistake(self, hook: int, memory: CallRecords) -> str:
        return self._mistake


def address_of(function: Any) -> int:
    return ctypes.cast(function, ctypes.c_void_p).value or 0

"""Copies a function with all the code and data that it names, and takes a digest of the copy.

Numba builds a function's globals into its machine code, but does not notice when one changes.
So only a copy is ever compiled. Nothing else can reach the copy, and its digest therefore
identifies the machine code, whichever thread or process made it.
"""

import dis
import hashlib
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.extending import _Intrinsic
from numba.core.typing.templates import builtin_registry
from numba.extending import is_jitted
from numba.np.ufunc.dufunc import DUFunc

# Numba has its own code for these, so their names and the versions below identify them.
_LIBRARIES = {
    *("numpy", "numba", "llvmlite", "builtins", "math", "cmath", "random"),
    *("operator", "_operator", "heapq", "_heapq", "functools", "_functools"),
}
_TOOLCHAIN = (
    sys.version,
    np.__version__,
    numba.__version__,
    llvmlite.__version__,
    numba.config.BOUNDSCHECK,
    numba.config.OPT,
    [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))],
)
_TOOLCHAIN_DIGEST = hashlib.sha256(repr(_TOOLCHAIN).encode()).digest()

_SCALARS = (type(None), type(...), bool, int, float, complex, str, bytes, slice)
# The attributes of a code object that decide what it computes, besides its constants.
_CODE_PARTS = [
    *("co_code", "co_names", "co_varnames", "co_freevars", "co_cellvars"),
    *("co_flags", "co_argcount", "co_kwonlyargcount", "co_exceptiontable"),
]
_ARITHMETIC_OPTIONS = ("fastmath", "error_model")

Wrap = Callable[..., Any]
"""Takes the copy of a helper, and Numba options of its own. Gives what its callers will call."""


def with_nested(code: CodeType) -> list[CodeType]:
    """Returns a code object, followed by those of every function or comprehension inside it."""
    found = [code]
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            found += with_nested(constant)
    return found


def all_names(code: CodeType) -> list[str]:
    """The names of all the globals and attributes that the code uses."""
    return list(dict.fromkeys(name for one in with_nested(code) for name in one.co_names))


@lru_cache(maxsize=1024)  # a user's law is copied for each run, and `dis` is slow
def _global_names(code: CodeType) -> set[str]:
    instructions = (x for one in with_nested(code) for x in dis.get_instructions(one))
    return {x.argval for x in instructions if x.opname == "LOAD_GLOBAL"}


def _library_name(value: Any) -> str | None:
    """Returns the full name of a module, function or class from `_LIBRARIES`, or else None."""
    if isinstance(value, ModuleType):
        return value.__name__ if value.__name__.partition(".")[0] in _LIBRARIES else None
    module = "numpy" if isinstance(value, np.ufunc) else str(getattr(value, "__module__", ""))
    if module.partition(".")[0] not in _LIBRARIES:
        return None
    name = str(getattr(value, "__name__", ""))
    return f"{module}.{name}" if getattr(sys.modules.get(module), name, None) is value else None


def _is_overloaded(function: FunctionType) -> bool:
    """Whether `numba.extending.overload` replaces the function's body in compiled code."""
    templates = [
        template
        for value, kind in builtin_registry.globals
        if value is function
        for template in getattr(kind, "templates", ())
    ]
    # The overloads that `register_jitable` makes come from Numba itself, and use the body.
    makers = (getattr(template, "_overload_func", template) for template in templates)
    return any(maker.__module__ != "numba.core.extending" for maker in makers)


def _in_fixed_order(options: Any) -> Any:
    """Sorts dicts and sets for the digest. A set's order changes from one process to the next."""
    if isinstance(options, dict):
        return {key: _in_fixed_order(options[key]) for key in sorted(options)}
    if isinstance(options, set | frozenset):
        return sorted(map(repr, options))
    return options


class Snapshot:
    """A private copy of `function`, its helpers and their constants, with a digest of them all.

    `settings` is anything else that affects the machine code, and goes into the digest too.
    `digest` is None if the function uses an object whose content cannot be read, such as a
    jitclass. The function's machine code must then not be cached.
    """

    def __init__(
        self, function: Callable[..., Any], wrap: Wrap, settings: Any = None, *, plain: bool = False
    ) -> None:
        """Copies the function, and passes the copy of each function that it calls to `wrap`.

        Set `plain` if the copy will run as plain Python, and not be compiled.
        """
        self._wrap = wrap
        self._plain = plain
        self._hash = hashlib.sha256(_TOOLCHAIN_DIGEST)
        self._cacheable = True
        self._helpers: dict[int, Any] = {}  # by the identity of the original
        self._copies: list[FunctionType] = []
        self._signatures: list[tuple[Any, list[Any]]] = []
        self._add_to_digest(_in_fixed_order(settings))
        self.function = self._begin_copy(function)
        self._finish_copy(self.function, function)
        self.digest = self._hash.hexdigest()[:32] if self._cacheable else None
        # Numba names symbols after functions, and all code in a process shares one symbol table.
        suffix = self.digest or uuid.uuid4().hex
        for place, copy in enumerate(self._copies):
            copy.__qualname__ = f"{copy.__name__}_{place}_{suffix}"

    @property
    def helpers(self) -> list[Any]:
        """The copies of the functions that `function` calls, as they were wrapped."""
        return list(self._helpers.values())

    def compile_declared_signatures(self) -> None:
        """Compiles each helper that has explicit Numba signatures, and forbids it other types.

        Call this before compiling `function` itself.
        """
        while self._signatures:
            helper, signatures = self._signatures.pop(0)
            for signature in signatures:
                (helper.add if isinstance(helper, DUFunc) else helper.compile)(signature)
            helper.disable_compile()

    def _add_to_digest(self, *parts: Any) -> None:
        self._hash.update(repr(parts).encode())

    def _begin_copy(self, function: Any) -> FunctionType:
        """Returns a copy of a function's code and defaults, without its globals and closure.

        That is enough for Numba to wrap the copy. `_finish_copy` adds the rest.
        """
        # The file and the lines are left out, so that an edit to a comment compiles nothing.
        for code in with_nested(function.__code__):
            self._add_to_digest(*(getattr(code, part, None) for part in _CODE_PARTS))
            constants = [None if isinstance(x, CodeType) else x for x in code.co_consts]
            self._add_to_digest([_in_fixed_order(constant) for constant in constants])
        cells = tuple(CellType() for _ in function.__closure__ or ())
        copy = FunctionType(function.__code__, {"__name__": __name__}, closure=cells)
        self._copies.append(copy)
        names = all_names(function.__code__)
        copy.__defaults__ = self._copy(function.__defaults__, names)
        keywords = tuple((function.__kwdefaults__ or {}).items())
        copy.__kwdefaults__ = dict(self._copy(keywords, names)) or None
        return copy

    def _finish_copy(self, copy: FunctionType, function: Any) -> None:
        """Fills `copy` with copies of the globals and the closure that `function` uses."""
        names = all_names(function.__code__)
        for name in sorted(_global_names(function.__code__) & function.__globals__.keys()):
            self._add_to_digest("global", name)
            copy.__globals__[name] = self._copy(function.__globals__[name], names)
        for ours, theirs in zip(copy.__closure__ or (), function.__closure__ or (), strict=True):
            ours.cell_contents = self._copy(theirs.cell_contents, names)

    def _copy(self, value: Any, names: list[str], within: tuple[Any, ...] = ()) -> Any:
        """Copies any value, and adds it to the digest.

        Only those attributes of a module are copied that are among `names`. `within` holds the
        modules through which the value was reached.
        """
        if type(value) in _SCALARS or isinstance(value, np.dtype | numba.types.Type):
            self._add_to_digest(value)
            return value
        if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            return self._copy_array(value)
        if isinstance(value, tuple):
            fields = getattr(value, "_fields", None)
            self._add_to_digest("tuple", fields, len(value))
            items = [self._copy(item, names) for item in value]
            return type(value)(*items) if fields else tuple(items)
        if name := _library_name(value):
            self._add_to_digest("library", name)
            return value
        if isinstance(value, ModuleType):
            return self._copy_module(value, names, within)
        if is_jitted(value) and hasattr(value, "digest"):  # a kernel is a copy already
            self._add_to_digest("kernel", value.digest)
            self._cacheable &= value.digest is not None
            return value if self._plain else value.part
        if isinstance(value, _Intrinsic):
            self._add_to_digest("intrinsic")
            self._finish_copy(self._begin_copy(value._defn), value._defn)
            return value
        is_plain_function = isinstance(value, FunctionType) and not _is_overloaded(value)
        if is_plain_function or is_jitted(value) or isinstance(value, DUFunc):
            return self._copy_helper(value)
        self._cacheable = False
        return value

    def _copy_array(self, value: Any) -> Any:
        copy = value.copy(order="K")
        if isinstance(copy, np.ndarray):
            copy.flags.writeable = False  # as it is in compiled code
        self._add_to_digest(type(copy), copy.dtype, copy.shape, copy.strides)
        self._hash.update(copy.tobytes())
        return copy

    def _copy_module(self, module: ModuleType, names: list[str], within: tuple[Any, ...]) -> Any:
        copy = ModuleType(module.__name__)
        self._add_to_digest("module")
        is_circular = module in within  # two modules may import each other
        for name in [] if is_circular else names:
            with suppress(AttributeError):
                attribute = getattr(module, name)
                self._add_to_digest("attribute", name)
                setattr(copy, name, self._copy(attribute, names, (*within, module)))
        self._add_to_digest("end of module")
        return copy

    def _copy_helper(self, helper: Any) -> Any:
        """Copies a called function and wraps it anew, since Numba's wrapper may hold old code."""
        if id(helper) in self._helpers:
            self._add_to_digest("helper", list(self._helpers).index(id(helper)))
            return self._helpers[id(helper)]
        signatures: list[Any] = []
        if isinstance(helper, DUFunc):
            function = helper._dispatcher.py_func
            copy = self._begin_copy(function)
            options = dict(helper.targetoptions)
            wrapped = numba.vectorize(**options)(copy)
            if helper._frozen:
                signatures = [x.signature for x in helper._dispatcher.overloads.values()]
        elif is_jitted(helper):
            function = helper.py_func
            copy = self._begin_copy(function)
            options = {x: y for x, y in helper.targetoptions.items() if x in _ARITHMETIC_OPTIONS}
            options["locals"] = helper.locals
            wrapped = self._wrap(copy, **options)
            if not helper._can_compile and wrapped is not copy:
                signatures = helper.nopython_signatures
        else:
            function = helper
            options = {}
            copy = self._begin_copy(function)
            wrapped = self._wrap(copy)
        self._add_to_digest(type(helper).__name__, _in_fixed_order(options), signatures)
        self._helpers[id(helper)] = wrapped  # before its body, which may call it
        self._finish_copy(copy, function)
        if signatures:
            self._signatures.append((wrapped, signatures))
        return wrapped

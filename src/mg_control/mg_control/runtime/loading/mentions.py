"""Reads from a law's bytecode which fields of its unit and its neighbours it names.

It serves a law that declares nothing, mainly one that Numba cannot compile. A trial would miss
its rare branches. Bytecode has no types, so `Uncompiled` refuses a write that is missed here.
"""

import dis
import sysconfig
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

from mg_common.jit.snapshot import all_names, with_nested
from mg_control.runtime.loading.declaration import Declaration

_LIBRARY_FOLDERS = tuple(map(sysconfig.get_path, ("stdlib", "purelib", "platlib")))
_FILLERS = ("EXTENDED_ARG", "COPY", "DUP_TOP")  # between an object and its attribute


class _Mention(NamedTuple):
    variable: str  # the `a` of `a.b` or `a["b"]`, or "" if that is an expression
    name: str
    is_write: bool


def _named_by(function: FunctionType) -> Iterator[Any]:
    """The objects that a function could call: its globals, their methods, and its closure."""
    names = set(all_names(function.__code__))
    for name in names & function.__globals__.keys():
        yield (value := function.__globals__[name])
        if isinstance(value, ModuleType):
            yield from (vars(value)[attribute] for attribute in names & vars(value).keys())
        for base in (value if isinstance(value, type) else type(value)).__mro__:
            yield from vars(base).values()
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # its variable was never assigned
            yield cell.cell_contents


def _is_of_a_library(function: FunctionType) -> bool:
    is_ours = str(function.__module__).startswith("mg_control.")
    return not is_ours and function.__code__.co_filename.startswith(_LIBRARY_FOLDERS)


def _reachable_codes(hooks: list[Any]) -> Iterator[CodeType]:
    """The code of a law's methods, and that of their helpers outside libraries."""
    seen = set()
    waiting = list(hooks)
    while waiting:
        function = waiting.pop()
        function = getattr(function, "py_func", function)  # if Numba has wrapped it
        if not isinstance(function, FunctionType) or function in seen:
            continue
        seen.add(function)
        yield from with_nested(function.__code__)
        named = _named_by(function)
        waiting += [x for x in named if not (isinstance(x, FunctionType) and _is_of_a_library(x))]


def _variable(step: dis.Instruction) -> str:
    """Returns the name of the local variable that a bytecode instruction loads, or "".

    Since Python 3.13 an instruction may load two variables, and the last is then returned.
    """
    if "LOAD_FAST" not in step.opname and step.opname != "LOAD_DEREF":
        return ""
    return str(step.argval[-1] if isinstance(step.argval, tuple) else step.argval)


def _mentions(code: CodeType) -> Iterator[_Mention]:
    """Yields each attribute access and string constant in the bytecode, as a possible field name.

    Those that apply to a global or to another attribute, as `c` does in `a.b.c`, are left out.
    """
    steps = [x for x in dis.get_instructions(code) if x.opname not in _FILLERS]
    loaded_from: dict[str, dis.Instruction] = {}
    for owner, step, following in zip(steps, steps[1:], steps[2:], strict=False):
        is_text = step.opname == "LOAD_CONST" and isinstance(step.argval, str)
        if not is_text and step.opname not in ("LOAD_ATTR", "STORE_ATTR"):
            continue
        if step.opname != "STORE_ATTR":
            loaded_from[step.argval] = owner
        elif owner.opname in ("SWAP", "ROT_TWO"):  # `a.b += c` stores where it loaded
            owner = loaded_from.get(step.argval, owner)
        if owner.opname not in ("LOAD_GLOBAL", "LOAD_ATTR"):
            is_item_write = is_text and following.opname == "STORE_SUBSCR"
            is_write = step.opname == "STORE_ATTR" or is_item_write
            yield _Mention(_variable(owner), step.argval, is_write)


def uses_name(law: Declaration, name: str) -> bool:
    """Tells whether any code that a law can reach has this name or text, whatever it belongs to."""
    codes = _reachable_codes([law.law.start, law.law.resume, law.law.step])
    return any(name in code.co_names or name in code.co_consts for code in codes)


def mentioned_fields(law: Declaration) -> tuple[set[str], set[str]]:
    """Returns the fields of its unit or neighbours that a law may use, and those it may write.

    They are read from its bytecode. A variable is skipped if all of its attributes are names that
    the law declares, since it is then probably `self`, a message or a memory.
    """
    own_names = {*law.fields, *law.object_names, *law.message, *law.memory}
    hooks = [law.law.start, law.law.resume, law.law.step]
    found: list[_Mention] = []
    for code in _reachable_codes(hooks):
        is_hook = any(code is hook.__code__ for hook in hooks)
        by_variable = defaultdict(list)
        for mention in _mentions(code):
            by_variable[mention.variable].append(mention)
        if is_hook:
            by_variable.pop(code.co_varnames[0], None)  # `self`, whose objects may have any name
        for variable, mentions in by_variable.items():
            is_unit = is_hook and variable == code.co_varnames[1]
            if is_unit or not variable or not {x.name for x in mentions} <= own_names:
                found += mentions
    return {x.name for x in found}, {x.name for x in found if x.is_write}

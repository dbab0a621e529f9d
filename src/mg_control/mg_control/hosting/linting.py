"""Mistakes in a user's law that would compile, and then give a wrong result without a word."""

import ast
from collections.abc import Iterator

from mg_common.errors import InputError
from mg_control.hosting.declaration import Declaration, formats
from mg_control.hosting.mistakes import place
from mg_control.law import Unit

_HOOKS = ("start", "resume", "step")
_OUTPUTS = ("setpoint_kw", "price", "iterations")
_NESTED = {"received": "Message", "sending": "Message", "memory": "Memory"}


def _is_fractional(value: ast.expr) -> bool:
    if isinstance(value, ast.BinOp) and not isinstance(value.op, ast.FloorDiv):
        return isinstance(value.op, ast.Div) or any(map(_is_fractional, (value.left, value.right)))
    if isinstance(value, ast.Attribute):
        return formats(Unit).get(value.attr) == "f8"
    return (
        isinstance(value, ast.Constant) and isinstance(value.value, float) and value.value % 1 > 0
    )


def _in_assignment(
    law: Declaration, target: ast.expr, value: ast.expr | None, own: str, unit: str
) -> Iterator[str]:
    if not isinstance(target, ast.Attribute):
        return
    name, owner = target.attr, getattr(target.value, "id", None)
    part = getattr(target.value, "attr", None)
    if part == "received":
        yield f"received.{name} is what the neighbour sent. Set sending.{name} instead."
    if owner == unit and name in formats(Unit) and name not in _OUTPUTS:
        yield f"{unit}.{name} is only to be read. A law sets setpoint_kw and price."
    if owner == own and name in law.settings:
        yield f"{name} is a parameter, which a restart would not reset. Copy it to a state."
    kinds = formats(law.law) if owner == own else law.memory if part == "memory" else {}
    if kinds.get(name, "f8") != "f8" and value and _is_fractional(value):
        yield f"{name} is not a float, so this would be cut to a whole number. Declare it a float."


def _in_function(law: Declaration, function: ast.FunctionDef) -> Iterator[tuple[int, str]]:
    is_hook = function.name in _HOOKS and len(function.args.args) == 3
    own, unit = (x.arg for x in function.args.args[:2]) if is_hook else ("self", "unit")
    for statement in function.body if is_hook else []:
        if isinstance(statement, ast.Return) and statement.value:
            yield statement.lineno, f"what it returns is not used. Set {unit}.setpoint_kw."
    for node in ast.walk(function):
        if isinstance(node, ast.Assign | ast.AugAssign):
            for whole in node.targets if isinstance(node, ast.Assign) else [node.target]:
                value = None if isinstance(whole, ast.Tuple) else node.value
                for target in getattr(whole, "elts", [whole]):
                    yield from (
                        (node.lineno, x) for x in _in_assignment(law, target, value, own, unit)
                    )
        elif isinstance(node, ast.Attribute | ast.Name):
            name = node.attr if isinstance(node, ast.Attribute) else node.id
            if name == "random":
                yield node.lineno, f"this would not follow the scenario's seed. Use {unit}.draw."
            nested = _NESTED.get(getattr(getattr(node, "value", None), "attr", ""))
            if nested and not hasattr(law.law, nested):
                yield (
                    node.lineno,
                    f"the law has no nested `class {nested}`. Add one that lists {name}.",
                )


def refuse_silent_mistakes(law: Declaration) -> None:
    for node in ast.walk(ast.parse(law.source or "")):
        if isinstance(node, ast.FunctionDef) and node.name not in ("tune", "derive"):
            for line, problem in _in_function(law, node):
                raise InputError(f"{place(law.path, line)}: {problem}")

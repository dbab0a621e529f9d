"""Refuses the mistakes in a law's source that raise no error, compiled or in plain Python."""

import ast
from collections.abc import Iterator

from mg_common.errors import InputError
from mg_control.runtime.loading.declaration import Declaration
from mg_control.runtime.loading.mistakes import place

_HOOKS = ("start", "resume", "step")
_NESTED_CLASS_OF = {"received": "Message", "sending": "Message", "memory": "Memory"}


def _attribute_name(node: ast.expr) -> str:
    """The `b` of `a.b`, or "" for any other expression."""
    return node.attr if isinstance(node, ast.Attribute) else ""


def _is_name(node: ast.expr, name: str) -> bool:
    return isinstance(node, ast.Name) and node.id == name


def _swapped_array(law: Declaration, assignment: ast.Assign) -> str | None:
    """The array field that a swap such as `a, b = b, a` would overwrite before reading, if any."""
    targets = [ast.unparse(target) for target in getattr(assignment.targets[0], "elts", [])]
    for index, value in enumerate(getattr(assignment.value, "elts", [])):
        field = law.fields.get(_attribute_name(value))
        if field and field.size and ast.unparse(value) in targets[:index]:
            return ast.unparse(value)
    return None


def _is_named_random(node: ast.expr) -> bool:
    return _is_name(node, "random") or _attribute_name(node) == "random"


def _problems_in_node(law: Declaration, node: ast.AST, unit_name: str) -> Iterator[str]:
    if isinstance(node, ast.Assign) and (array := _swapped_array(law, node)):
        yield f"{array} is overwritten before it is read. Write {array}.copy()."

    # A plain number may be named `random`, so only a call or a module of that name counts.
    calls_random = isinstance(node, ast.Call) and _is_named_random(node.func)
    uses_random_module = isinstance(node, ast.Attribute) and _is_named_random(node.value)
    if calls_random or uses_random_module:
        yield f"this would not follow the scenario's seed. Use {unit_name}.draw."

    if isinstance(node, ast.Attribute):
        nested = _NESTED_CLASS_OF.get(_attribute_name(node.value))
        if nested and not hasattr(law.law, nested):
            yield f"the law has no nested `class {nested}`. Add one that lists {node.attr}."


def _problems_in_function(law: Declaration, function: ast.FunctionDef) -> Iterator[tuple[int, str]]:
    """Yields each mistake in one function, as its line and a sentence."""
    unit_name = "unit"
    if function.name in _HOOKS and len(function.args.args) == 3:
        unit_name = function.args.args[1].arg
        for statement in function.body:
            if isinstance(statement, ast.Return) and statement.value:
                yield statement.lineno, f"what it returns is not used. Set {unit_name}.setpoint_kw."
    for node in ast.walk(function):
        if isinstance(node, ast.stmt | ast.expr):
            for problem in _problems_in_node(law, node, unit_name):
                yield node.lineno, problem


def refuse_silent_mistakes(law: Declaration, first_line: int) -> None:
    """Raises InputError for the first mistake in a law's source that would raise no error itself.

    An example is a random number that ignores the scenario's seed. `tune` and `derive` are skipped.
    `first_line` is the line of the file at which the source starts.
    """
    for node in ast.walk(ast.increment_lineno(ast.parse(law.source or ""), first_line - 1)):
        if isinstance(node, ast.FunctionDef) and node.name not in ("tune", "derive"):
            for line, problem in _problems_in_function(law, node):
                raise InputError(f"{place(law.path, line)}: {problem}")

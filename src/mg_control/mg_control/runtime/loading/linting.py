"""Refuses the mistakes in a law's source that raise no error, compiled or in plain Python."""

import ast
from collections.abc import Iterator
from difflib import get_close_matches

from mg_common.errors import InputError
from mg_control.runtime.loading.declaration import Declaration
from mg_control.runtime.loading.mistakes import place

_HOOKS = ("start", "resume", "step")
_NESTED_CLASS_OF = {"received": "Message", "sending": "Message", "memory": "Memory"}
_LEAST_LIKENESS = 0.75  # of a misspelt name to the right one, as with one wrong letter in four


def _attribute_name(node: ast.expr) -> str:
    """The `b` of `a.b`, or "" for any other expression."""
    return node.attr if isinstance(node, ast.Attribute) else ""


def _is_name(node: ast.expr, name: str) -> bool:
    return isinstance(node, ast.Name) and node.id == name


def _is_hook(function: ast.FunctionDef) -> bool:
    return function.name in _HOOKS and len(function.args.args) == 3


def _swapped_array(law: Declaration, assignment: ast.Assign) -> str | None:
    """The array field that a swap such as `a, b = b, a` would overwrite before reading, if any."""
    targets = [ast.unparse(target) for target in getattr(assignment.targets[0], "elts", [])]
    arrays = {name for name, field in law.fields.items() if field.size}
    arrays |= {name for name, kind in [*law.message.items(), *law.memory.items()] if kind.shape}
    for index, value in enumerate(getattr(assignment.value, "elts", [])):
        if _attribute_name(value) in arrays and ast.unparse(value) in targets[:index]:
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
    if _is_hook(function):
        unit_name = function.args.args[1].arg
        for statement in function.body:
            if isinstance(statement, ast.Return) and statement.value:
                yield statement.lineno, f"what it returns is not used. Set {unit_name}.setpoint_kw."
    for node in ast.walk(function):
        if isinstance(node, ast.stmt | ast.expr):
            for problem in _problems_in_node(law, node, unit_name):
                yield node.lineno, problem


def _attributes_of_self(tree: ast.AST) -> Iterator[ast.Attribute]:
    """Yields each `self.name` in the law's `start`, `resume` and `step`."""
    for function in ast.walk(tree):
        if isinstance(function, ast.FunctionDef) and _is_hook(function):
            self_name = function.args.args[0].arg
            for node in ast.walk(function):
                if isinstance(node, ast.Attribute) and _is_name(node.value, self_name):
                    yield node


def _misspelt_assignments(law: Declaration, tree: ast.AST) -> Iterator[tuple[int, str]]:
    """Yields the line and a sentence for each `self.name = ...` that seems to be a typo.

    In plain Python that would make a new attribute. It counts as a typo if the name is not
    declared, is never read, and is much like one that is.
    """
    attributes = [node for node in ast.walk(tree) if isinstance(node, ast.Attribute)]
    read = {node.attr for node in attributes if isinstance(node.ctx, ast.Load)}
    own = list(_attributes_of_self(tree))
    known = {*law.fields, *law.object_names, *(node.attr for node in own if node.attr in read)}
    for node in own:
        close = get_close_matches(node.attr, known, 1, _LEAST_LIKENESS)
        if close and node.attr not in known:
            problem = f"there is no field '{node.attr}' here. Did you mean '{close[0]}'?"
            yield node.lineno, f"{problem} If not, declare it in the class."


def _problems(law: Declaration, tree: ast.AST) -> Iterator[tuple[int, str]]:
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef) and node.name not in ("tune", "derive"):
            yield from _problems_in_function(law, node)
    yield from _misspelt_assignments(law, tree)


def refuse_silent_mistakes(law: Declaration, first_line: int) -> None:
    """Raises InputError for the first mistake in a law's source that would raise no error itself.

    An example is a random number that ignores the scenario's seed. `tune` and `derive` are skipped.
    `first_line` is the line of the file at which the source starts.
    """
    tree = ast.increment_lineno(ast.parse(law.source or ""), first_line - 1)
    for line, problem in _problems(law, tree):
        raise InputError(f"{place(law.path, line)}: {problem}")

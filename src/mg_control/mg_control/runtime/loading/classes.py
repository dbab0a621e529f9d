"""A law that is given as a class, as in a notebook. A scenario holds a reference to it, as text."""

import ast
import linecache
import os
import textwrap
import uuid
from typing import NamedTuple

from mg_common.errors import InputError
from mg_control.law import Law

_PREFIX = "class:"

_classes: dict[str, type[Law]] = {}
_references: dict[type[Law], str] = {}


class Place(NamedTuple):
    """Where a law is written: its file, its source, and the line at which that starts."""

    file: str
    source: str
    first_line: int


def is_class(algorithm: str) -> bool:
    return algorithm.startswith(_PREFIX)


def reference_to(law: type[Law]) -> str:
    """Registers a law's class, and returns text that names it in a scenario: class:ID/NAME."""
    reference = _references.setdefault(law, f"{_PREFIX}{uuid.uuid4().hex}/{law.__name__}")
    register_class(reference, law)
    return reference


def register_class(reference: str, law: type[Law]) -> None:
    """Stores a class for `class_named`, under a reference that may come from another process."""
    _classes[reference] = law


def class_named(reference: str) -> type[Law]:
    if reference not in _classes:
        name = os.path.basename(reference)
        raise InputError(f"The law {name} was a class in another process. Give it again.")
    return _classes[reference]


def place_of_class(law: type[Law]) -> Place:
    """Finds a class's source through one of its methods, which works in a notebook's cell too."""
    methods = [
        x.__code__ for base in law.__mro__ for x in vars(base).values() if hasattr(x, "__code__")
    ]
    code = methods[0]
    lines = linecache.getlines(code.co_filename)
    try:
        for node in ast.walk(ast.parse("".join(lines))):
            if isinstance(node, ast.ClassDef) and node.name == law.__name__:
                last_line = node.end_lineno or node.lineno
                if node.lineno <= code.co_firstlineno <= last_line:
                    source = textwrap.dedent("".join(lines[node.lineno - 1 : last_line]))
                    ast.parse(source)
                    return Place(code.co_filename, source, node.lineno)
    except SyntaxError:
        pass
    return Place(code.co_filename, f"# The source of {law.__name__} is not available.\n", 1)

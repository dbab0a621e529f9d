"""Turns what went wrong in a law into one line that points at its file."""

import ast
import linecache
import re
import traceback
from collections.abc import Iterable

from mg_common.errors import READ_ONLY_ARRAY, suggest

_MAX_ERROR_CHARACTERS = 400
_MAX_REASON_CHARACTERS = 160
_COLOUR = re.compile(r"\x1b\[[\d;]*m")
# Numba's wording for `record["name"]`. The records of mg_common.jit.guards use it for every access.
_UNKNOWN_FIELD = re.compile(r"Field '(\w+)' was not found in record with fields \((.*?)\)")
_UNDEFINED_NAME = re.compile(r"name '(\w+)' is not defined")
_UNKNOWN_MODULE_ATTRIBUTE = re.compile(r"module '\w+' has no attribute '(\w+)'")
_NOT_COMPILED = "To keep any other object on self, such as a solver, set control.compiled: false."
# Numba's words for some common mistakes, and ours.
_KNOWN_REFUSALS = {
    r">>> setitem\(readonly|modify readonly array": READ_ONLY_ARRAY,
    r"reflected list|Untyped global name .*<class '(list|dict|set)'>": (
        "compiled code cannot use a global list, dict or set. Make it a tuple or a NumPy array."
    ),
    r">>> clip\((float|int)": "compiled np.clip needs an array. Write min(max(x, low), high).",
}


def place(path: str, line: int | None) -> str:
    return f"{path}, line {line}" if line else path


def described(error: BaseException, path: str) -> str:
    """Returns an exception as one sentence, after the line of the law's file that led to it."""
    if isinstance(error, SyntaxError) and error.filename == path:
        line, text = error.lineno, error.msg
    else:
        lines = [x.lineno for x in traceback.extract_tb(error.__traceback__) if x.filename == path]
        line = lines[-1] if lines else None
        text = " ".join(_COLOUR.sub("", str(error)).split())[:_MAX_ERROR_CHARACTERS]
    sentence = f"{type(error).__name__}: {text}" if text else type(error).__name__
    if not sentence.endswith("?"):
        sentence = f"{sentence.rstrip('.')}."
    return f"{place(path, line)}: {sentence}"


def is_about_the_host(mistake: str) -> bool:
    """Whether an error's text, from `described`, is of a missing or unreadable module or file."""
    return bool(re.search(r": (ModuleNotFound|Import|FileNotFound|Permission)Error: ", mistake))


def no_such_field(name: str, fields: Iterable[str], for_objects: str = "") -> str:
    """The message for an unknown field, with the nearest name or how to declare it.

    `for_objects` is a sentence on what to do if the field is meant to hold a Python object.
    """
    public = [field for field in fields if not field.startswith("_")]
    fix = suggest(name, public) if public else ""
    if not fix.startswith("Did"):
        fix = (
            f"Declare a number in the class, as in `{name}: float = 0.0`, and make a helper a "
            f"function outside it. {fix.replace('Use one of', 'There are')}"
        )
    return f"there is no field '{name}' here. {fix.strip()} {for_objects}".strip()


def refused_by_numba(error: Exception, path: str, own_fields: Iterable[str]) -> str:
    """Shortens an error of Numba's compiler to one line, with the law's line number and a fix.

    `own_fields` are the names of the fields of the law's `self`.
    """
    text = _COLOUR.sub("", str(error))
    where = place(path, _line_named_in(text, path))
    if found := _UNKNOWN_FIELD.search(text):
        fields = re.findall(r"\w+", found[2])
        is_of_self = set(fields) == set(own_fields)
        return f"{where}: {no_such_field(found[1], fields, _NOT_COMPILED if is_of_self else '')}"
    if found := _UNDEFINED_NAME.search(text):
        where = place(path, _first_use(path, ast.Name, found[1]))
        return f"{where}: {found[0]}. Check its spelling, and the imports."
    if found := _UNKNOWN_MODULE_ATTRIBUTE.search(text):
        where = place(path, _first_use(path, ast.Attribute, found[1]))
        return f"{where}: {found[0]}. Check its spelling, and the imports."
    for numbas_words, problem in _KNOWN_REFUSALS.items():
        if re.search(numbas_words, text):
            return f"{where}: {problem}"
    reason = _short_reason(text or type(error).__name__)
    return (
        f"{where}: this cannot be compiled ({reason}). Keep to numbers, loops, `math`, NumPy and "
        "plain functions, or add --set control.compiled=false."
    )


def _line_named_in(text: str, path: str) -> int | None:
    """The first line of the law's file that Numba's error names, which is the cause, or None."""
    file_name = re.escape(path.rpartition("/")[2])
    found = re.search(rf'{file_name}(?: \(|", line )(\d+)', text)
    return int(found[1]) if found else None


def _first_use(path: str, kind: type[ast.Name | ast.Attribute], name: str) -> int | None:
    """The first line of the law's file that reads a variable, or an attribute, of this name."""
    try:
        tree = ast.parse("".join(linecache.getlines(path)))
    except SyntaxError:  # a notebook's cell need not be Python throughout
        return None
    lines = []
    for node in ast.walk(tree):
        if isinstance(node, kind) and isinstance(node.ctx, ast.Load):
            used = node.id if isinstance(node, ast.Name) else node.attr
            if used == name:
                lines.append(node.lineno)
    return min(lines, default=None)


def _short_reason(text: str) -> str:
    """The line of Numba's text that gives the cause, without its types and addresses."""
    causes = re.findall(
        r"(?m)^\s*((?:No impl|Untyped|Unknown|Cannot|Invalid|Use of|The use of).*)", text
    )
    reason = (causes or text.splitlines())[-1]
    reason = re.sub(r"Function\(<.*?(\w+)( at 0x\w+)?>\)", r"\1", reason)
    reason = re.sub(r"Record\(.*?;\d+;(True|False)\)", "a record", reason)
    reason = re.split(r" found for signature|: |\. Raised| from '", reason)[0]
    reason = reason[:_MAX_REASON_CHARACTERS].rstrip(":. ")
    return reason.replace("No implementation of function", "wrong arguments or types for")

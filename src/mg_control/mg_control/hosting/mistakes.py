"""Turns what went wrong in a law into one line that points at its file."""

import re
import traceback

from mg_common.errors import suggest

_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_UNCOMPILED = "or try it with --set control.compiled=false"


def place(path: str, line: int | str | None) -> str:
    return f"{path}, line {line}" if line else path


def described(error: BaseException, path: str) -> str:
    """For an error that Python raised."""
    lines = [x.lineno for x in traceback.extract_tb(error.__traceback__) if x.filename == path]
    what = str(error)
    if isinstance(error, SyntaxError) and error.filename == path:
        lines, what = [error.lineno], error.msg
    what = f"{type(error).__name__}: {what}" if what else type(error).__name__
    return (
        f"{place(path, lines[-1] if lines else None)}: {what.rstrip('.')}{'.' * (what[-1] != '?')}"
    )


def no_such_field(name: str, known: list[str]) -> str:
    known = [field for field in known if field[0] != "_"]
    fix = suggest(name, known) if known else ""
    if not fix.startswith("Did"):
        fix = (
            f"Declare it in the class, as in `{name}: float = 0.0`. {fix.replace('Use', 'Or use')}"
        )
    return f"there is no field '{name}' here. {fix}".strip()


def refused_by_numba(error: Exception, path: str) -> str:
    """Numba nests the error of a helper inside its callers', so the first place is the true one."""
    text = _COLOUR.sub("", str(error))
    lines = re.findall(rf'{re.escape(path)} \((\d+)\)|{re.escape(path)}", line (\d+)', text)
    where = place(path, "".join(lines[0]) if lines else None)
    if found := re.search(r"Field '(\w+)' was not found in record with fields \(([^)]*)", text):
        known = re.findall(r"\w+", found[2])
        return f"{where}: {no_such_field(found[1], known)}"
    if found := re.search(r"NameError: (name '\w+' is not defined)", text):
        return f"{where}: {found[1]}. Check its spelling, or import it."
    reasons = [
        line.strip()
        for line in text.splitlines()
        if re.match(
            r"\s*(No impl|Untyped|Unknown|Cannot|Can't|Invalid|Use of|Unsupp|No conv)", line
        )
    ]
    reason = (reasons or text.splitlines() or [type(error).__name__])[-1]
    reason = re.sub(
        r"Record\(.*?;\d+;(True|False)\)|Function\(<.*?(\w+)( at 0x\w+)?>\)", r"\2", reason
    )
    reason = reason.partition(" found for signature")[0][:160].rstrip(":. ")
    return (
        f"{where}: this cannot be compiled ({reason}). Keep to numbers, loops, `math` and plain "
        f"functions, {_UNCOMPILED}."
    )

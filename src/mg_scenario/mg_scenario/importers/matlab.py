"""Splits a MATPOWER case into statements, and applies the code that converts its units."""

import ast
import math
import operator
import re
from collections.abc import Callable
from pathlib import Path

from mg_common.arrays import Floats
from mg_common.errors import InputError
from mg_scenario.importers.matrices import BASE_KV, BR_R, BR_X, PD, QD

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_PLAIN = re.compile(rf"{_NUMBER}|[-+]?(?:Inf|inf|NaN|nan)")
_ARITHMETIC = r"(?:[-+*/^().\deE \t]|sqrt|pi|Inf|inf|NaN|nan)+"
_DATA = re.compile(rf"mpc(\.\w+)+=(\[[^][]*\]|\{{.*\}}|''|{_ARITHMETIC})", re.DOTALL)
_CONSTANTS = {"pi": math.pi, "inf": math.inf, "nan": math.nan}
_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_LONGEST_ARITHMETIC = 200
_HARMLESS = re.compile(r"function\b.*|\[[\w,]+\]=idx_\w+|define_constants|end|return")
_BLOCK_COMMENT = re.compile(r"(?ms)^\s*%\{\s*$.*?^\s*%\}\s*$")
# A string, a comment, a continuation, a bracket or a separator, or a run of anything else.
_TOKEN = re.compile(r"'[^'\n]*'|%[^\n]*|\.\.\.[^\n]*\n|[][{}();\n]|[^][{}();\n'%.]+|.")

# The conversions that MATPOWER's own cases make, as `compact` spells them.
_VOLTAGE_BASE = re.compile(rf"Vbase=mpc\.bus\(1,BASE_KV\)\*({_NUMBER})")
_POWER_BASE = re.compile(rf"Sbase=mpc\.baseMVA\*({_NUMBER})")
_POWER_FACTOR = re.compile(rf"pf=({_NUMBER})")
_OHMS_TO_PU = re.compile(r"(mpc\.branch\(:,\[BR_R,BR_X\]\))=\1/\(Vbase\^2/Sbase\)")
_LOADS_TO_MW = re.compile(rf"(mpc\.bus\(:,\[PD,QD\]\))=\1/({_NUMBER})")


def statements(text: str) -> list[tuple[int, str]]:
    """Returns each MATLAB statement with its line number, with no comments and strings emptied."""
    text = _BLOCK_COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), text)
    found: list[tuple[int, str]] = []
    parts: list[str] = []
    line = start = 1
    depth = 0
    for token in _TOKEN.findall(text + "\n"):
        if token in ("[", "{", "("):
            depth += 1
        elif token in ("]", "}", ")"):
            depth -= 1
        elif token.endswith("\n"):
            line += 1
        if token in (";", "\n") and depth == 0:
            if statement := "".join(parts).strip():
                found.append((start, statement))
            parts = []
            start = line
        elif token.startswith("..."):
            parts.append(" ")
        elif token.startswith("'") and len(token) > 1:
            parts.append("''")
        elif not token.startswith("%"):
            parts.append(token)
    if parts:  # after a bracket that was never closed
        found.append((start, "".join(parts)))
    return found


def _value(node: ast.expr) -> float:
    match node:
        case ast.Constant(int() | float() as value):
            return float(value)
        case ast.Name(name):
            return _CONSTANTS[name.lower()]
        case ast.UnaryOp(sign, operand):
            return _OPERATORS[type(sign)](_value(operand))
        case ast.BinOp(left, sign, right):
            return _OPERATORS[type(sign)](_value(left), _value(right))
        case ast.Call(ast.Name("sqrt"), [argument]):
            return math.sqrt(_value(argument))
    raise ValueError


def number(text: str) -> float | None:
    """Returns the value of a number or of arithmetic such as `12/sqrt(3)`, or else None."""
    if _PLAIN.fullmatch(text):
        return float(text)
    # Python groups a chain of powers the other way, and warns of a letter after a digit.
    unlike_python = text.count("^") > 1 or re.search(r"\*\*|[\d.]i", text)
    if unlike_python or len(text) > _LONGEST_ARITHMETIC or not re.fullmatch(_ARITHMETIC, text):
        return None
    try:
        return _value(ast.parse(text.strip().replace("^", "**"), mode="eval").body)
    except (SyntaxError, ValueError, KeyError, ArithmeticError):
        return None


def compact(statement: str) -> str:
    """Returns a statement with spaces around punctuation removed, and other spaces made commas.

    So `[PD QD] / 1e3` becomes `[PD,QD]/1e3`.
    """
    return re.sub(r"\s*([^\w\s])\s*", r"\1", statement).replace(" ", ",")


def is_data(statement: str) -> bool:
    return bool(_DATA.fullmatch(re.sub(r"\s*=\s*", "=", statement, count=1)))


def _refusal(path: Path, line: int, statement: str) -> InputError:
    return InputError(
        f"{path}, line {line}: `{' '.join(statement.split())[:70]}` is code that may change the "
        "data, and cannot be run here. Save the case with MATPOWER's savecase, and import that."
    )


def refuse_computed_tables(path: Path, code: list[tuple[int, str]]) -> None:
    for line, statement in code:
        if re.match(r"mpc(\.\w+)?\s*=", statement):
            raise _refusal(path, line, statement)


def apply_code(
    path: Path, code: list[tuple[int, str]], base_mva: float, bus: Floats, branch: Floats
) -> list[str]:
    """Applies a case file's unit conversions, such as ohms to pu, to `bus` and `branch` in place.

    It returns notes on what it applied. It knows only the statements that MATPOWER's own cases use,
    and refuses any other code.
    """
    notes: list[str] = []
    known: dict[str, float] = {}
    for line, statement in code:
        text = compact(statement)
        if _HARMLESS.fullmatch(text):
            continue
        if found := _VOLTAGE_BASE.fullmatch(text):
            known["Vbase"] = bus[0, BASE_KV] * float(found[1])
        elif found := _POWER_BASE.fullmatch(text):
            known["Sbase"] = base_mva * float(found[1])
        elif (found := _POWER_FACTOR.fullmatch(text)) and 0 < float(found[1]) <= 1:
            known["pf"] = float(found[1])
        elif _OHMS_TO_PU.fullmatch(text) and known.get("Vbase") and known.get("Sbase"):
            branch[:, [BR_R, BR_X]] /= known["Vbase"] ** 2 / known["Sbase"]
            notes.append(f"Applied line {line}: impedances are in ohms.")
        elif (found := _LOADS_TO_MW.fullmatch(text)) and (divisor := float(found[2])):
            bus[:, [PD, QD]] /= divisor
            notes.append(f"Applied line {line}: loads are divided by {divisor:g} to give MW.")
        elif text == "mpc.bus(:,QD)=mpc.bus(:,PD)*sin(acos(pf))" and "pf" in known:
            bus[:, QD] = bus[:, PD] * math.sin(math.acos(known["pf"]))
        elif text == "mpc.bus(:,PD)=mpc.bus(:,PD)*pf" and "pf" in known:
            bus[:, PD] *= known["pf"]
            notes.append(f"Applied line {line}: loads have a power factor of {known['pf']:g}.")
        else:
            raise _refusal(path, line, statement)
    return notes

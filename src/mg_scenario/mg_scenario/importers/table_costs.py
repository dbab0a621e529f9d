"""The cost columns of a table of units: their units, and which power of P each multiplies."""

import re
import unicodedata
from typing import NamedTuple

import numpy as np

from mg_common.arrays import Floats
from mg_common.errors import InputError
from mg_common.units import KW_PER_MW
from mg_scenario.tables.headings import PREFIXES_KW
from mg_scenario.tables.table import Column, Table

# The values of --cost-form.
RISING = "a+bP+cP2"
FALLING = "aP2+bP+c"
HALVED = "a/2P2+bP+c"
# For each letter, the power of P and the factor.
_FORMS = {
    RISING: {"a": (0, 1.0), "b": (1, 1.0), "c": (2, 1.0)},
    FALLING: {"a": (2, 1.0), "b": (1, 1.0), "c": (0, 1.0)},
    HALVED: {"a": (2, 0.5), "b": (1, 1.0), "c": (0, 1.0)},
}
_NUMBERED = {"c2": (2, 1.0), "c1": (1, 1.0), "c0": (0, 1.0)}
_COEFFICIENT = re.compile(r"(?:cost[\W_]*)?(c[\s_]?[012]|[abc])(?![a-z0-9])(.*)")
_PRICE = re.compile(r"(?:(?:marginal|variable|linear)[\W_]*)?(?:cost|price)(.*wh.*)")
_MAY_BE_COST = re.compile(r"cost|price|(/|per).?[km]wh")
_UNIT = re.compile(
    r"(?P<money>[^/]*?)(?:/h(?:r|our)?)?(?:/?(?P<prefix>[kmg]?)wh?(?P<square>2?)h?)?(?:/h(?:r|our)?)?"
)
_MONEY = {"$": "usd", "€": "eur", "£": "gbp", "us$": "usd", "¥": "jpy", "₹": "inr", "rs": "inr"}
_CENTS = ("c", "ct", "cent", "cents", "¢", "p")
# No real unit's incremental cost rises over its range by this many times its value at no load.
_IMPLAUSIBLE_RISE = 30.0


class _Term(NamedTuple):
    column: Column
    letter: str
    power: int | None  # of P, by its unit
    factor: float  # to whole money and MW
    money: str


def _split(heading: str) -> tuple[str, str] | None:
    """Returns the coefficient that a heading names, such as `b` or `c1`, and its unit, or None."""
    text = unicodedata.normalize("NFKC", heading).lower().strip()
    if found := _COEFFICIENT.fullmatch(text):
        return re.sub(r"[\s_]", "", found[1]), found[2]
    if found := _PRICE.fullmatch(text):
        return "c1", found[1]
    return None


def is_cost(heading: str) -> bool:
    return _split(heading) is not None


def _term(table: Table, column: Column) -> _Term:
    letter, rest = _split(column.heading) or ("", "")
    unit = re.sub(r"^[\W_]*in(?![a-z])", "", rest)
    unit = re.sub(r"(?<![a-z])per(?![a-z])", "/", unit)
    unit = re.sub(r"[\s_()\[\]^*·,]", "", unit)
    if not unit:
        return _Term(column, letter, None, 1.0, "")
    found = _UNIT.fullmatch(unit)
    money = _MONEY.get(found["money"], found["money"]) if found else "?"
    is_currency_code = re.fullmatch(r"[a-z]{3}", money) and money != "btu"
    if not found or not (is_currency_code or money in ("", *_CENTS)):
        problem = "its unit is unknown. Use money per h, per MWh or kWh, or per MW²h or kW²h."
        raise table.error(None, column, problem)
    power = 0
    if found["prefix"] is not None:  # the unit names watts
        power = 2 if found["square"] else 1
    factor = (KW_PER_MW / PREFIXES_KW[found["prefix"] or ""]) ** power
    if money in _CENTS:
        return _Term(column, letter, power, factor / 100, "")
    return _Term(column, letter, power, factor, money)


def _named_form(text: str) -> str:
    def plain(form: str) -> str:
        return re.sub(r"[\s^*·()]", "", unicodedata.normalize("NFKC", form)).lower()

    for form in _FORMS:
        if plain(text) == plain(form):
            return form
    raise InputError(f"--cost-form cannot be '{text}'. Use one of: {', '.join(_FORMS)}.")


def _ask(table: Table, problem: str, forms: list[str]) -> InputError:
    return InputError(
        f"{table.path}: {problem}. Pass --cost-form {', or --cost-form '.join(forms)}."
    )


def _form(
    table: Table, terms: dict[str, _Term], values: dict[str, Floats], p_max_mw: Floats
) -> str:
    """Returns the cost formula that the columns a, b and c belong to, such as `a+bP+cP2`.

    If their units or values leave that in doubt, it raises an error that asks for --cost-form.
    """
    powers = {letter: terms[letter].power for letter in "ac" if letter in terms}
    if powers.get("a") == 0 or powers.get("c") == 2:
        return RISING
    if powers.get("a") == 2:
        raise _ask(table, "column a may be the whole factor of P², or twice it", [FALLING, HALVED])
    if {"a", "b", "c"} <= set(values) and (values["c"] > 0).any():
        a, b, c = (abs(values[letter]) for letter in "abc")
        implausible_if_halved = a * p_max_mw > _IMPLAUSIBLE_RISE * b
        plausible_if_rising = 2 * c * p_max_mw < _IMPLAUSIBLE_RISE * b
        backwards = implausible_if_halved & plausible_if_rising
        if (b > 0).any() and backwards[b > 0].mean() >= 0.5:
            row = int(backwards.argmax())
            raise InputError(
                f"{table.path}, line {table.lines[row]}: read as a/2·P² + b·P + c, the incremental "
                f"cost rises from {b[row]:g} to {b[row] + a[row] * p_max_mw[row]:,.0f}, so a looks "
                f"like the constant. If it is, pass --cost-form {RISING}. If not, pass --cost-form "
                f"{FALLING} or {HALVED}."
            )
    table.note(
        f"Cost is read as a/2·P² + b·P + c. If it is not, pass --cost-form {RISING} or {FALLING}."
    )
    return HALVED


def _check_units(table: Table, terms: dict[str, _Term], powers: dict[str, int]) -> None:
    currencies = sorted({term.money for term in terms.values() if term.money})
    if len(currencies) > 1:
        raise InputError(f"{table.path}: costs are in {' and '.join(currencies)}. Use one.")
    scaled = [term for term in terms.values() if term.factor != 1]
    unitless = []
    for letter, term in terms.items():
        if term.power not in (None, powers[letter]):
            fix = ("h", "MWh or kWh", "MW²h or kW²h")[powers[letter]]
            problem = f"its unit does not fit its place in the cost. It must be per {fix}."
            raise table.error(None, term.column, problem)
        if term.power is None and powers[letter]:
            if scaled:
                problem = f"it has no unit, though {scaled[0].column.heading} has. Add its own."
                raise table.error(None, term.column, problem)
            unitless.append(term.column.heading)
    if unitless:
        table.note(f"With no unit given, P is taken to be in MW for {' and '.join(unitless)}.")


def _refuse_unread_cost(table: Table) -> None:
    """Refuses a column that looks like a cost, but has a heading that is not known."""
    for column in table.columns:
        if _MAY_BE_COST.search(column.heading.lower()) and not is_cost(column.heading):
            problem = "this may be a cost. Head it c1 with its unit, or remove it."
            raise table.error(None, column, problem)


def read_costs(table: Table, p_max_mw: Floats, form: str | None, free: list[bool]) -> Floats | None:
    """Returns each row's factors of P², P and 1, with P in MW, or None if no column is a cost.

    A row that is true in `free` may leave all its cost cells empty, and then costs nothing.
    """
    terms: dict[str, _Term] = {}
    for column in table.columns:
        if not is_cost(column.heading):
            continue
        term = _term(table, column)
        if terms.setdefault(term.letter, term) is not term:
            problem = f"{terms[term.letter].column.heading} gives the same. Keep one."
            raise table.error(None, term.column, problem)
    if not terms:
        return None
    values = {
        letter: table.numbers(term.column, frozenset([""])) * term.factor
        for letter, term in terms.items()
    }
    unpriced = np.isnan(list(values.values())).all(axis=0) & np.array(free)
    for letter, own in values.items():
        missing = np.isnan(own) & ~unpriced
        if missing.any():
            problem = "the cost is empty. Fill it in, with 0 if it has none."
            raise table.error(int(missing.argmax()), terms[letter].column, problem)
        own[unpriced] = 0.0
    if unpriced.any():
        table.note(f"Batteries and PV with no cost are free to run ({unpriced.sum()}).")
    meanings = dict(_NUMBERED)
    if set(terms) & set("abc"):
        form = _named_form(form) if form else _form(table, terms, values, p_max_mw)
        meanings |= _FORMS[form]
    elif form:
        raise InputError(f"{table.path}: --cost-form is for columns a, b and c. Drop it.")
    powers = {letter: meanings[letter][0] for letter in terms}
    if len(set(powers.values())) < len(powers):
        raise InputError(f"{table.path}: it mixes a, b, c with c2, c1, c0. Keep one set.")
    _check_units(table, terms, powers)
    if 1 not in powers.values():
        _refuse_unread_cost(table)
        table.note("There is no column b or c1, so the cost has no linear part.")
    factors = np.zeros((len(table.lines), 3))
    for letter, own in values.items():
        power, factor = meanings[letter]
        factors[:, 2 - power] = own * factor
    return factors

"""Finds the unit of power or energy in a heading. One that is not in this grammar is asked for:

    unit = [k | M | G | kilo | mega | giga] (W | watt | watts) [[a dot or a space] (h | hr | hour)]

A unit in brackets comes first. It must have no factor, and be no part of a ratio.
"""

import re
import unicodedata
from typing import NamedTuple

PREFIXES_KW = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}

_UNIT = re.compile(
    r"(?<![^\W_])(k|m|g|kilo|mega|giga)?(?:watts?|w)"
    r"(?:[ _·⋅∙•.*×-]{0,3}(hours?|hrs?|h))?(?![^\W_])",
    re.IGNORECASE,
)
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
# What turns the unit before it into another: W/m², kW per kWp, kW·s, kW x10.
_CHANGE_AFTER = re.compile(
    r"[\s)\]]*(?:/|[·⋅∙^]|[x×*]\s*\d)|[\s_.*-]+(?:per|m2|m-2|s|sec|min|d|day|a|yr|x\d+)(?![^\W_])",
    re.IGNORECASE,
)
# The same before it: €/MWh, per kW, in 1000 kWh, 0.1 kW. But "Power / kW" is plain kW.
_CHANGE_BEFORE = re.compile(
    r"(?:(?:[$€£¢%]|(?<![a-z])(?:eur|usd|gbp|ct|k?g|t|btu))\s*/|(?<![a-z])(?:per|milli|micro)"
    r"|(?<![a-z])(?:in|x)[\s_]*\d[\d.,e^ -]*|(?<![\w.])(?:0[.,]0*1|10{3,}))[\s_(\[]*$",
    re.IGNORECASE,
)
_FACTOR = re.compile(
    r"(?<![a-z])(?:[x×*]\s*(?:10+|0[.,]0*1)\b|(?:thousand|million|tausend|tsd|mio)s?(?![a-z]))",
    re.IGNORECASE,
)
_LENGTH_OF_TIME = re.compile(r"\d+[\s-]*(?:min|sec|hour|hr|h\b|s\b|m\b)", re.IGNORECASE)
_NUMBER = re.compile(r"(?<![a-wyz\d])\d", re.IGNORECASE)  # but not the 1 of L1
_OTHER_UNIT = re.compile(r"[kmg]?(?:var?h?|j|v|a|wp|btu)|p\.?u\.?|%|hp|.*/m2", re.IGNORECASE)


class PowerUnit(NamedTuple):
    word: str  # as in kWh
    kw: float  # or kWh
    is_energy: bool


def column_key(heading: str) -> str:
    """Returns a heading in lower case with underscores: `P max (kW)` becomes `p_max_kw`."""
    return re.sub(r"\W+", "_", unicodedata.normalize("NFKC", heading).lower()).strip("_")


def _unit(found: re.Match[str]) -> PowerUnit:
    prefix = (found[1] or "")[:1].lower()
    word = f"{prefix.upper().replace('K', 'k')}W{'h' * bool(found[2])}"
    return PowerUnit(word, PREFIXES_KW[prefix], is_energy=bool(found[2]))


def power_unit(word: str) -> PowerUnit | None:
    """Returns the unit of power or energy that a word such as `kWh` names, or None."""
    found = _UNIT.fullmatch(word)
    return _unit(found) if found else None


def looks_like_a_unit(text: str) -> bool:
    return bool(_UNIT.search(text) or _OTHER_UNIT.fullmatch(text.strip("()[] ")))


def _in_brackets(heading: str, found: re.Match[str]) -> str | None:
    """Returns the bracketed text around the unit `found`, or None if the unit is not in brackets.

    If commas or semicolons divide that text, it returns only the part with the unit.
    """
    for bracket in _BRACKETS.finditer(heading):
        if bracket.start() < found.start() < bracket.end():
            return next((x for x in re.split(r"[,;]\s", bracket[1]) if found[0] in x), bracket[1])
    return None


def _find_unit(heading: str) -> re.Match[str] | None:
    """Returns the match of a heading's unit, or None if it has none or several that conflict."""
    found = list(_UNIT.finditer(heading))
    if bracketed := {x: part for x in found if (part := _in_brackets(heading, x))}:
        if len(set(map(_unit, bracketed))) > 1:
            return None
        if any(_NUMBER.search(_LENGTH_OF_TIME.sub("", part)) for part in bracketed.values()):
            return None
        return list(bracketed)[-1]
    if any(map(looks_like_a_unit, _BRACKETS.findall(heading))):
        return None
    # A W on its own may be a phase, or west.
    if others := [x for x in found if x[0].lower() != "w"]:
        is_clear = len(set(map(_unit, others))) == 1 or others[-1].end() == len(heading)
        return others[-1] if is_clear else None
    is_phase = re.search(r"(?i)(?<![a-z])(phase|ph|leg)[\W_]*w(?![a-z])", heading)
    return found[-1] if found and (len(found) > 1 or not is_phase) else None


def split_unit(heading: str) -> tuple[list[str], PowerUnit | None]:
    """Splits a heading into its lower-case words and its unit of power or energy.

    The unit is None if there is none, or if it has a factor or is part of a ratio, as in €/MWh.
    """
    heading = unicodedata.normalize("NFKC", heading)
    found = _find_unit(heading)
    if found is None or found[0].startswith("mW") or _FACTOR.search(heading):
        return column_key(heading).split("_"), None
    before, after = heading[: found.start()], heading[found.end() :]
    if _CHANGE_BEFORE.search(before) or _CHANGE_AFTER.match(after):
        return column_key(heading).split("_"), None
    words = column_key(before).split("_")
    if words[-1] == "in":  # as in "load in kW"
        words.pop()
    return list(filter(None, [*words, *column_key(after).split("_")])), _unit(found)

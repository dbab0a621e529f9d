"""Numbers as 16-bit registers, and which requests read a set of them."""

import math
import struct
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from mg_plant.device_config import Register

MAX_READ = 125  # registers in one request
_LARGEST_EXPONENT = 10  # of a SunSpec scale factor


class _Type(NamedTuple):
    format: str  # as `struct` has it
    missing: float  # SunSpec's "not implemented", which many other devices use too
    lowest: float
    highest: float


_TYPES = {
    "uint16": _Type(">H", 0xFFFF, 0, 0xFFFE),
    "int16": _Type(">h", -0x8000, -0x7FFF, 0x7FFF),
    "uint32": _Type(">I", 0xFFFF_FFFF, 0, 0xFFFF_FFFE),
    "int32": _Type(">i", -0x8000_0000, -0x7FFF_FFFF, 0x7FFF_FFFF),
    "float32": _Type(">f", math.nan, -3e38, 3e38),
    "float64": _Type(">d", math.nan, -1e300, 1e300),
}

Words = Mapping[tuple[str, int], int]
"""What was read, by table and address."""


class Block(NamedTuple):
    """The registers that one request reads."""

    table: str
    start: int
    end: int  # the address after its last


def word_count(type_name: str) -> int:
    return struct.calcsize(_TYPES[type_name].format) // 2


def from_words(type_name: str, words: Sequence[int]) -> float:
    """Decodes a number whose most significant word comes first. NaN if it is "not implemented"."""
    kind = _TYPES[type_name]
    (raw,) = struct.unpack(kind.format, struct.pack(f">{len(words)}H", *words))
    return float(raw) if raw != kind.missing and math.isfinite(raw) else math.nan


def to_words(type_name: str, raw: float) -> list[int]:
    """Encodes the nearest number that the type can hold. NaN becomes "not implemented"."""
    kind = _TYPES[type_name]
    raw = kind.missing if math.isnan(raw) else min(max(raw, kind.lowest), kind.highest)
    packed = struct.pack(kind.format, raw if type_name.startswith("float") else round(raw))
    return list(struct.unpack(f">{len(packed) // 2}H", packed))


def _in_order(register: Register, words: list[int]) -> list[int]:
    return words[::-1] if register.word_order == "little" else words


def scale_of(register: Register, words: Words) -> float:
    """The value of one count, with the scale factor as it is in `words`. NaN if that is invalid."""
    if register.scale_factor_at is None:
        return register.scale
    exponent = from_words("int16", [words[register.table, register.scale_factor_at]])
    return register.scale * 10**exponent if abs(exponent) <= _LARGEST_EXPONENT else math.nan


def value_of(register: Register, words: Words) -> float:
    addresses = range(register.address, register.address + word_count(register.type))
    own = _in_order(register, [words[register.table, address] for address in addresses])
    value = from_words(register.type, own) * scale_of(register, words)
    return float(f"{value:.12g}")  # so that 4999 × 0.01 is 49.99


def encoded(register: Register, scale: float, value: float) -> list[int]:
    return _in_order(register, to_words(register.type, value / scale))


def nearest_within(
    register: Register, scale: float, value: float, low: float, high: float
) -> float:
    """The value that the register can hold which is nearest to `value`, from `low` to `high`.

    NaN if it can hold none in that range.
    """
    kind = _TYPES[register.type]
    lowest, highest = sorted([low / scale, high / scale])
    lowest = max(lowest, kind.lowest)
    highest = min(highest, kind.highest)
    raw = value / scale
    if not register.type.startswith("float"):
        lowest = math.ceil(lowest - 1e-6)
        highest = math.floor(highest + 1e-6)
        raw = round(raw)
    return min(max(raw, lowest), highest) * scale if lowest <= highest else math.nan


def _span(register: Register) -> Block:
    """The block that holds a register and its scale factor, so that one request reads both."""
    start = register.address
    end = start + word_count(register.type)
    if register.scale_factor_at is not None:
        start = min(start, register.scale_factor_at)
        end = max(end, register.scale_factor_at + 1)
    return Block(register.table, start, end)


def blocks_for(registers: Iterable[Register]) -> list[Block]:
    """The fewest requests that read these registers.

    A request includes unwanted addresses only within one SunSpec model, since elsewhere a device
    may refuse them.
    """
    blocks: list[Block] = []
    model_at = None
    for register in sorted(registers, key=_span):
        span = _span(register)
        last = blocks[-1] if blocks else Block("", 0, 0)
        same_model = register.model_at is not None and register.model_at == model_at
        adjoins = span.table == last.table and (span.start <= last.end or same_model)
        if adjoins and span.end - last.start <= MAX_READ:
            blocks[-1] = last._replace(end=max(last.end, span.end))
        else:
            blocks.append(span)
        model_at = register.model_at
    return blocks

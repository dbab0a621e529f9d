"""Numbers as a summary keeps them, and as a table shows them."""

from typing import Any


def plain(value: Any, digits: int = 6) -> float:
    """Rounds to that many decimals, and returns a Python float that is never −0."""
    return round(float(value), digits) + 0.0


def rounded(value: float, digits: int = 3) -> float:
    """Rounds to significant digits. The models are good for no more than three."""
    return float(f"{value:.{digits}g}")


def cell(value: Any, spec: str = ",.6g", missing: str = "–") -> str:
    """Formats a number by `spec`, with no sign on zero. Text stays, and None gives `missing`."""
    if value is None:
        return missing
    if isinstance(value, str):
        return value
    text = format(value, spec)
    return text.lstrip("-+") if not text.strip("-+0.") else text

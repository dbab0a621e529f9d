"""Numbers as a summary keeps them, and as a table shows them."""

from typing import Any


def plain(value: Any, digits: int = 6) -> float:
    """Rounds to that many decimals, and returns a Python float that is never −0."""
    return round(float(value), digits) + 0.0


def rounded(value: float, digits: int = 3) -> float:
    """Rounds to significant digits: by default three, which is the models' accuracy."""
    return float(f"{value:.{digits}g}")


def cell(value: Any, spec: str = ",.6g", missing: str = "–") -> str:
    """Formats a table cell: a number by `spec`, a string unchanged, and None as `missing`.

    A number that is shown as zero gets no sign.
    """
    if value is None:
        return missing
    if isinstance(value, str):
        return value
    text = format(value, spec)
    return text.lstrip("-+") if not text.strip("-+0.") else text

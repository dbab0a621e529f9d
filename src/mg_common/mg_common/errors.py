"""The two kinds of failure that users are told about without a traceback."""

import os
import textwrap
from collections.abc import Iterable
from difflib import get_close_matches
from importlib.util import find_spec
from typing import TextIO

_FEW_CHOICES = 8  # up to this many are listed, with no guess at which was meant
_MOST_CHOICES_LISTED = 16

READ_ONLY_ARRAY = (
    "this array is only to be read, since it is derived or global. "
    "Copy it to a state, as declared by tickgrid.array(size)."
)


class TickgridError(Exception):
    """The base of Tickgrid's errors: a run, or the work on its result, failed.

    Its one argument is the message. A grid that collapses raises no error: its summary says so.

    Example:
        >>> try:
        ...     tickgrid.load_bag("no_such_run")
        ... except tickgrid.TickgridError as error:
        ...     print(type(error).__name__)
        InputError
    """


class InputError(TickgridError):
    """A file or an argument is wrong. Its one argument, the message, says where and how to mend it.

    Example:
        >>> try:
        ...     tickgrid.simulate("paper", {"duration_z": 5})
        ... except tickgrid.InputError as error:
        ...     print("Did you mean 'duration_s'?" in str(error))
        True
    """


def suggest(word: str, choices: Iterable[str], *, guess: bool = True) -> str:
    """Returns a sentence that offers the nearest choice for a wrong word, or lists the choices.

    With `guess` false it always lists the choices, for cases where the nearest would mislead.
    """
    known = {choice.lower(): choice for choice in choices}
    if guess and len(known) > _FEW_CHOICES:
        close = get_close_matches(word.lower(), known, n=1)
        if close:
            return f"Did you mean '{known[close[0]]}'?"
    names = list(known.values())
    if len(names) > _MOST_CHOICES_LISTED:
        names = [*names[:_MOST_CHOICES_LISTED], "..."]
    return f"Use one of: {', '.join(names)}."


def require_extra(extra: str, module: str, purpose: str) -> None:
    """Raises an InputError if `module` is missing, which says to install the pip extra `extra`."""
    if find_spec(module) is None:
        raise InputError(
            f"{purpose} needs the library {module}. In Tickgrid's folder, run: "
            f'pip install ".[{extra}]"'
        )


def not_a_float(name: str) -> str:
    """Returns the message for a law that stores a fraction in this int or bool field."""
    if name.rpartition(".")[2] == "send":
        return f"{name} is true or false. Compare two values, as in abs(error) > threshold."
    return f"{name} is not a float, so this would be cut to a whole number. Declare it a float."


def printable(text: str) -> str:
    """Escapes control characters, so that a user's text cannot steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def for_terminal(text: str, stream: TextIO) -> str:
    """Returns the text made printable, and wrapped between words to the terminal's width.

    Indented lines are for pasting, so they stay whole.
    """
    text = printable(text)
    columns = os.get_terminal_size(stream.fileno()).columns if stream.isatty() else 0
    if not columns:
        return text
    wrapper = textwrap.TextWrapper(columns, break_long_words=False, break_on_hyphens=False)
    lines = text.split("\n")
    return "\n".join(line if line.startswith(" ") else wrapper.fill(line) for line in lines)


def listing(items: list[str], most: int = 6) -> str:
    """Returns the first few items as text, as in 'a, b, c and 4 more'."""
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more

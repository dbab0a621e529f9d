"""Where each key of a scenario was written, so that an error can name its file and line."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from mg_common.errors import InputError

KeyPath = tuple[str | int, ...]


class ScenarioError(ValueError):
    """A problem at one key of a scenario, which `Document.reporting` turns into an InputError.

    A validator may raise one too. Its `path` is then relative to the value being validated.
    """

    def __init__(self, path: KeyPath, problem: str) -> None:
        super().__init__(problem)
        self.path = path
        self.problem = problem


def dotted(path: KeyPath) -> str:
    """Returns a path as users write it, as in `events[1].kw`."""
    return "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in path).lstrip(".")


@dataclass
class Document:
    """The file or dict that a scenario was read from, so that an error can name its line."""

    name: str
    lines: dict[KeyPath, int] = field(default_factory=dict)
    overridden: set[KeyPath] = field(default_factory=set)
    overrides: dict[str, Any] = field(default_factory=dict)  # as they were given
    included: dict[str, "Document"] = field(default_factory=dict)  # by top-level key
    # What was assumed or left out while reading, each with the key that it is about.
    notes: dict[str, KeyPath] = field(default_factory=dict)
    # Paths through a key that has two names: the schema's path, and the path as it was written.
    written_paths: list[tuple[KeyPath, KeyPath]] = field(default_factory=list)
    from_bag: bool = False  # and so from anyone, who must not choose what is read on this computer

    def require_may_read(self, path: KeyPath) -> None:
        """Refuses the file that a key names, if the scenario is a bag's."""
        if self.from_bag:
            problem = "a file that a bag names is never read. Give a scenario with --scenario."
            raise ScenarioError(path, problem)

    def is_overridden(self, path: KeyPath) -> bool:
        """Returns whether an override set this key, or a section that holds it."""
        return any(path[:length] in self.overridden for length in range(1, len(path) + 1))

    def _as_written(self, path: KeyPath) -> KeyPath:
        """Returns the path with the key names of the last file or override that set it."""
        for known, written in reversed(self.written_paths):
            shared = min(len(known), len(path))
            if known[:shared] == path[:shared]:
                return (*written[:shared], *path[shared:])
        return path

    def _line_of(self, path: KeyPath) -> int | None:
        """Returns the line of the key, or else of the nearest section that holds it."""
        for length in range(len(path), 0, -1):
            if path[:length] in self.lines:
                return self.lines[path[:length]]
        return None

    def error(self, path: KeyPath, problem: str) -> InputError:
        """Returns an InputError that names the file, the line and the key, and then the problem."""
        if not path:
            return InputError(f"{self.name}: {problem}")
        written = self._as_written(path)
        holds_an_override = any(key[: len(path)] == path for key in self.overridden)
        place = self.name
        if holds_an_override or self.is_overridden(path):
            place += " (overridden)"
        elif len(path) > 1 and path[0] in self.included:
            return self.included[str(path[0])].error(path[1:], problem)
        elif line := self._line_of(written):
            place += f", line {line}"
        return InputError(f"{place}: {dotted(written)}: {problem}")

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Turns a ScenarioError in the block into an InputError that names the file and line."""
        try:
            yield
        except ScenarioError as error:
            raise self.error(error.path, error.problem) from None


def decimal_comma_problem(key: str) -> str | None:
    """Returns a message if a key looks like the rest of a number, as the 8 in `{a: 0,8}` does."""
    if key[:1].isdigit():
        return f"',{key}' looks like a decimal comma. Write numbers with a point, as in 0.8."
    return None

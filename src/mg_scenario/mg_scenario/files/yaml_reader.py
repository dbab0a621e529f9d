"""YAML as plain dicts, lists and strings, with the line that each value came from.

Scalars stay text until the schema reads them. YAML's own guesses would turn `1e-3` into text,
`010` into 8 and a microgrid called `no` into False.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from mg_common.errors import InputError
from mg_common.remembered import remembered_by_value
from mg_common.text import read_text_file
from mg_scenario.document import Document, KeyPath, decimal_comma_problem, dotted
from mg_scenario.schema.fields import MAX_VALUES

MAX_DEPTH = 20
MAX_ALIASED_VALUES = 200_000

_Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_TOO_DEEP = f"nested deeper than the limit of {MAX_DEPTH} levels. Check the brackets."
_NULLS = ("", "~", "null", "Null", "NULL")


class _Builder:
    """Builds plain data from the YAML parser's events, noting lines and keeping to the limits."""

    def __init__(self, text: str, document: Document) -> None:
        self._events: Iterator[Any] = yaml.parse(text, _Loader)
        self._document = document
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._values = self._aliased = 0

    def document(self) -> Any:
        starts: Iterator[Any] = (
            event for event in self._events if isinstance(event, yaml.NodeEvent)
        )
        value = self._value(first, ()) if (first := next(starts, None)) else None
        for extra in starts:
            if getattr(extra, "value", None) != "":
                raise self._refuse(extra, (), "a second document starts here. Keep only one.")
        return value

    def _refuse(self, event: Any, path: KeyPath, problem: str) -> InputError:
        key = f"{dotted(path[:6])}: " if path else ""
        return InputError(
            f"{self._document.name}, line {event.start_mark.line + 1}: {key}{problem}"
        )

    def _value(self, event: Any, path: KeyPath) -> Any:
        before = self._values
        self._values += 1
        if len(path) > MAX_DEPTH:
            raise self._refuse(event, path, _TOO_DEEP)
        if self._values > MAX_VALUES:
            raise self._refuse(event, path, f"the file holds over {MAX_VALUES:,} values.")
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event, path)
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            value = None if event.implicit[0] and event.value in _NULLS else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = []
            while not isinstance(item := next(self._events), yaml.SequenceEndEvent):
                self._document.lines[(*path, len(value))] = item.start_mark.line + 1
                value.append(self._value(item, (*path, len(value))))
        else:
            value = self._mapping(path)
        if event.anchor:
            self._anchors[event.anchor] = value, self._values - before
        return value

    def _alias(self, event: Any, path: KeyPath) -> Any:
        if event.anchor not in self._anchors:
            raise self._refuse(event, path, f"*{event.anchor} needs a whole &{event.anchor} above.")
        value, size = self._anchors[event.anchor]
        self._values += size
        self._aliased += size
        if self._aliased > MAX_ALIASED_VALUES:
            problem = f"aliases expand to over {MAX_ALIASED_VALUES:,} values. Use fewer."
            raise self._refuse(event, path, problem)
        return value

    def _mapping(self, path: KeyPath) -> dict[str, Any]:
        own: dict[str, Any] = {}
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            line = event.start_mark.line + 1
            if not isinstance(event, yaml.ScalarEvent):
                raise self._refuse(event, path, "a key must be a plain word.")
            key = event.value.strip().lower()
            if key in own:
                first = self._document.lines[(*path, key)]
                problem = f"this key is already on line {first}. Keep one of them."
                raise self._refuse(event, (*path, key), decimal_comma_problem(key) or problem)
            self._document.lines[(*path, key)] = line
            own[key] = self._value(next(self._events), (*path, key))
        merged = own.pop("<<", [])
        for base in merged if isinstance(merged, list) else [merged]:
            if not isinstance(base, dict):
                raise self._refuse(event, path, "<< must point at a mapping.")
            own = base | own
        return own


def parse(text: str, document: Document) -> Any:
    """Returns YAML text as plain data with keys in lower case, and notes the lines in `document`.

    Aliased values are shared, so copy one before changing it.
    """
    try:
        return _Builder(text.replace("\u00a0", " "), document).document()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        if "nesting" in str(error.problem):  # the parser looks ahead, and has a limit of its own
            raise InputError(f"{document.name}, line {line}: {_TOO_DEEP}") from None
        tabbed = "\t" in "".join(text.split("\n")[line - 1 : line])
        fix = "Indent with spaces, not tabs." if tabbed else "Check indents, colons and brackets."
        raise InputError(
            f"{document.name}, line {line}: not YAML ({error.problem}). {fix}"
        ) from None
    except (yaml.YAMLError, UnicodeError):
        raise InputError(f"{document.name}: holds control characters. Save it as text.") from None


@remembered_by_value
def _parsed(text: str, document: Document) -> tuple[Any, Document]:
    return parse(text, document), document


def read_yaml(path: Path) -> tuple[Any, Document]:
    """Returns a YAML file's data, and the document that knows its lines."""
    text, notes = read_text_file(path)
    document = Document(str(path), notes={f"{path.name}: {note}": () for note in notes})
    return _parsed(text, document)

"""`steps`, the older name of the key `gains`, in `control` and in each microgrid.

The alias is replaced as data is read, so the schema and the overrides see only `gains`. The
document keeps the name that was written, for its error messages.
"""

from typing import Any

from mg_scenario.document import Document, KeyPath

GAINS = "gains"
OLD_GAINS = "steps"


def _takes_gains(section: KeyPath) -> bool:
    return section == ("control",) or (len(section) == 2 and section[0] == "microgrids")


def path_without_alias(path: KeyPath) -> KeyPath:
    """Returns the path with a `steps` key of `control` or of a microgrid renamed to `gains`."""
    return tuple(
        GAINS if part == OLD_GAINS and _takes_gains(path[:depth]) else part
        for depth, part in enumerate(path)
    )


def _section_without_alias(section: dict[str, Any], path: KeyPath, document: Document) -> Any:
    keys = [key for key in section if str(key).strip().lower() in (GAINS, OLD_GAINS)]
    if not keys:
        return section
    document.written_paths.append(((*path, GAINS), (*path, keys[-1].strip().lower())))
    if len(keys) > 1:
        problem = f"`{keys[0]}` is given too, and both name the same key. Keep only `{GAINS}`."
        raise document.error((*path, GAINS), problem)
    return {GAINS if key == keys[0] else key: value for key, value in section.items()}


def without_aliases(value: Any, path: KeyPath, document: Document) -> Any:
    """Returns the value with each `steps` key renamed to `gains`, and leaves the original as it is.

    `path` is where the value lies in the scenario, and is () for a whole scenario.
    """
    if isinstance(value, dict) and _takes_gains(path):
        return _section_without_alias(value, path, document)
    if isinstance(value, list | tuple) and path == ("microgrids",):
        return [without_aliases(x, (*path, index), document) for index, x in enumerate(value)]
    if isinstance(value, dict) and not path:
        return {key: without_aliases(x, (key,), document) for key, x in value.items()}
    return value

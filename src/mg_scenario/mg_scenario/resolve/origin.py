"""Where a run's scenario came from, and when. It is published, so it holds no costs."""

import json
import os
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timezone
from functools import cache
from typing import Any

from mg_scenario.files.included import names_a_file
from mg_scenario.files.shipped import shipped_scenarios
from mg_scenario.overrides import key_parts
from mg_scenario.schema.scenario import Scenario

_FILE_KEYS = {"profile", "delay_trace"}
_INLINE_KEYS = {"time_s", "series", "delay_ms"}


@cache
def installed_version() -> str:
    from importlib import metadata

    for distribution in ("tickgrid", "mg_scenario"):  # as pip and as colcon install it
        with suppress(metadata.PackageNotFoundError):
            return metadata.version(distribution)
    return "unknown"


def now() -> str:
    return datetime.now(timezone.utc).strftime("%Y-%m-%d %H:%M UTC")


def _about_a_file(key: str, value: Any) -> str | None:
    """Returns an override's value as JSON if it names a file or says how to read one, else None.

    Such a value cannot be recovered from the scenario, which holds the file's data in its place.
    """
    parts = key_parts(key)
    if parts in (["network"], ["control", "algorithm"], ["plant", "file"]):
        is_about = isinstance(value, str | os.PathLike)
    elif _FILE_KEYS & set(parts[-1:]):
        is_about = names_a_file(value)
    else:
        is_about = bool(_FILE_KEYS & set(parts)) and not _INLINE_KEYS & set(parts)
    return json.dumps(value, default=str) if is_about else None


@dataclass(frozen=True)
class Origin:
    file: str | None  # as typed, or a shipped name; None if it has no name to type
    overrides: dict[str, str | None]  # values, as JSON, only where the scenario cannot tell them
    version: str
    date: str

    @staticmethod
    def of(scenario: Scenario) -> "Origin":
        document = scenario.document
        shipped = {str(path): name for name, path in shipped_scenarios().items()}
        file = shipped.get(document.name, document.name)
        return Origin(
            file if file != "scenario" and file.isprintable() else None,
            {key: _about_a_file(key, value) for key, value in document.overrides.items()},
            installed_version(),
            now(),
        )

"""The part of a run that a check judges, and what the check finds."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

NOT_RECORDED = "not recorded"
RUN_FAILED = "the run failed"
FROM_WORST = [False, None, True]  # the values of `holds`


class Scope(NamedTuple):
    """The whole run, or one island for as long as it lasts."""

    start_s: float = -np.inf
    end_s: float = np.inf
    units: Any = slice(None)  # columns
    buses: Any = slice(None)
    ends_run: bool = True
    energised: bool = True

    @property
    def is_island(self) -> bool:
        return bool(np.isfinite(self.start_s))


@dataclass(frozen=True)
class Result:
    """Whether a check holds, with the value that came nearest to its limit or furthest beyond."""

    holds: bool | None  # None if the recording cannot tell
    worst: float | None = None
    limit: float | None = None
    where: str | None = None
    at_s: float | None = None
    unit: str | None = None  # by default, that of the check's first quantity
    note: str = ""
    key: str | None = None  # the path of the key that sets the limit. By default, the check's first

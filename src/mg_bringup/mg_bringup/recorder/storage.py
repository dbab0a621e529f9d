"""The folder of `tickgrid record`: its parts, and the space that they leave on the disk."""

import fcntl
import math
import os
import shutil
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from mg_analysis.bag.parts import next_part, parts_in
from mg_analysis.bag.reader import is_finished
from mg_analysis.bag.repair import repair_bag
from mg_common.errors import InputError, TickgridError
from mg_common.units import BYTES_PER_MB, S_PER_HOUR

_LEAST_KEPT_PARTS = 4
_FIRST_RATE_S = 10.0
_RATE_S = 60.0
_FIRST_WARNING_S = 48 * S_PER_HOUR


@dataclass(frozen=True)
class Limits:
    """The flags that say when a part ends, and how much of the disk the parts may take."""

    part_mb: float
    part_minutes: float
    min_free_mb: float
    keep_mb: float | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None and not 0 < value < math.inf:
                raise InputError(f"--{name.replace('_', '-')} is {value:g}. Give a number above 0.")


def _size_bytes(part: Path) -> int:
    total = 0
    with suppress(FileNotFoundError):  # the user may delete a part at any time
        for file in part.iterdir():
            total += file.stat().st_size
    return total


def _in_words(time_s: float) -> str:
    for unit, unit_s in (("days", 24 * S_PER_HOUR), ("hours", S_PER_HOUR), ("minutes", 60)):
        if time_s >= 2 * unit_s:
            return f"{time_s // unit_s:,.0f} {unit}"
    return f"{time_s:.0f} s"


class Storage:
    """A folder of parts, which only one recorder may use at a time."""

    def __init__(self, folder: Path, limits: Limits) -> None:
        if (folder / "bag").exists():
            raise InputError(f"{folder}: this holds a run. Choose another --out.")
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._lock = os.open(folder, os.O_RDONLY)
        except OSError as error:
            raise InputError(
                f"{folder}: cannot make this folder ({error.strerror}). Choose another --out."
            ) from None
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"{folder}: another recorder is writing here. Stop it, or choose another --out."
            ) from None
        except OSError:  # the file system has no locks
            pass
        self.folder = folder
        self._limits = limits
        part_mb = min(limits.part_mb, (limits.keep_mb or math.inf) / _LEAST_KEPT_PARTS)
        self._part_bytes = part_mb * BYTES_PER_MB

    def is_full(self, size_bytes: int, length_s: float) -> bool:
        """Tells whether a part of this size and length should end."""
        return size_bytes >= self._part_bytes or length_s >= 60 * self._limits.part_minutes

    def new_part(self) -> Path:
        return next_part(self.folder, time.gmtime())

    def delete_oldest(self) -> list[Path]:
        """Deletes as many parts as `--keep-mb` needs for one more to fit, and returns them."""
        if self._limits.keep_mb is None:
            return []
        sizes = {part: _size_bytes(part) for part in parts_in(self.folder)}
        excess = sum(sizes.values()) + self._part_bytes - self._limits.keep_mb * BYTES_PER_MB
        deleted = []
        for part, size in sizes.items():
            if excess > 0:
                shutil.rmtree(part, ignore_errors=True)
                deleted.append(part)
                excess -= size
        return deleted

    def spare_bytes(self) -> float:
        """Returns how much more may be written before `--min-free-mb` is all that is free."""
        return shutil.disk_usage(self.folder).free - self._limits.min_free_mb * BYTES_PER_MB

    def always_has_room(self) -> bool:
        """Tells whether all that `--keep-mb` keeps fits on the disk."""
        if self._limits.keep_mb is None:
            return False
        room_bytes = self.spare_bytes() + sum(map(_size_bytes, parts_in(self.folder)))
        return room_bytes > self._limits.keep_mb * BYTES_PER_MB

    def require_space(self) -> None:
        if self.spare_bytes() <= 0:
            raise TickgridError(
                f"{self.folder}: the disk has under {self._limits.min_free_mb:,g} MB free, so "
                "nothing more is recorded. Move or delete old parts, give --keep-mb, or lower "
                "--min-free-mb."
            )

    def unclosed_parts(self) -> list[Path]:
        return [x for x in parts_in(self.folder) if not all(map(is_finished, x.glob("*.mcap")))]

    def repair(self, parts: list[Path]) -> Iterator[str]:
        """Repairs these parts for other tools, and yields a sentence on each."""
        for part in parts:
            try:
                if _size_bytes(part) > self.spare_bytes():
                    yield f"{part} was never closed, and the disk has no room to repair it."
                elif repair_bag(part):
                    yield f"{part} was never closed, and is now repaired."
            except TickgridError as error:
                yield str(error)


class Forecast:
    """Measures how fast the parts grow, and says how long the free space will last."""

    def __init__(self, storage: Storage) -> None:
        self._storage = storage
        self._since: tuple[float, int] | None = None  # a time in s, and the bytes written by then
        self._told_bytes_per_s = 0.0
        self._warn_under_s = float(_FIRST_WARNING_S)

    def news(self, now_s: float, written_bytes: int) -> tuple[bool, str] | None:
        """Returns whether it is a warning and what to say, or None if there is nothing new.

        It speaks when the rate is first known or has grown by half. Once under two days are left,
        it warns each time that has halved.
        """
        since_s, before_bytes = self._since = self._since or (now_s, written_bytes)
        if now_s - since_s < (_RATE_S if self._told_bytes_per_s else _FIRST_RATE_S):
            return None
        self._since = now_s, written_bytes
        if not (bytes_per_s := (written_bytes - before_bytes) / (now_s - since_s)):
            return None
        left_s = max(self._storage.spare_bytes(), 0) / bytes_per_s
        fate = f"The free space lasts for {_in_words(left_s)}, and recording then stops."
        if self._storage.always_has_room():
            left_s, fate = math.inf, "The disk has room for all that --keep-mb keeps."
        is_warning = left_s < self._warn_under_s
        if is_warning:
            self._warn_under_s = left_s / 2
            fate += " Move or delete old parts, or give a --keep-mb that fits."
        elif left_s > 4 * self._warn_under_s:  # space was freed
            self._warn_under_s = min(left_s / 2, _FIRST_WARNING_S)
        if not is_warning and bytes_per_s < 1.5 * self._told_bytes_per_s:
            return None
        self._told_bytes_per_s = bytes_per_s
        rate = f"Writing {bytes_per_s * S_PER_HOUR / BYTES_PER_MB:,.1f} MB an hour."
        return is_warning, f"{rate} {fate}"

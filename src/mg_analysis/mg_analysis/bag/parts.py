"""The names of the parts in a folder of `tickgrid record`. Each part is a whole bag."""

import re
import time
from pathlib import Path

_NAME = re.compile(r"part-(\d+)-\d{8}T\d{6}Z")


def _numbered(folder: Path) -> list[tuple[int, Path]]:
    entries = folder.iterdir() if folder.is_dir() else ()
    found = ((_NAME.fullmatch(x.name), x) for x in entries)
    return sorted((int(name[1]), x) for name, x in found if name and x.is_dir())


def parts_in(folder: Path) -> list[Path]:
    """Returns a folder's parts, the oldest first. Their numbers decide, since clocks may step."""
    return [part for _, part in _numbered(folder)]


def next_part(folder: Path, utc: time.struct_time) -> Path:
    number = 1 + max((number for number, _ in _numbered(folder)), default=0)
    return folder / f"part-{number:05}-{time.strftime('%Y%m%dT%H%M%SZ', utc)}"

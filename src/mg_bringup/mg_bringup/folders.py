"""Output folders. Nothing is ever overwritten."""

import re
import time
from pathlib import Path

from mg_common.errors import InputError


def require_unused(out: Path | None) -> None:
    """Raises InputError if `out` is a file, or a folder that is not empty."""
    if out is not None and out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"{out}: this is already in use. Choose a new or empty folder.")


def new_folder(out: Path | None, label: str) -> Path:
    """Creates and returns the output folder. Raises InputError if `out` is already in use.

    If `out` is None, the folder is a new one in runs/, named after the time and `label`.
    """
    try:
        if out is None:
            stem = re.sub(r"[^\w-]+", "_", Path(label).stem)[:40]
            return _numbered(Path("runs", f"{time.strftime('%Y%m%d-%H%M%S')}-{stem}"))
        require_unused(out)
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{out or 'runs'}: cannot make this folder ({error.strerror}). Choose another --out."
        ) from None
    return out


def _numbered(base: Path) -> Path:
    """Makes the first of BASE, BASE-2, BASE-3, ... that does not exist yet."""
    base.parent.mkdir(exist_ok=True)
    folder = base
    number = 1
    while True:
        try:
            folder.mkdir()
        except FileExistsError:
            number += 1
            folder = base.with_name(f"{base.name}-{number}")
        else:
            return folder

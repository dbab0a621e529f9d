"""Output folders. Nothing is ever overwritten."""

import re
import time
from collections.abc import Callable
from pathlib import Path

from mg_common.errors import InputError, TickgridError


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


def repair_bag_of_run(out: Path, show: Callable[[str], None]) -> None:
    """Repairs the bag in a run's folder if its recorder has died, and tells `show` of that."""
    from mg_analysis.bag.repair import repair_bag

    try:
        if repair_bag(out / "bag"):
            show("The recorder did not close its bag, which is now repaired for standard tools.")
    except TickgridError as error:
        show(str(error))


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

"""Writes a file that must outlast a kill or a power cut."""

import os
from pathlib import Path


def replace_file(path: Path, text: str) -> None:
    """Replaces a file in one step, so that it is whole afterwards whatever happens meanwhile."""
    draft = path.with_suffix(".draft")
    with draft.open("w", encoding="utf-8") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)

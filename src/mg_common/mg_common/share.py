"""Finds installed data in a checkout, a virtual environment or a colcon workspace."""

import os
import sys
from pathlib import Path

from mg_common.errors import TickgridError

_SRC = Path(__file__).resolve().parents[2]


def _find(in_checkout: Path, under_share: str) -> Path:
    """Returns a data folder: `in_checkout` when run from a checkout, or else the installed copy."""
    if (_SRC / "mg_msgs" / "package.xml").is_file() and in_checkout.is_dir():
        return in_checkout
    workspaces = filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
    for prefix in [*Path(__file__).parents, *map(Path, workspaces), Path(sys.prefix)]:
        folder = prefix / "share" / under_share
        if folder.is_dir():
            return folder
    raise TickgridError(
        f"share/{under_share} is missing. Install Tickgrid again, or source its colcon workspace."
    )


def message_dir() -> Path:
    """Returns the folder of the .msg files."""
    return _find(_SRC / "mg_msgs" / "msg", "mg_msgs/msg")


def config_dir() -> Path:
    """Returns the folder of the shipped scenarios."""
    return _find(_SRC.parent / "config", "mg_bringup/config")

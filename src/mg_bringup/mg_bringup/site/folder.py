"""The folder in which one unit's controller keeps what must outlast its process."""

import fcntl
import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import IO
from urllib.parse import quote

import platformdirs

from mg_common.errors import InputError
from mg_common.output_files import replace_file
from mg_plant.device_config import DeviceConfig

_OPERATOR_FILE = "operator.json"


def unit_folder(state: Path | None, unit: str, device: DeviceConfig) -> Path:
    """Makes and returns the folder for this unit on this device, within `state`."""
    name = f"{unit}-{quote(device.host.lower(), safe='')}-{device.port}-{device.unit_id}"
    folder = (state or platformdirs.user_state_path("tickgrid")).absolute() / name
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}. Give another folder with --state.") from None
    return folder


def lock(path: Path) -> IO[str] | None:
    """Locks a file until it is closed in every process, or returns None if another has it."""
    file = path.open("w")
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        file.close()
        return None
    return file


@dataclass
class OperatorSettings:
    """What an operator has set live, which a restart must not undo."""

    released: bool = False
    # By parameter: the value that was set, and the file's value at that time.
    changes: dict[str, tuple[float, float]] = field(default_factory=dict)

    @staticmethod
    def read(folder: Path) -> "OperatorSettings":
        path = folder / _OPERATOR_FILE
        if not path.exists():
            return OperatorSettings()
        try:
            saved = json.loads(path.read_bytes())
            changes = {name: (float(x), float(y)) for name, (x, y) in saved["changes"].items()}
            return OperatorSettings(bool(saved["released"]), changes)
        except (ValueError, TypeError, KeyError, AttributeError):
            raise InputError(
                f"{path}: this is damaged. Delete it, which undoes any release or live change."
            ) from None

    def save(self, folder: Path) -> None:
        replace_file(folder / _OPERATOR_FILE, json.dumps(asdict(self), indent=2))

"""Asks the installed Fast DDS whether it accepts a profile, which opens no socket.

Left to itself, Fast DDS answers a profile that it rejects by multicasting on every interface.
Neither it nor rclpy tells Python, so this calls its C++ parser.
"""

import ctypes
import os
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from mg_common.distribution import MIDDLEWARE
from mg_common.errors import TickgridError

# Mangled C++ names, by major version. They are those of XMLProfileManager, because the participant
# factory calls a half-loaded file a success.
_MANAGERS = {
    2: "_ZN8eprosima8fastrtps9xmlparser17XMLProfileManager",
    3: "_ZN8eprosima7fastdds9xmlparser17XMLProfileManager",
}
_LOAD_FILE = "11loadXMLFileERKNSt7__cxx1112basic_stringIcSt11char_traitsIcESaIcEEE"
_LOAD_TEXT = "13loadXMLStringEPKcm"
_FLUSH_LOG = "_ZN8eprosima7fastdds3dds3Log5FlushEv"
_XML_OK = 1


class _StdString(ctypes.Structure):
    """A C++ `std::string`, as libstdc++ lays it out."""

    _fields_ = (("data", ctypes.c_char_p), ("size", ctypes.c_size_t), ("spare", ctypes.c_char * 16))


@cache
def _library() -> ctypes.CDLL:
    """Loads Fast DDS through ROS's middleware library, to get the same copy that ROS will use."""
    try:
        return ctypes.CDLL(f"lib{MIDDLEWARE}.so")
    except OSError as error:
        raise TickgridError(
            f"Tickgrid needs Fast DDS ({error}). Install it, as with: "
            "sudo apt install ros-$ROS_DISTRO-rmw-fastrtps-cpp"
        ) from None


@cache
def major_version() -> int:
    for major, manager in _MANAGERS.items():
        if hasattr(_library(), manager + _LOAD_FILE):
            return major
    raise TickgridError(
        "This Fast DDS cannot be asked whether it accepts a profile, so nothing was started. "
        "Use the one of ROS 2 Jazzy or Kilted."
    )


def _parser(function: str) -> Any:
    return getattr(_library(), _MANAGERS[major_version()] + function)


def _first_error(load: Callable[[], int]) -> str | None:
    """Calls `load`, and returns the first error that Fast DDS prints, or None on success.

    The return code alone is not enough, since the parser reports success after some errors.
    """
    saved = {stream: os.dup(stream) for stream in (1, 2)}
    with open(os.memfd_create("fastdds"), "rb") as log:
        try:
            for stream in saved:
                os.dup2(log.fileno(), stream)
            code = load()
            getattr(_library(), _FLUSH_LOG)()
        finally:
            for stream, original in saved.items():
                os.dup2(original, stream)
                os.close(original)
        log.seek(0)
        printed = re.sub(r"\x1b\[[\d;]*m", "", log.read().decode(errors="replace"))
    if found := re.search(r"Error\] (.*?)( -> Function .*)?$", printed, re.MULTILINE):
        return found[1].strip()
    return None if code == _XML_OK else "it gives no reason"


def load_file(profile: Path) -> str | None:
    """Loads a profile's file into Fast DDS. Returns why it is rejected, or None if accepted.

    Fast DDS parses each file only once, so it will later use exactly what it accepted here.
    """
    path = os.fsencode(profile.resolve())
    parse = _parser(_LOAD_FILE)
    return _first_error(lambda: parse(ctypes.byref(_StdString(path, len(path)))))


@cache
def load_text(text: str) -> str | None:
    """Loads a profile from XML text. Returns why Fast DDS rejects it, or None."""
    data = text.encode()
    parse = _parser(_LOAD_TEXT)
    return _first_error(lambda: parse(data, ctypes.c_size_t(len(data))))

"""Starts Qt, and says what is missing where Qt itself would abort."""

import ctypes
import os
import sys
from typing import Any

from mg_common.errors import TickgridError, for_terminal
from mg_common.process import ERROR_PREFIX, FAILED

# What PyQt5's wheel needs of the system to open a window on X11, with the package in Debian.
_SYSTEM_LIBRARIES = {
    "libGL.so.1": "libgl1",
    "libglib-2.0.so.0": "libglib2.0-0",
    "libfontconfig.so.1": "libfontconfig1",
    "libdbus-1.so.3": "libdbus-1-3",
    "libX11-xcb.so.1": "libx11-xcb1",
    "libxkbcommon-x11.so.0": "libxkbcommon-x11-0",
    "libxcb-icccm.so.4": "libxcb-icccm4",
    "libxcb-image.so.0": "libxcb-image0",
    "libxcb-keysyms.so.1": "libxcb-keysyms1",
    "libxcb-randr.so.0": "libxcb-randr0",
    "libxcb-render-util.so.0": "libxcb-render-util0",
    "libxcb-shape.so.0": "libxcb-shape0",
    "libxcb-xinerama.so.0": "libxcb-xinerama0",
}


def _loads(library: str) -> bool:
    try:
        ctypes.CDLL(library)
    except OSError:
        return False
    return True


def _missing_libraries() -> str:
    """Returns a message that names the system's packages to install, or "" if none is missing."""
    missing = [package for library, package in _SYSTEM_LIBRARIES.items() if not _loads(library)]
    fix = f"Install them, as with:\n  sudo apt install {' '.join(missing)}"
    return f"The panel needs system libraries that are missing. {fix}" if missing else ""


def start_qt() -> Any:
    """Returns Qt's application. Raises TickgridError, or exits, if no window can be opened."""
    try:
        import pyqtgraph
    except ImportError as error:
        extra = f"The panel needs the extra: pip install '.[watch]' ({error})."
        raise TickgridError((".so" in str(error) and _missing_libraries()) or extra) from None
    if not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))):
        raise TickgridError("The panel needs a screen. Set DISPLAY, or use `tickgrid report`.")
    core = pyqtgraph.QtCore
    said: list[str] = []

    def exit_before_abort(kind: Any, context: Any, text: str) -> None:
        said.append(text)
        if kind == core.QtMsgType.QtFatalMsg:  # no exception can pass through Qt
            message = _missing_libraries() or (
                f"The panel cannot open a window ({said[0].strip().rstrip('.')}). "
                "Check DISPLAY and QT_QPA_PLATFORM, or use `tickgrid report`."
            )
            print(for_terminal(ERROR_PREFIX + message, sys.stderr), file=sys.stderr, flush=True)
            os._exit(FAILED)

    core.qInstallMessageHandler(exit_before_abort)
    application = pyqtgraph.mkQApp("Tickgrid")
    core.qInstallMessageHandler(None)
    return application

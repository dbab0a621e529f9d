import os
import tempfile
from pathlib import Path

from mg_bringup.cli.shared import Interface, Peers
from mg_common.distribution import select_middleware


def _show_panel() -> None:
    from mg_analysis.panel.screen import start_qt

    application = start_qt()  # first: a socket to the screen is not DDS's
    select_middleware()
    from pyqtgraph import QtCore

    from mg_analysis.panel.widget import Panel
    from mg_common.process import Stop
    from mg_common.ros.session import session

    stop = Stop()
    with session() as loop:
        panel = Panel()
        loop.confinement.check_sockets()
        panel.resize(1280, 720)
        panel.show()
        signals = QtCore.QTimer()
        signals.timeout.connect(lambda: stop.requested and application.quit())
        signals.start(100)
        application.exec()
        panel.shut_down()
    if stop.requested:
        raise KeyboardInterrupt


def command(interface: Interface = "", peers: Peers = "") -> None:
    """Open the panel: a window that shows a run, a site or a replay, and can act on it.

    This is the rqt panel without rqt. It looks in ROS_DOMAIN_ID, or in domain 0.
    """
    from mg_bringup.flags import comma_list
    from mg_common.dds import profile

    with tempfile.TemporaryDirectory(prefix="tickgrid-") as folder:
        if interface or peers:
            text = profile.open_profile(interface, comma_list(peers))
            path = Path(folder, "fastdds.xml")
            path.write_text(text, "utf-8")
            os.environ[profile.PROFILE_VARIABLE] = str(path)
        _show_panel()

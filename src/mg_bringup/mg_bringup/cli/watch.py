from mg_common.distribution import select_middleware


def command() -> None:
    """Open a window that plots a live run, and can step its loads and switch its units.

    This is the rqt panel without rqt. It follows the run in ROS_DOMAIN_ID.
    """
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

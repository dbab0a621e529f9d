"""Follows /run/status, so that `tickgrid run` can show progress on any host."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rclpy.node import Node

from mg_common import topics
from mg_common.recording import RunStatus, note_from_message
from mg_common.ros.endpoints import Inlet
from mg_common.ros.session import session


@contextmanager
def run_status(namespace: str) -> Iterator[Callable[[], RunStatus]]:
    """Subscribes to the run's status, and gives a function that returns the latest."""
    latest = RunStatus(0.0, "starting")
    with session() as loop:
        node = Node("_tickgrid_run", start_parameter_services=False, enable_rosout=False)
        loop.add(node)
        inlet = Inlet(node, topics.STATUS.under(namespace))

        def poll() -> RunStatus:
            nonlocal latest
            for message in inlet.messages():
                latest = note_from_message(RunStatus, message)
            return latest

        yield poll

"""Calls services without waiting for their answers."""

import time
from collections import deque
from collections.abc import Callable
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node

ANSWER_S = 3.0
_MOST_AT_ONCE = 5  # to one service, since DDS keeps only its last ten requests

Answered = Callable[[Any], None]
"""Is given a service's response, or None if there was none."""


class Calls:
    """A node's clients. The calls of one service go out in order."""

    def __init__(self, node: Node, namespace: str) -> None:
        self._node = node
        self._namespace = namespace
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)
        self._clients: dict[str, Any] = {}
        self._waiting: dict[str, deque[tuple[dict[str, Any], Answered]]] = {}
        self._sent: dict[str, list[tuple[Any, float, Answered]]] = {}

    def add_client(self, service: str, kind: Any) -> None:
        if service not in self._clients:
            self._clients[service] = self._node.create_client(kind, self._namespace + service)
            self._waiting[service] = deque()
            self._sent[service] = []

    def is_ready(self, service: str) -> bool:
        return service in self._clients and self._clients[service].service_is_ready()

    def call(self, service: str, answered: Answered, request: dict[str, Any]) -> None:
        if self.is_ready(service):
            self._waiting[service].append((request, answered))
            self._send(service)
        else:
            answered(None)

    def collect_answers(self) -> None:
        for service, sent in self._sent.items():
            for call in list(sent):
                future, give_up_s, answered = call
                self._executor.spin_once(timeout_sec=0)
                if future.done() or time.monotonic() > give_up_s:
                    sent.remove(call)
                    self._clients[service].remove_pending_request(future)
                    answered(future.result() if future.done() else None)
            self._send(service)

    def close(self) -> None:
        self._executor.shutdown()

    def _send(self, service: str) -> None:
        client, waiting, sent = self._clients[service], self._waiting[service], self._sent[service]
        while waiting and len(sent) < _MOST_AT_ONCE:
            request, answered = waiting.popleft()
            future = client.call_async(client.srv_type.Request(**request))
            sent.append((future, time.monotonic() + ANSWER_S, answered))

"""rclpy's executor, for the callbacks that `Loop` does not call itself."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.executors import SingleThreadedExecutor, TimeoutObject
from rclpy.node import Node
from rclpy.time_source import TimeSource
from rclpy.waitable import NumberOfEntities, Waitable

from mg_common.ros.endpoints import Unwatched


class OnDemandExecutor(SingleThreadedExecutor):
    """An rclpy executor whose `is_needed` says whether any node has work that needs an executor.

    Such work is an ordinary subscription, timer, client, guard condition, QoS event, action or
    task. Services do not count, since every node has some and `Loop` polls them.
    """

    def __init__(self) -> None:
        self._needed = False
        self._entities_changed = False
        self._timeout = TimeoutObject(0.0)
        super().__init__()

    def add_node(self, node: Node) -> bool:
        self._entities_changed = True
        return super().add_node(node)

    def wake(self) -> None:
        """Makes `is_needed` look again. rclpy calls this when a node's entities change."""
        self._entities_changed = True
        super().wake()

    def create_task(self, callback: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
        self._needed = True
        return super().create_task(callback, *args, **kwargs)

    def is_needed(self) -> bool:
        """Whether a node has ever had work that only an executor does."""
        if self._entities_changed and not self._needed:
            self._entities_changed = False
            if any(map(_has_ordinary_entity, self.get_nodes())):
                self._needed = True
        return self._needed

    def run_one_callback(self, timeout_s: float) -> None:
        # Given another timeout object, rclpy drops its queue of ready callbacks and starts again
        # from the first. One busy subscription would then starve those made after it.
        self._timeout.timeout = timeout_s
        self.spin_once(self._timeout)


def _has_ordinary_entity(node: Node) -> bool:
    built_in = set(_built_in_entities(node))
    entities = (*node.subscriptions, *node.timers, *node.clients, *node.guards, *node.waitables)
    return any(
        entity not in built_in and not isinstance(entity.callback_group, Unwatched)
        for entity in entities
    )


def _built_in_entities(node: Node) -> Iterator[Any]:
    """Yields the event handlers and the /clock subscription that rclpy itself adds to a node.

    Tickgrid's nodes need none of them, so they are no reason to run an executor.
    """
    for publisher in node.publishers:
        if publisher.topic_name == "/parameter_events":
            yield from publisher.event_handlers
    for subscription in node.subscriptions:
        owner = getattr(subscription.callback, "__self__", None)
        if isinstance(owner, TimeSource):  # /clock, if a parent launch file sets use_sim_time
            yield subscription
            yield from subscription.event_handlers


class MessageWaitable(Waitable):
    """Makes the executor call `callback` when a message waits on one of these subscriptions.

    The executor takes no message, so the callback must. `subscriptions` holds rclpy's handles,
    and may grow.
    """

    def __init__(self, subscriptions: Sequence[Any], callback: Callable[[], object]) -> None:
        super().__init__(ReentrantCallbackGroup())
        self._subscriptions = subscriptions
        self._callback = callback
        self._indexes: list[int] = []  # in the executor's wait set

    def __enter__(self) -> None:
        """Does nothing: the subscriptions last as long as the loop, so they need no guard."""

    def __exit__(self, *_: object) -> None:
        pass

    def get_num_entities(self) -> NumberOfEntities:
        return NumberOfEntities(num_subs=len(self._subscriptions))

    def add_to_wait_set(self, wait_set: Any) -> None:
        self._indexes = [wait_set.add_subscription(handle) for handle in self._subscriptions]

    def is_ready(self, wait_set: Any) -> bool:
        return any(wait_set.is_ready("subscription", index) for index in self._indexes)

    def take_data(self) -> None:
        return None

    async def execute(self, taken_data: None) -> None:
        self._callback()

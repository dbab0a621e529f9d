"""Watches for nodes that publish a run's topics and are not its own, such as a bag's player."""

from collections.abc import Sequence
from itertools import islice

from mg_common.channels import before_relay, is_relayed
from mg_common.ros import foreign_nodes
from mg_common.ros.endpoints import Inlet
from mg_common.ros.log import WARNING
from mg_common.ros.node import RunNode
from mg_common.topics import Topic, is_own_node

_MOST_LOOKUPS = 25  # at one time, since each searches the whole graph


class Publishers:
    """The names of the nodes that have published each recorded topic."""

    def __init__(self, node: RunNode, inlets: Sequence[Inlet]) -> None:
        self._node = node
        self._named_counts = dict.fromkeys(inlets, 0)  # the publishers when last all had a name
        self._names: dict[str, set[str]] = {inlet.topic.name: set() for inlet in inlets}
        self._of_users = [before_relay(x.topic) for x in inlets if is_relayed(x.topic.name)]
        # By topic, its publishers, if any is not the run's or an external unit has several.
        self.of_shared_topics: dict[str, list[str]] = {}

    def look(self) -> bool:
        """Names the publishers that have come or gone. Returns whether that is news for the bag."""
        changed = (x for x, count in self._named_counts.items() if x.publisher_count != count)
        news = [self._look_up(inlet) for inlet in list(islice(changed, _MOST_LOOKUPS))]
        news += map(self._look_up_users, self._of_users)
        return any(news)

    def _look_up_users(self, topic: Topic) -> bool:
        """Notes several nodes at once on an external unit's topic. Its proxy relays them all."""
        node = self._node
        if topic.name in self.of_shared_topics:
            return False
        if node.count_publishers(node.run_namespace + topic.name) < 2:
            return False
        # A node that was killed and started again is listed twice for a while.
        names = {name for name in foreign_nodes.publishers(node, topic) if name.startswith("/")}
        if len(names) > 1:
            self.of_shared_topics[topic.name] = sorted(names)
        return len(names) > 1

    def _look_up(self, inlet: Inlet) -> bool:
        topic, namespace = inlet.topic.name, self._node.run_namespace
        count = inlet.publisher_count
        found = foreign_nodes.publishers(self._node, inlet.topic)
        named = [name for name in found if name.startswith("/")]  # DDS learns a name later
        del self._named_counts[inlet]  # to the back of the queue
        self._named_counts[inlet] = count if len(named) >= count else -1
        new = set(named) - self._names[topic]
        self._names[topic] |= new
        for name in sorted(new):
            if not is_own_node(name, namespace):
                text = f"{name} publishes {namespace}{topic}, and is not this run's. Stop it."
                self._node.log.write(name, WARNING, text)
        if not new or all(is_own_node(name, namespace) for name in self._names[topic]):
            return False
        self.of_shared_topics[topic] = sorted(self._names[topic])
        return True

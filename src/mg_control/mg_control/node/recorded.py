"""Publishes what a controller puts out only to be recorded."""

import numpy as np

from mg_common import named_values, wire
from mg_common.channels import LAW_STATE
from mg_common.jit import bound
from mg_common.ros.endpoints import Outlet
from mg_common.ros.node import RunNode
from mg_control.config import ControllerConfig
from mg_control.runtime.loading.declaration import Laws
from mg_control.runtime.recorded import read_recorded, recorded_columns, under_own_names
from mg_control.runtime.state import ControlState


class RecordedOutlets:
    def __init__(
        self, node: RunNode, config: ControllerConfig, laws: Laws, control: ControlState
    ) -> None:
        self._control = control
        self._sent = [
            (
                index,
                laws[peer.role],
                Outlet(node, peer.channels.sent.topic((config.name, peer.name))),
            )
            for index, peer in enumerate(config.peers)
            if peer.records_sent
        ]
        self.outlets = [outlet for _, _, outlet in self._sent]
        self._law_state = None
        if LAW_STATE.name in config.channels:
            self._law_state = Outlet(node, LAW_STATE.topic(config.name))
            self.outlets.append(self._law_state)
        self._names = [column.name for column in recorded_columns(laws, config.record.split())]
        self._values = np.zeros(len(self._names))
        self._read = bound(read_recorded, control, 0, self._values)

    def publish_law_state(self) -> None:
        """Publishes the laws' fields in `control.record`, with the set-point's stamp and `seq`."""
        if self._law_state is None:
            return
        head = np.zeros(1, wire.MU)
        for field in ("stamp_sec", "stamp_nanosec", "seq"):
            head[field] = self._control.outputs["setpoint"][field]
        self._read(0, self._values)
        records = named_values.joined(head, self._values[None], self._names)
        self._law_state.publish(named_values.encode_all(records)[0])

    def publish_sent(self) -> None:
        """Publishes, for the bag, each new message as it was before any delay, loss or attack.

        Call it whenever the law may have sent a message.
        """
        for index, law, outlet in self._sent:
            peer = self._control.peers[index : index + 1]
            if peer["sent"][0] > outlet.published:
                records = under_own_names(law, peer["sending"], peer["sending_values"])
                records["delay_ms"] = 0.0
                outlet.publish(named_values.encode_all(records)[0])

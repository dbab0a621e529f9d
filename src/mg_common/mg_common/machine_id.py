"""Lets network namespaces on one machine pass for separate hosts.

Fast DDS takes two processes with the same /etc/machine-id to be on one host, and then discards
each other's addresses unless they are its own. Discovery fails without a word.
"""

import ctypes
import hashlib
import os
import tempfile

_PATH = b"/etc/machine-id"
_CLONE_NEWNS = 0x20000
_MS_BIND, _MS_REC, _MS_SLAVE = 0x1000, 0x4000, 0x80000


def use_own_machine_id(identity: bytes) -> None:
    """Only this process and its children see the change. It needs root, as namespaces do."""
    libc = ctypes.CDLL(None)
    if os.geteuid() or not os.path.isfile(_PATH) or libc.unshare(_CLONE_NEWNS):
        return
    if libc.mount(None, b"/", None, _MS_REC | _MS_SLAVE, None):
        return  # the mount below would then be seen by others
    with tempfile.NamedTemporaryFile() as file:
        file.write(hashlib.sha256(identity).hexdigest()[:32].encode() + b"\n")
        file.flush()
        libc.mount(file.name.encode(), _PATH, None, _MS_BIND, None)

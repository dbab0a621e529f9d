"""The internet sockets of this process, as the kernel lists them."""

import ipaddress
import os
import struct
from contextlib import suppress
from pathlib import Path


def _address(hexadecimal: str) -> str:
    """Decodes an address in /proc/net, which is 32-bit words in the machine's byte order."""
    count = len(hexadecimal) // 8
    words = struct.unpack(f">{count}I", bytes.fromhex(hexadecimal))
    return str(ipaddress.ip_address(struct.pack(f"={count}I", *words)))


def bound_addresses() -> dict[str, str]:
    """The local address of each internet socket of this process, by the socket's inode."""
    own = set()
    for descriptor in Path("/proc/self/fd").iterdir():
        with suppress(OSError):  # closed since the listing
            own.add(os.readlink(descriptor))
    found = {}
    for protocol in ("udp", "udp6", "tcp", "tcp6"):
        table = Path("/proc/self/net", protocol)
        if not table.exists():
            continue
        for row in table.read_text().splitlines()[1:]:
            fields = row.split()
            address, _port = fields[1].split(":")
            inode = fields[9]
            if f"socket:[{inode}]" in own:
                found[inode] = _address(address)
    return found

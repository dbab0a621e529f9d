"""The internet sockets of this process, as the kernel lists them."""

import ipaddress
import os
import struct
from contextlib import suppress
from pathlib import Path


def _address(hexadecimal: str) -> str:
    words = struct.unpack(f">{len(hexadecimal) // 8}I", bytes.fromhex(hexadecimal))
    return str(ipaddress.ip_address(struct.pack(f"={len(words)}I", *words)))


def bound_addresses() -> dict[str, str]:
    """By the socket's inode."""
    own = set()
    for descriptor in Path("/proc/self/fd").iterdir():
        with suppress(OSError):  # closed since the listing
            own.add(os.readlink(descriptor))
    found = {}
    for table in (Path("/proc/self/net", name) for name in ("udp", "udp6", "tcp", "tcp6")):
        for row in map(str.split, table.read_text().splitlines()[1:] if table.exists() else []):
            if f"socket:[{row[9]}]" in own:
                found[row[9]] = _address(row[1].partition(":")[0])
    return found

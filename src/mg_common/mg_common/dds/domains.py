"""Keeps the runs on one host apart, by ROS domain and namespace."""

import hashlib
import os
import socket

from mg_common.errors import InputError

MAX_DOMAIN = 232
_AUTOMATIC_DOMAINS = range(101)  # higher ones overlap Linux's ephemeral ports


def requested_domain() -> int | None:
    """ROS_DOMAIN_ID as a number, or None if it is unset."""
    text = os.environ.get("ROS_DOMAIN_ID", "").strip()
    if not text:
        return None
    if not (text.isdecimal() and int(text) <= MAX_DOMAIN):
        raise InputError(f"ROS_DOMAIN_ID is '{text}'. Set it to 0 to {MAX_DOMAIN}, or unset it.")
    return int(text)


def claim(domain: int, name: str) -> socket.socket | None:
    """Locks a name within a ROS domain on this host. Returns the lock, or None if it is taken.

    The lock is an abstract Unix socket, which the kernel frees however its holder dies.
    """
    if len(name) > 80:  # a socket's name is short
        name = hashlib.sha256(name.encode()).hexdigest()
    lock = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    try:
        lock.bind(f"\0tickgrid/{domain}/{name}")
    except OSError:
        lock.close()
        return None
    return lock


def claim_domain(namespace: str, wanted: int | None = None) -> tuple[int, socket.socket]:
    """Finds a ROS domain in which no run or replay on this host uses `namespace`, and locks it.

    Returns the domain and the lock on the namespace there. If `wanted` or ROS_DOMAIN_ID is set,
    only that domain is tried. Raises InputError if no domain is free.
    """
    requested = requested_domain() if wanted is None else wanted
    candidates = _AUTOMATIC_DOMAINS if requested is None else [requested]
    for domain in candidates:
        if lock := claim(domain, f"run{namespace}"):
            return domain, lock
    place = f"{namespace} in " if namespace else ""
    raise InputError(
        f"Another run or replay on this host is using {place}ROS_DOMAIN_ID={domain}. "
        "Wait for it, set a different one, or unset it to get a free one."
    )

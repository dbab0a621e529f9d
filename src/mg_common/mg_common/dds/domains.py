"""Keeps the runs on one host apart, by ROS domain and namespace."""

import hashlib
import os
import re
import socket
import uuid
from pathlib import Path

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


def _short(name: str) -> str:
    """Returns a name that is short enough for a socket."""
    return hashlib.sha256(name.encode()).hexdigest() if len(name) > 80 else name


def _domains_with(pattern: str) -> set[int]:
    """Returns the domains in which a name that matches this pattern is locked on this host."""
    sockets = Path("/proc/net/unix").read_text(errors="replace")
    return set(map(int, re.findall(rf"@tickgrid/(\d+)/{pattern}$", sockets, re.MULTILINE)))


def _site_mark(namespace: str) -> str:
    return f"site/{hashlib.sha256(namespace.encode()).hexdigest()[:16]}"


def _domains_of_site(namespace: str) -> set[int]:
    return _domains_with(rf"{_site_mark(namespace)}/\w+")


def claim(domain: int, name: str) -> socket.socket | None:
    """Locks a name within a ROS domain on this host. Returns the lock, or None if it is taken.

    The lock is an abstract Unix socket, which the kernel frees however its holder dies.
    """
    lock = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    try:
        lock.bind(f"\0tickgrid/{domain}/{_short(name)}")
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
    of_sites = _domains_of_site(namespace)
    for domain in candidates:
        if domain not in of_sites and (lock := claim(domain, f"run{namespace}")):
            return domain, lock
    place = f"{namespace} in " if namespace else ""
    user = "`tickgrid control` or `record`" if domain in of_sites else "Another run or replay"
    raise InputError(
        f"{user} on this host is using {place}ROS_DOMAIN_ID={domain}. "
        "Wait for it, set a different one, or unset it to get a free one."
    )


def join_site(namespace: str, *, spans_hosts: bool) -> tuple[int, socket.socket | None]:
    """Chooses the ROS domain for `tickgrid control` or `record`, and keeps runs out of it.

    Returns the domain, and the lock that marks it. It is ROS_DOMAIN_ID, or else 0 for a site that
    `spans_hosts`. Otherwise it is the one that the site has already, or the lowest without a run.
    """
    requested = requested_domain()
    if requested is None and not spans_hosts:
        candidates = [*sorted(_domains_of_site(namespace)), *_AUTOMATIC_DOMAINS]
    else:
        candidates = [requested or 0]
    of_runs = _domains_with(_short(f"run{namespace}"))
    if not (free := [domain for domain in candidates if domain not in of_runs]):
        raise InputError(
            f"A run, `tickgrid serve` or a replay on this host is using ROS domain "
            f"{candidates[0]}. Give it, or the whole site, another ROS_DOMAIN_ID."
        )
    return free[0], claim(free[0], f"{_site_mark(namespace)}/{uuid.uuid4().hex[:16]}")

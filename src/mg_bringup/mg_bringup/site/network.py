"""Chooses the ROS domain and the DDS profile of a process that joins a site."""

import os
import socket
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from mg_common.dds import confinement, domains, profile


@dataclass(frozen=True)
class Network:
    domain: int
    profile: Path
    lock: socket.socket | None  # keeps runs out of the domain, for as long as it is open
    environment: dict[str, str]  # with which to start ROS


def join_network(
    namespace: str,
    interface: str,
    peers: Sequence[str],
    folder: Path,
    *,
    needs_carrier: bool = True,
) -> Network:
    """Returns how to reach the site: on loopback, unless `interface` names an address.

    The profile for that address is written to `folder`, which must exist.
    """
    path = profile.profile_path()
    if interface or peers:
        text = profile.open_profile(interface, peers, needs_carrier=needs_carrier)
        path = folder.absolute() / "fastdds.xml"
        path.write_text(text, "utf-8")
    environment = profile.confined_environment(os.environ, path)
    confinement.require_accepted(environment)
    domain, lock = domains.join_site(namespace, spans_hosts=path != profile.LOOPBACK_PROFILE)
    return Network(domain, path, lock, environment | {"ROS_DOMAIN_ID": str(domain)})

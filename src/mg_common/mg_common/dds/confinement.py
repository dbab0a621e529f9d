"""Fails closed: DDS starts only on a profile that it accepts, and its sockets are then checked.

Run as a module, it checks the profile that the environment names.
"""

import ipaddress
import os
import subprocess
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from mg_common.dds import fastdds, profile, security
from mg_common.dds.sockets import bound_addresses
from mg_common.errors import InputError, TickgridError
from mg_common.process import BAD_INPUT, ERROR_PREFIX, exit_with

# By default a datagram that the kernel drops may be sent again only 3 s later. The versions
# spell this differently, so it stays out of the profile, which tools of either must accept.
_HEARTBEAT_TAGS = {2: "heartbeatPeriod", 3: "heartbeat_period"}
_WRITER_PROFILE = """<profiles>
<data_writer profile_name="tickgrid_writer" is_default_profile="true">
<historyMemoryPolicy>PREALLOCATED_WITH_REALLOC</historyMemoryPolicy>
<times><{0}><sec>0</sec><nanosec>400000000</nanosec></{0}></times>
</data_writer></profiles>"""


def _is_loopback(address: str) -> bool:
    return address.startswith("127.") or address == "::1"


@dataclass(frozen=True)
class Confinement:
    """The profile in force, and the addresses to which it confines DDS."""

    path: Path
    addresses: set[str]  # empty if the user's own profile lists none
    earlier_sockets: set[str]  # the inodes of those that were open before DDS started

    @property
    def opened(self) -> bool:
        """Whether the profile lets DDS leave this host."""
        return not (self.addresses and all(map(_is_loopback, self.addresses)))

    def _allows(self, address: str) -> bool:
        if address in self.addresses or _is_loopback(address):
            return True
        return self.opened and ipaddress.ip_address(address).is_multicast

    def check_sockets(self) -> None:
        """Raises InputError if DDS has opened a socket on an address that the profile lacks.

        If the profile lists no addresses at all, it prints a warning instead. Call it once a node
        exists, since the first node opens the sockets.
        """
        sockets = bound_addresses()
        bound = {sockets[inode] for inode in sockets.keys() - self.earlier_sockets}
        stray = sorted(address for address in bound if not self._allows(address))
        if stray and self.addresses:
            raise InputError(
                f"{self.path}: DDS opened a socket on {stray[0]}, which is not in the profile's "
                "interfaceWhiteList, so the node was stopped. Give every transport that list."
            )
        if stray:
            print(f"Warning: {self.path} opens DDS on {', '.join(stray)}.", file=sys.stderr)


def confine() -> Confinement:
    """Loads the DDS profile, and sets the environment so that no other profile applies.

    Call it before `rclpy.init`. It raises InputError if Fast DDS rejects the profile.
    """
    path = profile.profile_path()
    major = fastdds.major_version()
    root = profile.read_profile(path)
    complaint = fastdds.load_file(path)
    if not complaint and root.find(".//{*}data_writer") is None:
        complaint = fastdds.load_text(_WRITER_PROFILE.format(_HEARTBEAT_TAGS[major]))
    if complaint:
        raise profile.refusal(path, f"Fast DDS {major} rejects this profile ({complaint})")
    os.environ.update(profile.confined_environment(os.environ, path))
    unread = [name for version, name in profile.FILE_VARIABLES.items() if version != major]
    for name in (*profile.OPENING_VARIABLES, *unread):
        os.environ.pop(name, None)
    return Confinement(path, profile.listed_addresses(root), set(bound_addresses()))


def require_accepted(environment: Mapping[str, str]) -> None:
    """Raises an error unless Fast DDS accepts the profile and the security in this environment.

    It tries them in a subprocess, so the caller's environment and DDS are not changed.
    """
    # Security can be tried only by starting ROS, which takes longer.
    probe = "mg_common.ros.session" if security.is_requested(environment) else __name__
    done = subprocess.run(
        [sys.executable, "-m", probe],
        env=environment,
        cwd="/",  # where no file of the user's is taken for a module
        capture_output=True,
        text=True,
        start_new_session=True,  # Ctrl-C is for the caller
    )
    if done.returncode:
        kind = InputError if done.returncode == BAD_INPUT else TickgridError
        raise kind(done.stderr.rpartition(ERROR_PREFIX)[2].strip())


def _probe() -> None:
    confine()


if __name__ == "__main__":
    exit_with(_probe)

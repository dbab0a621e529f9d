"""Decides where DDS may talk: on loopback, unless the user names an interface and peers."""

import ipaddress
import os
import socket
from collections.abc import Sequence
from pathlib import Path
from xml.etree import ElementTree

from mg_common.errors import InputError

LOOPBACK_PROFILE = Path(__file__).parent / "data" / "loopback.xml"
PROFILE_VARIABLE = "TICKGRID_DDS_PROFILE"
MAX_DOMAIN = 232
_AUTOMATIC_DOMAINS = range(101)  # higher ones overlap Linux's ephemeral ports

# Each of these would open another way out, whatever the profile says.
_UNSET = (
    "FASTDDS_BUILTIN_TRANSPORTS",
    "FASTDDS_ENVIRONMENT_FILE",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
    "ROS2_EASY_MODE",
    "ROS_DISCOVERY_SERVER",
    "ROS_LOCALHOST_ONLY",
    "ROS_STATIC_PEERS",
)


def profile_path() -> Path:
    return Path(os.environ.get(PROFILE_VARIABLE) or LOOPBACK_PROFILE).absolute()


def profile_variables(profile: Path) -> dict[str, str]:
    """What any ROS program needs in its environment to use a profile."""
    return {
        "RMW_IMPLEMENTATION": "rmw_fastrtps_cpp",
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "SYSTEM_DEFAULT",
        "FASTDDS_DEFAULT_PROFILES_FILE": str(profile),
    }


def confine() -> None:
    """Call before rclpy.init. Fast DDS would answer a bad profile by multicasting."""
    profile = profile_path()
    try:
        root = ElementTree.parse(profile)
        usable = root.find(".//{*}participant[@is_default_profile='true']") is not None
    except (OSError, ElementTree.ParseError):
        usable = False
    if not usable:
        raise InputError(
            f"{profile}: not a Fast DDS profile with a default participant, so nothing was "
            f"started. Unset {PROFILE_VARIABLE}, or install Tickgrid again."
        )
    for name in _UNSET:
        os.environ.pop(name, None)
    os.environ.update(profile_variables(profile), SKIP_DEFAULT_XML_FILE="1")


def _address(option: str, text: str) -> str:
    try:
        address = ipaddress.IPv4Address(text.strip())
    except ValueError:
        address = ipaddress.IPv4Address(0)
    if address.is_multicast or address.is_unspecified:
        raise InputError(f"{option} {text}: give the IPv4 address of one host, as in 192.0.2.10.")
    return str(address)


def open_profile(interface: str, peers: Sequence[str]) -> str:
    """The loopback profile, moved to one interface and told whom to look for."""
    if not (interface and peers):
        raise InputError("Give both --interface, this host's address, and --peers, the others'.")
    own = _address("--interface", interface)
    try:
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.bind((own, 0))
    except OSError:
        raise InputError(
            f"--interface {own}: not an address of this host. See `ip addr`."
        ) from None
    others = dict.fromkeys(_address("--peers", peer) for peer in peers)
    locators = "".join(
        f"  <locator><udpv4><address>{peer}</address></udpv4></locator>\n          "
        for peer in others
        if peer != own
    )
    text = LOOPBACK_PROFILE.read_text(encoding="utf-8").replace("127.0.0.1", own)
    return text.replace("</initialPeersList>", f"{locators}</initialPeersList>")


def requested_domain() -> int | None:
    if not (text := os.environ.get("ROS_DOMAIN_ID", "").strip()):
        return None
    if not (text.isdecimal() and int(text) <= MAX_DOMAIN):
        raise InputError(f"ROS_DOMAIN_ID is '{text}'. Set it to 0 to {MAX_DOMAIN}, or unset it.")
    return int(text)


def claim(domain: int, role: str) -> socket.socket | None:
    """A lock for this host, which the kernel frees however its holder dies. None if taken."""
    lock = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    try:
        lock.bind(f"\0tickgrid/{domain}/{role}")
    except OSError:
        lock.close()
        return None
    return lock


def claim_domain(wanted: int | None = None) -> tuple[int, socket.socket]:
    """A domain that no other run or replay on this host is using."""
    requested = requested_domain() if wanted is None else wanted
    for domain in _AUTOMATIC_DOMAINS if requested is None else [requested]:
        if lock := claim(domain, "run"):
            return domain, lock
    raise InputError(
        f"Another run or replay on this host is using ROS_DOMAIN_ID={domain}. "
        "Wait for it, set a different one, or unset it to get a free one."
    )

"""The Fast DDS profile: loopback, unless the user names an interface and peers, or a file."""

import ipaddress
import os
import socket
from collections.abc import Mapping, Sequence
from pathlib import Path
from xml.etree import ElementTree

from mg_common.dds.security import enforcing_variables
from mg_common.distribution import MIDDLEWARE
from mg_common.errors import InputError

LOOPBACK_PROFILE = Path(__file__).parents[1] / "data" / "loopback.xml"
PROFILE_VARIABLE = "TICKGRID_DDS_PROFILE"
# Each major version of Fast DDS has its own, and multicasts if only the other is set.
FILE_VARIABLES = {2: "FASTRTPS_DEFAULT_PROFILES_FILE", 3: "FASTDDS_DEFAULT_PROFILES_FILE"}

# Each of these would open another way out, whatever the profile says.
OPENING_VARIABLES = (
    "FASTDDS_BUILTIN_TRANSPORTS",
    "FASTDDS_ENVIRONMENT_FILE",
    "ROS2_EASY_MODE",
    "ROS_DISCOVERY_SERVER",
    "ROS_LOCALHOST_ONLY",
    "ROS_STATIC_PEERS",
)


def profile_path() -> Path:
    return Path(os.environ.get(PROFILE_VARIABLE) or LOOPBACK_PROFILE).absolute()


def profile_variables(profile: Path) -> dict[str, str]:
    """Returns the environment variables that make a ROS 2 Jazzy or Kilted program use a profile."""
    return {
        "RMW_IMPLEMENTATION": MIDDLEWARE,
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "SYSTEM_DEFAULT",
        **dict.fromkeys(FILE_VARIABLES.values(), str(profile)),
    }


def confined_environment(environment: Mapping[str, str], profile: Path) -> dict[str, str]:
    """A copy of the environment in which this profile alone decides where DDS talks."""
    kept = {name: value for name, value in environment.items() if name not in OPENING_VARIABLES}
    own = {"SKIP_DEFAULT_XML_FILE": "1", PROFILE_VARIABLE: str(profile)}
    return kept | profile_variables(profile) | enforcing_variables(environment) | own


def refusal(profile: Path, problem: str) -> InputError:
    """Returns an InputError that says why a profile cannot be used, and how to mend that."""
    ours = profile == LOOPBACK_PROFILE
    fix = "Install Tickgrid again" if ours else f"Mend it, or unset {PROFILE_VARIABLE}"
    return InputError(f"{profile}: {problem}, so nothing was started. {fix}.")


def read_profile(profile: Path) -> ElementTree.Element:
    try:
        root = ElementTree.parse(profile).getroot()
        if root.find(".//{*}participant[@is_default_profile='true']") is not None:
            return root
    except (OSError, ElementTree.ParseError):
        pass
    raise refusal(profile, "not a Fast DDS profile with a default participant")


def listed_addresses(root: ElementTree.Element) -> set[str]:
    """Returns the addresses to which a profile confines DDS. Empty means that it is unconfined."""
    if root.findtext(".//{*}useBuiltinTransports", "").strip() != "false":
        return set()
    elements = root.iterfind(".//{*}interfaceWhiteList/{*}address")
    return {(element.text or "").strip() for element in elements}


def _address(option: str, text: str) -> str:
    try:
        address = ipaddress.IPv4Address(text.strip())
    except ValueError:
        address = None
    if address is None or address.is_multicast or address.is_unspecified:
        raise InputError(f"{option} {text}: give the IPv4 address of one host, as in 192.0.2.10.")
    return str(address)


def has_carrier(address: str) -> bool:
    """Whether an interface has this address and a link. Fast DDS can start on no other."""
    import psutil

    states = psutil.net_if_stats()
    return any(
        entry.address == address and (state := states.get(name.partition(":")[0])) and state.isup
        for name, entries in psutil.net_if_addrs().items()
        for entry in entries
    )


def open_profile(interface: str, peers: Sequence[str], *, needs_carrier: bool = True) -> str:
    """The XML of a profile that opens DDS on one address of this host, and looks for the peers."""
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
    if needs_carrier and not has_carrier(own):
        raise InputError(f"--interface {own}: its link is down. Check the cable, and `ip link`.")
    others = dict.fromkeys(_address("--peers", peer) for peer in peers)
    locators = "".join(
        f"  <locator><udpv4><address>{peer}</address></udpv4></locator>\n          "
        for peer in others
        if peer != own
    )
    text = LOOPBACK_PROFILE.read_text(encoding="utf-8").replace("127.0.0.1", own)
    # Or datagrams for a host that is gone could fill the socket, and hold up a control cycle.
    text = text.replace("</type>", "</type><non_blocking_send>true</non_blocking_send>")
    return text.replace("</initialPeersList>", f"{locators}</initialPeersList>")

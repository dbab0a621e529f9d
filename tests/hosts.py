"""Three hosts, as network namespaces on a bridge that leads nowhere else."""

import contextlib
import ctypes
import os
import shutil
import subprocess
from pathlib import Path

import pytest
from harness import run_quietly

ADDRESSES = [f"192.0.2.{number}" for number in (1, 2, 3)]  # reserved for documentation
HUB, *HOSTS = [f"tickgrid{os.getpid()}_{name}" for name in ("hub", "a", "b", "c")]
_CLONE_NEWNET = 0x40000000


def ip(*lines):
    for line in lines:
        run_quietly("ip", *line.split())


@contextlib.contextmanager
def three_hosts():
    if os.geteuid() or not shutil.which("ip"):
        pytest.skip("network namespaces need root and iproute2")
    if subprocess.run(["ip", "netns", "add", HUB], capture_output=True).returncode:
        pytest.skip("this kernel does not let us make network namespaces")
    try:
        ip(f"-n {HUB} link add bridge0 up type bridge", f"-n {HUB} link set lo up")
        for port, (host, address) in enumerate(zip(HOSTS, ADDRESSES, strict=True)):
            ip(
                f"netns add {host}",
                f"-n {HUB} link add port{port} type veth peer name eth0 netns {host}",
                f"-n {HUB} link set port{port} master bridge0 up",
                f"-n {host} addr add {address}/24 dev eth0",
                f"-n {host} link set eth0 up",
                f"-n {host} link set lo up",
            )
        yield
    finally:
        for name in (HUB, *HOSTS):
            subprocess.run(["ip", "netns", "delete", name], capture_output=True)


@contextlib.contextmanager
def in_the_hub():
    """Moves this thread, and what it starts, into the hub's namespace."""
    setns = ctypes.CDLL(None).setns
    with open("/proc/thread-self/ns/net") as home, open(f"/run/netns/{HUB}") as hub:
        assert setns(hub.fileno(), _CLONE_NEWNET) == 0
        try:
            yield
        finally:
            assert setns(home.fileno(), _CLONE_NEWNET) == 0


def on_host(index, machine_id=None):
    """The words that run a program on a host, whose monotonic clock is its own."""
    program = ["ip", "netns", "exec", HOSTS[index]]
    if Path("/etc/machine-id").exists():  # `ip netns exec` has given it mounts of its own
        Path(f"id{index}").write_text(f"{machine_id or index + 1:032x}\n")
        program += ["sh", "-c", f'mount --bind id{index} /etc/machine-id && exec "$@"', "sh"]
    if not subprocess.run(["unshare", "--time", "true"], capture_output=True).returncode:
        program += ["unshare", "--time", f"--monotonic={index * 100_000}"]
    return program

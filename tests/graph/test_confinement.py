"""DDS stays on loopback, or nothing starts. These would leak if they failed, so each is fenced."""

import os
import shutil
from importlib.util import find_spec
from pathlib import Path

import pytest
from harness import Started, fenced, small
from support import TICKGRID, wait_for

from mg_common.dds.profile import LOOPBACK_PROFILE

PROFILE = LOOPBACK_PROFILE.read_text()
NODE = [TICKGRID[0], "-m", "mg_plant"]


def with_profile(text, *arguments, program=TICKGRID):
    Path("own.xml").write_text(text)
    return Started(*arguments, program=fenced(program), env={"TICKGRID_DDS_PROFILE": "own.xml"})


def sockets_beside(process):
    """The local address of every UDP and TCP socket in its network namespace, in hexadecimal."""
    tables = (Path(f"/proc/{process.pid}/net", name) for name in ("udp", "udp6", "tcp", "tcp6"))
    rows = [row for table in tables if table.exists() for row in table.read_text().splitlines()[1:]]
    return [row.split()[1].partition(":")[0] for row in rows]


@pytest.mark.smoke
def test_every_socket_is_on_loopback_whatever_the_shell_says():
    hostile = {
        "RMW_IMPLEMENTATION": "rmw_cyclonedds_cpp",
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET",
        "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4",
        "FASTDDS_DEFAULT_PROFILES_FILE": "/none",
        "FASTRTPS_DEFAULT_PROFILES_FILE": "/none",
    }
    with Started("run", small(), program=fenced(TICKGRID), env=hostile) as run:
        wait_for(lambda: "The run has started" in run.errors, "the start")
        sockets = sockets_beside(run.process)
        threads = [x.read_text() for x in Path(f"/proc/{run.node('east').pid}").glob("task/*/comm")]
        run.interrupt()
        run.finish(130)
        assert run.errors.count("use Fast DDS") == 1
    assert len(sockets) >= 4
    assert set(sockets) == {"0100007F"}
    assert any(name.startswith("dds.") for name in threads)
    assert not any(name.startswith("dds.tls") for name in threads)  # the lookup of types can crash


@pytest.mark.parametrize(
    "before", ["<type>", "<transport_descriptors>", "<profiles>", "<rtps>", "<discovery_config>"]
)
def test_a_profile_with_an_unknown_tag_starts_nothing(before):
    with with_profile(
        PROFILE.replace(before, f"<colour>red</colour>{before}"), "run", small()
    ) as run:
        run.finish(2)
        (message,) = run.errors.splitlines()
    assert "own.xml: Fast DDS" in message
    assert "colour" in message
    assert not Path("runs").exists()


def test_a_node_that_is_started_by_hand_refuses_it_too():
    with with_profile(PROFILE.replace("<rtps>", "<rtps><colour/>"), program=NODE) as node:
        node.finish(2)
        assert "rejects this profile" in node.errors


def test_a_socket_that_the_profile_did_not_promise_stops_the_node():
    second = "<transport_descriptor><transport_id>all</transport_id><type>UDPv4</type>"
    leaky = PROFILE.replace(
        "</transport_descriptors>", f"{second}</transport_descriptor></transport_descriptors>"
    ).replace("</userTransports>", "<transport_id>all</transport_id></userTransports>")
    with with_profile(leaky, "run", small()) as run:
        run.finish(2)
        assert "DDS opened a socket on 0.0.0.0" in run.errors


def test_a_profile_that_confines_nothing_is_obeyed_with_a_warning():
    bare = '<participant profile_name="a" is_default_profile="true"><rtps/></participant>'
    with with_profile(f"<profiles>{bare}</profiles>", "run", small()) as run:
        wait_for(lambda: "own.xml opens DDS on 0.0.0.0" in run.errors, "the warning")
        run.interrupt()
        run.finish(130)


def test_replay_uses_fast_dds_whatever_the_shell_says():
    bag = Path(__file__).parents[1] / "release/0.1.0/simulator"
    cyclone = {"RMW_IMPLEMENTATION": "rmw_cyclonedds_cpp"}
    with Started("replay", bag, "--rate", 50, env=cyclone) as replay:
        replay.finish(0)
        assert "use Fast DDS" in replay.errors


def test_an_rclpy_without_the_module_that_humble_lacks_is_refused():
    installed = Path(find_spec("rclpy").origin).parent
    shutil.copytree(
        installed, "old/rclpy", ignore=shutil.ignore_patterns("event_handler.*", "*.so")
    )
    path = os.pathsep.join([os.path.abspath("old"), os.environ.get("PYTHONPATH", "")])
    with Started("run", small(), env={"PYTHONPATH": path}) as run:
        run.finish(1)
        assert "Humble's or older, and Tickgrid needs Jazzy or Kilted" in run.errors


@pytest.mark.skipif("ROS_DISTRO" in os.environ, reason="a ROS 2 install has DDS Security")
@pytest.mark.parametrize(
    ("verb", "value", "keystore"),
    [
        ("run", "true", ""),  # with which ROS itself would go on, and say nothing
        ("run", "true", "absent"),
        ("run", "true", "keys"),
        ("run", "True", "keys"),
        ("replay", "true", "keys"),
        ("watch", "true", ""),
    ],
)
def test_security_that_cannot_be_had_starts_nothing(verb, value, keystore):
    Path("keys/enclaves").mkdir(parents=True)
    for name in ("identity_ca.cert", "permissions_ca.cert", "cert", "key"):
        Path(f"keys/enclaves/{name}.pem").write_text("none")
    for name in ("governance", "permissions"):
        Path(f"keys/enclaves/{name}.p7s").write_text("none")
    env = {"ROS_SECURITY_ENABLE": value}
    env |= {"ROS_SECURITY_KEYSTORE": os.path.abspath(keystore)} if keystore else {}
    given = {"run": [small()], "replay": [Path(__file__).parents[1] / "release/0.1.0/simulator"]}
    with Started(verb, *given.get(verb, []), program=fenced(TICKGRID), env=env) as run:
        run.finish(2)
        assert run.errors.count("error: ROS_SECURITY_ENABLE") == 1
    assert not Path("runs").exists()

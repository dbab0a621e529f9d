"""Our nodes serve rclpy's ordinary callbacks, and pay for its executor only if they have some."""

import threading
import time

import pytest
from rcl_interfaces.srv import ListParameters
from rclpy.event_handler import PublisherEventCallbacks
from rclpy.executors import Executor
from rclpy.parameter import Parameter
from rclpy.task import Future
from std_msgs.msg import String

from mg_common.ros.endpoints import Inlet, Outlet
from mg_common.ros.node import RunNode
from mg_common.topics import Topic

WORDS = Topic("/words", "std_msgs/msg/String", latched=True)

pytestmark = pytest.mark.smoke


@pytest.fixture
def node(loop):
    """A node whose loop is already running, so that a test's entities come late."""
    node = RunNode("ours", loop)
    loop.spin_once()
    return node


def spin_until(loop, condition):
    give_up_s = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < give_up_s
        loop.spin_once()


def test_a_subscription_gets_every_message(loop, node):
    heard = []
    node.create_subscription(String, WORDS.name, lambda message: heard.append(message.data), 10)
    outlet = Outlet(node, WORDS)
    spin_until(loop, lambda: outlet.matched)
    for word in "abc":
        outlet.publish(String(data=word))
    spin_until(loop, lambda: len(heard) == 3)
    assert heard == list("abc")


def test_a_timer_runs_beside_the_loops_own_until_it_is_cancelled(loop, node):
    ordinary, own = [], []
    timer = node.create_timer(0.002, lambda: ordinary.append(1))
    loop.every(node, 0.05, lambda: own.append(1))
    spin_until(loop, lambda: len(own) >= 10)
    assert len(ordinary) > 3 * len(own)  # so it does not wait for the loop to wake
    timer.cancel()
    calls = len(ordinary)
    spin_until(loop, lambda: len(own) >= 13)
    assert len(ordinary) == calls


def test_a_client_gets_its_answer(loop, node):
    node.declare("colour", "red", "for the test")
    client = node.create_client(ListParameters, "/ours/list_parameters")
    spin_until(loop, client.service_is_ready)
    answer = client.call_async(ListParameters.Request())
    spin_until(loop, answer.done)
    assert "colour" in answer.result().result.names


def test_another_thread_can_trigger_a_guard_condition(loop, node):
    threads = []
    guard = node.create_guard_condition(lambda: threads.append(threading.current_thread()))
    threading.Timer(0.05, guard.trigger).start()
    spin_until(loop, lambda: threads)
    assert threads == [threading.current_thread()]


def test_a_qos_event_is_delivered(loop, node):
    events = []
    callbacks = PublisherEventCallbacks(incompatible_qos=events.append)
    node.create_publisher(String, WORDS.name, 10, event_callbacks=callbacks)
    Inlet(node, WORDS)  # which wants a latched publisher
    spin_until(loop, lambda: events)
    assert events[0].total_count == 1


def test_a_task_can_await(loop, node):
    future = Future()

    async def double():
        return 2 * await future

    task = node.executor.create_task(double)
    loop.at(time.monotonic_ns() + 20_000_000, lambda: future.set_result(21))
    spin_until(loop, task.done)
    assert task.result() == 42


def test_an_error_in_a_callback_is_raised(loop, node):
    node.create_timer(0.01, lambda: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        spin_until(loop, lambda: False)


def test_a_busy_callback_starves_no_other(loop, node):
    heard, own = [], []
    node.create_timer(0.001, lambda: time.sleep(0.003))
    node.create_subscription(String, WORDS.name, heard.append, 10)
    loop.every(node, 0.02, lambda: own.append(1))
    outlet = Outlet(node, WORDS)
    spin_until(loop, lambda: outlet.matched and own)
    outlet.publish(String(data="through"))
    spin_until(loop, lambda: heard)
    assert heard[0].data == "through"


def test_an_inlet_still_wakes_the_loop_and_keeps_its_messages(loop, node):
    node.create_timer(60, lambda: None)
    inlet, outlet, heard = Inlet(node, WORDS), Outlet(node, WORDS), []
    loop.on_message(inlet, lambda: heard.extend(message.data for message in inlet.messages()))
    started_s = time.monotonic()
    for number in range(100):
        outlet.publish(String(data=str(number)))
        spin_until(loop, lambda number=number: len(heard) > number)
    assert heard == list(map(str, range(100)))
    assert time.monotonic() - started_s < 5  # waking only for the timers would take 10 s


@pytest.mark.parametrize("use_sim_time", [False, True])
def test_a_node_with_no_ordinary_callback_never_runs_the_executor(loop, monkeypatch, use_sim_time):
    monkeypatch.delattr(Executor, "wait_for_ready_callbacks")
    node = RunNode(
        "ours", loop, parameter_overrides=[Parameter("use_sim_time", value=use_sim_time)]
    )
    inlet, outlet, heard = Inlet(node, WORDS), Outlet(node, WORDS), []
    loop.on_message(inlet, lambda: heard.extend(inlet.messages()))
    loop.every(node, 0.05, lambda: outlet.publish(String(data="tick")))
    spin_until(loop, lambda: len(heard) >= 5)
    assert {message.data for message in heard} == {"tick"}

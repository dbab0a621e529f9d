import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from mg_plant.outside.pipe import Pipe


@pytest.fixture
def ends():
    one, other = socket.socketpair()
    with one, other:
        yield one, Pipe(other)


def test_a_message_larger_than_the_sockets_buffer_arrives_whole(ends):
    sender, receiver = ends
    message = ("advance", bytes(range(256)) * 10_000)
    with ThreadPoolExecutor() as pool:
        pool.submit(Pipe(sender).send, message)
        assert receiver.receive() == message


def test_half_a_message_is_a_hang_until_the_sender_closes(ends):
    sender, receiver = ends
    receiver.timeout_s = 0.01
    sender.sendall(b"abc")
    with pytest.raises(TimeoutError):
        receiver.receive()
    sender.close()
    with pytest.raises(EOFError):
        receiver.receive()

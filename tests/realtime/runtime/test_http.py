import http.client
import socket
from contextlib import ExitStack

import pytest

from chirptrack import InputError
from chirptrack.config.core import HttpSettings
from chirptrack.realtime.monitoring.http import MAX_CONNECTIONS, HttpServer


@pytest.fixture
def server():
    with HttpServer(HttpSettings(port=0), {"/page": (200, {}, b"hello")}.get) as server:
        yield server


def ask(server, method, path):
    connection = http.client.HTTPConnection(*server.server_address, timeout=60)
    connection.request(method, path)
    with connection.getresponse() as response:
        return response.status, response.read()


def test_it_is_read_only(server):
    assert ask(server, "GET", "/page") == (200, b"hello")
    assert ask(server, "HEAD", "/page") == (200, b"")
    assert ask(server, "GET", "/other")[0] == 404
    assert ask(server, "POST", "/page")[0] == 501


def test_idle_connections_lock_nobody_out(server):
    with ExitStack() as stack:
        idle = [stack.enter_context(socket.create_connection(server.server_address, 5)) for _ in range(MAX_CONNECTIONS)]
        assert ask(server, "GET", "/page")[0] == 200
        assert idle[0].recv(1) == b""


def test_a_port_in_use(server):
    with pytest.raises(InputError, match=r"http\.port = \d+: address already in use"):
        HttpServer(HttpSettings(port=server.server_address[1]), lambda path: None)

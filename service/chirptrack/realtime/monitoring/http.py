"""A small read-only HTTP server, in threads of its own."""

import contextlib
import errno
import logging
import socket
import socketserver
import sys
import threading
from collections.abc import Callable
from http.server import BaseHTTPRequestHandler
from typing import Any, Self

from chirptrack.config.core import HttpSettings
from chirptrack.errors import InputError
from chirptrack.outputs.live.view import Reply

_log = logging.getLogger(__name__)

MAX_CONNECTIONS = 64
_CLIENT_TIMEOUT_S = 10.0

Routes = Callable[[str], Reply | None]
"""From a path with its query to the reply, or None if there is no such page."""


class _Handler(BaseHTTPRequestHandler):
    server: "HttpServer"
    timeout = _CLIENT_TIMEOUT_S

    def do_GET(self) -> None:
        not_found = (404, {"Content-Type": "text/plain"}, b"not found: try /, /metrics, /healthz or /readyz\n")
        status, headers, body = self.server.routes(self.path) or not_found
        self.send_response(status)
        for name, value in {"X-Content-Type-Options": "nosniff", **headers, "Content-Length": str(len(body))}.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)

    do_HEAD = do_GET

    def version_string(self) -> str:
        return "chirptrack"

    def log_message(self, format: str, *args: Any) -> None:
        _log.debug(format, *args)


class HttpServer(socketserver.ThreadingTCPServer):
    """Serves while it is entered. When all connections are taken the oldest is cut, so idle ones lock nobody out."""

    allow_reuse_address = True
    daemon_threads = True
    block_on_close = False
    request_queue_size = MAX_CONNECTIONS

    def __init__(self, settings: HttpSettings, routes: Routes, flag: str = "") -> None:
        """`flag` is what an error blames, if the settings came from the command line."""
        self.routes = routes
        self._connections: dict[socket.socket, None] = {}
        host = settings.host.strip("[]")
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host, settings.port), _Handler)
        except (OSError, TypeError, UnicodeError) as error:
            raise InputError(_bind_mistake(settings, error, flag)) from None
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{self.server_address[1]}"

    def __enter__(self) -> Self:
        threading.Thread(target=self.serve_forever, args=(0.1,), name="http", daemon=True).start()
        return self

    def __exit__(self, *error: object) -> None:
        self.shutdown()
        self.server_close()

    def process_request(self, request: Any, client_address: Any) -> None:
        if len(connections := list(self._connections)) >= MAX_CONNECTIONS:
            self._connections.pop(connections[0], None)
            with contextlib.suppress(OSError):
                connections[0].shutdown(socket.SHUT_RDWR)
        self._connections[request] = None
        super().process_request(request, client_address)

    def close_request(self, request: Any) -> None:
        self._connections.pop(request, None)
        super().close_request(request)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # a client that leaves early is no news
            _log.exception("an HTTP request failed")


def _bind_mistake(settings: HttpSettings, error: Exception, flag: str) -> str:
    given = flag and f"{flag} {settings.host}:{settings.port}"
    port, host = given or f"http.port = {settings.port}", given or f'http.host = "{settings.host}"'
    code = getattr(error, "errno", None)
    if code == errno.EADDRINUSE:
        return f"{port}: address already in use; stop the program that has it, or choose another"
    if code == errno.EACCES:
        return f"{port}: permission denied; choose a port above 1023"
    return f"{host}: cannot listen there; give an address of this machine, such as 127.0.0.1"

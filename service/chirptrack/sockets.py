"""What the input and output sockets share: opening them, and CURVE with an allow-list."""

import contextlib
import logging
import socket as plain_sockets
from collections.abc import Iterable
from pathlib import Path
from typing import Self

import zmq
from zmq.auth.thread import ThreadAuthenticator

from chirptrack.config.core import SecuritySettings
from chirptrack.errors import InputError
from chirptrack_clients.security import KeyFileError, read_key_pair, read_public_key

_log = logging.getLogger(__name__)

_IN_USE_REMEDY = "stop the program that has it, or choose another port"
_EVENTS, _READABLE = int(zmq.EVENTS), int(zmq.POLLIN)


class GuardedSocket:
    """A socket with a context of its own. A subclass sets its options and then calls `_open`."""

    def __init__(self, kind: int) -> None:
        self.denied = 0
        """Connections refused because their key is not listed."""
        self._context = zmq.Context()
        self._socket = self._context.socket(kind)
        self._authenticator: ThreadAuthenticator | None = None

    def callback(self, domain: str, key: bytes) -> bool:
        """The authenticator's question: may this client in?"""
        if key not in self._allowed:
            self.denied += 1
            _log.warning("refused a client whose key is not listed under [security]: %s", key.decode())
        return key in self._allowed

    def close(self) -> None:
        self._socket.close()
        if self._authenticator is not None:
            self._authenticator.stop()
        self._context.term()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def _open(
        self, key: str, endpoint: str, bind: bool, secret_key_file: Path | None, clients: Iterable[Path] | None
    ) -> None:
        """Bind or connect, as a CURVE server if there is a list of clients. `key` names the setting in an error."""
        try:
            if secret_key_file is not None and clients is not None:
                self._admit_only(clients, secret_key_file)
            _attach(self._socket, key, endpoint, bind)
        except BaseException:
            self.close()
            raise

    def _admit_only(self, clients: Iterable[Path], secret_key_file: Path) -> None:
        self._allowed = _allowed_keys(clients)
        self._socket.curve_publickey, self._socket.curve_secretkey = _key_pair(secret_key_file)
        self._socket.curve_server = True
        self._socket.zap_domain = b"chirptrack"
        # Should the authenticator ever stop, libzmq must refuse everyone, not admit everyone.
        self._socket.setsockopt(zmq.ZAP_ENFORCE_DOMAIN, 1)
        self._authenticator = ThreadAuthenticator(self._context)
        self._authenticator.configure_curve_callback("chirptrack", self)
        self._authenticator.start()


def has_message(socket: zmq.Socket) -> bool:
    """`socket.poll(0)`, without the poller that it builds each time."""
    return bool(int(socket.get(_EVENTS)) & _READABLE)


def check_keys(security: SecuritySettings) -> None:
    """Raise InputError for a key file that cannot be used."""
    if security.secret_key_file is not None:
        _key_pair(security.secret_key_file)
    for clients in (security.input_clients, security.output_clients):
        if clients is not None:
            _allowed_keys(clients)


def _key_pair(secret_key_file: Path) -> tuple[bytes, bytes]:
    try:
        return read_key_pair(secret_key_file)
    except KeyFileError as error:
        raise InputError(f"security.secret_key_file: {error}") from None


def _allowed_keys(clients: Iterable[Path]) -> frozenset[bytes]:
    """The public keys in these files, and in the `.key` files of these folders."""
    files = [file for path in clients for file in (sorted(path.glob("*.key")) if path.is_dir() else [path])]
    if not files:
        raise InputError("an allow-list under [security] holds no key, so it would admit nobody: add a .key file")
    try:
        return frozenset(map(read_public_key, files))
    except KeyFileError as error:
        raise InputError(f"an allow-list under [security]: {error}") from None


def check_port_is_free(key: str, endpoint: str) -> None:
    """For a socket that will be bound only later. Other reasons for failing can wait until then."""
    host, _, port = endpoint.removeprefix("tcp://").rpartition(":")
    if not endpoint.startswith("tcp://") or "[" in host:
        return
    with plain_sockets.socket() as probe:
        probe.setsockopt(plain_sockets.SOL_SOCKET, plain_sockets.SO_REUSEADDR, 1)
        try:
            probe.bind((host.strip("*"), int(port)))
        except OSError as error:
            if error.errno == zmq.EADDRINUSE:
                raise InputError(f'{key} = "{endpoint}": address already in use; {_IN_USE_REMEDY}') from None


def _attach(socket: zmq.Socket, key: str, endpoint: str, bind: bool) -> None:
    socket.ipv6 = "[" in endpoint
    # A peer that lost power sends no goodbye; the kernel's probes notice within about 11 s.
    socket.tcp_keepalive, socket.tcp_keepalive_idle, socket.tcp_keepalive_intvl, socket.tcp_keepalive_cnt = 1, 5, 2, 3
    try:
        if bind:
            socket.bind(endpoint.replace("tcp://localhost:", "tcp://127.0.0.1:"))  # libzmq binds no names
        else:
            socket.connect(endpoint)
    except zmq.ZMQError as error:
        if error.errno == zmq.EADDRINUSE:
            remedy = _IN_USE_REMEDY
        else:
            remedy = "give an address of this machine" if bind else "give the sender's address, such as 127.0.0.1"
        cause = zmq.strerror(error.errno or 0).lower()
        raise InputError(f'{key} = "{endpoint}": {cause}; {remedy}') from None


def free_ports(wishes: list[int]) -> list[int]:
    """On loopback: each wish if it is free, and otherwise any port that is."""
    with contextlib.ExitStack() as probes:
        ports = []
        for wish in wishes:
            try:
                probe = plain_sockets.create_server(("127.0.0.1", wish))
            except OSError:
                probe = plain_sockets.create_server(("127.0.0.1", 0))
            ports.append(probes.enter_context(probe).getsockname()[1])
        return ports

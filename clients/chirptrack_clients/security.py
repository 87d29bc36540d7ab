"""CURVE keys, in ZeroMQ's certificate files: ``NAME.key`` is public and ``NAME.key_secret`` holds both keys.

The service is always the CURVE server, whichever side binds.
"""

import os
import re
import struct
from dataclasses import dataclass
from pathlib import Path

import zmq
from zmq.utils import z85

_MAX_FILE_BYTES = 65_536
_KEY_LINE = re.compile(r"""^\s*(public|secret)-key\s*=\s*["']?([0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]+)""")


class KeyFileError(ValueError):
    """A key file is unusable. The message is one line with the cause and the remedy, and never shows a key."""


@dataclass(frozen=True)
class Curve:
    """A client's credentials: its own ``.key_secret`` file and the service's ``.key`` file."""

    secret_key: str | os.PathLike[str]
    server_key: str | os.PathLike[str]

    def apply(self, socket: zmq.Socket) -> None:
        """Make the socket a CURVE client. Call this before it binds or connects."""
        socket.curve_publickey, socket.curve_secretkey = read_key_pair(self.secret_key)
        socket.curve_serverkey = read_public_key(self.server_key)


def curve_from(secret_key: str | os.PathLike[str] | None, server_key: str | os.PathLike[str] | None) -> Curve | None:
    """Credentials from a command's ``--secret-key`` and ``--server-key``, checked now; None if neither is given."""
    if secret_key is None and server_key is None:
        return None
    if secret_key is None or server_key is None:
        raise KeyFileError("give both --secret-key (this client's .key_secret) and --server-key (the service's .key)")
    read_key_pair(secret_key)
    read_public_key(server_key)
    return Curve(secret_key, server_key)


def read_public_key(path: str | os.PathLike[str]) -> bytes:
    """The public key in either kind of file, as 40 Z85 characters."""
    keys = _read_keys(path)
    if "public" not in keys:
        raise KeyFileError(f"{os.fspath(path)!r} holds no public-key: give a .key file from `chirptrack keygen`")
    return keys["public"]


def read_key_pair(path: str | os.PathLike[str]) -> tuple[bytes, bytes]:
    """(public, secret) from a ``.key_secret`` file, each as 40 Z85 characters."""
    keys = _read_keys(path)
    if "secret" not in keys:
        raise KeyFileError(f"{os.fspath(path)!r} holds no secret-key: give a .key_secret file from `chirptrack keygen`")
    public = zmq.curve_public(keys["secret"])
    if keys.get("public", public) != public:
        raise KeyFileError(f"the two keys in {os.fspath(path)!r} are not a pair: copy the file again, whole")
    return public, keys["secret"]


def write_key_pair(stem: str | os.PathLike[str]) -> tuple[Path, Path]:
    """Write a new pair to ``STEM.key`` and ``STEM.key_secret``, the second for its owner's eyes only."""
    public_path, secret_path = Path(f"{os.fspath(stem)}.key"), Path(f"{os.fspath(stem)}.key_secret")
    public, secret = (key.decode() for key in zmq.curve_keypair())
    body = f'metadata\n    version = "1"\ncurve\n    public-key = "{public}"\n'
    files = [
        (secret_path, 0o600, f'# Secret CURVE key: keep it on one machine.\n{body}    secret-key = "{secret}"\n'),
        (public_path, 0o644, f"# Public CURVE key: safe to share.\n{body}"),
    ]
    try:
        for path, _, _ in files:
            if os.path.lexists(path):
                raise KeyFileError(f"{str(path)!r} exists: choose another name, or delete the old pair first")
        secret_path.parent.mkdir(parents=True, exist_ok=True)
        for path, mode, text in files:
            with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w", encoding="ascii") as file:
                file.write(text)
    except OSError as error:
        raise KeyFileError(f"cannot write {str(secret_path)!r}: {error.strerror}; choose another folder") from None
    return public_path, secret_path


def _read_keys(path: str | os.PathLike[str]) -> dict[str, bytes]:
    # zmq.auth.load_certificate takes any text for a key, which then fails inside libzmq without naming the file.
    name = repr(os.fspath(path))
    try:
        with open(path, "rb") as file:
            data = file.read(_MAX_FILE_BYTES + 1)
    except OSError as error:
        raise KeyFileError(
            f"cannot read the key file {name}: {error.strerror}; `chirptrack keygen` makes one"
        ) from None
    if len(data) > _MAX_FILE_BYTES:
        raise KeyFileError(f"{name} is too large for a key file: give one from `chirptrack keygen`")
    # Keys are ASCII, so dropping NULs and marks reads every encoding in which an editor may have saved the file.
    text = data.replace(b"\0", b"").replace(b"\r", b"\n").decode("ascii", "ignore")
    keys: dict[str, bytes] = {}
    for line in text.split("\n"):
        if found := _KEY_LINE.match(line):
            kind, key = found[1], found[2].encode()
            if not _is_key(key) or keys.setdefault(kind, key) != key:
                raise KeyFileError(f"the {kind}-key in {name} is damaged or given twice: copy the file again, whole")
    return keys


def _is_key(key: bytes) -> bool:
    try:
        return len(key) == 40 and len(z85.decode(key)) == 32
    except (ValueError, struct.error):
        return False

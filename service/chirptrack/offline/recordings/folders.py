"""The files of a SigMF recording, on disk or in an archive. Archives are read in place, and nothing is unpacked.

The sigmf package would load a compressed archive whole, and takes one that holds a collection for a single recording.
"""

import gzip
import lzma
import tarfile
import zipfile
from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial
from io import BufferedIOBase
from pathlib import Path, PurePosixPath
from typing import NamedTuple, cast

from chirptrack.errors import InputError
from chirptrack.offline.recordings.binary import READ_ERRORS

MAX_MEMBERS = 4096


class Member(NamedTuple):
    open: Callable[[], BufferedIOBase]
    offset_bytes: int
    size_bytes: int


Folder = Callable[[PurePosixPath], Member | None]


def disk_member(name: PurePosixPath) -> Member | None:
    path = Path(name)
    return Member(lambda: path.open("rb"), 0, path.stat().st_size) if path.is_file() else None


def archive_members(path: Path) -> dict[PurePosixPath, Member]:
    with path.open("rb") as file:
        opening = file.read(6)
    try:
        if opening.startswith(b"PK\x03\x04"):
            members = _zip_members(path)
        else:
            opener = gzip.open if opening.startswith(b"\x1f\x8b") else lzma.open if opening == b"\xfd7zXZ\0" else open
            members = _tar_members(cast(Callable[[], BufferedIOBase], partial(opener, path, "rb")))
    except (*READ_ERRORS, tarfile.TarError, ValueError, RuntimeError):
        raise InputError(
            f"{path} is damaged, or is compressed and no SigMF archive: unpack it, or copy it again"
        ) from None
    if len(members) > MAX_MEMBERS:
        raise InputError(f"{path} holds more than {MAX_MEMBERS} files: unpack it, and name one recording")
    # macOS adds a companion with a name like this for each file that it archives.
    return {name: member for name, member in members.items() if not name.name.startswith("._")}


def _tar_members(opener: Callable[[], BufferedIOBase]) -> dict[PurePosixPath, Member]:
    members = {}
    # In a truncated archive, the members before the cut still serve.
    with (
        closing(opener()) as file,
        tarfile.open(fileobj=file, mode="r:") as archive,
        suppress(tarfile.ReadError, EOFError),
    ):
        for _, entry in zip(range(2 * MAX_MEMBERS), archive, strict=False):
            if entry.issparse():
                raise ValueError("a sparse member does not lie in one piece")
            if entry.isfile():
                members[PurePosixPath(entry.name)] = Member(opener, entry.offset_data, entry.size)
    return members


def _zip_members(path: Path) -> dict[PurePosixPath, Member]:
    def open_member(entry: zipfile.ZipInfo) -> BufferedIOBase:
        try:
            with zipfile.ZipFile(path) as archive:  # the member keeps the file open
                return cast(BufferedIOBase, archive.open(entry))
        except (zipfile.BadZipFile, RuntimeError, ValueError):
            raise InputError(f"{path} is damaged, encrypted or compressed in an unusual way: unpack it first") from None

    with zipfile.ZipFile(path) as archive:
        entries = [entry for entry in archive.infolist() if entry.filename and not entry.is_dir()]
    return {PurePosixPath(entry.filename): Member(partial(open_member, entry), 0, entry.file_size) for entry in entries}

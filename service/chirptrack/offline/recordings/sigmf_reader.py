"""SigMF pairs, archives and collections."""

import hashlib
from dataclasses import replace
from pathlib import Path, PurePosixPath

from chirptrack.config import Settings
from chirptrack.errors import InputError, Note
from chirptrack.modes import mode_of
from chirptrack.offline.recordings import sigmf_metadata
from chirptrack.offline.recordings.binary import binary_dataset, whole_snapshots
from chirptrack.offline.recordings.folders import Folder, Member, archive_members, disk_member
from chirptrack.offline.recordings.joining import side_by_side
from chirptrack.offline.recordings.recording import Position, Recording, Span
from chirptrack.offline.recordings.sigmf_metadata import Capture, Collection, Geometry, Metadata
from chirptrack.realtime.ingest.layouts import Packing

_META, _DATA, _COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"


def open_sigmf(path: Path, settings: Settings) -> Recording:
    """Any file of the recording will do as its name."""
    return _Reader(path, disk_member, settings).open(PurePosixPath(path))


def open_sigmf_archive(path: Path, settings: Settings) -> Recording:
    members = archive_members(path)
    names = [name for name in members if name.suffix.lower() == _COLLECTION]
    names = names or [name for name in members if name.suffix.lower() == _META]
    if len(names) != 1:
        count = f"{len(names)} recordings and no single collection of them" if names else "no SigMF recording"
        raise InputError(f"{path} is an archive that holds {count}: unpack it, and name one file")
    return _Reader(path, members.get, settings).open(names[0])


class _Reader:
    def __init__(self, path: Path, folder: Folder, settings: Settings) -> None:
        self._path, self._folder, self._unstated_channels = path, folder, settings.input.channels or 1
        self._clock = mode_of(settings).framing.clock
        self._warnings: list[str] = []

    def open(self, name: PurePosixPath) -> Recording:
        if name.suffix.lower() == _COLLECTION:
            self._unstated_channels = 1
            return self.collection(name)
        return self.single(self._sibling(name, _META) if name.suffix.lower() == _DATA else name)[0]

    def single(
        self, name: PurePosixPath, sha512: str | None = None, shared: Geometry | None = None, first_element: int = 0
    ) -> tuple[Recording, int]:
        """One pair, and the array element of its first channel. The other arguments come from its collection."""
        text = sigmf_metadata.read_bytes(self._member(name), name)
        if sha512 and hashlib.sha512(text).hexdigest() != sha512.lower():
            self._warnings.append(f"{name.name} has changed since its collection was written")
        metadata = sigmf_metadata.parse(text, name, Metadata, self._warnings)
        info = metadata.info
        channels = info.channels or self._unstated_channels
        if channels > 1 and not info.channels:
            self._warnings.append(Note(f"{name.name} has no core:num_channels, so input.channels = {channels} is used"))
        if roll_deg := next((each.roll_deg for each in metadata.captures if each.roll_deg % 360), None):
            self._warnings.append(
                f"spatial:aperture_rotation = {roll_deg:g}: the array was rolled about its boresight, and angles are "
                "in its own axes, so upside down its left is the world's right"
            )
        # Once is enough for a collection, and the check is slow.
        if not first_element and (fault := sigmf_metadata.nonconformity(text)):
            self._warnings.append(
                Note(f"{name.name} is not quite SigMF ({fault}), and is read as far as it makes sense")
            )
        data = self._member(self._beside(name, info.dataset) if info.dataset else self._sibling(name, _DATA))
        packing = Packing(info.datatype, channels)
        dataset = binary_dataset(data.open, packing, self._spans(name, metadata, data, packing.snapshot_bytes))
        first_element = first_element if info.first_element is None else info.first_element

        geometries = [capture.geometry for capture in metadata.captures if capture.geometry]
        if any(geometry != geometries[0] for geometry in geometries):
            self._warnings.append("the array's geometry changes during the recording; only the first is used")
        geometry = geometries[0] if geometries else info.geometry or shared or []
        if len(geometry) != channels:  # it describes the whole array
            geometry = geometry[first_element : first_element + channels]
        positions_m: list[Position | None] = [*geometry, *[None] * (channels - len(geometry))]
        recording = Recording(self._path, "SigMF", info.datatype, [dataset], info.sample_rate_hz)
        return replace(
            recording, positions_m=positions_m, speed_m_s=info.speed_m_s, warnings=self._warnings
        ), first_element

    def collection(self, name: PurePosixPath) -> Recording:
        info = sigmf_metadata.parse(
            sigmf_metadata.read_bytes(self._member(name), name), name, Collection, self._warnings
        ).info
        numbered: list[tuple[Recording, int]] = []
        channels = 0
        for stream in info.streams:
            stream_name = self._sibling(self._beside(name, stream.name), _META)
            if self._folder(stream_name) is None:  # an archive keeps each recording in a folder of its own
                nested = stream_name.parent / stream_name.stem / stream_name.name
                stream_name = nested if self._folder(nested) else stream_name
            numbered.append(self.single(stream_name, stream.hash, info.geometry, channels))
            channels += numbered[-1][0].channels
        parts = [part for part, _ in sorted(numbered, key=lambda pair: pair[1])]
        return side_by_side(parts, f"the recordings in {name}")

    def _spans(self, name: PurePosixPath, metadata: Metadata, data: Member, snapshot_bytes: int) -> tuple[Span, ...]:
        info, captures = metadata.info, metadata.captures or [Capture.model_validate({})]
        # Captures should count from core:offset, but many writers count from 0 all the same.
        origin = info.first_index if captures[0].start >= info.first_index else 0
        starts = [capture.start - origin for capture in captures]
        if starts != sorted(starts):
            raise InputError(f"{name}: the captures are out of order: sort them by core:sample_start")
        spans: list[Span] = []
        header_bytes, time_ns, resolution_ns = 0, None, 0
        for capture, start, stop in zip(captures, starts, [*starts[1:], None], strict=True):
            header_bytes += capture.header_bytes
            offset_bytes = header_bytes + start * snapshot_bytes
            present_bytes = data.size_bytes - info.trailing_bytes - offset_bytes
            wanted_bytes = max(0, present_bytes) if stop is None else (stop - start) * snapshot_bytes
            snapshots = whole_snapshots(present_bytes, snapshot_bytes, wanted_bytes, self._warnings)
            index = spans[-1].sample_index + spans[-1].snapshots if spans else info.first_index + start
            after_loss = capture.after_loss
            expected_ns = None
            if time_ns is not None and info.sample_rate_hz:
                expected_ns = time_ns + self._clock.span_ns(
                    spans[-1].sample_index, spans[-1].snapshots, info.sample_rate_hz
                )
            stamp = None if capture.host_time else capture.time
            time_ns, resolution_ns = (stamp[0], max(resolution_ns, stamp[1])) if stamp else (None, resolution_ns)
            if capture.sample_index is not None:
                index = capture.sample_index
            elif time_ns is not None and expected_ns is not None and abs(time_ns - expected_ns) > resolution_ns:
                # With no index, only the time shows that the recorder paused.
                lost = self._clock.snapshots_in((time_ns - expected_ns) * 1e-9, info.sample_rate_hz or 0)
                index, after_loss = index + max(0, lost), after_loss or lost < 0
            marks = (after_loss, capture.calibration is not None, capture.phase_offset_deg)
            spans.append(Span(data.offset_bytes + offset_bytes, snapshots, index, capture.carrier_hz, time_ns, *marks))
            if present_bytes < wanted_bytes:
                break
        return tuple(spans)

    def _sibling(self, name: PurePosixPath, suffix: str) -> PurePosixPath:
        """Another file of the same recording. Some file systems turn suffixes into capitals."""
        stem = name.stem if name.suffix.lower() in (_META, _DATA, ".sigmf") else name.name
        names = [name.with_name(stem + spelling) for spelling in (suffix, suffix.upper(), suffix.title())]
        return next(filter(self._folder, names), names[0])

    def _beside(self, name: PurePosixPath, relative: str) -> PurePosixPath:
        """A recording from someone else must not make us read, and replay, other files of ours."""
        other = PurePosixPath(relative)
        if other.is_absolute():
            other = PurePosixPath(other.name)
        if not other.name or ".." in other.parts or "\0" in relative or len(relative) > 1024:
            raise InputError(f"{name} refers to {relative[:60]!r}, outside its folder: put the file beside it")
        return name.parent / other

    def _member(self, name: PurePosixPath) -> Member:
        if (member := self._folder(name)) is None:
            raise InputError(f"{self._path} needs {name}, which is missing: keep a recording's files together")
        return member

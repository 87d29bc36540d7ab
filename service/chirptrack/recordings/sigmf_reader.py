"""SigMF pairs, archives and collections."""

import hashlib
from dataclasses import replace
from pathlib import Path, PurePosixPath

from sigmf.sigmffile import get_sigmf_filenames

from chirptrack.config.frontend import MAX_CHANNELS
from chirptrack.errors import InputError
from chirptrack.ingest import datatypes
from chirptrack.ingest.frame import span_ns
from chirptrack.recordings import sigmf_metadata
from chirptrack.recordings.folders import ARCHIVE_SUFFIXES, Folder, Member, archive_members, disk_member
from chirptrack.recordings.recording import Dataset, Position, Recording, Span, whole_snapshots
from chirptrack.recordings.sigmf_metadata import Capture, Collection, Geometry, Metadata

_META, _COLLECTION = ".sigmf-meta", ".sigmf-collection"


def open_sigmf(path: Path) -> Recording:
    """Any file of the recording will do as its name."""
    folder: Folder = disk_member
    if path.name.lower().endswith(ARCHIVE_SUFFIXES):
        members = archive_members(path)
        folder = members.get
        names = [name for name in members if name.suffix == _COLLECTION]
        names = names or [name for name in members if name.suffix == _META]
        if len(names) != 1:
            raise InputError(
                f"{path} holds {len(names)} recordings and no single collection of them: unpack it, and name one"
            )
        name = names[0]
    else:
        name = PurePosixPath(path) if path.suffix == _COLLECTION else _sibling(PurePosixPath(path), "meta_fn")
    reader = _Reader(path, folder)
    return reader.collection(name) if name.suffix == _COLLECTION else reader.single(name)[0]


def _sibling(name: PurePosixPath, role: str) -> PurePosixPath:
    return PurePosixPath(get_sigmf_filenames(name)[role])


class _Reader:
    def __init__(self, path: Path, folder: Folder) -> None:
        self._path, self._folder = path, folder
        self._warnings: list[str] = []

    def single(
        self, name: PurePosixPath, sha512: str | None = None, shared: Geometry | None = None, first_element: int = 0
    ) -> tuple[Recording, int]:
        """One pair, and the array element of its first channel. The other arguments come from its collection."""
        text = sigmf_metadata.read_bytes(self._member(name), name)
        if sha512 and hashlib.sha512(text).hexdigest() != sha512.lower():
            self._warnings.append(f"{name.name} has changed since its collection was written")
        metadata = sigmf_metadata.parse(text, name, Metadata)
        info = metadata.info
        # Once is enough for a collection, and the check is slow.
        if not first_element and (fault := sigmf_metadata.nonconformity(text)):
            self._warnings.append(f"{name.name} is not quite SigMF ({fault}), and is read as far as it makes sense")
        data = self._member(self._beside(name, info.dataset) if info.dataset else _sibling(name, "data_fn"))
        dataset = Dataset(data.open, info.channels, self._spans(name, metadata, data))
        first_element = first_element if info.first_element is None else info.first_element

        geometries = [capture.geometry for capture in metadata.captures if capture.geometry]
        if any(geometry != geometries[0] for geometry in geometries):
            self._warnings.append("the array's geometry changes during the recording; only the first is used")
        geometry = geometries[0] if geometries else info.geometry or shared or []
        if len(geometry) != info.channels:  # it describes the whole array
            geometry = geometry[first_element : first_element + info.channels]
        positions_m: list[Position | None] = [point[:2] if point else None for point in geometry]
        positions_m += [None] * (info.channels - len(geometry))
        recording = Recording(self._path, "SigMF", info.datatype, [dataset], info.sample_rate_hz)
        return replace(
            recording, positions_m=positions_m, speed_m_s=info.speed_m_s, warnings=self._warnings
        ), first_element

    def collection(self, name: PurePosixPath) -> Recording:
        info = sigmf_metadata.parse(sigmf_metadata.read_bytes(self._member(name), name), name, Collection).info
        numbered: list[tuple[Recording, int]] = []
        channels = 0
        for stream in info.streams:
            stream_name = _sibling(self._beside(name, stream.name), "meta_fn")
            if self._folder(stream_name) is None:  # an archive keeps each recording in a folder of its own
                nested = stream_name.parent / stream_name.stem / stream_name.name
                stream_name = nested if self._folder(nested) else stream_name
            numbered.append(self.single(stream_name, stream.hash, info.geometry, channels))
            channels += numbered[-1][0].channels
        if channels > MAX_CHANNELS:
            raise InputError(f"{name} has {channels} channels: list at most {MAX_CHANNELS}")
        parts = [part for part, _ in sorted(numbered, key=lambda pair: pair[1])]
        if len({(part.datatype, part.sample_rate_hz) for part in parts}) > 1:
            raise InputError(f"the recordings in {name} differ in datatype or sample rate: list those of one array")
        datasets = self._aligned(name, [part.datasets[0] for part in parts], parts[0].sample_rate_hz)
        return replace(parts[0], datasets=datasets, positions_m=[each for part in parts for each in part.positions_m])

    def _aligned(self, name: PurePosixPath, datasets: list[Dataset], rate_hz: float | None) -> list[Dataset]:
        """Cut to the shortest. Channels that do not line up would give bearings that look right and are not."""
        columns = list(zip(*(dataset.spans for dataset in datasets), strict=False))
        for number, spans in enumerate(columns):
            if len({(span.sample_index, span.carrier_hz) for span in spans}) > 1:
                raise InputError(
                    f"the recordings in {name} differ in the position or frequency of capture {number}: "
                    "list channels that were sampled together"
                )
        times_ns = [span.time_ns for span in columns[0] if span.time_ns is not None] if columns else []
        if times_ns and rate_hz and (max(times_ns) - min(times_ns)) * rate_hz > 0.5e9:
            self._warnings.append("the collection's recordings give different start times; they are taken as aligned")
        if len({sum(span.snapshots for span in dataset.spans) for dataset in datasets}) > 1:
            self._warnings.append("the collection's recordings differ in length, as if truncated; the shortest decides")
        lengths = [min(span.snapshots for span in spans) for spans in columns]
        return [
            replace(dataset, spans=tuple(replace(s, snapshots=n) for s, n in zip(dataset.spans, lengths, strict=False)))
            for dataset in datasets
        ]

    def _spans(self, name: PurePosixPath, metadata: Metadata, data: Member) -> tuple[Span, ...]:
        info, captures = metadata.info, metadata.captures or [Capture.model_validate({})]
        snapshot_bytes = info.channels * datatypes.DTYPES[info.datatype].itemsize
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
                expected_ns = time_ns + span_ns(spans[-1].snapshots, info.sample_rate_hz)
            stamp = None if capture.host_time else capture.time
            time_ns, resolution_ns = (stamp[0], max(resolution_ns, stamp[1])) if stamp else (None, resolution_ns)
            if capture.sample_index is not None:
                index = capture.sample_index
            elif time_ns is not None and expected_ns is not None and abs(time_ns - expected_ns) > resolution_ns:
                # With no index, only the time shows that the recorder paused.
                lost = round((time_ns - expected_ns) * 1e-9 * (info.sample_rate_hz or 0))
                index, after_loss = index + max(0, lost), after_loss or lost < 0
            marks = (after_loss, capture.calibration is not None, capture.phase_offset_deg)
            spans.append(Span(data.offset_bytes + offset_bytes, snapshots, index, capture.carrier_hz, time_ns, *marks))
            if present_bytes < wanted_bytes:
                break
        return tuple(spans)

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

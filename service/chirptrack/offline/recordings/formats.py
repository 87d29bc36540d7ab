"""Choosing the reader for a file, or for several."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from chirptrack.config import Settings
from chirptrack.errors import InputError
from chirptrack.modes import mode_of
from chirptrack.offline.recordings import cascade, dca1000
from chirptrack.offline.recordings.array_files import npy_words_offset, open_arrays
from chirptrack.offline.recordings.bare import open_bare
from chirptrack.offline.recordings.gnuradio_file import detached_headers, open_gnuradio
from chirptrack.offline.recordings.heimdall_file import open_heimdall
from chirptrack.offline.recordings.joining import end_to_end, side_by_side
from chirptrack.offline.recordings.names import in_numeric_order, read_name
from chirptrack.offline.recordings.recording import Recording
from chirptrack.offline.recordings.sigmf_reader import open_sigmf, open_sigmf_archive
from chirptrack.offline.recordings.signatures import identify, is_gnuradio
from chirptrack.offline.recordings.sizes import configured_burst
from chirptrack.realtime.ingest.layouts import Packing

_SIGMF_SUFFIXES = (".sigmf-meta", ".sigmf-data", ".sigmf-collection", ".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")


def open_files(paths: Sequence[Path], settings: Settings, channels: int | None) -> Recording:
    """`channels` is how many are expected in all. Several files are channels, or the parts of a radar's recording."""
    if cascade.is_chips_file(paths[0]) and configured_burst(settings):
        return cascade.open_cascade(paths, settings, channels)
    if len(paths) == 1:
        recording = _open_file(paths[0], settings, channels)
        if recording.kind == "SigMF" and recording.channels == 1 < (channels or 1):
            recording.warnings.append(
                "by its metadata the recording is one channel: give a file for each, or if it only lacks "
                "core:num_channels, set input.channels"
            )
        return recording
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("one file is named twice: give each channel its own")
    in_order = in_numeric_order(list(paths))
    if channels and _is_capture(paths[0], settings) and identify(paths[0]) in ("bare", "pcap"):
        packing = Packing.configured(settings.input, channels, mode_of(settings).framing)
        return dca1000.open_capture(in_order, packing, settings, [])
    if (shape := configured_burst(settings)) and "channel" in (settings.input.axes or ()):
        first = _open_file(in_order[0], settings, channels)
        if first.channels == channels:
            parts = [first, *(_open_file(path, settings, channels) for path in in_order[1:])]
            return end_to_end(parts, f"{in_order[0]} and the other files", shape.snapshots)
    if channels and channels % len(paths) and (settings.input.channels or not settings.conditioning.channel_map):
        raise InputError(f"there are {len(paths)} files for {channels} channels: give one file for each channel")
    each = channels // len(paths) if channels and channels % len(paths) == 0 else 1
    stated = settings.input.model_copy(update={"channels": each})
    parts = [_open_file(path, settings.model_copy(update={"input": stated}), each) for path in paths]
    recording = side_by_side(parts, f"{paths[0]} and the other files")
    if list(paths) == sorted(paths) != in_order:
        recording.warnings.append("the files are channels in the order given, which is not that of their numbers")
    return recording


def _open_file(path: Path, settings: Settings, channels: int | None) -> Recording:
    path, array_name = _locate(path)
    match kind := identify(path):
        case "NumPy" if channels and (offset_bytes := npy_words_offset(path, settings, channels)):
            packing = Packing.configured(settings.input, channels, mode_of(settings).framing)
            return dca1000.open_capture([path], packing, settings, [], offset_bytes)
        case "NumPy" | "NumPy archive" | "MATLAB" | "HDF5":
            return open_arrays(path, kind, array_name, settings, channels)
        case _ if array_name is not None:
            raise InputError(f"{path} holds no named arrays: leave out :{array_name}")
        case "SigMF":
            return open_sigmf(path, settings)
        case "SigMF archive":
            return open_sigmf_archive(path, settings)
        case "GNU Radio" if path.suffix == ".hdr":
            return open_gnuradio(path.with_suffix(""), is_detached=True)
        case "GNU Radio":
            return open_gnuradio(path, is_detached=False)
        case "bare" if detached_headers(path).is_file() and is_gnuradio(detached_headers(path)):
            return open_gnuradio(path, is_detached=True)
        case "Heimdall":
            return open_heimdall(path)
        case "sound":
            return _open_sound(path, settings, channels)
    if channels is None:
        raise InputError(f"{path} is taken for bare samples, which do not describe themselves: give --config")
    source, named, shape = settings.input, read_name(path), configured_burst(settings)
    packing = Packing.configured(source, channels, mode_of(settings).framing)
    if _is_capture(path, settings):
        warnings: list[str] = []
        return dca1000.open_capture(dca1000.capture_parts(path, warnings), packing, settings, warnings)
    if kind == "pcap":
        raise InputError(f"{path} is a pcap capture, which we read only from a DCA1000: set input.layout if it is one")
    if named.datatype and "datatype" not in source.model_fields_set:
        packing = replace(packing, datatype=named.datatype)
    return _tuned(open_bare(path, packing, shape), named.sample_rate_hz, named.carrier_hz)


def _is_capture(path: Path, settings: Settings) -> bool:
    """The card's software can also reorder its lanes into a plain layout."""
    is_gated = mode_of(settings).framing.clock.is_gated
    is_in_parts = dca1000.is_named_as_part(path) or any(settings.input.skip_bytes)
    return settings.input.layout.startswith("dca1000") or (is_gated and is_in_parts)


def _locate(path: Path) -> tuple[Path, str | None]:
    """The file, and the array that a name such as take.mat:samples asks for."""
    if not path.is_file():
        stem = str(path).removesuffix(".sigmf")  # perhaps the name that `record` was given
        names = (stem + suffix for lower in _SIGMF_SUFFIXES for suffix in (lower, lower.upper()))
        path = next((Path(name) for name in names if Path(name).is_file()), path)
    file_name, _, array_name = str(path).rpartition(":")
    if not path.exists() and Path(file_name).is_file():
        return Path(file_name), array_name
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not an ordinary file: name a recording")
    return path, None


def _open_sound(path: Path, settings: Settings, channels: int | None) -> Recording:
    from chirptrack.offline.recordings.sound import as_complex, open_sound

    recording, source = open_sound(path), settings.input
    carriers_hz = recording.spans[0].carrier_hz, read_name(path).carrier_hz
    if carriers_hz != (None, None) and recording.channels % 2 == 0:  # only an SDR's program gives one
        if channels and recording.channels < 2 * channels:
            raise InputError(
                f"{path} is an SDR's recording of I and Q, so its {recording.channels} channels are those of "
                f"{recording.channels // 2} of the {channels} sensors: give a file for each tuner, or correct [array]"
            )
        return _tuned(as_complex(recording), recording.sample_rate_hz, next(filter(None, carriers_hz), None))
    # A channel map may pick real channels from a wider file, so then only input.channels can settle it.
    is_plain = settings.conditioning.channel_map is None or source.channels is not None
    states_complex = "datatype" in source.model_fields_set and source.datatype.startswith("c")
    if is_plain and channels and recording.channels == 2 * channels:
        if not states_complex:
            raise InputError(
                f"{path} has {recording.channels} channels, twice the {channels} expected: if they are I and Q, "
                'set input.datatype = "ci16_le"; otherwise correct [array], or set conditioning.channel_map'
            )
        return as_complex(recording)
    if states_complex and recording.channels % 2 == 0:
        recording.warnings.append(
            f'input.datatype = "{source.datatype}", but the file\'s {recording.channels} channels are taken as real: '
            "if they are I and Q, it holds too few sensors and the bearings are wrong"
        )
    return _tuned(recording, recording.sample_rate_hz, None)


def _tuned(recording: Recording, sample_rate_hz: float | None, carrier_hz: float | None) -> Recording:
    [dataset] = recording.datasets
    dataset = replace(dataset, spans=tuple(replace(span, carrier_hz=carrier_hz) for span in dataset.spans))
    return replace(recording, sample_rate_hz=sample_rate_hz, datasets=[dataset])

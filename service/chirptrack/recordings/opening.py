"""Opening any recording together with the configuration that goes with it."""

from pathlib import Path
from typing import Any

import numpy as np

from chirptrack.config import Settings
from chirptrack.config.files import read_table
from chirptrack.config.settings import settings_from_table
from chirptrack.errors import InputError
from chirptrack.ingest.channels import ChannelPlan
from chirptrack.recordings import arrays, wav
from chirptrack.recordings.folders import ARCHIVE_SUFFIXES
from chirptrack.recordings.recording import Recording
from chirptrack.recordings.sigmf_reader import open_sigmf

_SIGMF_SUFFIXES = (".sigmf-meta", ".sigmf-data", ".sigmf-collection", *ARCHIVE_SUFFIXES)
_LAYOUT_KEYS = ("sensors", "spacing_m", "radius_m", "positions_m")
_SUFFIX_DATATYPES = {".cu8": "cu8", ".cs8": "ci8", ".cs16": "ci16_le", ".sc16": "ci16_le"}
# Taken for bare samples, these would give noise and no error.
_OTHER_FORMATS = {
    *(".flac", ".mp3", ".ogg", ".m4a", ".aif", ".aiff", ".w64"),
    *(".npz", ".mat", ".h5", ".hdf5", ".csv", ".txt", ".toml", ".json", ".zip", ".gz", ".xz", ".tar"),
}
_GEOMETRY_TOLERANCE = 0.01


def states_array(table: dict[str, Any]) -> bool:
    array = table.get("array", {})
    return not isinstance(array, dict) or any(key in array for key in _LAYOUT_KEYS)


def open_recording(path: Path, config: Path | None, needs_array: bool = True) -> tuple[Recording, Settings]:
    """What the file says of its samples wins over `[input]`; what `[array]` says wins over the file."""
    table = read_table(config) if config else {}
    has_array = states_array(table)
    origin = config or path
    settings = settings_from_table(table if has_array else with_stand_in_array(table), origin)
    channels = ChannelPlan(settings).assumed if has_array else settings.input.channels
    try:
        recording = _open(path, settings, channels)
    except OSError as error:
        raise InputError(f"cannot read {error.filename or path}: {error.strerror}; check the path") from None
    if not recording.snapshots:
        raise InputError(f"{path} holds no whole snapshot: check that it is the right file, and complete")
    recording.sample_rate_hz = recording.sample_rate_hz or settings.input.sample_rate_hz
    recording.carrier_hz = settings.input.carrier_hz
    if has_array:
        _compare_geometry(recording, settings)
    elif sum(position is not None for position in recording.positions_m) > 1:
        settings = settings_from_table(_with_geometry(table, recording), origin)
    elif needs_array:
        raise InputError(f"{path} does not say where the sensors are: give --config a file with an [array] section")
    return recording, settings


def _open(path: Path, settings: Settings, channels: int | None) -> Recording:
    if not path.is_file():  # perhaps the name that `record` was given
        stem = str(path).removesuffix(".sigmf")
        path = next((each for suffix in _SIGMF_SUFFIXES if (each := Path(stem + suffix)).is_file()), path)
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not an ordinary file: name a recording")
    with path.open("rb") as file:
        opening = file.read(8)
    source, suffix = settings.input, path.suffix.lower()
    states_datatype = "datatype" in source.model_fields_set
    if path.name.lower().endswith(_SIGMF_SUFFIXES):
        return open_sigmf(path)
    if opening.startswith(wav.SIGNATURES) or suffix == ".wav":
        # A channel map may pick real channels from a wider file, so then only input.channels can settle it.
        is_plain = settings.conditioning.channel_map is None or source.channels is not None
        is_iq = states_datatype and source.datatype.startswith("c") and is_plain
        recording = wav.open_wav(path, channels if is_iq else None)
        if is_plain and channels and recording.channels == 2 * channels:
            raise InputError(
                f"{path} has {recording.channels} channels, twice the {channels} expected: if they are I and Q, "
                'set input.datatype = "ci16_le"; otherwise correct [array], or set conditioning.channel_map'
            )
        return recording
    if opening.startswith(arrays.NPY_SIGNATURE) or suffix == ".npy":
        return arrays.open_npy(path, channels)
    if suffix in _OTHER_FORMATS:
        raise InputError(f"{path}: {suffix} is not a format of recording that we read: use SigMF, WAV, .npy or bare IQ")
    if channels is None:
        raise InputError(f"{path} is taken for bare samples, which do not describe themselves: give --config")
    datatype = source.datatype if states_datatype else _SUFFIX_DATATYPES.get(suffix, source.datatype)
    return arrays.open_bare(path, datatype, channels)


def with_stand_in_array(table: dict[str, Any]) -> dict[str, Any]:
    """For commands that can do without an array, since settings cannot."""
    return table | {"array": table.get("array", {}) | {"sensors": 2, "spacing_m": 1.0}}


def _with_geometry(table: dict[str, Any], recording: Recording) -> dict[str, Any]:
    placed = {channel: list(position) for channel, position in enumerate(recording.positions_m) if position}
    conditioning = table.get("conditioning", {})
    channel_map = [int(channel) for channel in conditioning.get("channel_map", placed)]
    if unplaced := [channel for channel in channel_map if channel not in placed]:
        raise InputError(f"{recording.path} gives no position for channel {unplaced[0]}: describe the array in [array]")
    array = {"positions_m": [placed[channel] for channel in channel_map]}
    speed = {"speed_m_s": recording.speed_m_s} if recording.speed_m_s else {}
    conditioning = conditioning | {"channel_map": channel_map}
    return table | {"array": speed | table.get("array", {}) | array, "conditioning": conditioning}


def _compare_geometry(recording: Recording, settings: Settings) -> None:
    configured = settings.array.build().positions_m
    channels = settings.conditioning.channel_map or range(len(configured))
    stored = [recording.positions_m[channel] if channel < len(recording.positions_m) else None for channel in channels]
    if None not in stored:
        difference = configured - np.array(stored)
        # The origin is free: moving it changes no bearing.
        if abs(difference - difference[0]).max() > _GEOMETRY_TOLERANCE * abs(configured - configured[0]).max():
            recording.warnings.append("the recording places the sensors differently from [array], which is used")

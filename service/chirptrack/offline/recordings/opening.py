"""Opening any recording together with the configuration that goes with it."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from chirptrack.config import Settings
from chirptrack.config.boards import Configuration, origin_of, read_configuration
from chirptrack.config.boards.setup import Setup
from chirptrack.config.settings import settings_from_table
from chirptrack.errors import InputError
from chirptrack.modes import mode_of
from chirptrack.offline.recordings.beside import locate
from chirptrack.offline.recordings.cascade import CASCADE_KIND
from chirptrack.offline.recordings.cascade_calibration import calibrate_cascade
from chirptrack.offline.recordings.formats import open_files
from chirptrack.offline.recordings.pipe import Pipe, is_pipe
from chirptrack.offline.recordings.recording import Recording
from chirptrack.offline.recordings.settling import settle
from chirptrack.realtime.ingest.channels import ChannelPlan
from chirptrack.realtime.ingest.tuning import TuningChoice

_LAYOUT_KEYS = ("sensors", "spacing_m", "radius_m", "positions_m")
_GEOMETRY_TOLERANCE = 0.01


def states_array(table: dict[str, Any]) -> bool:
    array = table.get("array", {})
    return not isinstance(array, dict) or any(key in array for key in _LAYOUT_KEYS)


def open_recording(
    path: Path | Sequence[Path], config: Configuration | None, needs_array: bool = True, board: str | None = None
) -> tuple[Recording, Settings]:
    """Several paths are one recording's channels. `config` may be a radar chip's own, and `board` then names the board.

    `input.tuning_from` says whose rate and carrier win. What `[array]` says wins over the file.
    """
    paths, config = locate([path] if isinstance(path, Path) else path, config)
    path = paths[0]
    table, setup = read_optional(config, board)
    has_array = states_array(table)
    origin = path if config is None else origin_of(config)
    settings = settings_from_table(table if has_array else with_stand_in_array(table), origin)
    channels = ChannelPlan(settings).assumed if has_array else settings.input.channels
    try:
        recording = Pipe(path, settings, channels) if is_pipe(paths) else open_files(paths, settings, channels)
        if not recording.snapshots:
            raise InputError(f"{path} holds no whole snapshot: check that it is the right file, and complete")
        settings = settle(recording, settings, setup, origin)
        if recording.kind == CASCADE_KIND:
            settings = calibrate_cascade(recording, settings)
    except OSError as error:
        raise InputError(f"cannot read {error.filename or path}: {error.strerror}; check the path") from None
    recording.clock = mode_of(settings).framing.clock
    _choose_tuning(recording, settings)
    if has_array:
        _compare_geometry(recording, settings)
    elif sum(position is not None for position in recording.positions_m) > 1:
        settings = settings_from_table(_with_geometry(table, recording), origin)
    elif needs_array:
        raise InputError(f"{path} does not say where the sensors are: give --config a file with an [array] section")
    return recording, settings


def read_optional(config: Configuration | None, board: str | None) -> tuple[dict[str, Any], Setup | None]:
    if config is None and board is not None:
        raise InputError("--board goes with a radar chip's own configuration: give that as --config")
    return read_configuration(config, board) if config is not None else ({}, None)


def _choose_tuning(recording: Recording, settings: Settings) -> None:
    choice, stated_hz = TuningChoice(settings.input, "the recording"), recording.sample_rate_hz
    carriers_hz: dict[float | None, float | None] = {}
    for carrier_hz in dict.fromkeys(span.carrier_hz for span in recording.spans):
        recording.sample_rate_hz, carriers_hz[carrier_hz] = choice.choose(stated_hz, carrier_hz)
        recording.conflicts = recording.conflicts or list(choice.warnings)
    recording.carrier_hz = settings.input.carrier_hz
    spans = tuple(replace(span, carrier_hz=carriers_hz[span.carrier_hz]) for span in recording.spans)
    recording.datasets[0] = replace(recording.datasets[0], spans=spans)


def with_stand_in_array(table: dict[str, Any]) -> dict[str, Any]:
    """For commands that can do without an array, since settings cannot."""
    return table | {"array": table.get("array", {}) | {"sensors": 2, "spacing_m": 1.0}}


def _with_geometry(table: dict[str, Any], recording: Recording) -> dict[str, Any]:
    placed = {channel: list(position) for channel, position in enumerate(recording.positions_m) if position}
    conditioning = table.get("conditioning", {})
    channel_map = [int(channel) for channel in conditioning.get("channel_map", placed)]
    if unplaced := [channel for channel in channel_map if channel not in placed]:
        raise InputError(f"{recording.path} gives no position for channel {unplaced[0]}: describe the array in [array]")
    is_level = len({placed[channel][2] for channel in channel_map}) == 1
    array = {"positions_m": [placed[channel][: 2 if is_level else 3] for channel in channel_map]}
    speed = {"speed_m_s": recording.speed_m_s} if recording.speed_m_s else {}
    conditioning = conditioning | {"channel_map": channel_map}
    return table | {"array": speed | table.get("array", {}) | array, "conditioning": conditioning}


def _compare_geometry(recording: Recording, settings: Settings) -> None:
    configured = np.array([(*position, 0.0)[:3] for position in settings.array.build().positions_m])
    channels = settings.conditioning.channel_map or range(len(configured))
    stored = [recording.positions_m[channel] if channel < len(recording.positions_m) else None for channel in channels]
    if None not in stored:
        difference = configured - np.array(stored)
        # The origin is free: moving it changes no bearing.
        if abs(difference - difference[0]).max() > _GEOMETRY_TOLERANCE * abs(configured - configured[0]).max():
            recording.warnings.append("the recording places the sensors differently from [array], which is used")

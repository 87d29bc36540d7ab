"""The config.json that Infineon's tools save beside a recording's radar.npy."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from chirptrack.config.boards import antennas
from chirptrack.config.boards.antennas import BGT60TR13C, Board
from chirptrack.config.boards.setup import STILL_ECHOES, Assumption, Pattern, Setup
from chirptrack.config.files import read_table, reporting_mistakes
from chirptrack.errors import InputError, Note

# The ramp runs for this long before the first sample. No file states it: it is the default of Infineon's driver.
ADC_DELAY_S = 3.1125e-6
_MAX_RECEIVERS = 4
_OLD_NAMES = {"lower_frequency_Hz": "start_frequency_Hz", "upper_frequency_Hz": "end_frequency_Hz"}

Positive = Annotated[float, Field(gt=1e-9, lt=1e12)]


class _Shape(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    start_frequency_Hz: Positive
    end_frequency_Hz: Positive
    sample_rate_Hz: Positive = 1e6  # as in Infineon's own reader
    num_samples_per_chirp: int = Field(ge=1, le=1 << 20)
    num_chirps_per_frame: int = Field(ge=1, le=1 << 20)
    chirp_repetition_time_s: Positive
    frame_repetition_time_s: Positive
    rx_antennas: set[int] = Field(min_length=1)
    tx_antennas: set[int] = {1}


def recording_folder(path: Path) -> Path | None:
    """The folder with radar.npy and config.json, given that file, that folder or the one above it."""
    candidates = (
        [path, *sorted(path.glob("RadarIfx*"))] if path.is_dir() else [path.parent] * (path.name == "radar.npy")
    )
    folders = [folder for folder in candidates if (folder / "radar.npy").is_file()]
    if len(folders) > 1:
        raise InputError(f"{path} holds the recordings of {len(folders)} radars: name one, such as {folders[0]}")
    return folders[0] if folders else None


def read_config(path: Path, board_name: str | None) -> Setup:
    device = read_table(path).get("device_config")
    if not isinstance(device, dict) or not isinstance(fields := device.get("fmcw_single_shape"), dict):
        raise InputError(f"{path} has no device_config.fmcw_single_shape: give the config.json beside the radar.npy")
    with reporting_mistakes(path, _Shape):
        shape = _Shape.model_validate({_OLD_NAMES.get(key, key): value for key, value in fields.items()})
    board = _board(path, board_name, shape)
    if shape.start_frequency_Hz == shape.end_frequency_Hz:
        raise InputError(f"{path} describes a steady tone, not a sweep: record with a bandwidth")
    sweep_s = shape.num_samples_per_chirp / shape.sample_rate_Hz
    slope_hz_per_s = (shape.end_frequency_Hz - shape.start_frequency_Hz) / (sweep_s + ADC_DELAY_S)
    setup = Setup(
        origin=path.name,
        board=board,
        receivers=[number - 1 for number in sorted(shape.rx_antennas)],
        pattern=Pattern([(0,)], shape.num_chirps_per_frame, shape.chirp_repetition_time_s),
        frequency_hz=shape.start_frequency_Hz + slope_hz_per_s * ADC_DELAY_S,
        slope_hz_per_s=slope_hz_per_s,
        samples=shape.num_samples_per_chirp,
        sample_rate_hz=shape.sample_rate_Hz,
        period_s=shape.frame_repetition_time_s,
        is_real=True,
        keys={
            "input": [
                ("datatype", "ru16_le", ""),
                ("adc_bits", 12, ""),
                ("axes", ["dwell", "channel", "sweep", "sample"], "of radar.npy"),
            ],
            "dwell": [STILL_ECHOES],
        },
        warnings=[] if "sample_rate_Hz" in fields else [Note("it gives no sample_rate_Hz, so that is the usual 1 MHz")],
        usage=[
            "  chirptrack process radar.npy --config THIS.toml",
            "",
            f"The slope assumes the usual {1e6 * ADC_DELAY_S:g} us before the first sample. If a range reads",
            "k times too far, multiply bandwidth_hz by k. The signs of the angles depend on how the board is mounted.",
        ],
    )
    setup.gather_frames()
    return setup


def _board(path: Path, name: str | None, shape: _Shape) -> Assumption[Board]:
    meta_path = path.with_name("meta.json")
    chip = str(read_table(meta_path).get("description", "")) if meta_path.is_file() else ""
    if name is not None:
        board = Assumption(antennas.named_board(name, (BGT60TR13C,)), "by --board")
    elif BGT60TR13C.name in chip.upper():
        board = Assumption(BGT60TR13C, "by meta.json")
    elif len(shape.rx_antennas) == len(shape.tx_antennas) == 1:  # one pair of antennas is the same on any chip
        pair = replace(BGT60TR13C, name="Infineon chip", receivers=((0, 0),) * _MAX_RECEIVERS)
        board = Assumption(pair, "with one receiver, so that any will do")
    else:
        board = Assumption(BGT60TR13C, "" if chip else "the only one of Infineon's that we know")
    low_hz, high_hz = BGT60TR13C.band_hz
    fits = len(shape.rx_antennas) == 1 or (shape.tx_antennas == {1} and low_hz <= shape.start_frequency_Hz <= high_hz)
    receivers = set(range(1, len(board.value.receivers) + 1))
    if not (board.why and fits and len(shape.tx_antennas) == 1 and shape.rx_antennas <= receivers):
        raise InputError(
            f"{path} is not for a BGT60TR13C, the only Infineon chip whose antennas we know: write [array] by hand"
        )
    return board

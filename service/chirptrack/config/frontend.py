"""The sections that say what arrives and how it becomes blocks (docs/input.md)."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from chirptrack.config.core import Endpoint
from chirptrack.config.section import DocumentPath, Section

MAX_CHANNELS = 1024
MAX_DECIMATION = 100_000
MAX_DELAY_SAMPLES = 256
MIN_RATE_HZ, MAX_FREQUENCY_HZ = 1e-3, 1e15

DatatypeName = Literal[
    "cf32_le", "cf32_be", "cf64_le", "cf64_be", "ci32_le", "ci32_be", "ci16_le", "ci16_be", "ci8",
    "cu32_le", "cu32_be", "cu16_le", "cu16_be", "cu8",
    "rf32_le", "rf32_be", "rf64_le", "rf64_be", "ri32_le", "ri32_be", "ri16_le", "ri16_be", "ri8",
    "ru32_le", "ru32_be", "ru16_le", "ru16_be", "ru8",
]  # fmt: skip
Layout = Literal["interleaved", "planar", "dca1000", "dca1000-swapped", "dca1000-4-lane"]
Axis = Literal["dwell", "sweep", "transmitter", "channel", "sample"]
SampleRate = Annotated[float, Field(ge=MIN_RATE_HZ, le=MAX_FREQUENCY_HZ)]
Frequency = Annotated[float, Field(ge=0, le=MAX_FREQUENCY_HZ)]
Channel = Annotated[int, Field(ge=0, lt=MAX_CHANNELS)]
Gain = Annotated[float, Field(ge=-120, le=120)]
Delay = Annotated[float, Field(ge=-MAX_DELAY_SAMPLES, le=MAX_DELAY_SAMPLES)]


class InputSettings(Section):
    """The socket and its framing. `datatype`, `sample_rate_hz` and `carrier_hz` serve where the stream is silent."""

    endpoint: Endpoint = "tcp://127.0.0.1:5555"
    format: Literal["native", "gnuradio", "raw"] = "native"
    socket: Literal["sub", "pull"] = "sub"
    bind: bool = False
    topic: str = Field(default="", max_length=255)
    channels: int | None = Field(default=None, ge=1, le=MAX_CHANNELS)
    datatype: DatatypeName = "cf32_le"
    layout: Layout = "interleaved"
    """Of bare samples."""
    axes: tuple[Axis, ...] | None = None
    """Of an array file."""
    adc_bits: int | None = Field(default=None, ge=2, le=32)
    """Of a converter that fills only the low bits of each integer, in bare samples and array files."""
    settle_s: float = Field(default=0.0, ge=0, le=3600)
    """Discarded after a retune."""
    sample_rate_hz: SampleRate | None = None
    carrier_hz: Frequency | None = None
    tuning_from: Literal["stream", "config"] = "stream"
    """Which wins where a stream or a file gives another rate or carrier than these two."""
    item_bytes: int | None = Field(default=None, ge=1, le=1 << 24)
    reorder_frames: int = Field(default=4, ge=0, le=64)
    max_message_bytes: int = Field(default=128 << 20, ge=1024, le=1 << 31)


class ConditioningSettings(Section):
    """What to undo. The lists have one entry for each sensor, and give the channel's error, which is taken out."""

    channel_map: tuple[Channel, ...] | None = None
    conjugate: bool = False
    remove_dc: Literal["auto"] | bool = "auto"
    gain_db: tuple[Gain, ...] | None = None
    phase_deg: tuple[float, ...] | None = None
    delay_samples: tuple[Delay, ...] | None = None
    calibration_file: DocumentPath | None = None

    @model_validator(mode="after")
    def _each_channel_once(self) -> Self:
        if self.channel_map is not None and len(set(self.channel_map)) < len(self.channel_map):
            raise ValueError(f"channel_map = {list(self.channel_map)} repeats a channel: give each sensor its own")
        return self


class DownconvertSettings(Section):
    """By default the middle of the input's band, and all of its width."""

    center_hz: Frequency | None = None
    decimation: int | None = Field(default=None, ge=1, le=MAX_DECIMATION)


class WindowSettings(Section):
    """Both count snapshots after decimation."""

    snapshots: int = Field(default=128, ge=32, le=16384)
    hop: int | None = Field(default=None, ge=1, le=1 << 40)

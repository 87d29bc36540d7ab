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
Layout = Literal["interleaved", "planar", "dca1000", "dca1000-swapped", "dca1000-4-lane", "dca1000-padded"]
Axis = Literal["dwell", "sweep", "transmitter", "channel", "sample"]
SampleRate = Annotated[float, Field(ge=MIN_RATE_HZ, le=MAX_FREQUENCY_HZ)]
Frequency = Annotated[float, Field(ge=0, le=MAX_FREQUENCY_HZ)]
Channel = Annotated[int, Field(ge=0, lt=MAX_CHANNELS)]
ByteCount = Annotated[int, Field(ge=0, le=1 << 40)]
Gain = Annotated[float, Field(ge=-120, le=120)]
Delay = Annotated[float, Field(ge=-MAX_DELAY_SAMPLES, le=MAX_DELAY_SAMPLES)]


class InputSettings(Section):
    """What arrives, and how (docs/input.md)."""

    endpoint: Endpoint = "tcp://127.0.0.1:5555"
    """The sender's ZeroMQ address."""
    format: Literal["native", "gnuradio", "raw"] = "native"
    """How messages are framed (docs/input.md#formats)."""
    socket: Literal["sub", "pull"] = "sub"
    """Use `"pull"` for a PUSH sender."""
    bind: bool = False
    """Makes the service bind, so that the sender connects."""
    topic: str = Field(default="", max_length=255)
    """Takes only messages that begin with this, such as a GNU Radio sink's key."""
    channels: int | None = Field(default=None, ge=1, le=MAX_CHANNELS)
    """The number in the stream. By default, as many as the sensors or `channel_map` need."""
    datatype: DatatypeName = "cf32_le"
    """The samples' SigMF datatype, unless the stream or file gives it."""
    layout: Layout = "interleaved"
    """The order of bare samples (docs/boards.md#layouts)."""
    skip_bytes: tuple[ByteCount, ByteCount] = (0, 0)
    """The bytes to skip before and after each dwell in a capture file, such as its other subframes."""
    axes: tuple[Axis, ...] | None = None
    """The names of an array file's axes (docs/boards.md#arrays)."""
    adc_bits: int | None = Field(default=None, ge=2, le=32)
    """The width of a converter that fills only the low bits of each integer, in bare samples and array files."""
    settle_s: float = Field(default=0.0, ge=0, le=3600)
    """The time to discard after a retune, while the tuner settles."""
    sample_rate_hz: SampleRate | None = None
    """The rate, unless the stream or file gives it. To serve dwells or a survey, you must set it."""
    carrier_hz: Frequency | None = None
    """What 0 Hz in the samples stands for, unless the stream or file gives it. By default it is 0 for real samples."""
    tuning_from: Literal["stream", "config"] = "stream"
    """Which wins if the stream or file gives another rate or carrier than these two."""
    item_bytes: int | None = Field(default=None, ge=1, le=1 << 24)
    """The size of a GNU Radio item, which is inferred by default."""
    reorder_frames: int = Field(default=4, ge=0, le=64)
    """The number of frames that may wait for an earlier one."""
    max_message_bytes: int = Field(default=128 << 20, ge=1024, le=1 << 31)
    """Larger messages are refused."""


class ConditioningSettings(Section):
    """The receiver's faults to undo. Each list has an entry for each sensor."""

    channel_map: tuple[Channel, ...] | None = None
    """The input channel of each sensor. Other channels are ignored."""
    conjugate: bool = False
    """Undoes swapped I and Q, or an inverted spectrum. TI's beats need it."""
    remove_dc: Literal["auto"] | bool = "auto"
    """Subtracts the receiver's offset from each block (docs/input.md#dc)."""
    gain_db: tuple[Gain, ...] | None = None
    """Each channel's error of gain. In a dwell it may list every virtual element, receiver by receiver for each
    transmitter."""
    phase_deg: tuple[float, ...] | None = None
    """Each channel's error of phase, at the input's 0 Hz, listed likewise."""
    delay_samples: tuple[Delay, ...] | None = None
    """How late each channel is, by up to 256 input samples."""
    calibration_file: DocumentPath | None = None
    """A file from `chirptrack calibrate`, which adds to those three lists."""

    @model_validator(mode="after")
    def _each_channel_once(self) -> Self:
        if self.channel_map is not None and len(set(self.channel_map)) < len(self.channel_map):
            raise ValueError(f"channel_map = {list(self.channel_map)} repeats a channel: give each sensor its own")
        return self


class DownconvertSettings(Section):
    """The band to keep (docs/input.md#down-conversion). A radar's dwells of beats cannot be down-converted."""

    center_hz: Frequency | None = None
    """The absolute frequency of its middle. By default, the middle of the input's band."""
    decimation: int | None = Field(default=None, ge=1, le=MAX_DECIMATION)
    """The input's rate over the blocks'. By default 1 for complex input, and 2 for real."""


class WindowSettings(Section):
    """The blocks of the chirps and ramps modes, counted in snapshots after decimation."""

    snapshots: int = Field(default=128, ge=32, le=16384)
    """The length of a block."""
    hop: int | None = Field(default=None, ge=1, le=1 << 40)
    """The step from one block to the next, by default its length. Less overlaps, and more skips. Blocks that follow
    ramps ignore it."""

"""How a stream is cut into blocks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chirptrack.config import Settings
from chirptrack.config.calibration import Corrections, Response
from chirptrack.config.frontend import Axis
from chirptrack.maths.detections import DirectSignal
from chirptrack.maths.model.band import Band
from chirptrack.maths.model.block import BlockGrid, BlockInfo
from chirptrack.maths.model.clock import StreamClock


class Burst(NamedTuple):
    """A block that the sender makes, and that files store as a whole. Lengths are in input snapshots."""

    first: int
    stride: int
    """From one to the next."""
    sweeps: int
    transmitters: int
    samples: int
    """Of each ramp."""
    sample_rate_hz: float

    @property
    def snapshots(self) -> int:
        return self.sweeps * self.transmitters * self.samples


class Framing:
    """Windows of `[window] snapshots`, with the channels' errors taken out. A mode overrides what differs."""

    clock = StreamClock()
    carrier_hz: float | None = None
    """For a stream that has none of its own."""
    keeps_mirror = False
    """Whether real samples go into blocks as they are, for a processor that models their mirror image."""
    middle_s: float | None = None
    """From a block's first snapshot to its time zero, if that is not its middle snapshot."""
    burst_name: str | None = None
    """What a block is called, if the sender makes it as a `Burst`."""
    size_keys = "window.snapshots and downconvert.decimation"
    """What sets a block's length."""
    reference_channel: int | None = None
    """An input channel that is no sensor. It is the last row of each block."""
    hears_transmitter = False
    """Whether the detections may have a direct signal."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.remove_dc = settings, settings.conditioning.remove_dc

    @property
    def sensor_channels(self) -> tuple[int, ...]:
        """The input channel of each sensor."""
        sensors = self.settings.array.build().sensors
        others = tuple(channel for channel in range(sensors + 1) if channel != self.reference_channel)
        return self.settings.conditioning.channel_map or others[:sensors]

    @property
    def block_channels(self) -> tuple[int, ...]:
        """The input channel of each row of a block."""
        return self.sensor_channels + (() if self.reference_channel is None else (self.reference_channel,))

    def snapshots(self, sample_rate_hz: float | None) -> int:
        """Of a block, at its own rate. Raises InputError if that is needed, and unknown or unsuitable."""
        return self.settings.window.snapshots

    def grid(self, band: Band, reach: int) -> BlockGrid:
        """`reach` is the filters' run-in, in input snapshots. In a stream that starts at 0, a block follows on it."""
        return BlockGrid(-(-reach // band.decimation), self.settings.window.hop or self.snapshots(band.sample_rate_hz))

    def lateness(self, samples: NDArray[np.complex64], band: Band) -> int:
        """How many of its snapshots later a block should have been cut, as its own samples show."""
        return 0

    def direct_signal_warning(self, latest: Sequence[DirectSignal | None], info: BlockInfo) -> str | None:
        """If those of the latest blocks show a fault of the timing or of the reference."""
        return None

    def corrections(self) -> Corrections:
        return Corrections(self.settings)

    def response(self, corrections: Corrections, input_rate_hz: float) -> Response:
        """What is taken out of the blocks."""
        return corrections.response(input_rate_hz)

    def sweep_samples(self, input_rate_hz: float) -> int | None:
        """For the layouts in which the channels take turns within each sweep."""
        return None

    def axes(self, input_rate_hz: float | None) -> dict[Axis, int]:
        """The lengths that an array file must have along those of its axes that the settings fix."""
        return {}

    def burst(self, input_rate_hz: float) -> Burst | None:
        """Raises InputError if it cannot be cut from a stream of this rate."""
        return None

    def swap_warning(self, samples: NDArray[np.complex128]) -> str | None:
        """If these consecutive (channels, snapshots), not yet conjugated, show that I and Q are swapped."""
        return None

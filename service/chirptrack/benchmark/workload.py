"""A looping stream that suits a configuration."""

import math
from bisect import bisect_left
from collections.abc import Iterator
from itertools import count, islice

import numpy as np
from numpy.typing import NDArray

from chirptrack.conditioning import Block, Chain
from chirptrack.conditioning.band import Band, configured_band
from chirptrack.config import Settings
from chirptrack.config.frontend import ConditioningSettings
from chirptrack.errors import InputError
from chirptrack.ingest import Frame, datatypes
from chirptrack.ingest.channels import ChannelPlan
from chirptrack.simulation import Scene, Simulator, Target

_SNR_DB = 10.0  # of each tone, in the blocks
_LOOP_BLOCKS, _LOOP_BYTES = 64, 16 << 20
_FRAME_BYTES = 256 << 10


class Workload:
    """Tones, or a scene's targets, in the configured datatype, channels and band.

    By default a frame is one hop long, or 256 KiB if that is less.
    """

    def __init__(
        self, settings: Settings, sources: int = 4, scene: Scene | None = None, frame_snapshots: int | None = None
    ) -> None:
        self.band = band = _band(settings)
        self.settings = settings = _for_perfect_channels(settings)
        plan, datatype = ChannelPlan(settings), settings.input.datatype
        self.snapshot_bytes = plan.assumed * datatypes.DTYPES[datatype].itemsize
        span = settings.window.snapshots * band.decimation
        hop = (settings.window.hop or settings.window.snapshots) * band.decimation
        self.frame_snapshots = frame_snapshots or min(hop, max(1, _FRAME_BYTES // self.snapshot_bytes))
        wanted = max(span, min(_LOOP_BLOCKS * span, _LOOP_BYTES // self.snapshot_bytes))
        length = math.ceil(wanted / self.frame_snapshots) * self.frame_snapshots
        targets = scene.targets if scene else _tones(settings, band, sources, length)
        simulator = Simulator(
            Scene(
                sample_rate_hz=band.input_rate_hz,
                carrier_hz=band.input_carrier_hz,
                datatype=datatype,
                array=settings.array,
                waveform=scene.waveform if scene else None,
                targets=targets,
            )
        )
        loop = np.zeros((length, plan.assumed), datatypes.DTYPES[datatype])
        loop[:, list(plan.channel_map or range(plan.sensors))] = datatypes.from_float(
            simulator.read(length), datatype
        ).T
        self.frames: list[NDArray] = [part.T for part in np.split(loop, length // self.frame_snapshots)]
        """Each (channels, snapshots), interleaved in memory."""
        first, second = (block.info.sample_index for block in islice(self.blocks(), 2))
        self.stride = second - first
        """Input snapshots from one block to the next."""
        # The filters look ahead, so only the chain itself knows how much input a block needs.
        enough = first + 2 * span
        while not self._gives_a_block(enough):
            enough *= 2
        self.lookahead = bisect_left(range(enough), True, lo=first, key=self._gives_a_block) - first
        """A block is complete once the input's length is its `sample_index` plus this."""

    def blocks(self) -> Iterator[Block]:
        """What the service would cut from the stream, without end."""
        chain = Chain(self.settings)
        for number in count():
            yield from chain.cut(self._frame(number))

    def _frame(self, number: int) -> Frame:
        samples = self.frames[number % len(self.frames)]
        return Frame(samples, number * self.frame_snapshots, self.band.input_rate_hz, self.band.input_carrier_hz)

    def _gives_a_block(self, snapshots: int) -> bool:
        chain = Chain(self.settings)
        frames = map(self._frame, range(math.ceil(snapshots / self.frame_snapshots)))
        return any(any(chain.cut(frame.part(0, snapshots - frame.sample_index))) for frame in frames)


def _band(settings: Settings) -> Band:
    source = settings.input
    if source.sample_rate_hz is None or (source.carrier_hz is None and source.datatype.startswith("c")):
        raise InputError(
            "a benchmark has no stream to tell it the tuning: set input.sample_rate_hz and input.carrier_hz"
        )
    # The service waits for the stream to correct a wrong tuning, unless the format cannot; no more can this.
    band = configured_band(settings.model_copy(update={"input": source.model_copy(update={"format": "raw"})}))
    assert band is not None
    return band


def _for_perfect_channels(settings: Settings) -> Settings:
    """Corrections would spoil simulated channels, so they give way to an equal delay on all, which costs the same."""
    given = settings.conditioning
    has_delays = given.delay_samples or given.calibration_file
    conditioning = ConditioningSettings(
        channel_map=given.channel_map,
        remove_dc=given.remove_dc,
        delay_samples=(0.5,) * settings.array.build().sensors if has_delays else None,
    )
    return settings.model_copy(update={"conditioning": conditioning})


def _tones(settings: Settings, band: Band, sources: int, length: int) -> tuple[Target, ...]:
    """Spread over the band and the field of view, each with a whole number of cycles in the loop."""
    low_deg, high_deg = settings.array.build().field_of_view_deg
    step_hz = band.input_rate_hz / length
    width_hz = 0.6 * min(band.sample_rate_hz, abs(band.center_hz) or band.sample_rate_hz)
    return tuple(
        Target(
            doa_deg=(low_deg + high_deg) / 2 + 0.6 * (high_deg - low_deg) * place,
            frequency_hz=band.input_carrier_hz + step_hz * round((band.shift_hz + width_hz * (place + 0.04)) / step_hz),
            snr_db=_SNR_DB - 10 * math.log10(band.decimation if band.is_complex else band.decimation / 2),
        )
        for place in (np.arange(sources) + 0.5) / max(1, sources) - 0.5
    )

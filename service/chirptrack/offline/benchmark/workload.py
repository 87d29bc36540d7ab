"""A looping stream that suits a configuration."""

import math
from bisect import bisect_left
from collections.abc import Iterator
from itertools import count, islice

import numpy as np
from numpy.typing import NDArray

from chirptrack.config import Settings
from chirptrack.config.frontend import ConditioningSettings
from chirptrack.errors import InputError
from chirptrack.maths.model.band import Band
from chirptrack.maths.model.block import Block
from chirptrack.modes import mode_of
from chirptrack.realtime.conditioning import Chain, block_snapshots
from chirptrack.realtime.conditioning.band import configured_band
from chirptrack.realtime.ingest import Frame, datatypes
from chirptrack.realtime.ingest.channels import ChannelPlan
from chirptrack.simulation import Scene, Simulator

_LOOP_BLOCKS, _LOOP_BYTES = 64, 16 << 20
_MAX_LOOP_BYTES = 1 << 30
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
        mode, span = mode_of(settings), block_snapshots(settings) * band.decimation
        burst = mode.framing.burst(band.input_rate_hz)
        hop = burst.stride if burst else (settings.window.hop or block_snapshots(settings)) * band.decimation
        self.frame_snapshots = frame_snapshots or _usual_frame(hop, self.snapshot_bytes, must_divide=burst is not None)
        unit = math.lcm(self.frame_snapshots, hop) if burst else self.frame_snapshots  # bursts must keep their places
        if unit * self.snapshot_bytes > _MAX_LOOP_BYTES:
            raise InputError(f"--frame-snapshots {self.frame_snapshots} cuts across the blocks: divide {hop}")
        length = math.ceil(max(span, min(_LOOP_BLOCKS * span, _LOOP_BYTES // self.snapshot_bytes)) / unit) * unit
        keys = mode.benchmark_scene(band, sources, length, dict(scene or {}))
        tuning = {"sample_rate_hz": band.input_rate_hz, "carrier_hz": band.input_carrier_hz}
        simulator = Simulator(Scene(datatype=datatype, array=settings.array, **tuning, **keys))
        loop = np.zeros((length, plan.assumed), datatypes.DTYPES[datatype])
        loop[:, _simulated_channels(plan)] = datatypes.from_float(simulator.read(length), datatype).T
        self.frames: list[NDArray] = [part.T for part in np.split(loop, length // self.frame_snapshots)]
        """Each (channels, snapshots), interleaved in memory."""
        self.mean_rate_hz = simulator.clock.mean_rate_hz(band.input_rate_hz)
        """Snapshots a second as they arrive, which in a gated stream are fewer than the sample rate."""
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


def _simulated_channels(plan: ChannelPlan) -> list[int]:
    """The input channel of each row that the simulator gives. It puts a reference among the sensors."""
    channels = list(plan.block_channels[: plan.sensors])
    for reference in plan.block_channels[plan.sensors :]:
        channels.insert(reference, reference)
    return channels


def _usual_frame(hop: int, snapshot_bytes: int, must_divide: bool) -> int:
    longest = min(hop, max(1, _FRAME_BYTES // snapshot_bytes))
    return next(length for length in range(longest, 0, -1) if not (must_divide and hop % length))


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
        delay_samples=(0.5,) * settings.array.build().sensors
        if has_delays and not mode_of(settings).framing.burst_name
        else None,
    )
    return settings.model_copy(update={"conditioning": conditioning})

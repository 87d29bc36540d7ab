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
from chirptrack.maths.model.dwell import Dwell
from chirptrack.realtime.conditioning import Block, Chain, block_snapshots
from chirptrack.realtime.conditioning.band import Band, configured_band
from chirptrack.realtime.ingest import Frame, datatypes
from chirptrack.realtime.ingest.channels import ChannelPlan
from chirptrack.simulation import Scene, Simulator, Target

_SNR_DB = 10.0  # of each tone, in the blocks
_LOOP_BLOCKS, _LOOP_BYTES = 64, 16 << 20
_MAX_LOOP_BYTES = 1 << 30
_FRAME_BYTES = 256 << 10
_DWELL_SNR_DB = 30.0  # of each mover, in a whole dwell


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
        dwell = settings.build_dwell()
        span = block_snapshots(settings) * band.decimation
        hop = (
            dwell.stride(band.input_rate_hz)
            if dwell
            else (settings.window.hop or settings.window.snapshots) * band.decimation
        )
        self.frame_snapshots = frame_snapshots or _usual_frame(hop, self.snapshot_bytes, must_divide=dwell is not None)
        unit = math.lcm(self.frame_snapshots, hop) if dwell else self.frame_snapshots  # dwells must keep their places
        if unit * self.snapshot_bytes > _MAX_LOOP_BYTES:
            raise InputError(f"--frame-snapshots {self.frame_snapshots} cuts across the dwells: divide {hop}")
        length = math.ceil(max(span, min(_LOOP_BLOCKS * span, _LOOP_BYTES // self.snapshot_bytes)) / unit) * unit
        if scene:
            targets = scene.targets
        else:
            targets = _movers(dwell, band, sources) if dwell else _tones(settings, band, sources, length)
        simulator = Simulator(
            Scene(
                sample_rate_hz=band.input_rate_hz,
                carrier_hz=band.input_carrier_hz,
                datatype=datatype,
                array=settings.array,
                waveform=settings.waveform if dwell else scene.waveform if scene else None,
                dwell=settings.dwell,
                clutter=scene.clutter if scene and dwell else None,
                targets=targets,
            )
        )
        loop = np.zeros((length, plan.assumed), datatypes.DTYPES[datatype])
        loop[:, list(plan.channel_map or range(plan.sensors))] = datatypes.from_float(
            simulator.read(length), datatype
        ).T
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
        if has_delays and settings.build_dwell() is None
        else None,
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


def _movers(dwell: Dwell, band: Band, sources: int) -> tuple[Target, ...]:
    """Spread over the ranges, the velocities and the field of view. Each is back in its place for every dwell."""
    low_m, high_m = np.clip(dwell.range_m, 0, dwell.reach_m(band.sample_rate_hz, band.keeps_mirror))
    (low_deg, high_deg), slowest_m_s = dwell.view_deg, dwell.min_speed_m_s
    samples = dwell.ramps * dwell.receivers * dwell.waveform.sweep_samples(band.input_rate_hz)
    return tuple(
        Target(
            doa_deg=low_deg + (0.2 + 0.6 * share) * (high_deg - low_deg),
            range_m=low_m + (0.1 + 0.8 * share) * (high_m - low_m),
            radial_velocity_m_s=(-1) ** number * (slowest_m_s + share * (dwell.unambiguous_velocity_m_s - slowest_m_s)),
            loop_s=dwell.period_s,
            snr_db=_DWELL_SNR_DB - 10 * math.log10(samples),
        )
        for number, share in enumerate((np.arange(sources) + 0.5) / max(1, sources))
    )

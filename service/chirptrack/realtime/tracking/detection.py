"""How far the tracker believes each of a block's sources."""

import math
from collections.abc import Sequence

from msgspec import Struct

from chirptrack.maths.estimation.echoes import MIN_SWEEP_BINS
from chirptrack.maths.estimation.result import Estimate, Interferer, Source
from chirptrack.realtime.tracking.fragments import WHOLE_FIT

# Signal-to-noise ratios over a whole block. Near the first, sources begin to be missed. Noise alone never reaches the
# second.
_FAINT_SNR_DB, _CERTAIN_SNR_DB = 10 * math.log10(50), 20.0
# The share of its ridge that a source explains while it is on. A fit to reverberation stays below the first; the direct
# sound of a sweep is mostly above it, and that of a pulse, whose echoes fall behind it, is above the second.
_POOR_FIT, _GOOD_FIT = 0.5, 0.75
# A block that its sources explain less of than this is reverberant. There, and in the next, a fit to reverberation can
# have half of the strongest amplitude. One that blends with a tracked sweep at its flyback has roughly that sweep's
# chirp rate, and up to twice its amplitude.
_EXPLAINED, _REVERBERATION_RATIO, _BLEND_RATIO, _ROUGH_RATE_FACTOR = 0.9, 0.5, 2.0, 3.0
# How far a target turns from one detection to the next while its rate is unknown, and in error bars on top of that.
_TURN_DEG, _TURN_STDS = 10.0, 3.0
# Chirp rates are alike within this share and these error bars.
_RATE_SHARE, _RATE_STDS = 0.05, 4.0


class Detection(Struct, frozen=True):
    source: Source
    margin_db: float
    """Its SNR, over that at which sources begin to be missed."""
    is_certain: bool
    """Too strong to be noise."""
    is_poor_fit: bool
    may_be_pulse: bool
    """So plainly a signal of its own that it is worth waiting for the next."""
    is_doubtful: bool
    """It may be a part of an interferer, or the echo of a signal that ended in the last block."""
    is_ignored: bool
    """An echo, which is to have no track."""


class Grader:
    """For the blocks of one epoch, in order, each with this many samples over all sensors."""

    def __init__(self, samples: int, block_s: float, track_echoes: bool) -> None:
        self._gain_db, self._track_echoes = 10 * math.log10(samples), track_echoes
        self._min_rate_hz_per_s = MIN_SWEEP_BINS / block_s**2
        self._last_reverberation = 0.0
        self._last_first_arrivals: list[Source] = []

    def detections(
        self, sources: Sequence[Source], estimate: Estimate | None = None, tracked: Sequence[Source] = ()
    ) -> list[Detection]:
        """`estimate` tells what else was in the block. `tracked` are the last block's sources of confirmed tracks."""
        reverberation = 0.0
        if estimate and estimate.fit_quality < _EXPLAINED:
            reverberation = _REVERBERATION_RATIO * max([source.amplitude for source in sources], default=0.0)
        floor, interferers = max(reverberation, self._last_reverberation), estimate.interferers if estimate else ()
        detections = [
            self._graded(source, floor and max(floor, _blend_amplitude(source, tracked)), interferers)
            for source in sources
        ]
        self._last_reverberation = reverberation
        self._last_first_arrivals = [
            each.source
            for each in detections
            if abs(each.source.chirp_rate_hz_per_s) > self._min_rate_hz_per_s
            and not (each.is_doubtful or each.is_ignored)
        ]
        return detections

    def _graded(self, source: Source, reverberation: float, interferers: Sequence[Interferer]) -> Detection:
        snr_db, fit = source.snr_db + self._gain_db, source.fit_quality / source.duty
        is_masked = bool(interferers) and any(
            each.snr_db > source.snr_db and is_within_turn(each, source) for each in interferers
        )
        is_doubtful = is_masked or (not self._track_echoes and self._may_be_late_echo(source))
        is_plain = snr_db > _FAINT_SNR_DB and fit > _GOOD_FIT and source.amplitude > reverberation
        return Detection(
            source,
            margin_db=snr_db - _FAINT_SNR_DB,
            is_certain=snr_db > _CERTAIN_SNR_DB,
            is_poor_fit=fit < _POOR_FIT,
            may_be_pulse=is_plain and not is_doubtful,
            is_doubtful=is_doubtful,
            is_ignored=source.echo_of is not None and not self._track_echoes,
        )

    def _may_be_late_echo(self, source: Source) -> bool:
        """Whether it fills only a part of the block, with a chirp rate that the last block had only elsewhere."""
        if source.fit_quality >= WHOLE_FIT:
            return False
        alike = [last for last in self._last_first_arrivals if are_alike_sweeps(last, source)]
        return bool(alike) and not any(is_within_turn(last, source) for last in alike)


def is_within_turn(one: Source | Interferer, other: Source) -> bool:
    """Whether one target, of unknown rate, could give these two bearings in turn."""
    reach_deg = _TURN_DEG + _TURN_STDS * math.hypot(one.doa_std_deg, other.doa_std_deg)
    return abs(math.remainder(one.doa_deg - other.doa_deg, 360)) < reach_deg


def _blend_amplitude(source: Source, tracked: Sequence[Source]) -> float:
    """The most that this source could have, if it were a tracked sweep blended with its reverberation."""
    amplitudes = [
        sweep.amplitude
        for sweep in tracked
        if sweep.chirp_rate_hz_per_s
        and 1 / _ROUGH_RATE_FACTOR < source.chirp_rate_hz_per_s / sweep.chirp_rate_hz_per_s < _ROUGH_RATE_FACTOR
    ]
    return _BLEND_RATIO * max(amplitudes, default=0.0)


def are_alike_sweeps(one: Source, other: Source) -> bool:
    if not one.chirp_rate_hz_per_s:
        return False
    error_hz_per_s = math.hypot(one.phase_std[1], other.phase_std[1]) / math.pi
    tolerance = _RATE_SHARE * abs(one.chirp_rate_hz_per_s) + _RATE_STDS * error_hz_per_s
    return abs(one.chirp_rate_hz_per_s - other.chirp_rate_hz_per_s) < tolerance

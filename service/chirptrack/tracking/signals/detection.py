"""How far the tracker believes each of a block's sources."""

import math
from collections.abc import Sequence

import numpy as np

from chirptrack.jit import kernel, shared_kernel
from chirptrack.maths.detections import SOURCE, Table
from chirptrack.maths.estimation.echoes import MIN_SWEEP_BINS
from chirptrack.maths.estimation.result import Interferer
from chirptrack.tracking import life
from chirptrack.tracking.signals.fragments import WHOLE_FIT, degrees_apart, has_phase
from chirptrack.tracking.signals.kalman import Record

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

DETECTION = np.dtype(
    [
        ("source", SOURCE),
        ("centre_delay_s", float),  # how much later than the origin the array's centre hears it; for beats alone
        ("margin_db", float),  # its SNR, over that at which sources begin to be missed
        ("reverberation", float),  # the amplitude that a fit to its block's reverberation can have
        ("is_certain", bool),  # too strong to be noise
        ("is_poor_fit", bool),
        ("is_ambiguous", bool),  # it may be in another grating lobe
        ("may_be_pulse", bool),  # so plainly a signal of its own that it is worth waiting for the next
        ("is_doubtful", bool),  # it may be a part of an interferer, or the echo of a signal that has just ended
        ("is_ignored", bool),  # it is to have no track: an echo, a fit to noise, or a radar's interferer
    ],
    align=True,
)


def is_masked(source: Record, interferers: Sequence[Interferer]) -> bool:
    """Whether it may be a part of a stronger interferer, and so begins as doubtful."""
    return any(each.snr_db > source.snr_db and is_within_turn(each, source) for each in interferers)


@kernel
def grade(sources: Table, detections: Table, last: Table, tracks: Table, block_fit: float, model: Record) -> None:
    """Fill in a detection for each source. `last` are the last block's, and `block_fit` is this one's `fit_quality`."""
    reverberation = 0.0
    if block_fit < _EXPLAINED:
        for source in sources:
            reverberation = max(reverberation, _REVERBERATION_RATIO * source.amplitude * has_phase(source))
    floor = max(reverberation, last[0].reverberation) if len(last) else reverberation
    for index, source in enumerate(sources):
        each, snr_db, fit = detections[index], source.snr_db + model.gain_db, source.fit_quality / source.duty
        each.source, each.margin_db, each.reverberation = source, snr_db - _FAINT_SNR_DB, reverberation
        each.is_ambiguous = source.doa_ambiguous == 1
        if each.is_ambiguous:  # only a track in its own lobe will take it
            each.source.doa_std_deg = source.lobe_std_deg
        each.is_certain, each.is_poor_fit = snr_db > _CERTAIN_SNR_DB, fit < _POOR_FIT
        each.is_ignored = source.is_noise == 1 or (model.has_transmitter and not has_phase(source))
        if not model.track_echoes:
            each.is_ignored |= not math.isnan(source.echo_of)
            each.is_doubtful |= _may_be_late_echo(source, last, model.block_s)
        stands_out = source.amplitude > (floor and max(floor, _blend_amplitude(source, tracks)))
        each.may_be_pulse = snr_db > _FAINT_SNR_DB and fit > _GOOD_FIT and stands_out and not each.is_doubtful


@kernel
def _may_be_late_echo(source: Record, last: Table, block_s: float) -> bool:
    """Whether it fills only a part of the block, with a chirp rate that the last block had only elsewhere."""
    if source.fit_quality >= WHOLE_FIT:
        return False
    was_elsewhere = False
    for each in last:
        is_sweep = abs(each.source.chirp_rate_hz_per_s) * block_s**2 > MIN_SWEEP_BINS
        if is_sweep and not (each.is_doubtful or each.is_ignored) and are_alike_sweeps(each.source, source):
            if is_within_turn(each.source, source):
                return False
            was_elsewhere = True
    return was_elsewhere


@kernel
def _blend_amplitude(source: Record, tracks: Table) -> float:
    """The most that this source could have, if it were a tracked sweep blended with its reverberation."""
    amplitude = 0.0
    for track in tracks:
        if life.state(track.life) == life.CONFIRMED and track.latest.chirp_rate_hz_per_s:
            factor = source.chirp_rate_hz_per_s / track.latest.chirp_rate_hz_per_s
            if 1 / _ROUGH_RATE_FACTOR < factor < _ROUGH_RATE_FACTOR:
                amplitude = max(amplitude, track.latest.amplitude)
    return _BLEND_RATIO * amplitude


@shared_kernel
def is_within_turn(one: Record, other: Record) -> bool:
    """Whether one target, of unknown rate, could give these two bearings in turn."""
    reach_deg = _TURN_DEG + _TURN_STDS * math.hypot(one.doa_std_deg, other.doa_std_deg)
    return degrees_apart(one.doa_deg, other.doa_deg) < reach_deg


@kernel
def are_alike_sweeps(one: Record, other: Record) -> bool:
    if not one.chirp_rate_hz_per_s:
        return False
    error_hz_per_s = math.hypot(one.phase_std[1], other.phase_std[1]) / math.pi
    tolerance = _RATE_SHARE * abs(one.chirp_rate_hz_per_s) + _RATE_STDS * error_hz_per_s
    return abs(one.chirp_rate_hz_per_s - other.chirp_rate_hz_per_s) < tolerance

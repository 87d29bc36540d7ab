"""A dwell's samples, less the clutter and the echoes found so far."""

import math
from typing import NamedTuple

import numpy as np

from chirptrack.errors import InputError
from chirptrack.maths.dwells.kernels import echo, layout
from chirptrack.maths.dwells.kernels.echo import Complexes, Floats, Patch, Singles, Timing
from chirptrack.maths.dwells.kernels.fit import Beams, EchoFit, fit_patch, restore
from chirptrack.maths.model.dwell import Dwell
from chirptrack.maths.model.waveform import Waveform

# Polynomials along the sweeps for each Doppler cell of the clutter's band. These null its inner half deeply, and cost
# an echo at its edge under 1 dB. Clutter in the outer half is fitted as echoes are.
_POLYNOMIALS_PER_CELL, _MAX_POLYNOMIALS = 1.5, 24
# The same along a ramp, for each range cell of the leakage. It takes pi to follow a cycle.
_LEAKAGE_POLYNOMIALS = 2.6
# Those polynomials take most at the ends of a ramp, where an envelope has this many times its share.
_AT_ENDS = 6.0
# A patch spans this many cells each way. Acceleration bends the phase within a group, so it takes twice the groups.
PATCH_CELLS = 8
# Nothing below these can be trusted. The first is a share of the echoes' energy, for the series for the sine. The
# second is single precision's rounding, in a cube that is scaled to about one.
_ECHO_PRECISION, _SAMPLE_PRECISION = 1e-11, 1e-13
# A chip's RMS change of gain over a sweep, for each share of its frequency that it sweeps: a 60 GHz chip showed 0.35
# over 9 %. Below the least share of an echo's energy, a board's other faults matter more. Above the most, it is a pair.
_RIPPLE_PER_BANDWIDTH, _MIN_ENVELOPE, _MAX_ENVELOPE = 6.0, 0.01, 0.25


def plan_timing(dwell: Dwell, sample_rate_hz: float, carrier_hz: float, is_real: bool) -> tuple[Timing, int]:
    """And the first sample of each ramp that the cube holds."""
    waveform = dwell.waveform
    slope, first, stop = waveform.slope_hz_per_s, 0, dwell.ramp_snapshots(sample_rate_hz)
    if waveform.dechirped and not waveform.gated:
        # Until the farthest echo arrives, the receiver still hears the ramp before.
        stop, farthest_m = waveform.sweep_samples(sample_rate_hz), dwell.reach_m(sample_rate_hz, is_real)
        first = min(stop // 4, math.ceil(2 * min(farthest_m, dwell.range_m[1]) / dwell.speed_m_s * sample_rate_hz))
    if not (waveform.dechirped or waveform.is_sampled) and abs(waveform.bandwidth_hz) > sample_rate_hz / (1 + is_real):
        raise InputError(
            f"waveform.bandwidth_hz = {waveform.bandwidth_hz:g} is wider than the samples' band: check it and "
            "input.sample_rate_hz, or set dechirped = true if the samples are beats"
        )
    timing = Timing(
        start_hz=waveform.frequency_hz,
        slope_hz_per_s=slope,
        mixer_hz=waveform.frequency_hz if waveform.dechirped else carrier_hz,
        mixer_slope_hz_per_s=slope if waveform.dechirped else 0.0,
        sweep_s=waveform.sweep_s,
        pattern_s=dwell.pattern_s,
        starts_s=dwell.slot_starts_s - dwell.ramp_starts_s[-1] / 2,
        ramps=dwell.ramps,
        slots=dwell.slots,
        first_sample_s=first / sample_rate_hz,
        sample_rate_hz=sample_rate_hz,
        samples=stop - first,
        speed_m_s=dwell.speed_m_s,
        is_pulsed=waveform.is_pulsed,
        is_real=is_real,
        envelope_share=_envelope_share(waveform),
    )
    return timing, first


def _envelope_share(waveform: Waveform) -> float:
    share = (_RIPPLE_PER_BANDWIDTH * waveform.bandwidth_hz / waveform.middle_hz) ** 2
    return min(share, _MAX_ENVELOPE) if waveform.dechirped and share > _MIN_ENVELOPE else 0.0


class ClutterBases(NamedTuple):
    """What is taken out before any echo is sought. Both bases are orthonormal."""

    along_sweeps: Singles
    """(polynomials, sweeps); none if still echoes are wanted."""
    along_ramp: Singles
    """(polynomials, samples): in that case, each channel's offset and leakage, which are no echoes."""
    relative_band: float
    """Over the middle frequency: the range cells that an echo walks through for each of its Doppler cells."""


def plan_clutter(dwell: Dwell, timing: Timing) -> ClutterBases:
    cells = dwell.min_speed_m_s / dwell.velocity_cell_m_s
    along_sweeps = min(1 + int(_POLYNOMIALS_PER_CELL * cells + 1e-6), _MAX_POLYNOMIALS) * (cells > 0)
    if dwell.walks:  # each polynomial takes its share of every echo that walks
        along_sweeps = min(along_sweeps, max(1, dwell.sweeps // 4))
    along_ramp = round(_LEAKAGE_POLYNOMIALS * dwell.leakage_m / dwell.range_cell_m)
    along_ramp = max(1, min(along_ramp, timing.samples // 3))
    relative_band = abs(dwell.waveform.bandwidth_hz) / dwell.waveform.middle_hz
    return ClutterBases(polynomials(along_sweeps, dwell.sweeps), polynomials(along_ramp, timing.samples), relative_band)


def polynomials(count: int, length: int) -> Singles:
    legendre = np.polynomial.legendre.legvander(np.linspace(-1, 1, length), max(0, count - 1))
    return np.linalg.qr(legendre)[0].T[:count].astype(np.float32, order="C")


class Residual:
    """Owns a cube, (2, ramps, receivers, samples). A blanked sample is zero in it, and is left out of every fit."""

    def __init__(self, cube: Singles, timing: Timing, clutter: ClutterBases, kept: Singles | None = None) -> None:
        self.cube, self.timing = cube, timing
        self.sweeps = timing.ramps // timing.slots
        self._blanked_fraction = 0.0 if kept is None else 1 - float(kept.mean())
        self._kept = np.ones((1, timing.samples), np.float32) if kept is None else kept
        self._clutter, self._leakage, self._relative_band = clutter
        self._clutter_inverse: Singles | None = None
        if kept is not None:
            cube *= kept[:, None]
            self._clutter_inverse = self._gapped_inverse()
        self.remove_clutter()
        self.precision = _SAMPLE_PRECISION + _ECHO_PRECISION * float(np.vdot(cube, cube))
        """No noise power is taken to be below this."""

    def remove_clutter(self) -> None:
        """Call it again after subtracting echoes, as a little of each went with the clutter before."""
        basis, slots = self._clutter, self.timing.slots
        if not len(basis):
            self._remove_leakage()
            return
        weights = (basis @ self.cube.reshape(2, self.sweeps, -1)).reshape(2, len(basis), -1, self.timing.samples)
        if self._clutter_inverse is not None:
            by_turn = weights.reshape(2, len(basis), slots, -1, self.timing.samples).transpose(2, 4, 1, 0, 3)
            by_turn[...] = (self._clutter_inverse @ by_turn.reshape(*by_turn.shape[:3], -1)).reshape(by_turn.shape)
        layout.take_away(self.cube, self._kept, basis, weights)

    def clutter_overlap(self, cells: Floats) -> Floats:
        """The share of each echo that goes with the clutter or the leakage. `cells` is (echoes, 2): range, Doppler."""
        shares = _share_within(self._clutter, cells[:, 1])
        if self.timing.is_pulsed:  # what walks is in other cells after each pulse, so along the sweeps it is like noise
            walks = np.clip(np.abs(cells[:, 1]) * self._relative_band - 1, 0, 1)
            shares += walks * (len(self._clutter) / self.sweeps - shares)
        return shares + self.leakage_overlap(cells)

    def leakage_overlap(self, cells: Floats) -> Floats:
        if len(self._clutter) or len(self._leakage) == 1:
            return np.zeros(len(cells))
        shares = _share_within(self._leakage, cells[:, 0]) * np.sinc(cells[:, 1]) ** 2
        return np.minimum(1, shares * _AT_ENDS) if self.timing.envelope_share else shares

    def whole(self) -> Singles:
        """The cube, with every subtraction done."""
        return self.cube

    def fit(self, start: Floats, before: EchoFit | None, resolutions: Floats, beams: Beams, noise: float) -> EchoFit:
        """One echo. `before` is what was subtracted of it at `start`, and `resolutions` has one for each term."""
        gains = np.zeros(beams.wavefronts.shape[1], complex) if before is None else before.gains
        patch = self.patch(start, order=len(resolutions) - 1)
        if before is not None:
            restore(self.timing, patch, start, gains, before.envelope, beams.delays_s[before.beam])
        return fit_patch(self.timing, patch, start, gains, resolutions, beams, noise)

    def patch(self, motion: Floats, order: int) -> Patch:
        groups = min(self.sweeps, PATCH_CELLS * (2 if order > 1 else 1))
        return echo.correlate(self.cube, self._kept, self.timing, motion, groups, PATCH_CELLS)

    def subtract(self, motion: Floats, gains: Complexes, envelope: Complexes, delays_s: Floats) -> None:
        echo.subtract(self.cube, self._kept, self.timing, motion, gains, envelope, delays_s)

    def _remove_leakage(self) -> None:
        shape = -1, self.timing.slots, 1, self.timing.samples
        cube = self.cube.reshape(2, self.sweeps, self.timing.slots, *self.cube.shape[2:])
        kept = self._kept.reshape(shape) if self._blanked_fraction else np.float32(1)
        means = cube.mean(1, keepdims=True) @ self._leakage.T @ self._leakage
        cube -= means / np.float32(1 - self._blanked_fraction) * kept

    def _gapped_inverse(self) -> Singles:
        """(slots, samples, polynomials, polynomials): over gaps the basis is no longer orthonormal."""
        basis, kept = self._clutter.astype(float), self._kept.reshape(self.sweeps, -1)
        products = (basis[:, None] * basis).reshape(-1, self.sweeps)
        grams = (products @ kept).T.reshape(self.timing.slots, self.timing.samples, len(basis), len(basis))
        return np.linalg.inv(grams + 1e-6 * np.eye(len(basis))).astype(np.float32)


def _share_within(basis: Singles, cycles: Floats) -> Floats:
    """Of a tone with each number of cycles along the basis."""
    length = basis.shape[1]
    return (np.abs(basis @ np.exp(2j * np.pi / length * np.outer(np.arange(length), cycles))) ** 2).sum(0) / length

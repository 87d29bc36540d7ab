"""A dwell's samples, less the clutter and the echoes found so far."""

import math

import numpy as np

from chirptrack.errors import InputError
from chirptrack.maths.model.dwell import Dwell
from chirptrack.maths.radar.kernels import echo, layout
from chirptrack.maths.radar.kernels.echo import Complexes, Floats, Patch, Singles, Timing

# Polynomials along the sweeps for each Doppler cell of the clutter's band. These null its inner half deeply, and cost
# an echo at its edge under 1 dB. Clutter in the outer half is fitted as echoes are.
_POLYNOMIALS_PER_CELL, _MAX_POLYNOMIALS = 1.5, 24
# A patch spans this many cells each way. Acceleration bends the phase within a group, so it takes twice the groups.
PATCH_CELLS = 8
# Nothing below these can be trusted. The first is a share of the echoes' energy, for the series for the sine. The
# second is single precision's rounding, in a cube that is scaled to about one.
_ECHO_PRECISION, _SAMPLE_PRECISION = 1e-11, 1e-13


def plan_timing(dwell: Dwell, sample_rate_hz: float, carrier_hz: float, is_real: bool) -> tuple[Timing, int]:
    """And the first sample of each ramp that the cube holds."""
    waveform = dwell.waveform
    slope, first, stop = waveform.slope_hz_per_s, 0, dwell.ramp_snapshots(sample_rate_hz)
    if waveform.dechirped and not waveform.gated:
        # Until the farthest echo arrives, the receiver still hears the ramp before.
        stop, farthest_m = waveform.sweep_samples(sample_rate_hz), dwell.reach_m(sample_rate_hz, is_real)
        first = min(stop // 4, math.ceil(2 * min(farthest_m, dwell.range_m[1]) / dwell.speed_m_s * sample_rate_hz))
    if not waveform.dechirped and abs(waveform.bandwidth_hz) > sample_rate_hz / (1 + is_real):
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
        interval_s=waveform.interval_s,
        ramps=dwell.ramps,
        transmitters=dwell.transmitters,
        first_sample_s=first / sample_rate_hz,
        sample_rate_hz=sample_rate_hz,
        samples=stop - first,
        speed_m_s=dwell.speed_m_s,
        is_pulsed=not waveform.dechirped,
        is_real=is_real,
    )
    return timing, first


def clutter_basis(dwell: Dwell) -> Singles:
    """(polynomials, sweeps), orthonormal; none if still echoes are wanted."""
    count = 1 + int(_POLYNOMIALS_PER_CELL * dwell.min_speed_m_s / dwell.velocity_cell_m_s + 1e-6)
    legendre = np.polynomial.legendre.legvander(np.linspace(-1, 1, dwell.sweeps), min(count, _MAX_POLYNOMIALS) - 1)
    return np.linalg.qr(legendre)[0].T[: None if dwell.min_speed_m_s else 0].astype(np.float32, order="C")


class Residual:
    """Owns a cube, (2, ramps, receivers, samples). A blanked sample is zero in it, and is left out of every fit."""

    def __init__(self, cube: Singles, timing: Timing, clutter: Singles, kept: Singles | None = None) -> None:
        self.cube, self.timing = cube, timing
        self.sweeps = timing.ramps // timing.transmitters
        self._blanked_fraction = 0.0 if kept is None else 1 - float(kept.mean())
        self._kept = np.ones((1, timing.samples), np.float32) if kept is None else kept
        self._clutter = clutter
        self._clutter_inverse: Singles | None = None
        if kept is not None:
            cube *= kept[:, None]
            self._clutter_inverse = self._gapped_inverse()
        self.remove_clutter()
        self.precision = _SAMPLE_PRECISION + _ECHO_PRECISION * float(np.vdot(cube, cube))
        """No noise power is taken to be below this."""

    def remove_clutter(self) -> None:
        """Call it again after subtracting echoes, as a little of each went with the clutter before."""
        basis, transmitters = self._clutter, self.timing.transmitters
        if not len(basis):
            self._remove_offsets()
            return
        weights = (basis @ self.cube.reshape(2, self.sweeps, -1)).reshape(2, len(basis), -1, self.timing.samples)
        if self._clutter_inverse is not None:
            by_turn = weights.reshape(2, len(basis), transmitters, -1, self.timing.samples).transpose(2, 4, 1, 0, 3)
            by_turn[...] = (self._clutter_inverse @ by_turn.reshape(*by_turn.shape[:3], -1)).reshape(by_turn.shape)
        layout.take_away(self.cube, self._kept, basis, weights)

    def clutter_overlap(self, doppler_cells: Floats) -> Floats:
        """The share of an echo with each Doppler shift that goes with the clutter."""
        tones = np.exp(2j * np.pi / self.sweeps * np.outer(np.arange(self.sweeps), doppler_cells))
        return (np.abs(self._clutter @ tones) ** 2).sum(0) / self.sweeps

    def patch(self, motion: Floats, order: int) -> Patch:
        groups = min(self.sweeps, PATCH_CELLS * (2 if order > 1 else 1))
        return echo.correlate(self.cube, self._kept, self.timing, motion, groups, PATCH_CELLS)

    def subtract(self, motion: Floats, gains: Complexes, delays_s: Floats) -> None:
        echo.subtract(self.cube, self._kept, self.timing, motion, gains, delays_s)

    def _remove_offsets(self) -> None:
        """Each channel's DC offset, which is no echo even where still ones are wanted."""
        shape = -1, self.timing.transmitters, 1, self.timing.samples
        cube = self.cube.reshape(2, self.sweeps, self.timing.transmitters, *self.cube.shape[2:])
        kept = self._kept.reshape(shape) if self._blanked_fraction else np.float32(1)
        means = cube.mean(1, keepdims=True).mean(4, keepdims=True)
        cube -= means / np.float32(1 - self._blanked_fraction) * kept

    def _gapped_inverse(self) -> Singles:
        """(transmitters, samples, polynomials, polynomials): over gaps the basis is no longer orthonormal."""
        basis, kept = self._clutter.astype(float), self._kept.reshape(self.sweeps, -1)
        products = (basis[:, None] * basis).reshape(-1, self.sweeps)
        grams = (products @ kept).T.reshape(self.timing.transmitters, self.timing.samples, len(basis), len(basis))
        return np.linalg.inv(grams + 1e-6 * np.eye(len(basis))).astype(np.float32)

"""The signal model for blocks of one size, in the kernels' units (see kernels/__init__.py)."""

import math
from typing import NamedTuple

import numpy as np

from chirptrack.errors import InputError
from chirptrack.estimation.arrays import Floats
from chirptrack.estimation.kernels import fitting, tracks
from chirptrack.estimation.kernels.fitting import ENVELOPE
from chirptrack.estimation.kernels.numerics import TERMS
from chirptrack.model.array import Array

NO_SOURCES = np.empty((0, ENVELOPE + 1))
_NO_TONE = np.empty((2, 0))

# A fit has converged when a step would gain less than this many noise powers: 0.06 standard deviations are left.
FINE = 2e-3
# Enough to compare candidates.
COARSE = 0.3


class Fit(NamedTuple):
    """Sources at a minimum of the squared error."""

    sources: Floats
    """(sources, 8)."""
    amplitudes: Floats
    """(sources, 3): real, imaginary and the energy that the source explains."""
    residual: Floats
    """Planar (2, sensors, snapshots)."""
    cost: float
    """The residual's energy."""
    normal: Floats
    """Lower triangle of the Gauss-Newton matrix; see kernels.fitting.linearise."""

    def energies(self) -> list[float]:
        return self.amplitudes[:, 2].tolist()

    def amplitude(self, index: int) -> complex:
        return complex(*self.amplitudes[index, :2])


class BlockModel:
    """An array, a band and a block size: everything that turns parameters into samples."""

    def __init__(self, array: Array, sample_rate_hz: float, carrier_hz: float, order: int, snapshots: int) -> None:
        self.array, self.order, self.snapshots = array, order, snapshots
        self.channels, self.samples = array.sensors, array.sensors * snapshots
        self.half_block_s = snapshots / 2 / sample_rate_hz
        self.carrier = 2 * math.pi * carrier_hz * self.half_block_s
        self.band = math.pi * snapshots
        """The sample rate as a frequency. A Fourier bin is pi."""

        travel = array.positions_m.T[:2] / array.speed_m_s / self.half_block_s
        self.centroid = np.ascontiguousarray(travel.mean(1, keepdims=True))
        self.sensors = np.ascontiguousarray(travel - self.centroid)
        if (reach := float(np.hypot(*self.sensors).max())) > 0.5:
            raise InputError(
                f"snapshots = {snapshots}: a wave needs {reach * snapshots:.0f} snapshots to cross the array; use "
                "blocks at least twice as long as that, or check speed_m_s and the positions"
            )
        self.times = (np.arange(snapshots) - snapshots // 2) / (snapshots / 2)
        self.powers = self.times ** np.arange(2 * TERMS - 1)[:, None]
        self.geometry: tuple[Floats, Floats, float] = self.powers, self.sensors, self.carrier
        self.power_sums = np.vstack([np.zeros(len(self.powers)), np.cumsum(self.powers.T, 0)])
        self.angles_rad = _distinct_angles_rad(array)
        """The angles that the array can tell apart, whatever the field of view."""
        self.units = np.r_[180 / math.pi, self.half_block_s ** -np.arange(1.0, order + 1)]
        """What turns a source's parameters into degrees and rad/s**k."""
        self.misfit_bins = 8 if snapshots >= 128 else 4
        """How many Fourier bins to each side of a track count as the source's own."""
        self.tone = _NO_TONE
        """Planar (2, snapshots) once a DC spike has been found. Every fit then has it too."""
        self._envelopes, self._envelopes_kept = np.ones((1, snapshots)), 1
        self._responses = np.empty((1, 2, array.sensors, snapshots))

    def fit(self, data: Floats, start: Floats, tolerance: float = FINE, steps: int = 60) -> Fit:
        """Descend from start (sources, 8). With no steps, only the amplitudes are fitted."""
        if len(start) > len(self._responses):
            self._responses = np.empty((len(start), *data.shape))
        extras = self._envelopes, self.tone, self._responses
        return Fit(
            *fitting.descend(data, start, self.order, *self.geometry, *self.angles_rad, steps, tolerance, *extras)
        )

    def envelope(self, source: Floats) -> Floats:
        return self._envelopes[int(source[ENVELOPE])]

    def keep_envelope(self, envelope: Floats) -> int:
        """The row by which a source can name this envelope, until `start_block`."""
        if self._envelopes_kept == len(self._envelopes):
            self._envelopes = np.vstack([self._envelopes, self._envelopes])
        self._envelopes[self._envelopes_kept] = envelope / np.sqrt(np.mean(envelope**2))
        self._envelopes_kept += 1
        return self._envelopes_kept - 1

    def start_block(self) -> None:
        """Forget the last block's envelopes and spike."""
        self._envelopes_kept, self.tone = 1, _NO_TONE

    def noise_level(self, fit: Fit) -> float:
        """The residual's power, allowing for what the fit took out of it."""
        spent = len(fit.sources) * (self.order + 3) / 2
        return max(fit.cost / max(self.samples - spent, 1), fitting.NOISE_FLOOR)

    def power(self, data: Floats) -> float:
        return max(fitting.energy_of(data) / self.samples, fitting.NOISE_FLOOR)

    def closeness(self, sources: Floats) -> Floats:
        """See kernels.tracks.closeness."""
        return tracks.closeness(sources, math.pi * self.misfit_bins, self.band, self.sensors, self.carrier)

    def response(self, source: Floats) -> np.ndarray:
        """Complex (sensors, snapshots), of constant amplitude."""
        out = np.empty((2, self.channels, self.snapshots))
        fitting.respond(source, *self.geometry, out)
        return out[0] + 1j * out[1]

    def restore(self, fit: Fit, indices: list[int]) -> Floats:
        """The residual with these sources put back."""
        signal = sum(fit.amplitude(i) * self.envelope(fit.sources[i]) * self.response(fit.sources[i]) for i in indices)
        return fit.residual + planar(np.asarray(signal))

    def corridors(self, residual: Floats, source: Floats) -> list[list[float]]:
        """See kernels.tracks.corridor_levels."""
        return tracks.corridor_levels(residual, source, *self.geometry).tolist()

    def kinship(self, residual: Floats, source: Floats, others: Floats, bins: float = 0) -> list[list[float]]:
        """See kernels.tracks.kinship. The corridor reaches this many bins each way, or `misfit_bins`."""
        corridor = math.pi * (bins or self.misfit_bins)
        return tracks.kinship(residual, source, others, self._envelopes, corridor, *self.geometry).tolist()


def source_at(angle_rad: float, waveform: Floats) -> Floats:
    """(1, 8): one source of constant amplitude."""
    source = np.zeros((1, ENVELOPE + 1))
    source[0, :TERMS], source[0, 0] = waveform, angle_rad
    return source


def planar(samples: np.ndarray) -> Floats:
    return np.stack([samples.real, samples.imag])


def _distinct_angles_rad(array: Array) -> tuple[float, float]:
    if array.broadside_deg is None:
        return -math.inf, math.inf
    middle_deg = sum(array.field_of_view_deg) / 2
    facing_deg = array.broadside_deg + 180 * round((middle_deg - array.broadside_deg) / 180)
    return math.radians(facing_deg - 90), math.radians(facing_deg + 90)

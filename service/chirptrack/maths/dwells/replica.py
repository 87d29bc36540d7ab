"""Fitting and subtracting the echoes of a waveform that is known by its samples."""

import math

import numpy as np
from numpy.typing import NDArray

from chirptrack.maths.dwells.kernels.echo import Complexes, Floats, Singles, Timing
from chirptrack.maths.dwells.kernels.fit import Beams, EchoFit, fit_gains
from chirptrack.maths.dwells.kernels.replica import Pieces, Replica, correlate_replica, subtract_replica
from chirptrack.maths.dwells.residual import PATCH_CELLS, ClutterBases, Residual

# Steps are in radians of RMS phase, as in kernels/fit.py. One pass holds the echo's slope, which serves so far.
_ITERATIONS, _LONGEST_STEP_RAD, _SLOPE_REACH_RAD = 6, 0.6, 0.8
# The last step gains less than this share of the noise power, which is a third of an error bar.
_CONVERGED = 0.05
# The dwell is read again while its slope leaves this much of an echo, unless that is too faint to be one. Both are in
# units of the noise power.
_MAX_PASSES, _TOLERATED, _FAINT = 5, 0.3, 12.0
# Few ramps measure velocity partly by the phase within each. So a lone one is summed in this many pieces.
_LONE_PIECES = 512
# Across the array, an echo's delay is taken to be one while it differs by less than this share of a sample.
_SHARED_SAMPLES = 0.03
_TAYLOR = np.array([1, 1, 1 / 2, 1 / 6])


def replica_of(samples: NDArray[np.complexfloating], origin: int, stride: int) -> Replica:
    return Replica(np.array([samples.real, samples.imag], np.float32), origin, stride)


class ReplicaResidual(Residual):
    """For one transmitter, and complex samples."""

    def __init__(
        self, replica: Replica, cube: Singles, timing: Timing, clutter: ClutterBases, kept: Singles | None = None
    ) -> None:
        self._replica, self._parts = replica, max(1, _LONE_PIECES // timing.ramps**2)
        super().__init__(cube, timing, clutter, kept)

    def fit(self, start: Floats, before: EchoFit | None, resolutions: Floats, beams: Beams, noise: float) -> EchoFit:
        delays_s = np.zeros(1) if before is None else self._distinct(beams.delays_s[before.beam])
        subtracted = np.zeros(self.cube.shape[2], complex) if before is None else before.gains
        for _ in range(_MAX_PASSES):
            pieces = correlate_replica(self.cube, self._kept, self.timing, self._replica, start, delays_s, self._parts)
            near = _Neighbourhood(pieces, self.timing, resolutions)
            fit, left = near.fit(start, subtracted, beams, noise)
            used_s, delays_s, start = delays_s, self._distinct(beams.delays_s[fit.beam]), fit.motion
            is_done = left * fit.energy < _TOLERATED * noise and np.array_equal(used_s, delays_s)
            # An echo that was subtracted can be put back only where it was. The joint fit will come round again.
            if is_done or before is not None or fit.energy < _FAINT * noise:
                break
        return fit

    def subtract(self, motion: Floats, gains: Complexes, envelope: Complexes, delays_s: Floats) -> None:
        subtract_replica(self.cube, self._kept, self.timing, self._replica, motion, self._distinct(delays_s), gains)

    def _distinct(self, delays_s: Floats) -> Floats:
        """Each receiver's, or a single one if one echo will do for all."""
        return delays_s if np.ptp(delays_s) * self.timing.sample_rate_hz > _SHARED_SAMPLES else np.zeros(1)


class _Neighbourhood:
    """The dwell, and the echoes near the one that it was correlated with.

    Each is (2, pieces): its part along that echo in each piece, and along what the echo's slope adds to that. The noise
    is white in these coordinates, so a fit is plain least squares.
    """

    def __init__(self, pieces: Pieces, timing: Timing, resolutions: Floats) -> None:
        self._resolutions, self._rate_hz, self._mixer_hz = resolutions, timing.sample_rate_hz, timing.mixer_hz
        norms = np.sqrt(pieces.energies[0] + 1e-30)
        along = pieces.overlaps / norms
        beyond = pieces.energies[1] - np.abs(along) ** 2
        across = np.sqrt(np.where(beyond > 1e-4 * pieces.energies[1], beyond, 0))  # less is rounding
        first = pieces.sums[:, 0] / norms
        second = (pieces.sums[:, 1] - along.conj() * first) / np.where(across > 0, across, np.inf)
        self._values, self._samples = np.stack([first, second], 1), float(norms @ norms)
        turning = pieces.overlaps.sum() / self._samples
        self._middle_hz = timing.mixer_hz + turning.imag / math.tau * timing.sample_rate_hz
        self._echo, self._slope = np.array([norms, 0 * norms], complex), np.array([along - turning * norms, across])
        terms = np.arange(len(resolutions))[:, None]
        self._delays_s = 2 / timing.speed_m_s * (resolutions[terms] * _TAYLOR[terms]) * pieces.time_s**terms
        """(terms, pieces): what one cell of each term of the motion adds."""
        self._sweeps = timing.ramps

    def fit(self, start: Floats, before: Complexes, beams: Beams, noise: float) -> tuple[EchoFit, float]:
        """And the share of the echo that may be amiss, for its distance from `start`. `before` was subtracted there."""
        values = (self._values + before[:, None, None] * self._echo).reshape(len(before), -1)
        _, gains, energy = fit_gains(values @ self._echo.ravel().conj(), self._samples, beams, noise)
        beamed, cells = gains.conj() @ values, np.zeros(len(self._resolutions))
        echo, changes = self._moved(cells)
        information = (changes.conj() @ changes.T).real + 1e-12 * np.eye(len(cells))
        inverse = np.linalg.inv(information)
        for _ in range(_ITERATIONS):
            step = inverse @ (changes.conj() @ beamed / (np.vdot(echo, beamed) + 1e-300)).real
            step_rad = math.sqrt(abs(step @ information @ step))
            cells += step * min(1, _LONGEST_STEP_RAD / (step_rad + 1e-300))
            echo, changes = self._moved(cells)
            if step_rad**2 * energy < _CONVERGED * noise or self._shift_rad(cells) > _SLOPE_REACH_RAD:
                break

        measured, (motion, covariance) = values @ echo.conj(), (start.copy(), np.zeros((4, 4)))
        beam, gains, energy = fit_gains(measured * math.sqrt(self._samples), self._samples, beams, noise)
        motion[: len(cells)] += cells * self._resolutions
        covariance[: len(cells), : len(cells)] = inverse / 2 * np.outer(self._resolutions, self._resolutions)
        moved_rad2, (patch, shares) = float(cells @ information @ cells), self._patch(values, echo, changes[0])
        in_beam = np.tensordot(gains.conj() / (np.linalg.norm(gains) + 1e-300), patch, 1)
        fit = EchoFit(
            motion=motion,
            gains=gains,
            envelope=np.zeros((len(gains), 0), complex),
            measured=measured,
            beam=beam,
            beam_energy=abs(np.vdot(beams.wavefronts[beam], measured)) ** 2,
            energy=energy,
            patch_energy=float(np.vdot(patch, patch).real),
            patch_cells=in_beam.size,
            misfit=max(0.0, np.vdot(in_beam, in_beam).real - abs(in_beam[0] @ shares) ** 2) / (in_beam.size - 1),
            tapered=_tapered(in_beam[0], shares) if self._sweeps >= PATCH_CELLS else 1.0,
            samples=self._samples,
            change=energy * moved_rad2 + float(np.sum(np.abs(gains - before) ** 2)) * self._samples,
            covariance=covariance,
        )
        return fit, self._shift_rad(cells) ** 4 + moved_rad2 / self._echo.shape[1] ** 2

    def _moved(self, cells: Floats) -> tuple[Complexes, Complexes]:
        """The echo, with unit norm, and those parts of its derivatives that no gain can absorb."""
        delays_s = cells @ self._delays_s
        turned = np.exp(-2j * np.pi * (self._middle_hz * delays_s - self._mixer_hz * cells[0] * self._delays_s[0, 0]))
        slope = self._rate_hz * turned * self._slope
        echo = turned * self._echo - delays_s * slope
        norm = np.linalg.norm(echo)
        changes = (self._delays_s[:, None] * (-2j * np.pi * self._middle_hz * echo - slope)).reshape(len(cells), -1)
        unit, changes = echo.ravel() / norm, changes / norm
        return unit, changes - np.outer(changes @ unit.conj(), unit)

    def _shift_rad(self, cells: Floats) -> float:
        """The RMS phase across the band that a change of motion makes."""
        return float(np.linalg.norm(cells @ self._delays_s * self._slope)) * self._rate_hz / math.sqrt(self._samples)

    def _patch(self, values: Complexes, echo: Complexes, by_range: Complexes) -> tuple[Complexes, Floats]:
        """(channels, 2, groups): the dwell along the echo, and along its change with range, in groups of pieces.

        With it comes the echo's own norm in each group.
        """
        pieces = self._echo.shape[1]
        groups = min(pieces, PATCH_CELLS)
        group = np.tile(np.arange(pieces) * groups // pieces, 2) == np.arange(groups)[:, None]
        echoes, shares = _normalised(group * echo)
        changes = group * by_range
        changes = _normalised(changes - echoes * (echoes.conj() * changes).sum(1, keepdims=True))[0]
        return np.stack([values @ echoes.conj().T, values @ changes.conj().T], 1), shares


def _normalised(rows: Complexes) -> tuple[Complexes, Floats]:
    norms = np.linalg.norm(rows, axis=1)
    return rows / (norms[:, None] + 1e-12 * norms.max() + 1e-300), norms


def _tapered(values: Complexes, shares: Floats) -> float:
    """The echo's amplitude under a Hann window along the dwell, over that without."""
    weights = shares * np.sin(np.pi * (np.arange(len(shares)) + 0.5) / len(shares)) ** 2
    return float((values @ weights / (shares @ weights + 1e-300) / (values @ shares + 1e-300)).real)

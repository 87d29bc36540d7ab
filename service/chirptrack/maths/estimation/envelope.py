"""Sources whose amplitude changes within the block: pulses, ripple and fading.

Seen against its own phase, a modulated source leaves a residual that is in phase with it. Noise and other sources
leave as much in quadrature, so the quadrature part says how much of the in-phase part to believe.
"""

from collections.abc import Iterable

import numpy as np
from msgspec.structs import replace

from chirptrack.maths.estimation.arrays import Floats
from chirptrack.maths.estimation.components import Component, replacing
from chirptrack.maths.estimation.corridors import stands_out
from chirptrack.maths.estimation.fit import COARSE, Fit, best
from chirptrack.maths.estimation.kernels import ridges

_IN_PHASE_OVER_QUADRATURE = 3.0
# A fit takes a few slow terms out of the quadrature part, so the modulation must stand well clear of the noise too.
_DEVIATIONS = 4.5
# The envelope and the phase are estimated in turn, until a turn gains fewer noise powers than this.
_MAX_TURNS, _WORTH_A_TURN = 6, 3.0
# A cosine term is judged with this many neighbours, and must have this many times the noise's energy.
_SMOOTHING_TERMS, _TERM_OVER_NOISE = 5, 4.0


def shaped(fit: Fit, indices: Iterable[int]) -> Fit:
    """The fit with an envelope for those of these sources whose amplitude changes; the same fit if none does."""
    for index in indices:
        if _is_modulated(fit, index) and fit.block.budget.allows_more():
            fit = as_pulse(fit, index)
    return fit


def with_envelope(component: Component, envelope: Floats) -> Component:
    return replace(component, envelope=envelope / np.sqrt(np.mean(envelope**2)))


def slow_part(samples: np.ndarray, bins: int) -> np.ndarray:
    """What dechirped samples (sensors, snapshots) hold within this many Fourier bins of their ridge."""
    spectrum = np.fft.fft(np.hstack([samples, samples[:, ::-1]]))  # mirrored, so that the ends do not ring
    spectrum[:, 2 * bins : 1 - 2 * bins] = 0
    return np.fft.ifft(spectrum)[:, : samples.shape[1]]


def _is_modulated(fit: Fit, index: int) -> bool:
    return any(
        in_phase > _IN_PHASE_OVER_QUADRATURE * quadrature
        and stands_out(2 * in_phase / fit.level, runs / 2, _DEVIATIONS)
        for runs, in_phase, quadrature in ridges.run_levels(fit.own_beam(index)).tolist()
    )


def as_pulse(fit: Fit, index: int) -> Fit:
    """The fit with an envelope for this source."""
    for _ in range(_MAX_TURNS):
        component, (in_phase, quadrature) = fit.components[index], fit.own_beam(index)
        height = abs(component.amplitude) * np.sqrt(fit.model.channels)
        envelope = _denoised(in_phase + height * fit.model.envelope(component), quadrature)
        if not envelope.any():
            break
        start, cost = replacing(fit.components, {index: with_envelope(component, envelope)}), fit.cost
        fit = best(fit, fit.refit(start, COARSE, 8))
        if cost - fit.cost < _WORTH_A_TURN * fit.level:
            break
    return fit.refit(fit.components)


def _denoised(in_phase: Floats, quadrature: Floats) -> Floats:
    """The cosine terms of in_phase that stand above their like in quadrature, cut to zero where only noise is left."""
    parts, smoothing = np.array([in_phase, quadrature]), np.ones(_SMOOTHING_TERMS) / _SMOOTHING_TERMS
    terms, others = np.fft.rfft(np.hstack([parts, parts[:, ::-1]]))  # mirrored, so that the ends do not ring
    energy, rival = (np.convolve(np.abs(values) ** 2 / parts.size, smoothing, "same") for values in (terms, others))
    noise = 1.1 * np.median(rival)  # not the whole residual's, which may be mostly mismatch outside this beam
    kept = energy > np.maximum(_IN_PHASE_OVER_QUADRATURE * rival, _TERM_OVER_NOISE * noise)
    kept[0] = True
    envelope = np.fft.irfft(terms * kept)[: len(in_phase)]
    return np.where(envelope > 3 * np.sqrt(noise * kept.mean()), envelope, 0.0)

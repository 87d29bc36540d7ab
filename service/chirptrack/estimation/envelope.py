"""Sources whose amplitude changes within the block: pulses, ripple and fading.

Seen against its own phase, a modulated source leaves a residual that is in phase with it. Noise and other sources
leave as much in quadrature, so the quadrature part says how much of the in-phase part to believe.
"""

import numpy as np

from chirptrack.estimation import levels
from chirptrack.estimation.arrays import Floats
from chirptrack.estimation.block_model import COARSE, ENVELOPE, BlockModel, Fit
from chirptrack.estimation.kernels import tracks

_IN_PHASE_OVER_QUADRATURE = 3.0
# A fit takes a few slow terms out of the quadrature part, so the modulation must stand well clear of the noise too.
_DEVIATIONS = 4.5
_ALTERNATIONS = 6


def is_modulated(model: BlockModel, fit: Fit, index: int) -> bool:
    noise = model.noise_level(fit) / 2
    for runs, in_phase, quadrature in tracks.run_levels(_against(model, fit, index)).tolist():
        if in_phase > _IN_PHASE_OVER_QUADRATURE * quadrature and levels.stands_out(
            in_phase / noise, runs / 2, _DEVIATIONS
        ):
            return True
    return False


def shaped(model: BlockModel, data: Floats, fit: Fit, index: int) -> Fit:
    """The fit with an envelope for one source, estimated in turn with the phase that it weights."""
    for _ in range(_ALTERNATIONS):
        in_phase, quadrature = _against(model, fit, index)
        level = abs(fit.amplitude(index)) * np.sqrt(model.channels)
        envelope = _denoised(in_phase + level * model.envelope(fit.sources[index]), quadrature)
        if not envelope.any():
            break
        start = fit.sources.copy()
        start[index, ENVELOPE] = model.keep_envelope(envelope)
        trial = model.fit(data, start, COARSE, 8)
        gain = fit.cost - trial.cost
        if gain > 0:
            fit = trial
        if gain < 3 * model.noise_level(fit):
            break
    return model.fit(data, fit.sources)


def steady(sources: Floats, indices: list[int]) -> Floats:
    """A copy in which these sources have a constant amplitude."""
    sources = sources.copy()
    sources[indices, ENVELOPE] = 0
    return sources


def _against(model: BlockModel, fit: Fit, index: int) -> Floats:
    return tracks.own_beam(fit.residual, fit.sources[index], fit.amplitudes[index], *model.geometry)


def _denoised(in_phase: Floats, quadrature: Floats) -> Floats:
    """The cosine terms of in_phase that stand above their like in quadrature, cut to zero where only noise is left."""
    parts = np.array([in_phase, quadrature])
    terms, others = np.fft.rfft(np.hstack([parts, parts[:, ::-1]]))  # mirrored, so that the ends do not ring
    energy, rival = (
        np.convolve(np.abs(values) ** 2 / parts.size, np.ones(5) / 5, "same") for values in (terms, others)
    )
    noise = 1.1 * np.median(rival)  # not the whole residual's, which may be mostly mismatch outside this beam
    kept = energy > np.maximum(_IN_PHASE_OVER_QUADRATURE * rival, 4 * noise)
    kept[0] = True
    envelope = np.fft.irfft(terms * kept)[: len(in_phase)]
    return np.where(envelope > 3 * np.sqrt(noise * kept.mean()), envelope, 0.0)

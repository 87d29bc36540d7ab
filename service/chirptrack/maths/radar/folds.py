"""Unfolding a velocity within one dwell, by the echo's walk through range and its phase between the transmitters."""

import math

import numpy as np

from chirptrack.maths.model.dwell import Dwell
from chirptrack.maths.radar.joint_fit import JointFit
from chirptrack.maths.radar.kernels.echo import Floats
from chirptrack.maths.radar.kernels.fit import Fit

# A folded velocity must beat a slower one by this many times the noise, and by this share of the echo or else by half
# of what the slower one leaves.
_FOLD_EVIDENCE, _FOLD_SHARE = 4.0, 0.3
# It must also make this much of the echo one plane wave, as an uncalibrated board fits some fold better by chance.
_FOLD_PLANE_SHARE = 0.8
# Noise alone leaves this many standard deviations in a patch once in a thousand times.
_LEFT_DEVIATIONS = 3.0


def fit_best_fold(joint: JointFit, dwell: Dwell, start: Floats, noise: float) -> Fit:
    """Fit a peak of the map, at whichever of the velocities that it may stand for suits the dwell best."""
    best, best_fold = joint.fit(start, noise), 0
    if abs(start[1]) < dwell.velocity_cell_m_s:
        return best  # still echoes are far too many to give each that chance
    values = best.patch_cells * len(best.gains)
    for fold, motion in _aliases(dwell, start):
        left = best.patch_energy - best.beam_energy - noise * values
        # A plane wave has the right phase between the turns, so only a walk can be amiss, and that would leave some.
        if _is_plane(best, noise) and (
            (fold - best_fold) % dwell.transmitters or left < _LEFT_DEVIATIONS * math.sqrt(values) * noise
        ):
            continue
        fit = joint.fit(motion, noise)
        needed = max(_FOLD_EVIDENCE * noise, min(_FOLD_SHARE * best.beam_energy, left / 2))
        if fit.beam_energy - best.beam_energy > needed and _is_plane(fit, noise):
            best, best_fold = fit, fold
    return best


def _is_plane(fit: Fit, noise: float) -> bool:
    above_noise = np.vdot(fit.measured, fit.measured).real - (len(fit.gains) - 1) * noise
    return bool(fit.beam_energy > _FOLD_PLANE_SHARE * above_noise)


def _aliases(dwell: Dwell, motion: Floats) -> list[tuple[int, Floats]]:
    """The other folds within the speed limit, slowest first, and the motion that puts each in the map's same cell."""
    step = 2 * dwell.unambiguous_velocity_m_s * np.array([-dwell.coupling_s, 1, 0, 0])
    aliases = [(fold, motion + fold * step) for fold in range(-dwell.folds, dwell.folds + 1) if fold]
    return sorted(
        (each for each in aliases if abs(each[1][1]) <= dwell.max_speed_m_s), key=lambda each: abs(each[1][1])
    )

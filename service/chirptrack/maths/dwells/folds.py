"""Unfolding a velocity within one dwell, by the echo's walk through range and its phase between the transmitters."""

import math

import numpy as np
from numpy.typing import NDArray

from chirptrack.maths.detections import Table
from chirptrack.maths.dwells.joint_fit import JointFit
from chirptrack.maths.dwells.kernels.echo import Floats
from chirptrack.maths.dwells.kernels.fit import EchoFit
from chirptrack.maths.model.dwell import Dwell

# A folded velocity must beat a slower one by this many times the noise, and by this share of the echo or else by half
# of what the slower one leaves.
_FOLD_EVIDENCE, _FOLD_SHARE = 4.0, 0.3
# It must also make this much of the echo one plane wave, as an uncalibrated board fits some fold better by chance.
_FOLD_PLANE_SHARE = 0.8
# Noise alone leaves this many standard deviations in a patch once in a thousand times.
_LEFT_DEVIATIONS = 3.0
# A fold is sure if any other would lose this many times the noise, and this many times the share that is unexplained.
_DOUBT_EVIDENCE, _DOUBT_MISFITS = 20.0, 3.0
# A fit with less than this many times the noise is no echo in any fold.
_WORTH_UNFOLDING = 12.0
# A shifted beam makes up for part of a wrong phase between the transmitters. Over their count, this share is lost.
_TURN_LOSS, _MAX_LOSS = 0.8, 0.8


def fit_best_fold(joint: JointFit, dwell: Dwell, start: Floats, noise: float) -> EchoFit:
    """Fit a peak of the map, at whichever of the velocities that it may stand for suits the dwell best."""
    best, best_fold = joint.fit(start, noise), 0
    if dwell.walks:
        return _climb_folds(joint, dwell, best, noise)
    if abs(start[1]) < dwell.velocity_cell_m_s and dwell.slots <= dwell.transmitters:
        return best  # still echoes are far too many to give each that chance, unless spare slots make it sure
    values = best.patch_cells * len(best.gains)
    for fold, motion in _aliases(dwell, start):
        left = best.patch_energy - best.beam_energy - noise * values
        # A plane wave has the right phase between the slots, so only a walk can be amiss, and that would leave some.
        if _is_plane(best, noise) and (
            (fold - best_fold) % dwell.slots or left < _LEFT_DEVIATIONS * math.sqrt(values) * noise
        ):
            continue
        fit = joint.fit(motion, noise)
        needed = max(_FOLD_EVIDENCE * noise, min(_FOLD_SHARE * best.beam_energy, left / 2))
        if fit.beam_energy - best.beam_energy > needed and _is_plane(fit, noise):
            best, best_fold = fit, fold
    return best


def _climb_folds(joint: JointFit, dwell: Dwell, best: EchoFit, noise: float) -> EchoFit:
    """Where each fold has a walk of its own, the map has come near the best, and the fit improves towards it."""
    first, tried, best_fold = best.motion, {0}, 0
    step = _fold_step(dwell) * (1 - 2 * first[1] / dwell.speed_m_s) ** 2
    while best.beam_energy > _WORTH_UNFOLDING * noise:
        folds = sorted({*range(best_fold - dwell.slots, best_fold + dwell.slots + 1)} - tried)
        folds = [fold for fold in folds if abs(first[1] + fold * step[1]) <= dwell.max_speed_m_s]
        if not folds:
            break
        tried.update(folds)
        for fold in folds:
            fit = joint.fit(first + fold * step, noise)
            is_faster = abs(fit.motion[1]) > abs(best.motion[1])
            if fit.beam_energy > best.beam_energy + is_faster * noise:
                best, best_fold = fit, fold
    return best


def fold_is_in_doubt(dwell: Dwell, echoes: Table, energies: Floats) -> NDArray[np.bool_]:
    """Whether another fold within the speed limit would spoil each fit by little more than its noise or its misfit.

    `energies` are over the noise power. A fold that is not a multiple of the slots upsets the phase between
    them, and any fold makes the echo walk through range.
    """
    folds = np.array([fold for fold in range(-2 * dwell.folds, 2 * dwell.folds + 1) if fold], int)
    steps_m_s = 2 * dwell.unambiguous_velocity_m_s * folds
    walks = np.minimum(_MAX_LOSS, (math.pi * steps_m_s * dwell.duration_s / dwell.range_cell_m / 6) ** 2)
    upsets = 1 - np.abs(np.exp(2j * np.pi / dwell.pattern_s * np.outer(folds, dwell.slot_starts_s)).mean(1)) ** 2
    losses = np.maximum(walks, upsets * _TURN_LOSS / dwell.transmitters)
    unexplained = _DOUBT_MISFITS * (1 - echoes["fit_quality"]) + _DOUBT_EVIDENCE / energies
    is_possible = np.abs(echoes["radial_velocity_m_s"][:, None] + steps_m_s) <= dwell.max_speed_m_s
    return (is_possible & (losses < unexplained[:, None])).any(1)


def _is_plane(fit: EchoFit, noise: float) -> bool:
    above_noise = np.vdot(fit.measured, fit.measured).real - (len(fit.gains) - 1) * noise
    return bool(fit.beam_energy > _FOLD_PLANE_SHARE * above_noise)


def _fold_step(dwell: Dwell) -> Floats:
    return 2 * dwell.unambiguous_velocity_m_s * np.array([-dwell.coupling_s, 1, 0, 0])


def _aliases(dwell: Dwell, motion: Floats) -> list[tuple[int, Floats]]:
    """The other folds within the speed limit, slowest first, and the motion that puts each in the map's same cell."""
    step = _fold_step(dwell)
    aliases = [(fold, motion + fold * step) for fold in range(-dwell.folds, dwell.folds + 1) if fold]
    return sorted(
        (each for each in aliases if abs(each[1][1]) <= dwell.max_speed_m_s), key=lambda each: abs(each[1][1])
    )

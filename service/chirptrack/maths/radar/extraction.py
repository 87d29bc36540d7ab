"""Finding a dwell's echoes one at a time, as the paper's Algorithm 1 does its sources.

A round searches the residual, takes each peak that no stronger one can account for, and then fits all jointly.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from chirptrack.maths.model.dwell import Dwell
from chirptrack.maths.radar.folds import fit_best_fold
from chirptrack.maths.radar.joint_fit import JointFit
from chirptrack.maths.radar.kernels.echo import Floats
from chirptrack.maths.radar.kernels.fit import Beams, Fit
from chirptrack.maths.radar.kernels.sidelobes import Cells, into_view, reach
from chirptrack.maths.radar.residual import PATCH_CELLS, Residual
from chirptrack.maths.radar.search import RangeDopplerMap, Search

MAX_ROUNDS = 6

# An echo this many times the threshold may hide a close neighbour, so the residual is searched again. Once that has
# been done, it takes one whose sidelobes are above the threshold for several cells.
_STRONG, _STRONG_LATER = 10.0, 100.0
# Two echoes' sidelobes can add in phase.
_SIDELOBE_MARGIN = 2.0
# A window leaves an echo's amplitude as it is, give or take a fifth at the threshold, and takes a sidelobe's away.
_MIN_TAPERED = 0.4
# Beside a known echo, a new one must hold this much of what else its patch holds. A merged pair leaves two equal lobes.
_DISTINCT = 0.6
# What is left of the clutter after its polynomials has sidelobes this much higher than an echo's.
_CLUTTER_SIDELOBES = 10.0


@dataclass(frozen=True, slots=True)
class Plan:
    """What stays the same from dwell to dwell."""

    dwell: Dwell
    search: Search
    cells: Cells
    resolutions: Floats
    """Of each term of the motion that is fitted."""
    threshold: float
    """For an echo's energy over the noise power."""
    max_echoes: int
    max_rejections: int
    """In a round."""
    is_thorough: bool
    """Whether the search goes on until a round finds nothing."""


class Extraction(NamedTuple):
    joint: JointFit
    last_map: RangeDopplerMap
    cut_short: bool


def extract(plan: Plan, residual: Residual, beams: Beams, max_cycles: int) -> Extraction:
    """Take the echoes out of the residual."""
    joint = JointFit(residual, beams, plan.cells, plan.resolutions)
    for _ in range(MAX_ROUNDS):
        found, known = plan.search.run(residual), len(joint.components)
        for component in joint.components:
            component.level = _level(plan, joint, found, component.fit)
        may_hide_more = _take_candidates(plan, joint, found)
        is_full = len(joint.components) == plan.max_echoes
        joint.settle(max_cycles)
        if is_full or not (may_hide_more or (plan.is_thorough and len(joint.components) > known)):
            return Extraction(joint, found, cut_short=is_full)
    return Extraction(joint, found, cut_short=True)


def _level(plan: Plan, joint: JointFit, found: RangeDopplerMap, fit: Fit) -> float:
    return max(plan.search.beam_level(found, fit.motion, fit.gains), joint.residual.precision)


def _take_candidates(plan: Plan, joint: JointFit, found: RangeDopplerMap) -> bool:
    """Fit, test and subtract them, strongest first. Returns whether an echo was found that may have hidden more."""
    known = reach(plan.cells, found.motions, joint.motions)
    is_beside_known = known.apart.min(1, initial=np.inf) < PATCH_CELLS / 2
    is_strong = found.energies > (_STRONG_LATER if joint.components else _STRONG) * plan.threshold * found.noise
    # What lies outside the ranges and speeds that are wanted matters only if its sidelobes reach them.
    wanted = _CLUTTER_SIDELOBES * into_view(plan.cells, found.motions, plan.dwell.range_m)
    # For each candidate, the energy that noise, subtracted echoes and stronger peaks may account for.
    floors = plan.search.threshold * found.noise / np.minimum(1, wanted)
    leftovers, masks = known.leftovers @ joint.energies, np.zeros(len(floors))
    rejections, may_hide_more = 0, False
    for number in np.flatnonzero(found.energies > floors + leftovers):
        if len(joint.components) == plan.max_echoes or rejections == plan.max_rejections:
            break
        if may_hide_more and not is_strong[number]:
            continue  # the next search will show it more clearly
        if found.energies[number] - leftovers[number] <= (math.sqrt(floors[number]) + math.sqrt(masks[number])) ** 2:
            continue
        fit = fit_best_fold(joint, plan.dwell, found.motions[number], found.noise[number])
        level = _level(plan, joint, found, fit)
        if fit.beam_energy <= plan.threshold * level + leftovers[number]:
            rejections += 1
            continue
        others = reach(plan.cells, found.motions, fit.motion[None])
        sidelobes, rest = others.sidelobes[:, 0], fit.misfit * fit.patch_cells
        if fit.tapered < _MIN_TAPERED:  # a sidelobe, as are the like peaks in line with it
            masks += fit.energy * (sidelobes > (math.pi * PATCH_CELLS) ** -2)
        elif is_beside_known[number] and fit.beam_energy <= _DISTINCT * rest:
            # One of many, left by a target that is no set of points. They count as noise hereabouts.
            masks += rest * (_DISTINCT * (others.apart[:, 0] < PATCH_CELLS / 2) + _SIDELOBE_MARGIN * sidelobes)
        else:
            joint.add(fit, level)
            leftovers += fit.energy * others.leftovers[:, 0]
            if is_strong[number] and not is_beside_known[number]:
                masks += _SIDELOBE_MARGIN * fit.energy * sidelobes
                may_hide_more = True
    return may_hide_more

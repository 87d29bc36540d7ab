"""Finding a dwell's echoes one at a time, as the paper's Algorithm 1 does its sources.

A round searches the residual, takes each peak that no stronger one can account for, and then fits all jointly.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from chirptrack.maths.dwells.folds import fit_best_fold
from chirptrack.maths.dwells.joint_fit import JointFit
from chirptrack.maths.dwells.kernels.echo import Floats
from chirptrack.maths.dwells.kernels.fit import Beams, EchoFit
from chirptrack.maths.dwells.kernels.sidelobes import Cells, Reach, into_view, reach
from chirptrack.maths.dwells.residual import PATCH_CELLS, Residual
from chirptrack.maths.dwells.search import MapSearch, RangeDopplerMap
from chirptrack.maths.model.dwell import Dwell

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
# An echo was fitted too coarsely if its noise level has since fallen by this factor.
_COARSE = 10.0
# A reference that repeats has lobes of at least this share of an echo at other Doppler shifts.
_FAR_LOBE = 0.05


@dataclass(frozen=True, slots=True)
class Plan:
    """What stays the same from dwell to dwell."""

    dwell: Dwell
    search: MapSearch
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
        may_hide_more = _renew_levels(plan, joint, found) or _take_candidates(plan, joint, found)
        is_full = len(joint.components) == plan.max_echoes
        joint.settle(max_cycles)
        if is_full or not (may_hide_more or (plan.is_thorough and len(joint.components) > known)):
            return Extraction(joint, found, cut_short=is_full)
    return Extraction(joint, found, cut_short=True)


def _renew_levels(plan: Plan, joint: JointFit, found: RangeDopplerMap) -> bool:
    """Returns whether some echo has changed so much that the map must be made again before more are sought.

    One that walks is smeared over the cells that give its noise level, and part of it goes with the clutter. So it is
    fitted coarsely at first, and perhaps in the wrong fold.
    """
    has_changed = False
    for component in joint.components:
        before, level = component.level, _level(plan, joint, found, component.fit)
        component.level, velocity_m_s = level, component.fit.motion[1]
        if plan.cells.walks:
            joint.start_again(component, partial(fit_best_fold, joint, plan.dwell, noise=level))
            is_refolded = abs(component.fit.motion[1] - velocity_m_s) > plan.dwell.unambiguous_velocity_m_s
            is_strong = component.fit.energy > _STRONG * plan.threshold * level
            has_changed |= before > _COARSE * level or (is_refolded and is_strong)
    return has_changed


def _level(plan: Plan, joint: JointFit, found: RangeDopplerMap, fit: EchoFit) -> float:
    return max(plan.search.beam_level(found, fit.motion, fit.gains), joint.residual.precision)


def _leftovers(plan: Plan, joint: JointFit, known: Reach) -> Floats:
    """At each candidate. If an echo's pings are not coherent, its misfit lies on every walk that crosses its own."""
    leftovers = known.leftovers @ joint.energies
    if plan.cells.walks:
        misfits = [max(0.0, each.fit.misfit - each.level) * each.fit.patch_cells for each in joint.components]
        leftovers += known.sidelobes @ misfits
    return leftovers


def _take_candidates(plan: Plan, joint: JointFit, found: RangeDopplerMap) -> bool:
    """Fit, test and subtract them, strongest first. Returns whether an echo was found that may have hidden more."""
    known = reach(plan.cells, found.motions, joint.motions)
    is_beside_known = known.apart.min(1, initial=np.inf) < PATCH_CELLS / 2
    is_strong = found.energies > (_STRONG_LATER if joint.components else _STRONG) * plan.threshold * found.noise
    is_strong |= plan.cells.walks  # such an echo raises the noise level along its walk, so it never looks strong
    # What lies outside the ranges and speeds that are wanted matters only if its sidelobes reach them.
    wanted = _CLUTTER_SIDELOBES * into_view(plan.cells, found.motions, plan.dwell.range_m)
    # For each candidate, the energy that noise, subtracted echoes and stronger peaks may account for.
    floors = plan.search.threshold * found.noise / np.minimum(1, wanted)
    leftovers, masks = _leftovers(plan, joint, known), np.zeros(len(floors))
    has_far_lobes = plan.cells.walks or plan.cells.likeness[1:].max(initial=0) > _FAR_LOBE
    rejections, may_hide_more, with_leakage = 0, False, joint.leakage_overlaps(found.motions)
    for number in np.flatnonzero(found.energies > floors + leftovers):
        if len(joint.components) == plan.max_echoes or rejections == plan.max_rejections:
            break
        needed = leftovers[number] + (math.sqrt(floors[number]) + math.sqrt(masks[number])) ** 2
        if found.energies[number] <= needed or (may_hide_more and not is_strong[number]):
            # The next search will show it more clearly. Until then, its own lobes must not be taken in its place.
            if has_far_lobes and may_hide_more:
                lobes = reach(plan.cells, found.motions, found.motions[number, None]).sidelobes[:, 0]
                masks = np.maximum(masks, _SIDELOBE_MARGIN * found.energies[number] * lobes)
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
                # What went with the leakage rings beside that, until the joint fit has put it back.
                masks += fit.energy * (_SIDELOBE_MARGIN * sidelobes + with_leakage[number] * with_leakage)
                may_hide_more = True
    return may_hide_more

"""Finding a dwell's echoes one at a time, and fitting each again with the others removed.

This is the paper's Algorithm 1 with a cyclic joint fit (RELAX: Li and Stoica, 1996), since a dwell holds too many
echoes to fit all at once. A round searches the residual, and takes each peak that no stronger one can account for.
"""

import math
from dataclasses import dataclass

import numpy as np

from chirptrack.model.dwell import Dwell
from chirptrack.radar.kernels.echo import Complexes, Floats
from chirptrack.radar.kernels.fit import Beams, Fit, fit_patch, restore
from chirptrack.radar.kernels.sidelobes import Cells, into_view, reach
from chirptrack.radar.residual import PATCH_CELLS, Residual
from chirptrack.radar.search import RangeDopplerMap, Search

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
# A fit is repeated once the echoes about it may have moved it by this share of its noise and misfit. They seldom move
# it by a third of that, where the noise alone moves each term by 0.5.
_SETTLED = 0.2
# The share of an echo's own change that comes back to it, by way of its patch's sums and its mirror image.
_FEEDBACK = 2e-3
# A small shift of an echo has sidelobes this much higher, for its energy, than the echo itself.
_SHIFT_COUPLING = 5.0
# Two echoes from one direction cannot be told apart within this. A bar grows at most fivefold for it.
_MERGED_CELLS, _MERGED_OVERLAP, _MAX_COUPLING = 0.65, 0.8, 0.8
_SAME_CELLS = 0.2
# A folded velocity must beat a slower one by this many times the noise, and by this share of the echo or else by half
# of what the slower one leaves.
_FOLD_EVIDENCE, _FOLD_SHARE = 4.0, 0.3
# It must also make this much of the echo one plane wave, as an uncalibrated board fits some fold better by chance.
_FOLD_PLANE_SHARE = 0.8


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


@dataclass(slots=True)
class Component:
    """An echo that has been subtracted."""

    fit: Fit
    level: float
    """The noise power in its beam."""
    disturbance: float = 0.0
    """The most energy by which its neighbours' changes since its last fit could have moved it."""
    explained: float = 0.0
    """The energy of the echoes that were in its patch at that fit, and have been found since."""

    @property
    def is_settled(self) -> bool:
        """Whatever else its patch holds, beyond the known echoes, counts as noise: no fit of it will explain that."""
        misfit = (self.fit.misfit - 2 * self.level) * self.fit.patch_cells - self.explained
        return self.disturbance <= _SETTLED * (self.level + max(0.0, misfit))


class Relax:
    """The echoes of one dwell, which `run` takes out of the residual."""

    def __init__(self, plan: Plan, residual: Residual, beams: Beams) -> None:
        self._plan, self.residual, self.beams = plan, residual, beams
        self.components: list[Component] = []
        self.cycles = 0
        """The most that any round took."""
        self.cut_short = False
        self._no_gains = np.zeros(beams.wavefronts.shape[1], complex)

    def run(self, max_cycles: int) -> RangeDopplerMap:
        """Returns the last search."""
        for _ in range(MAX_ROUNDS):
            found = self._plan.search.run(self.residual)
            for component in self.components:
                component.level = self._level(found, component.fit)
            known = len(self.components)
            may_hide_more = self._take_candidates(found)
            self._settle(known, max_cycles)
            while self._prune():
                self._settle(len(self.components), max_cycles)
            if self.cut_short or not (may_hide_more or (self._plan.is_thorough and len(self.components) > known)):
                return found
        self.cut_short = True
        return found

    def _level(self, found: RangeDopplerMap, fit: Fit) -> float:
        return max(self._plan.search.beam_level(found, fit.motion, fit.gains), self.residual.precision)

    def _take_candidates(self, found: RangeDopplerMap) -> bool:
        """Fit, test and subtract them, strongest first. Returns whether an echo was found that may have hidden more."""
        plan, rejections, may_hide_more = self._plan, 0, False
        known = reach(plan.cells, found.motions, self._motions())
        is_beside_known = known.apart.min(1, initial=np.inf) < PATCH_CELLS / 2
        leftovers = known.leftovers @ self._energies()
        # What lies outside the ranges and speeds that are wanted matters only if its sidelobes reach them.
        wanted = _CLUTTER_SIDELOBES * into_view(plan.cells, found.motions, plan.dwell.range_m)
        floors = plan.search.threshold * found.noise / np.minimum(1, wanted)
        is_strong = found.energies > (_STRONG_LATER if self.components else _STRONG) * plan.threshold * found.noise
        masks = np.zeros(len(floors))  # the energy that stronger peaks may account for
        for number in np.flatnonzero(found.energies > floors + leftovers):
            if may_hide_more and not is_strong[number]:
                continue  # the next search will show it more clearly
            if (
                found.energies[number]
                <= (math.sqrt(floors[number]) + math.sqrt(masks[number])) ** 2 + leftovers[number]
            ):
                continue
            if len(self.components) == plan.max_echoes or rejections == plan.max_rejections:
                self.cut_short = len(self.components) == plan.max_echoes
                break
            fit = self._best_fold(found.motions[number], found.noise[number])
            level = self._level(found, fit)
            if fit.beam_energy <= plan.threshold * level + leftovers[number]:
                rejections += 1
                continue
            others = reach(plan.cells, found.motions, fit.motion[None])
            sidelobes, is_near = others.sidelobes[:, 0], others.apart[:, 0] < PATCH_CELLS / 2
            if fit.tapered < _MIN_TAPERED:  # a sidelobe, as are the like peaks in line with it
                masks += fit.energy * (sidelobes > (math.pi * PATCH_CELLS) ** -2)
            elif is_beside_known[number] and fit.beam_energy <= (bar := _DISTINCT * fit.misfit * fit.patch_cells):
                # One of many, left by a target that is no set of points. They count as noise hereabouts.
                masks += bar * (is_near + _SIDELOBE_MARGIN / _DISTINCT * sidelobes)
            else:
                self._subtract(fit, fit.gains)
                self.components.append(Component(fit, level))
                leftovers += fit.energy * others.leftovers[:, 0]
                if is_strong[number] and not is_beside_known[number]:
                    masks += _SIDELOBE_MARGIN * fit.energy * sidelobes
                    may_hide_more = True
        return may_hide_more

    def _motions(self) -> Floats:
        return np.array([each.fit.motion for each in self.components]).reshape(-1, 4)

    def _energies(self) -> Floats:
        return np.array([each.fit.energy for each in self.components])

    def _best_fold(self, start: Floats, noise: float) -> Fit:
        """A velocity beyond the unambiguous shows in the walk through range, and between the transmitters' turns."""
        best = self._fit(start, noise)
        if abs(start[1]) < self._plan.cells.velocity_m_s:
            return best  # still echoes are far too many to give each that chance
        for motion in aliases(self._plan.dwell, start):
            fit, spare = self._fit(motion, noise), len(best.gains) - 1
            left = best.patch_energy - best.beam_energy - noise * best.patch_cells * len(best.gains)
            needed = max(_FOLD_EVIDENCE * noise, min(_FOLD_SHARE * best.beam_energy, left / 2))
            is_plane = fit.beam_energy > _FOLD_PLANE_SHARE * (np.vdot(fit.measured, fit.measured).real - spare * noise)
            if fit.beam_energy - best.beam_energy > needed and is_plane:
                best = fit
        return best

    def _fit(self, start: Floats, noise: float, before: Fit | None = None) -> Fit:
        timing, cells = self.residual.timing, self._plan.resolutions
        patch, gains = self.residual.patch(start, len(cells) - 1), self._no_gains if before is None else before.gains
        if before is not None:
            restore(timing, patch, start, gains, self.beams.delays_s[before.beam])
        return fit_patch(timing, patch, start, gains, cells, self.beams, noise)

    def _subtract(self, fit: Fit, gains: Complexes) -> None:
        self.residual.subtract(fit.motion, gains, self.beams.delays_s[fit.beam])

    def _settle(self, known: int, max_cycles: int) -> None:
        """Fit again each echo that others have disturbed since its last fit, until none is. `known` were not new."""
        components = self.components
        if len(components) == known and all(each.is_settled for each in components):
            return
        motions, energies = self._motions(), self._energies()
        mutual = reach(self._plan.cells, motions, motions)
        feedback = _FEEDBACK + self.residual.clutter_overlap(motions[:, 1] / self._plan.cells.velocity_m_s) ** 2
        coupling = mutual.sidelobes
        np.fill_diagonal(coupling, feedback)
        disturbances = np.triu(coupling)[:, known:] @ energies[known:]
        neighbours = np.triu(mutual.apart < PATCH_CELLS / 2 + 1, 1)[:, known:] @ energies[known:]
        for component, disturbance, explained in zip(
            components, disturbances.tolist(), neighbours.tolist(), strict=True
        ):
            component.disturbance += disturbance
            component.explained += explained
        if len(components) > known:
            self.residual.remove_clutter()
        coupling = np.minimum(1, _SHIFT_COUPLING * coupling)
        for cycle in range(max_cycles):
            if all(each.is_settled for each in components):
                return
            for number, component in enumerate(components):
                if not component.is_settled:
                    change = self._refit(component)
                    for other, disturbance in zip(components, (change * coupling[number]).tolist(), strict=True):
                        other.disturbance += disturbance
            self.cycles = max(self.cycles, cycle + 1)
            self.residual.remove_clutter()

    def _prune(self) -> bool:
        """Put back the faintest echo that has become part of a stronger one, if any has.

        Two targets that were first taken for one leave a lobe on each side, and the three then share two places.
        """
        motions, energies = self._motions(), self._energies()
        apart = np.where(energies[:, None] < energies, reach(self._plan.cells, motions, motions).apart, np.inf)
        if not (apart < _MERGED_CELLS).any():
            return False
        # In one place, free gains take in both, whatever their directions.
        parts, wholes = np.nonzero(apart < np.where(self.beam_overlaps() > _MERGED_OVERLAP, _MERGED_CELLS, _SAME_CELLS))
        if not len(parts):
            return False
        faintest = energies[parts].argmin()
        self.components[wholes[faintest]].disturbance = math.inf
        fit = self.components.pop(parts[faintest]).fit
        self._subtract(fit, -fit.gains)
        return True

    def beam_overlaps(self) -> Floats:
        """(echoes, echoes): 1 for two from one direction."""
        gains = np.array([each.fit.gains for each in self.components])
        gains /= np.linalg.norm(gains, axis=1, keepdims=True)
        return np.abs(gains @ gains.conj().T) ** 2

    def variance_factors(self) -> Floats:
        """(echoes,): how much less is known of each one's motion than if it were alone, roughly."""
        motions = self._motions()
        coupling = _SHIFT_COUPLING * reach(self._plan.cells, motions, motions).sidelobes * self.beam_overlaps()
        np.fill_diagonal(coupling, self.residual.clutter_overlap(motions[:, 1] / self._plan.cells.velocity_m_s))
        return 1 / (1 - np.minimum(coupling.max(1), _MAX_COUPLING)) ** 2

    def _refit(self, component: Component) -> float:
        """Returns the energy of the change."""
        before = component.fit
        component.fit = fit = self._fit(before.motion, component.level, before)
        component.disturbance = component.explained = 0.0
        self._subtract(before, -before.gains)
        self._subtract(fit, fit.gains)
        return fit.change


def aliases(dwell: Dwell, motion: Floats) -> list[Floats]:
    """The other motions within the speed limit that a map shows in the same cell, slowest first."""
    span_m_s, found = 2 * dwell.unambiguous_velocity_m_s, []
    for fold in range(1, dwell.folds + 1):
        for step_m_s in (-math.copysign(fold * span_m_s, motion[1]), math.copysign(fold * span_m_s, motion[1])):
            if abs(motion[1] + step_m_s) <= dwell.max_speed_m_s:
                found.append(motion + step_m_s * np.array([-dwell.coupling_s, 1, 0, 0]))
    return found

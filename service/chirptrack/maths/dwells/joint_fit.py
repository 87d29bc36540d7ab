"""The joint fit of a dwell's echoes: each is fitted in turn with the others removed (RELAX: Li and Stoica, 1996).

A dwell holds too many echoes to fit all at once, but most are far apart, so only those that were disturbed take a turn.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from chirptrack.maths.dwells.kernels.echo import Floats
from chirptrack.maths.dwells.kernels.envelope import MEAN_SQUARES
from chirptrack.maths.dwells.kernels.fit import Beams, EchoFit
from chirptrack.maths.dwells.kernels.sidelobes import Cells, Reach, reach
from chirptrack.maths.dwells.residual import PATCH_CELLS, Residual

# A fit is repeated once the echoes about it may have moved it by this share of its noise and misfit. They seldom move
# it by a third of that, where the noise alone moves each term by 0.5.
_SETTLED = 0.2
# The share of an echo's own change that comes back to it, by way of its patch's sums and its mirror image.
_FEEDBACK = 2e-3
# A small shift of an echo has sidelobes this much higher, for its energy, than the echo itself.
_SHIFT_COUPLING = 5.0
# Two echoes from one direction cannot be told apart within this. A bar grows at most fivefold for it.
_MERGED_CELLS, _MERGED_OVERLAP, _MAX_COUPLING = 0.65, 0.8, 0.8
# Within this, free gains take in both, whatever their directions.
_SAME_CELLS = 0.2


@dataclass(slots=True)
class FittedEcho:
    """An echo that has been subtracted."""

    fit: EchoFit
    level: float
    """The noise power in its beam."""
    slack: float = 1.0
    """Over a wide sweep, close echoes are parts of one body, and deserve no finer a fit than their wide error bars."""
    disturbance: float = 0.0
    """The most energy by which its neighbours' changes since its last fit could have moved it."""
    explained: float = 0.0
    """The energy of the echoes that were in its patch at that fit, and have been found since."""

    @property
    def is_settled(self) -> bool:
        """Whatever else its patch holds, beyond the known echoes, counts as noise: no fit of it will explain that."""
        misfit = (self.fit.misfit - 2 * self.level) * self.fit.patch_cells - self.explained
        return self.disturbance <= _SETTLED * (self.slack * self.level + max(0.0, misfit))


class JointFit:
    """The echoes that have been taken out of a residual. `resolutions` has one for each term of their motion."""

    def __init__(self, residual: Residual, beams: Beams, cells: Cells, resolutions: Floats) -> None:
        self.residual, self.beams, self._cells, self._resolutions = residual, beams, cells, resolutions
        self.components: list[FittedEcho] = []
        self.cycles = 0
        """The most that any settling took."""
        self._settled = 0
        """How many of the components were there at the last settling."""

    @property
    def motions(self) -> Floats:
        return np.array([each.fit.motion for each in self.components]).reshape(-1, 4)

    @property
    def energies(self) -> Floats:
        return np.array([each.fit.energy for each in self.components])

    def fit(self, start: Floats, noise: float, before: EchoFit | None = None) -> EchoFit:
        """One echo, to the residual. `before` is what was subtracted of it at `start`."""
        return self.residual.fit(start, before, self._resolutions, self.beams, noise)

    def add(self, fit: EchoFit, level: float) -> None:
        self._subtract(fit)
        self.components.append(FittedEcho(fit, level))

    def start_again(self, component: FittedEcho, fit_from: Callable[[Floats], EchoFit]) -> None:
        """Put it back, and subtract in its place what this finds from its motion."""
        self._put_back(component.fit)
        component.fit = fit_from(component.fit.motion)
        self._subtract(component.fit)
        component.disturbance = math.inf

    def settle(self, max_cycles: int) -> None:
        """Fit again each echo that others have disturbed, until none is, and merge those that come together."""
        if len(self.components) > self._settled:
            self.residual.remove_clutter()
            self._disturb_by_newcomers()
        self._cycle(max_cycles)
        while self._merge():
            self._cycle(max_cycles)
        self._settled = len(self.components)

    def variance_factors(self) -> Floats:
        """(echoes,): how much less is known of each one's motion than if it were alone, roughly."""
        coupling = _SHIFT_COUPLING * self._mutual().sidelobes * self._beam_overlaps()
        np.fill_diagonal(coupling, self._clutter_overlaps())
        return 1 / (1 - np.minimum(coupling.max(1), _MAX_COUPLING)) ** 2

    def leakage_overlaps(self, motions: Floats) -> Floats:
        return self.residual.leakage_overlap(self._in_cells(motions))

    def tapered(self, fit: EchoFit) -> EchoFit:
        """With its gains measured under a Hann window along the sweep, which keeps out what other ranges leave.

        The window adds half of what the residual holds one cell to each side, and so half as much noise again.
        """
        cell = np.array([self._resolutions[0], 0, 0, 0])
        beside = sum(self.residual.patch(fit.motion + side * cell, order=1).sums.sum((2, 3)) for side in (-1, 1))
        return fit._replace(measured=(fit.measured + np.ravel(beside) / (2 * math.sqrt(fit.samples))) / math.sqrt(1.5))

    def _disturb_by_newcomers(self) -> None:
        """Each was still in the residual when those before it were fitted."""
        mutual, energies = self._mutual(), self.energies * (np.arange(len(self.components)) >= self._settled)
        disturbances = np.triu(self._coupling(mutual)) @ energies
        neighbours = np.triu(mutual.apart < PATCH_CELLS / 2 + 1, 1) @ energies
        neighbours += self._clutter_overlaps() * energies  # what went with the clutter looked like misfit too
        for component, disturbance, explained in zip(self.components, disturbances, neighbours, strict=True):
            component.disturbance += disturbance
            component.explained += explained

    def _cycle(self, max_cycles: int) -> None:
        if all(each.is_settled for each in self.components):
            return
        if self.residual.timing.envelope_share:
            for component, factor in zip(self.components, self.variance_factors().tolist(), strict=True):
                component.slack = factor
        coupling, overlaps = np.minimum(1, _SHIFT_COUPLING * self._coupling(self._mutual())), self._clutter_overlaps()
        for cycle in range(max_cycles):
            moves_clutter = False
            for number, component in enumerate(self.components):
                if not component.is_settled:
                    change = self._refit(component)
                    moves_clutter |= _SHIFT_COUPLING * change * overlaps[number] > _SETTLED * component.level
                    for other, disturbance in zip(self.components, (change * coupling[number]).tolist(), strict=True):
                        other.disturbance += disturbance
            self.cycles = max(self.cycles, cycle + 1)
            if moves_clutter:
                self.residual.remove_clutter()
            if all(each.is_settled for each in self.components):
                return

    def _refit(self, component: FittedEcho) -> float:
        """Returns the energy of the change."""
        before = component.fit
        component.fit = fit = self.fit(before.motion, component.level, before)
        component.disturbance = component.explained = 0.0
        self._put_back(before)
        self._subtract(fit)
        if not fit.envelope.size:
            return fit.change
        return fit.change + fit.samples * float((np.abs(fit.envelope - before.envelope) ** 2 @ MEAN_SQUARES).sum())

    def _merge(self) -> bool:
        """Put back the faintest echo that has become part of a stronger one, if any has.

        Two targets that were first taken for one leave a lobe on each side, and the three then share two places.
        """
        energies = self.energies
        apart = np.where(energies[:, None] < energies, self._mutual().apart, np.inf)
        if not (apart < _MERGED_CELLS).any():
            return False
        parts, wholes = np.nonzero(
            apart < np.where(self._beam_overlaps() > _MERGED_OVERLAP, _MERGED_CELLS, _SAME_CELLS)
        )
        if not len(parts):
            return False
        faintest = energies[parts].argmin()
        self.components[wholes[faintest]].disturbance = math.inf
        self._put_back(self.components.pop(parts[faintest]).fit)
        return True

    def _subtract(self, fit: EchoFit) -> None:
        self.residual.subtract(fit.motion, fit.gains, fit.envelope, self.beams.delays_s[fit.beam])

    def _put_back(self, fit: EchoFit) -> None:
        self.residual.subtract(fit.motion, -fit.gains, -fit.envelope, self.beams.delays_s[fit.beam])

    def _mutual(self) -> Reach:
        motions = self.motions
        return reach(self._cells, motions, motions)

    def _coupling(self, mutual: Reach) -> Floats:
        """(echoes, echoes): the share of a change in one that the fit of the other, or its own next, may feel."""
        # What the clutter took of an echo that walks is all about it, and would pass for a misfit that no fit mends.
        np.fill_diagonal(mutual.sidelobes, _FEEDBACK + self._clutter_overlaps() ** (1 if self._cells.walks else 2))
        return mutual.sidelobes

    def _clutter_overlaps(self) -> Floats:
        return self.residual.clutter_overlap(self._in_cells(self.motions))

    def _in_cells(self, motions: Floats) -> Floats:
        return motions[:, :2] / [self._cells.range_m, self._cells.velocity_m_s]

    def _beam_overlaps(self) -> Floats:
        """(echoes, echoes): 1 for two from one direction."""
        gains = np.array([each.fit.gains for each in self.components])
        gains /= np.linalg.norm(gains, axis=1, keepdims=True)
        return np.abs(gains @ gains.conj().T) ** 2

"""A block, and sources fitted to it jointly: the paper's equation 34, under any noise."""

import numpy as np

from chirptrack.maths.estimation import corridors
from chirptrack.maths.estimation.arrays import Floats, joined, planar
from chirptrack.maths.estimation.block_model import BlockModel
from chirptrack.maths.estimation.budget import Budget, evaluation_work
from chirptrack.maths.estimation.components import Component, Components
from chirptrack.maths.estimation.kernels import fitting, ridges, whitened
from chirptrack.maths.estimation.kernels.fitting import NOISE_FLOOR
from chirptrack.maths.estimation.noise.model import WHITE, Noise

# A fit has converged when a step would gain less than this many noise powers: 0.06 standard deviations are left.
FINE = 2e-3
# Enough to compare candidates.
COARSE = 0.3

# Whatever the budget, a fit may take this many steps, which is enough from a good start.
_MIN_STEPS = 4
# A fit under any other noise than white costs this much more, and as much again for each term.
_WHITENING_WORK = 5.0
# Of setting up a fit, and of looking at its residual afterwards.
_OVERHEAD_WORK = 4.0
_NO_NORMAL = np.empty((0, 0))

_Descent = tuple[Floats, Floats, Floats, float, Floats, int]


class Block:
    """Planar samples (2, sensors, snapshots), with what is known of their noise and the work that is left for them."""

    __slots__ = ("budget", "model", "noise", "samples", "whitened")

    def __init__(self, model: BlockModel, samples: Floats, budget: Budget, noise: Noise = WHITE) -> None:
        self.model, self.samples, self.budget, self.noise = model, samples, budget, noise
        self.whitened = noise.whiten_planar(samples)

    def of(self, samples: Floats) -> "Block":
        """Other samples in white noise, such as a residual, on the same budget."""
        return Block(self.model, samples, self.budget)

    def under(self, noise: Noise) -> "Block":
        return Block(self.model, self.samples, self.budget, noise)

    def fit(self, start: Components = (), tolerance: float = FINE, steps: int = 60) -> "Fit":
        """Descend from start to a minimum of the squared error. With no steps, only the amplitudes are fitted."""
        model, data = self.model, self.whitened
        if not start:
            return Fit(self, (), data, fitting.energy_of(data), _NO_NORMAL)
        for component in start:
            if component.misfit is not None:
                data = data - self.noise.whiten_planar(component.misfit.samples)
        parameters, envelopes = np.array([component.parameters for component in start]), model.envelopes(start)
        work = evaluation_work(len(start)) * (
            1 if self.noise.is_white else _WHITENING_WORK * (1 + len(self.noise.terms))
        )
        allowed = min(steps, max(_MIN_STEPS, int(self.budget.left / work)))
        descend = fitting.descend if self.noise.is_white else self._descend_whitened
        parameters, amplitudes, residual, cost, normal, tried = descend(
            data, parameters, envelopes, model.geometry, allowed, tolerance
        )
        self.budget.spend(tried * work + _OVERHEAD_WORK)
        self.budget.cut_short |= steps > allowed < tried
        components = [
            Component(row, complex(real, imag), energy, before.envelope, before.misfit)
            for row, (real, imag, energy), before in zip(parameters, amplitudes.tolist(), start, strict=True)
        ]
        return Fit(self, tuple(components), residual, cost, normal)

    def _descend_whitened(
        self, data: Floats, start: Floats, envelopes: Floats, geometry: fitting.Geometry, steps: int, tolerance: float
    ) -> _Descent:
        """`fitting.descend`, with the noise model applied to every response and derivative."""
        trial, cost, damping, tried = start, np.inf, fitting.FIRST_DAMPING, 0
        while tried <= steps:
            columns = self.noise.whiten(whitened.differentiate(trial, envelopes, geometry).view(np.complex64))
            point = whitened.linearise(data, np.ascontiguousarray(columns, np.complex64).view(np.float32))
            if improved := point[2] < cost or tried == 0:
                parameters, (amplitudes, residual, cost, gradient, normal) = trial, point
            trial, tried, damping = np.empty_like(start), tried + 1, fitting.next_damping(damping, improved)
            promised = fitting.step_from(parameters, gradient, normal, damping, geometry, trial)
            if not abs(promised) > tolerance * max(cost / self.model.samples, NOISE_FLOOR):
                break
        return parameters, amplitudes, residual, cost, normal, tried


class Fit:
    """Sources at a minimum of a block's squared error. Its methods return new fits."""

    __slots__ = ("_levels", "block", "components", "cost", "level", "model", "normal", "residual")

    def __init__(self, block: Block, components: Components, residual: Floats, cost: float, normal: Floats) -> None:
        self.block, self.model, self.components = block, block.model, components
        self.residual = residual
        """Planar and whitened: the paper's equation 15."""
        self.cost = cost
        """The residual's energy: equation 14."""
        self.normal = normal
        """Lower triangle of the Gauss-Newton matrix; see kernels/fitting.py."""
        left = block.model.samples * block.noise.kept_share - len(components) * block.model.unknowns / 2
        self.level = max(cost / max(left, 1), NOISE_FLOOR)
        """The residual's power, allowing for what was taken out of it."""
        self._levels: dict[int, corridors.Levels] = {}

    def refit(self, start: Components, tolerance: float = FINE, steps: int = 60) -> "Fit":
        """Another fit under the same noise, so that the costs can be compared."""
        return self.block.fit(start, tolerance, steps)

    def adding(self, *new: Component) -> "Fit":
        """The joint fit with more sources. Until now they passed for noise, so what was learned of it is renewed."""
        block, start = self.block, self.components + new
        if block.noise.terms:
            block = block.under(block.noise.renewed(self.model, block.samples, start))
        return block.fit(start)

    def restored(self, *indices: int) -> Block:
        """The residual with these sources put back."""
        signal = self.model.signal(tuple(self.components[index] for index in indices))
        return self.block.of(self.residual + planar(self.block.noise.whiten(signal)))

    def with_misfit(self) -> "Fit":
        """The same sources, with their misfit back in the residual."""
        misfits = [each.misfit.samples for each in self.components if each.misfit is not None]
        if not misfits:
            return self
        residual = self.residual + planar(self.block.noise.whiten(joined(np.sum(misfits, 0))))
        return Fit(self.block, self.components, residual, fitting.energy_of(residual), self.normal)

    def levels(self, index: int) -> corridors.Levels:
        """What the residual holds about one source's ridge."""
        if index not in self._levels:
            self._levels[index] = corridors.levels(self.model, self.residual, self.components[index])
        return self._levels[index]

    def own_beam(self, index: int) -> Floats:
        """(2, snapshots): the residual in a source's beam, in phase and in quadrature, at one sensor's noise."""
        component = self.components[index]
        return ridges.own_beam(self.residual, component.parameters, component.amplitude, self.model.geometry)


def best(*fits: Fit) -> Fit:
    return min(fits, key=lambda fit: fit.cost)

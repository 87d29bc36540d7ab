"""A block, and sources fitted to it jointly: the paper's equation 34, under any noise."""

from operator import attrgetter

import numpy as np

from chirptrack.maths.estimation import corridors
from chirptrack.maths.estimation.arrays import Floats, joined, planar
from chirptrack.maths.estimation.block_model import BlockModel
from chirptrack.maths.estimation.budget import Budget, evaluation_work
from chirptrack.maths.estimation.components import Component, Components
from chirptrack.maths.estimation.kernels import fitting, ridges, whitened
from chirptrack.maths.estimation.kernels.fitting import NOISE_FLOOR
from chirptrack.maths.estimation.kernels.geometry import Packed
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
OVERHEAD_WORK = 4.0
_NOTHING = np.empty((0, 0))


class Block:
    """Planar samples (2, sensors, snapshots), with what is known of their noise and the work that is left for them."""

    __slots__ = ("budget", "model", "noise", "samples", "whitened")

    def __init__(self, model: BlockModel, samples: Floats, budget: Budget, noise: Noise = WHITE) -> None:
        self.model, self.samples, self.budget, self.noise = model, samples, budget, noise
        self.whitened = samples if noise.is_white else noise.whiten_planar(samples)

    def of(self, samples: Floats) -> "Block":
        """Other samples in white noise, such as a residual, on the same budget."""
        return Block(self.model, samples, self.budget)

    def under(self, noise: Noise) -> "Block":
        return Block(self.model, self.samples, self.budget, noise)

    def fit(self, start: Components = (), tolerance: float = FINE, steps: int = 60) -> "Fit":
        """Descend from start to a minimum of the squared error. With no steps, only the amplitudes are fitted."""
        model, noise, budget, data, count = self.model, self.noise, self.budget, self.whitened, len(start)
        if not count:
            return Fit(self, (), _NOTHING, data, fitting.energy_of(data), _NOTHING)
        rows, envelopes = [], _NOTHING
        for component in start:
            rows.append(component.parameters)
            if component.envelope is not None and envelopes is _NOTHING:
                envelopes = model.envelopes(start)
            if component.misfit is not None:
                data = data - noise.whiten_planar(component.misfit.samples)
        work, descend = evaluation_work(count), fitting.descend
        if not noise.is_white:
            work, descend = work * _WHITENING_WORK * (1 + len(noise.terms)), self._descend_whitened
        allowed = steps if steps * work <= budget.left else min(steps, max(_MIN_STEPS, int(budget.left / work)))
        parameters, size = np.array(rows), count * model.unknowns
        amplitudes, residual, normal = np.empty((count, 3)), np.empty(data.shape), np.empty((size, size))
        cost, tried = descend(
            data, envelopes, model.geometry, allowed, tolerance, parameters, amplitudes, residual, normal
        )
        budget.spend(tried * work + OVERHEAD_WORK)
        budget.cut_short |= steps > allowed < tried
        components = [
            Component(parameters[index], complex(real, imag), energy, start[index].envelope, start[index].misfit)
            for index, (real, imag, energy) in enumerate(amplitudes.tolist())
        ]
        return Fit(self, tuple(components), parameters, residual, cost, normal)

    def _descend_whitened(
        self,
        data: Floats,
        envelopes: Floats,
        packed: Packed,
        steps: int,
        tolerance: float,
        parameters: Floats,
        amplitudes: Floats,
        residual: Floats,
        normal: Floats,
    ) -> tuple[float, int]:
        """`fitting.descend`, with the noise model applied to every response and derivative."""
        model, trial, cost, damping, tried = self.model, parameters.copy(), np.inf, fitting.FIRST_DAMPING, 0
        columns = np.empty((len(trial), model.unknowns - 1, model.channels, model.snapshots), np.complex64)
        gradient = np.empty(len(normal))
        point = tuple(map(np.empty_like, (amplitudes, residual, gradient, normal)))
        while tried <= steps:
            whitened.differentiate(trial, envelopes, packed, columns.view(np.float32))
            pairs = np.ascontiguousarray(self.noise.whiten(columns), np.complex64).view(np.float32)
            trial_cost = whitened.linearise(data, pairs, *point)
            if improved := trial_cost < cost or tried == 0:
                cost, parameters[:], (amplitudes[:], residual[:], gradient[:], normal[:]) = trial_cost, trial, point
            tried, damping = tried + 1, fitting.next_damping(damping, improved)
            promised = fitting.step_from(parameters, gradient, normal, damping, packed, trial)
            if not abs(promised) > tolerance * max(cost / self.model.samples, NOISE_FLOOR):
                break
        return cost, tried


class Fit:
    """Sources at a minimum of a block's squared error. Its methods return new fits."""

    __slots__ = ("_corridors", "block", "components", "cost", "level", "model", "normal", "parameters", "residual")

    def __init__(
        self, block: Block, components: Components, parameters: Floats, residual: Floats, cost: float, normal: Floats
    ) -> None:
        self.block, self.model, self.components = block, block.model, components
        self.parameters = parameters
        """(sources, 10): those of the components, as the kernels take them."""
        self.residual = residual
        """Planar and whitened: the paper's equation 15."""
        self.cost = cost
        """The residual's energy: equation 14."""
        self.normal = normal
        """Lower triangle of the Gauss-Newton matrix; see kernels/fitting.py."""
        left = block.model.samples * block.noise.kept_share - len(components) * block.model.unknowns / 2
        self.level = max(cost / left if left > 1 else cost, NOISE_FLOOR)
        """The residual's power, allowing for what was taken out of it."""
        self._corridors: tuple[list[corridors.Levels], Floats] | None = None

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
        return Fit(self.block, self.components, self.parameters, residual, fitting.energy_of(residual), self.normal)

    @property
    def levels(self) -> list[corridors.Levels]:
        """What the residual holds about each source's ridge."""
        return (self._corridors or self._measure())[0]

    def disturbances(self, level: float) -> Floats:
        """(sources, 2): the noise power behind each one's error bars of place and waveform, from this level up."""
        model, envelopes, out = self.model, self.model.envelopes(self.components), np.empty((len(self.components), 2))
        if len(envelopes):
            tables = corridors.measure(model, self.residual, self.parameters, envelopes)[1]
        else:
            tables = (self._corridors or self._measure())[1]
        corridors.error_levels(tables, model.geometry, level, out)
        return out

    def _measure(self) -> tuple[list[corridors.Levels], Floats]:
        self._corridors = corridors.measure(self.model, self.residual, self.parameters, _NOTHING)
        return self._corridors

    def own_beam(self, index: int) -> Floats:
        """(2, snapshots): the residual in a source's beam, in phase and in quadrature, at one sensor's noise."""
        component, out = self.components[index], np.empty((2, self.model.snapshots))
        ridges.own_beam(self.residual, component.parameters, component.amplitude, self.model.geometry, out)
        return out


def best(*fits: Fit) -> Fit:
    return min(fits, key=attrgetter("cost"))

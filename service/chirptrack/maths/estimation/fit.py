"""A block, and sources fitted to it jointly: the paper's equation 34, under any noise."""

from itertools import repeat
from operator import attrgetter

import numpy as np

from chirptrack.maths.estimation import corridors
from chirptrack.maths.estimation.arrays import Floats, joined, planar
from chirptrack.maths.estimation.block_model import BlockModel
from chirptrack.maths.estimation.budget import Budget, evaluation_work
from chirptrack.maths.estimation.components import Component, Components, Misfit, are_impaired
from chirptrack.maths.estimation.kernels import fitting, ridges, whitened
from chirptrack.maths.estimation.kernels.fitting import NOISE_FLOOR
from chirptrack.maths.estimation.kernels.geometry import PARAMETERS, Packed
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
_NO_PARAMETERS, _NO_AMPLITUDES = np.empty((0, PARAMETERS)), np.empty((0, 3))
_UNIMPAIRED = Component(np.zeros(PARAMETERS))


class PlanarBlock:
    """Planar samples (2, sensors, snapshots), with what is known of their noise and the work that is left for them."""

    __slots__ = ("budget", "model", "noise", "samples", "whitened")

    def __init__(self, model: BlockModel, samples: Floats, budget: Budget, noise: Noise = WHITE) -> None:
        self.model, self.samples, self.budget, self.noise = model, samples, budget, noise
        self.whitened = samples if noise.is_white else noise.whiten_planar(samples)

    def of(self, samples: Floats) -> "PlanarBlock":
        """Other samples in white noise, such as a residual, on the same budget."""
        return PlanarBlock(self.model, samples, self.budget)

    def under(self, noise: Noise) -> "PlanarBlock":
        return PlanarBlock(self.model, self.samples, self.budget, noise)

    def fit(self, start: Components = (), tolerance: float = FINE, steps: int = 60) -> "Fit":
        """Descend from start to a minimum of the squared error. With no steps, only the amplitudes are fitted."""
        if not start:
            return self.descend(_NO_PARAMETERS, ())
        parameters = np.array([component.parameters for component in start])
        return self.descend(parameters, start if are_impaired(start) else (), tolerance, steps)

    def descend(self, parameters: Floats, impaired: Components, tolerance: float = FINE, steps: int = 60) -> "Fit":
        """The same with the start as a `Fit` holds it. It moves these parameters."""
        model, noise, budget, data, count = self.model, self.noise, self.budget, self.whitened, len(parameters)
        if not count:
            return Fit(self, parameters, _NO_AMPLITUDES, (), data, fitting.energy_of(data))
        for component in impaired:
            if component.misfit is not None:
                data = data - noise.whiten_planar(component.misfit.samples)
        work, descend = evaluation_work(count), fitting.descend
        if not noise.is_white:
            work, descend = work * _WHITENING_WORK * (1 + len(noise.terms)), self._descend_whitened
        allowed = steps if steps * work <= budget.left else min(steps, max(_MIN_STEPS, int(budget.left / work)))
        envelopes, size = model.envelopes(impaired), count * model.unknowns
        amplitudes, residual, normal = np.empty((count, 3)), np.empty(data.shape), np.empty((size, size))
        cost, tried = descend(
            data, envelopes, model.geometry, allowed, tolerance, parameters, amplitudes, residual, normal
        )
        budget.spend(tried * work + OVERHEAD_WORK)
        budget.cut_short |= steps > allowed < tried
        return Fit(self, parameters, amplitudes, impaired, residual, cost, normal)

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
    """Sources at a minimum of a block's squared error. Its methods return new fits.

    It holds them as the kernels do, in tables, and a block in which nothing is in doubt never needs them as objects.
    """

    _components: Components | None = None
    _levels: list[corridors.Levels] | None = None
    _tables: Floats | None = None

    def __init__(
        self,
        block: PlanarBlock,
        parameters: Floats,
        amplitudes: Floats,
        impaired: Components,
        residual: Floats,
        cost: float,
        normal: Floats = _NOTHING,
    ) -> None:
        self.block = block
        self.model = model = block.model
        self.count = len(parameters)
        self.parameters = parameters
        """(sources, 10)."""
        self.amplitudes = amplitudes
        """(sources, 3): real, imaginary and the energy that the source explains."""
        self.impaired = impaired
        """Components that have each source's envelope and misfit; none if no source has either."""
        self.residual = residual
        """Planar and whitened: the paper's equation 15."""
        self.cost = cost
        """The residual's energy: equation 14."""
        self.normal = normal
        """Lower triangle of the Gauss-Newton matrix (kernels/fitting.py), if the sources were fitted jointly."""
        left = model.samples * block.noise.kept_share - self.count * model.unknowns / 2
        self.level = max(cost / left if left > 1 else cost, NOISE_FLOOR)
        """The residual's power, allowing for what was taken out of it."""

    @property
    def components(self) -> Components:
        if self._components is None:
            rows = zip(self.amplitudes.tolist(), self.parameters, self.impaired or repeat(_UNIMPAIRED), strict=False)
            self._components = tuple(
                Component(parameters, complex(real, imag), energy, like.envelope, like.misfit)
                for (real, imag, energy), parameters, like in rows
            )
        return self._components

    @property
    def energies(self) -> list[float]:
        return self.amplitudes[:, 2].tolist()

    @property
    def misfits(self) -> list[Misfit]:
        """Of the sources that have any."""
        return [each.misfit for each in self.impaired if each.misfit is not None] if self.impaired else []

    def extended(self, parameters: Floats, amplitudes: Floats, residual: Floats, cost: float) -> "Fit":
        """With more rows in its tables, for sources that were each fitted alone to what the earlier ones left."""
        return Fit(self.block, parameters, amplitudes, self._impaired_for(len(parameters)), residual, cost)

    def followed_by(self, other: "Fit") -> "Fit":
        """The same, with the sources of a fit to this one's residual."""
        parameters, amplitudes = (self.parameters, other.parameters), (self.amplitudes, other.amplitudes)
        return self.extended(np.concatenate(parameters), np.concatenate(amplitudes), other.residual, other.cost)

    def _impaired_for(self, count: int) -> Components:
        return self.impaired and self.impaired + (_UNIMPAIRED,) * (count - self.count)

    def refit(self, start: Components, tolerance: float = FINE, steps: int = 60) -> "Fit":
        """Another fit under the same noise, so that the costs can be compared."""
        return self.block.fit(start, tolerance, steps)

    def jointly(self) -> "Fit":
        """The joint fit. Until now its last sources passed for noise, so what was learned of that is renewed."""
        block = self.block
        if block.noise.terms:
            block = block.under(block.noise.renewed(self.model, block.samples, self.components))
        return block.descend(self.parameters.copy(), self.impaired)

    def restored(self, *indices: int) -> PlanarBlock:
        """The residual with these sources put back."""
        signal = self.model.signal(tuple(self.components[index] for index in indices))
        return self.block.of(self.residual + planar(self.block.noise.whiten(signal)))

    def with_misfit(self) -> "Fit":
        """The same sources, with their misfit back in the residual."""
        if not (misfits := self.misfits):
            return self
        samples = joined(np.sum([each.samples for each in misfits], 0))
        residual = self.residual + planar(self.block.noise.whiten(samples))
        cost = fitting.energy_of(residual)
        return Fit(self.block, self.parameters, self.amplitudes, self.impaired, residual, cost, self.normal)

    @property
    def levels(self) -> list[corridors.Levels]:
        """What the residual holds about each source's ridge."""
        if self._levels is None:
            self._levels, self._tables = corridors.measure(self.model, self.residual, self.parameters, _NOTHING)
        return self._levels

    def corridor_tables(self, envelopes: Floats) -> Floats:
        """Those of `corridors.measure`, under these envelopes."""
        if self._tables is None or len(envelopes):
            return corridors.measure(self.model, self.residual, self.parameters, envelopes)[1]
        return self._tables

    def own_beam(self, index: int) -> Floats:
        """(2, snapshots): the residual in a source's beam, in phase and in quadrature, at one sensor's noise."""
        (real, imag, _), out = self.amplitudes[index].tolist(), np.empty((2, self.model.snapshots))
        ridges.own_beam(self.residual, self.parameters[index], complex(real, imag), self.model.geometry, out)
        return out


def best(*fits: Fit) -> Fit:
    return min(fits, key=attrgetter("cost"))

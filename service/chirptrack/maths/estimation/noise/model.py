"""The noise model of a block: a projection in time, then the terms that were learned from the residual."""

import math
from collections.abc import Callable

import numpy as np
from msgspec.structs import replace

from chirptrack.maths.estimation.arrays import Complexes, ComplexSingles, Floats
from chirptrack.maths.estimation.block_model import BlockModel
from chirptrack.maths.estimation.components import Components
from chirptrack.maths.estimation.kernels import screening, spatial
from chirptrack.maths.estimation.noise import clicks, jammers
from chirptrack.maths.estimation.noise.channels import NoisyChannels
from chirptrack.maths.estimation.noise.projection import Projection
from chirptrack.maths.estimation.noise.term import Term

TERMS: tuple[type[Term], ...] = (NoisyChannels, jammers.Jammers, jammers.WeakerJammers)


class Noise:
    """It is never changed in place.

    projection takes out clutter, a DC spike and clicks. kinds are the terms that may be learned, in the order in which
    they are applied.
    """

    def __init__(
        self, projection: Projection | None = None, terms: tuple[Term, ...] = (), kinds: tuple[type[Term], ...] = TERMS
    ) -> None:
        self.projection, self.terms, self.kinds = projection, terms, kinds
        self.is_white = projection is None and not terms
        self.kept_share = 1.0 if projection is None else projection.kept_share
        """Of white noise's energy."""

    @property
    def blanked_share(self) -> float:
        return 0.0 if self.projection is None else self.projection.blanked_share

    @property
    def excess_energy(self) -> float:
        return sum(term.excess_energy for term in self.terms)

    @property
    def may_hide_in_plain(self) -> bool:
        """Whether a residual that `is_plain` may still hold a kind that can be learned."""
        return not all(kind.is_directional for kind in self.kinds)

    def whiten(self, samples: ComplexSingles) -> ComplexSingles:
        """(..., sensors, snapshots)."""
        samples = self._project(samples)
        for term in self.terms:
            samples = term.whiten(samples)
        return samples

    def whiten_planar(self, samples: Floats) -> Floats:
        return samples if self.is_white else _through(self.whiten, samples)

    def mute(self, whitened: ComplexSingles, wholly: bool = False) -> ComplexSingles:
        for term in self.terms:
            whitened = term.mute(whitened, wholly)
        return whitened

    def mute_planar(self, whitened: Floats) -> Floats:
        return _through(self.mute, whitened) if self.terms else whitened

    def without_tone(self, tone: Complexes) -> "Noise":
        return Noise(Projection.of_tone(tone, self.projection), self.terms, self.kinds)

    def without_clicks(self, whitened: Floats, residual: Floats) -> "Noise":
        """The same noise, unless the residual of this whitened block has clicks."""
        found = clicks.find(whitened, residual)
        return self if found is None else Noise(Projection.of_clicks(found, self.projection), self.terms, self.kinds)

    def renewed(self, model: BlockModel, samples: Floats, sources: Components, one_more: bool = False) -> "Noise":
        """The same terms, learned again from what these sources leave of planar samples; and perhaps the next kind.

        One more at most, since what looks loud behind a new term may be a source that no search could yet see.
        """
        residual, sources = self._without(model, samples, sources)
        known, applied = {type(term) for term in self.terms}, 0
        terms: list[Term] = []
        for kind in self.kinds:
            if kind in known or one_more:
                if len(terms) > applied:
                    residual, applied = terms[-1].whiten(residual), len(terms)
                if (term := kind.learn(model, residual, sources)) is not None:
                    terms.append(term)
                    one_more = one_more and kind in known
        return Noise(self.projection, tuple(terms), self.kinds)

    def _project(self, samples: ComplexSingles) -> ComplexSingles:
        return samples if self.projection is None else self.projection.apply(samples)

    def _without(self, model: BlockModel, samples: Floats, sources: Components) -> tuple[ComplexSingles, Components]:
        """Remove each source with a free gain in every channel, and give it the amplitude that those show.

        Then neither mismatch nor a place that was found under other noise leaves anything to pass for interference.
        """
        for source in sources:
            samples = samples if source.misfit is None else samples - source.misfit.samples
        data = self._project(_joined(samples))
        if not sources:
            return data, ()
        responses, powers = np.array([model.shaped_response(each) for each in sources]), np.zeros(len(sources))
        spatial.remove_with_free_gains(data, self._project(responses), powers)
        amplitudes = map(math.sqrt, powers.tolist())
        return data, tuple(replace(each, amplitude=height) for each, height in zip(sources, amplitudes, strict=True))


WHITE = Noise()


def _joined(samples: Floats) -> ComplexSingles:
    """A jammed block changes its layout a dozen times, and NumPy takes three times as long over each."""
    out = np.empty(samples.shape[1:], np.complex64)
    spatial.join(samples, out)
    return out


def _through(step: Callable[[ComplexSingles], ComplexSingles], samples: Floats) -> Floats:
    """A step on complex samples, from planar ones to planar ones."""
    out = np.empty(samples.shape)
    spatial.split(np.ascontiguousarray(step(_joined(samples)), np.complex64), out)
    return out


def is_plain(residual: Floats) -> bool:
    """Whether a planar residual is free of clicks, and as loud from one direction as from any other."""
    _, channels, snapshots = residual.shape
    spread, ratio = jammers.plain_spread(channels, snapshots), clicks.limit(snapshots)
    return screening.is_plain(residual, spread, ratio)

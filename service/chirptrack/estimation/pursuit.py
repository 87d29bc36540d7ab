"""Sources one at a time, each followed by a joint fit: the paper's Algorithm 1, with any search."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol

import numpy as np

from chirptrack.estimation import envelope, escape, ghosts
from chirptrack.estimation.arrays import Floats
from chirptrack.estimation.beamformer import Beamformer
from chirptrack.estimation.block_model import COARSE, ENVELOPE, FINE, NO_SOURCES, BlockModel, Fit
from chirptrack.estimation.detector import Evidence, Verdict
from chirptrack.estimation.options import MAX_SOURCES, Options
from chirptrack.estimation.spike import Spike
from chirptrack.estimation.view import reported_deg

# Searches that may end in a ghost or the spike before a block is given up as done.
_MAX_SETBACKS = 5
# A ghost with this share of its parent's energy gets an appeal. Weaker misfit is too common to pay for one.
_CONTESTED = 0.03
_NO_AMPLITUDES, _NO_NORMAL = np.empty((0, 3)), np.empty((0, 0))


class Search(Protocol):
    beamformer: Beamformer

    def find(self, residual: Floats, level: float, whiten: bool = False) -> Fit | None:
        """The strongest source in a residual of this mean power, fitted to it alone."""


class Stage(NamedTuple):
    """A search and the evidence that noise alone gives it at the false-alarm rate."""

    search: Search
    threshold: float


class Pursuit:
    """The state of one block's estimation."""

    def __init__(self, model: BlockModel, options: Options, spike: Spike | None, block: Floats) -> None:
        """block is planar, with unit mean power."""
        self.model, self.spike, self.block = model, spike, block
        self.counting = options.sources == "auto"
        self.wanted = options.max_sources if options.sources == "auto" else options.sources
        model.start_block()
        self.data = block
        """The block less what has been put down to misfit."""
        self.misfit: Floats | None = None
        self.fit = Fit(NO_SOURCES, _NO_AMPLITUDES, block, float(model.samples), _NO_NORMAL)
        self._loosened: dict[int, float] = {}
        """The drift energy of each source whose misfit has left the data."""
        self._contested: tuple[int, Floats] | None = None
        if spike is not None and spike.was_blanked(block):
            self._fit_spike(spike)

    def is_full(self, sources: Floats) -> bool:
        """Sources outside the field of view are fitted, so that they disturb nothing, but do not count."""
        if len(sources) < self.wanted:
            return False
        inside = sum(reported_deg(self.model.array, angle, 1.0) is not None for angle in sources[:, 0].tolist())
        return inside >= self.wanted or len(sources) >= min(self.wanted + 4, MAX_SOURCES)

    def raw_residual(self) -> Floats:
        """The residual with the misfit that was taken out of it."""
        return self.fit.residual if self.misfit is None else self.fit.residual + self.misfit

    def refit(self, sources: Floats, tolerance: float = FINE) -> None:
        self.fit = self.model.fit(self.data, sources, tolerance)

    def look(self, stage: Stage) -> tuple[Fit, Evidence] | None:
        """The best candidate in the residual."""
        residual, level = self.fit.residual, self.model.noise_level(self.fit)
        if (found := stage.search.find(residual, level)) is None:
            return None
        evidence = Evidence(self.model, found)
        hidden = evidence.is_coloured and evidence.verdict(stage.threshold) is not Verdict.SOURCE
        if hidden and (quiet := stage.search.find(residual, level, whiten=True)) is not None:
            other = Evidence(self.model, quiet)
            if other.verdict(stage.threshold) is Verdict.SOURCE:
                return quiet, other
        return found, evidence

    def is_spike(self, residual: Floats, candidate: Fit) -> bool:
        """Whether a candidate is the DC spike, which from then on is part of every fit."""
        if self.spike is None or not self.spike.explains(self.block, residual, candidate):
            return False
        self._fit_spike(self.spike)
        return True

    def _fit_spike(self, spike: Spike) -> None:
        self.model.tone, self.spike = spike.tone, None
        self.refit(self.fit.sources)

    def _drop_spike(self) -> None:
        """While a source in the same beam was still to be found, the spike may have passed for another."""
        for index, source in enumerate(self.fit.sources if len(self.fit.sources) > 1 else ()):
            if self.spike is not None and self.spike.resembles(source):
                fit, alone = self.fit, self.model.restore(self.fit, [index])
                if self.is_spike(alone, self.model.fit(alone, source[None], steps=0)):
                    self._drop(index, self.model.fit(self.data, np.delete(fit.sources, index, 0)))
                    return

    def extend(self, stage: Stage, first: tuple[Fit, Evidence] | None = None) -> None:
        """Add sources until there are enough, or the residual holds no more."""
        # Doubtful candidates stay on trial while each clears the way for the next, as a cluster of sources does.
        trusted: int | None = None
        doubt, setbacks = 0.0, 0
        while not self.is_full(self.fit.sources) and setbacks < _MAX_SETBACKS:
            looked, first = first or self.look(stage), None
            if looked is None:
                break
            candidate, evidence = looked
            verdict = evidence.verdict(stage.threshold)
            if self.counting and verdict is Verdict.NOISE:
                break
            spike = self.spike
            if spike is not None and self.is_spike(self.fit.residual, candidate):
                # A source that was fitted beside the spike may have bent towards it for good.
                if self.counting and any(map(spike.is_near, self.fit.sources)):
                    self.data, self.misfit, trusted = self.block, None, None
                    self._keep_only(self.model.fit(self.data, NO_SOURCES), [])
                continue
            if self.counting:
                if trusted is not None and evidence.over_surroundings < 1.1 * doubt:
                    break
                before = len(self.fit.sources)
                if not self._admit(candidate, loosen=trusted is None):
                    if trusted is not None:
                        break
                    setbacks += 1
                elif verdict is Verdict.DOUBTFUL:
                    trusted, doubt = before if trusted is None else trusted, evidence.over_surroundings
                elif evidence.over_surroundings > 1.5 * stage.threshold:
                    trusted = None
            else:
                self.refit(np.vstack([self.fit.sources, candidate.sources]))
        if trusted is not None:
            self._keep_only(self.model.fit(self.data, self.fit.sources[:trusted]), list(range(trusted)))

    def _drop(self, index: int, without: Fit) -> None:
        self._keep_only(without, [i for i in range(len(self.fit.sources)) if i != index])

    def _keep_only(self, fit: Fit, kept: list[int]) -> None:
        """Go on with a fit of only these sources, and renumber what is remembered about them."""
        self.fit, contested = fit, self._contested
        self._loosened = {kept.index(index): drift for index, drift in self._loosened.items() if index in kept}
        self._contested = (kept.index(contested[0]), contested[1]) if contested and contested[0] in kept else None

    def _admit(self, candidate: Fit, loosen: bool) -> bool:
        """Add a candidate, unless it is a ghost. Then its parent's misfit leaves the data instead."""
        model, before, loosened = self.model, self.fit, self._loosened
        start, parent = np.vstack([before.sources, candidate.sources]), None
        if len(before.sources):
            parent = ghosts.suspected_parent(model, before.residual, before.sources, before.energies(), candidate)
        for index, drift in loosened.items():
            if parent is None and ghosts.in_skirt(model, before.residual, before.sources[index], drift, candidate):
                parent = index
        if self._shapes_away(candidate, parent):
            return False
        if parent is None:
            self.refit(start)
            return True
        if parent not in loosened:
            after = model.fit(self.data, start, COARSE, 12)
            if ghosts.is_neighbour(model, before, after, parent):
                self.refit(after.sources)
                return True
            if self._contested is None and before.cost - after.cost > _CONTESTED * before.energies()[parent]:
                self._contested = parent, after.sources[[parent, -1]]
        if loosen:
            if parent in loosened:
                misfit = before.residual - candidate.residual
            else:
                self.shape([parent])  # the sensors' gains multiply the envelope
                misfit, loosened[parent] = ghosts.misfit_of(model, self.fit, parent)
            self.misfit = misfit if self.misfit is None else self.misfit + misfit
            self.data = self.data - misfit
            self.refit(self.fit.sources)
        return False

    def _shapes_away(self, candidate: Fit, parent: int | None) -> bool:
        """Whether an envelope for the parent, or for a source in the same beam, leaves nothing of the candidate."""
        model, fit = self.model, self.fit
        if not len(fit.sources):
            return False
        for index, (*_, same_direction) in enumerate(model.kinship(fit.residual, candidate.sources[0], fit.sources)):
            related = index == parent or same_direction > 0.5
            if related and envelope.is_modulated(model, fit, index):
                trial = envelope.shaped(model, self.data, fit, index)
                if (
                    model.fit(trial.residual, candidate.sources, COARSE, 2).energies()[0]
                    < 0.4 * candidate.energies()[0]
                ):
                    self.fit = trial
                    return True
        return False

    def shape(self, indices: Iterable[int]) -> None:
        """Give an envelope to those of these sources whose amplitude changes."""
        for index in indices:
            if envelope.is_modulated(self.model, self.fit, index):
                self.fit = envelope.shaped(self.model, self.data, self.fit, index)

    def reshape(self, stage: Stage) -> None:
        """Mend the fit and shape every source afresh: an early envelope may hold part of a source found later."""
        before, everyone = self.fit, list(range(len(self.fit.sources)))
        if len(everyone) > 1 and self.misfit is None:
            if before.sources[:, ENVELOPE].any():
                self.refit(envelope.steady(before.sources, everyone))
            self.mend(stage)
        self.shape(everyone)
        if self.fit.cost > before.cost + self.model.snapshots * self.model.noise_level(before):
            self.fit = before

    def appeal(self, stage: Stage) -> bool:
        """Retry a strong ghost now that the other sources are known. Returns whether it proved to be a source.

        Two or three close sources look like one with misfit until they are untangled.
        """
        contested, self._contested = self._contested, None
        if contested is None or self.misfit is None or self.is_full(self.fit.sources):
            return False
        model, data, (parent, pair) = self.model, self.data + self.misfit, contested
        # Faint sources in the parent's beam may be scraps of its misfit, and would tangle with the pair.
        energies, kinship = self.fit.energies(), model.kinship(data, self.fit.sources[parent], self.fit.sources)
        kept = [i for i, own in enumerate(energies) if own >= _CONTESTED * energies[parent] or kinship[i][2] < 0.5]
        before, parent = model.fit(data, self.fit.sources[kept], COARSE), kept.index(parent)
        start = np.vstack([before.sources, pair[1]])
        start[parent] = pair[0]
        start = envelope.steady(start, [parent])
        for last_try in (False, True):
            after = model.fit(data, start, COARSE, 25)
            if model.channels >= ghosts.FEW_SENSORS and not last_try:
                after = escape.escape(model, data, after, stage.search.find)
            if ghosts.is_neighbour(model, before, after, parent):
                self.data, self.misfit, self._loosened = data, None, {}
                self.refit(after.sources)
                return True
            if last_try or self.is_full(after.sources) or not ghosts.may_be_cluster(model, after, parent):
                break
            if (third := stage.search.find(after.residual, model.noise_level(after))) is None:
                break
            before, start = after, np.vstack([after.sources, third.sources])
        return False

    def mend(self, stage: Stage, poor: dict[int, float] | None = None) -> None:
        """Look for a better minimum with as many sources."""
        self.fit = escape.escape(self.model, self.data, self.fit, stage.search.find, poor)

    def reseed(self, stage: Stage, indices: list[int]) -> None:
        for index in indices:
            if (start := escape.reseeded(self.model, self.fit, index, stage.search.find)) is not None:
                self.fit = min(self.fit, self.model.fit(self.data, start), key=lambda fit: fit.cost)

    def prune(self, threshold: float) -> None:
        """Drop the sources that later ones made needless."""
        model, width = self.model, self.model.order + 3
        if self.counting:
            self._drop_spike()
        while self.counting and len(self.fit.sources) > 1:
            fit = self.fit
            energies, level = fit.energies(), model.noise_level(fit)
            # The normal matrix's rows for phase and log amplitude hold the sources' correlations.
            rows = fit.normal[width - 2 :: width]
            shared = (rows[:, width - 2 :: width] ** 2 + rows[:, width - 1 :: width] ** 2).tolist()
            suspects = {
                min(i, j, key=energies.__getitem__)
                for i in range(len(energies))
                for j in range(i)
                if shared[i][j] > 0.3 * energies[i] * energies[j]
            }
            suspects.update(i for i, energy in enumerate(energies) if energy < threshold * level)
            if (twin := ghosts.twin(model, fit._replace(residual=self.raw_residual()))) is not None:
                suspects.add(twin)
            for index in sorted(suspects, key=energies.__getitem__):
                without = model.fit(self.data, np.delete(fit.sources, index, 0))
                local = energies[index] / max(Evidence(model, fit, index).over_surroundings, 1e-300)
                if index == twin or without.cost - fit.cost < threshold * min(level, local):
                    self._drop(index, without)
                    break
            else:
                return

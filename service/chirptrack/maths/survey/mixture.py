"""Which places a set of cells comes from, if each cell holds mainly one wave.

A cell is its sensors' values scaled to unit length, and follows a complex angular central Gaussian law about its wave's
steering vector. That law has heavy tails, which suit echoes. Places join the mixture while they raise its likelihood.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chirptrack.maths.model.manifold import BEARING, Floats, direction
from chirptrack.maths.survey import delays
from chirptrack.maths.survey.places import Complexes, Fix, Places, phasors
from chirptrack.maths.survey.spectrogram import REDUNDANCY

_MAX_WAVES, _MAX_FAILURES = 6, 2
_REFITS, _SHARE_STEPS = 3, 8
# A cell's vote for a place is half cast when the place explains it this many times as well as the mixture does.
_HALF_VOTE = 4.0
# So many places stand for all, in the average over them.
_AVERAGED_PLACES = 400
# With more sensors than this, the law would be sharper than real arrays bear out.
_MAX_EXPONENT = 8
# Echoes turn all the cells of so many neighbouring bins the same way.
_ECHO_BINS = 4
# Another lobe is as good if it has this share of the evidence.
_LOBE_SHARE = 0.9
_BLEND_SPREAD = 0.003
# This share of the cells' misfit is taken to turn them all one way, as another talker or a near wall does.
_LASTING_SHARE = 0.06
# The likelihood bends this much less than its least-squares fit, since the weights give way as the place moves.
_SOFTNESS = 0.5


class Ballots(NamedTuple):
    """Cells, in order of their bins."""

    vectors: NDArray[np.complex64]
    """(cells, sensors), of unit length."""
    bins: NDArray[np.intp]
    spreads: Floats
    """The share of each that its wave is not expected to explain."""
    weights: Floats
    """As a share of an independent sample."""


class Mixture:
    def __init__(self, places: Places, ballots: Ballots, frequencies_hz: Floats) -> None:
        """`frequencies_hz` is of every bin."""
        self._places, self._ballots = places, ballots
        used, self._starts, self._bands = np.unique(ballots.bins, return_index=True, return_inverse=True)
        self._hz, self._bin_hz = frequencies_hz[used], float(frequencies_hz[1] - frequencies_hz[0])
        self._exponent = min(ballots.vectors.shape[1], _MAX_EXPONENT)
        stride = 1 if places.is_fine else -(-len(places.grid) // _AVERAGED_PLACES)
        on_grid = self._likelihoods(self._grid_matches(places.delays_s[::stride]))
        # Chance, an echo from anywhere, or echoes from everywhere: a wave must explain a cell better than any of them.
        self._otherwise = np.maximum(np.maximum(on_grid.mean(0), self._diffuse()), 1)
        self._on_grid = on_grid / self._otherwise.astype(np.float32)

    def waves(self, threshold: float) -> list[tuple[Fix, Floats]]:
        """Each that adds so many nats, with the chance for every cell that it is that wave's."""
        weights, found, failures = self._ballots.weights, np.zeros((0, 3)), 0
        ratios, shares = np.ones((1, len(weights))), np.ones(1)
        voters, gaps_rad = weights.copy(), []
        while len(found) < _MAX_WAVES and failures < _MAX_FAILURES:
            rest = shares @ ratios
            place, ratio = self._refitted(self._likeliest(voters, rest), _HALF_VOTE * rest)
            new_shares, gain = self._added(ratios, shares, ratio)
            if len(found) and gain > threshold:  # cells that hold two waves at once point between them
                blend = self._blended(found) / self._otherwise
                gain = self._added(np.vstack([ratios, blend]), self._added(ratios, shares, blend)[0], ratio)[1]
            voters *= rest / (rest + ratio)
            if gain < threshold:
                failures += 1
                continue
            gaps_rad.append(self._other_lobe_rad(place, ratios, shares))
            found, ratios, shares = np.vstack([found, place]), np.vstack([ratios, ratio]), new_shares
            for k in range(1, len(shares) if len(found) > 1 else 0):  # the first may have lain between two
                others = (shares @ ratios - shares[k] * ratios[k]) / shares[k] + 1e-9
                found[k - 1], ratios[k] = self._refitted(found[k - 1], others)
        chances = shares[:, None] * ratios / (shares @ ratios)
        return [(self._fix(*each), each[1]) for each in zip(found, chances[1:], gaps_rad, strict=True)]

    def _likeliest(self, voters: Floats, rest: Floats, away_from: Floats | None = None) -> Floats:
        places = self._places
        if not places.is_fine:
            return delays.best_place(places, self._products(voters), self._hz, self._bin_hz, away_from)
        votes = self._on_grid / (self._on_grid + np.float32(_HALF_VOTE * rest)) @ voters.astype(np.float32)
        if away_from is not None:
            votes *= places.are_apart(places.directions, away_from, self._hz[self._bands].mean())
        return np.asarray(places.grid[votes.argmax()])

    def _refitted(self, place: Floats, rivals: Floats) -> tuple[Floats, Floats]:
        """The nearest peak of the likelihood, and how much likelier it makes each cell than it is otherwise."""
        for turn in range(_REFITS + 1):
            matches = self._matches(place)
            ratios = self._likelihoods(matches) / self._otherwise
            if turn < _REFITS:
                pulls = self._pulls(matches, ratios / (ratios + rivals))
                place = self._places.climb(self._products(pulls), self._hz, place)[0]
        return place, ratios

    def _added(self, ratios: Floats, shares: Floats, ratio: Floats) -> tuple[Floats, float]:
        """The shares with one more wave, and the gain in log likelihood."""
        weights, before = self._ballots.weights, shares @ ratios
        ratios, shares = np.vstack([ratios, ratio]), np.r_[0.8 * shares, 0.2]
        for _ in range(_SHARE_STEPS):
            shares = shares * (ratios / (shares @ ratios) @ weights) / weights.sum() + 1e-9
        return shares, float(weights @ np.log(shares @ ratios / before))

    def _other_lobe_rad(self, place: Floats, ratios: Floats, shares: Floats) -> float:
        """How far it is to another place that explains the same cells about as well, or zero."""
        rest, places = shares @ ratios, self._places
        own = self._likelihoods(self._matches(place)) / self._otherwise
        voters = self._ballots.weights * own / (own + _HALF_VOTE * rest)
        other, ratio = self._refitted(self._likeliest(voters, rest, place), _HALF_VOTE * rest)
        is_apart = places.are_apart(direction(other), place, np.average(self._hz[self._bands], weights=voters))
        if not is_apart or np.average(ratio > _HALF_VOTE * rest, weights=voters) < 0.5:
            return 0.0
        gain, other_gain = (self._added(ratios, shares, each)[1] for each in (own, ratio))
        return places.bearing_gap_rad(place, other) * (other_gain > _LOBE_SHARE * gain)

    def _fix(self, place: Floats, chances: Floats, gap_rad: float) -> Fix:
        """The error bars come from how the cells scatter: singly, and by bands, which is how echoes show."""
        vectors, matches = self._ballots.vectors, self._matches(place)
        aligned = vectors * self._places.steering(place, self._hz).conj()[self._bands]
        slopes_s = self._places.slopes_s(place)
        slopes_s -= slopes_s.mean(1, keepdims=True)
        pulls, turns = self._pulls(matches, chances), math.tau * self._hz[self._bands]
        scores = (pulls * turns)[:, None] * ((aligned * aligned.mean(1, keepdims=True).conj()).imag @ slopes_s.T)
        shape = slopes_s @ slopes_s.T / vectors.shape[1]
        stiffness = float(pulls @ (turns**2 * matches)) * _SOFTNESS
        groups = np.flatnonzero(np.diff(self._ballots.bins // _ECHO_BINS, prepend=-1))
        # Each cell's misfit shows its noise in every direction, and the bands' scores only in the place's own.
        single = REDUNDANCY * (pulls * turns) ** 2 @ (matches * (1 - matches).clip(1e-9)) / (2 * vectors.shape[1] - 2)
        banded = np.add.reduceat(scores, groups)
        echoes = float(np.trace(np.linalg.pinv(shape) @ banded.T @ banded)) / len(shape)
        scatter = max(single, echoes) / stiffness**2
        bias = _LASTING_SHARE * float(pulls @ (1 - matches)) / float(pulls @ turns**2) / vectors.shape[1]
        variances = self._places.variances(shape / (scatter + bias))
        fit = float(np.average(np.minimum(1, matches + self._ballots.spreads), weights=pulls))
        return Fix(place, variances, variances[BEARING] * bias / (scatter + bias), fit, gap_rad)

    def _pulls(self, matches: Floats, chances: Floats) -> Floats:
        """Each cell's weight in the least-squares fit that has the same slope as the likelihood."""
        return self._ballots.weights * chances / (1 - (1 - self._ballots.spreads) * matches) + 1e-30

    def _products(self, weights: Floats) -> Complexes:
        """(bands, sensors, sensors)."""
        vectors = self._ballots.vectors
        return np.add.reduceat((weights[:, None] * vectors)[:, :, None] * vectors[:, None].conj(), self._starts)

    def _matches(self, place: Floats) -> Floats:
        """The share of each cell that a wave from there explains."""
        steering = self._places.steering(place, self._hz)[self._bands]
        return np.minimum(np.abs(np.vecdot(steering, self._ballots.vectors)) ** 2 / steering.shape[1], 1)

    def _grid_matches(self, delays_s: Floats) -> NDArray[np.float32]:
        """(places, cells)."""
        vectors, matches = self._ballots.vectors, np.empty((len(self._bands), len(delays_s)), np.float32)
        for frequency_hz, start, stop in zip(self._hz, self._starts, [*self._starts[1:], None], strict=True):
            matches[start:stop] = np.abs(vectors[start:stop] @ phasors(frequency_hz * delays_s).T) ** 2
        return np.minimum(matches.T / vectors.shape[1], 1)

    def _likelihoods(self, matches: NDArray) -> NDArray:
        """Over that of a vector drawn at random."""
        spreads = self._ballots.spreads.astype(matches.dtype)
        return np.asarray(spreads / (1 - (1 - spreads) * matches) ** self._exponent)

    def _diffuse(self) -> Floats:
        """The same for sound that comes from all directions at once, which close sensors hear alike."""
        manifold = self._places.manifold
        gaps_s = np.linalg.norm(manifold.positions_m[:, None] - manifold.positions_m, axis=2) / manifold.speed_m_s
        return self._field_likelihoods(np.sinc(2 * self._hz[:, None, None] * gaps_s), self._ballots.spreads)

    def _blended(self, found: Floats) -> Floats:
        """The same for these waves at once, with a little of any other."""
        steering = self._places.steering(found, self._hz)
        return self._field_likelihoods(
            steering.mT @ steering.conj() / len(found), self._ballots.spreads + _BLEND_SPREAD
        )

    def _field_likelihoods(self, coherences: NDArray, spreads: Floats) -> Floats:
        """`coherences` is (bands, sensors, sensors)."""
        vectors, (values, axes) = self._ballots.vectors, np.linalg.eigh(coherences)
        values = values[self._bands].clip(0) + vectors.shape[1] * spreads[:, None]
        sizes = (np.abs(np.einsum("cm,cmk->ck", vectors, axes[self._bands].conj())) ** 2 / values).sum(1)
        return np.exp(-self._exponent * (np.log(values).mean(1) + np.log(sizes)))

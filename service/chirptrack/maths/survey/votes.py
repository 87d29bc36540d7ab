"""Sound: it is wideband and sparse, so single cells each point at one source, above all before the echoes come."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from chirptrack.maths.model.manifold import Floats, Manifold
from chirptrack.maths.survey import kernels
from chirptrack.maths.survey.arrival import Arrival, Separator
from chirptrack.maths.survey.floor import Floor
from chirptrack.maths.survey.mixture import Ballots, Mixture
from chirptrack.maths.survey.places import Places
from chirptrack.maths.survey.regions import RegionFinder
from chirptrack.maths.survey.spectrogram import REDUNDANCY, Box

# These bound the work on one sound.
_MAX_PLACES, _MAX_CELLS = 2000, 1200
_GRID_STEP = 0.3
# A cell votes if it is this many times its floor, and a bin holds a lasting sound if its background is so many times.
_LOUD, _LASTING = 2.0, 1.6
# A lasting wave swings more than noise does, since it fades at all the sensors together.
_WAVE_SWING = 3.0
# No cell is expected to fit its wave better than this, since sensors differ and rooms echo.
_LEAST_SPREAD = 0.01
# An echo is taken to lose this share of its power from one slice to the next. What is new beyond that has a whole vote.
_DECAY = 0.3
_STEADY_VOTE = 0.15
# Slices in which a wave wins less than this share of its most are not its own.
_STRAY_SHARE = 0.1
# Nor are bins in which a lasting wave wins less than this share of the votes.
_OWN_SHARE = 0.2


class VoteSeparator(Separator):
    splits_by_frequency = False

    def __init__(
        self, manifold: Manifold, frequencies_hz: Floats, wanted: slice, finder: RegionFinder, false_alarm_rate: float
    ) -> None:
        self.places = Places(manifold, float(np.abs(frequencies_hz[wanted]).max()), _MAX_PLACES, _GRID_STEP)
        self._frequencies_hz, self._finder = frequencies_hz, finder
        self._is_wanted = np.zeros(len(frequencies_hz), bool)
        self._is_wanted[wanted] = True
        beams = (1 + math.tau / self.places.width_rad) ** len(manifold.free)
        self._threshold = math.log(beams / false_alarm_rate) / 2

    def arrivals(self, floor: Floor, ours: slice) -> Iterator[Arrival | None]:
        """What rises over the background, a stretch of time at once, and then the background itself."""
        background = np.maximum(floor.background, ndimage.median_filter(floor.background, 5, mode="nearest"))
        background = np.maximum(background, floor.noise)
        swing = _WAVE_SWING - (_WAVE_SWING - 1) * floor.noise / background
        marks = self._finder.marks(floor.power, np.where(self._is_wanted, background * swing, np.inf))
        is_marked = ndimage.binary_propagation(marks == kernels.CLEAR, np.ones((3, 3)), marks > 0).repeat(2, 1)
        votes = _votes(floor.power) * (is_marked & self._is_wanted & (floor.power > _LOUD * background))
        stretches = ndimage.find_objects(ndimage.label(votes.any(1))[0])
        stretches = [(each,) for (each,) in stretches if each.stop > ours.start and each.start < ours.stop]
        for (slices,) in sorted(stretches, key=lambda each: -votes[each].sum()):
            own = np.zeros_like(votes)
            own[slices] = votes[slices]
            yield from self._separate(floor, background, own, floor.power / background)
        is_lasting = self._is_wanted & (floor.background > _LASTING * floor.noise)
        if (own := _STEADY_VOTE * (is_lasting & ~is_marked & (floor.power > floor.noise / 100))).any():
            yield from self._separate(floor, floor.noise, own, np.minimum(floor.power, background) / floor.noise, True)

    def _separate(
        self, floor: Floor, noise: NDArray[np.float32], votes: Floats, levels: NDArray[np.float32], lasts: bool = False
    ) -> Iterator[Arrival | None]:
        """`votes` and `levels`, which are over this noise, are of every cell in the block."""
        bins, slices = np.nonzero(votes.T)
        box = Box(*(slice(int(each.min()), int(each.max()) + 1) for each in (slices, bins))).padded(2, 1, votes.shape)
        if lasts:
            box = box._replace(slices=slice(0, len(votes)))
        cells = floor.whitened(box, noise)
        ranks = votes[slices, bins] * np.log(1 + levels[slices, bins])
        chosen = (
            np.arange(0, len(bins), -(-len(bins) // _MAX_CELLS)) if lasts else np.sort(np.argsort(-ranks)[:_MAX_CELLS])
        )
        bins, slices = bins[chosen], slices[chosen]
        vectors = cells[:, slices - box.slices.start, bins - box.bins.start].T
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-30
        spreads = np.minimum(_LEAST_SPREAD + 1 / (len(cells) * np.maximum(levels[slices, bins] - 1.0, 0.1)), 0.9)
        ballots = Ballots(vectors, bins, spreads.astype(float), votes[slices, bins] / REDUNDANCY)
        waves = Mixture(self.places, ballots, self._frequencies_hz).waves(self._threshold)
        if not waves:
            yield None
            return
        steering = np.array([self.places.steering(fix.place, self._frequencies_hz[box.bins]) for fix, _ in waves])
        beams = np.einsum("wkm,mtk->wtk", steering.conj().astype(np.complex64), cells) / np.float32(len(cells) ** 0.5)
        if lasts:  # a burst that passes through is no part of it
            beams *= np.sqrt(np.minimum(1, _WAVE_SWING**2 * floor.background / (floor.power + 1e-30))[box])
        cast = np.bincount(bins, ballots.weights, votes.shape[1])
        loudest = np.abs(beams).argmax(0)
        for number, (fix, chances) in enumerate(waves):
            # A beam hears the other waves too, so it keeps only the times and frequencies at which it won votes.
            won = np.zeros(votes.shape)
            won[slices, bins] = ballots.weights * chances
            is_own = (loudest == number) & _most_of(won.sum(0))[box.bins]
            if lasts:
                is_own &= ndimage.binary_dilation(won.sum(0) > _OWN_SHARE * cast)[box.bins]
            else:
                nearby = np.convolve(won.sum(1), np.ones(3), "same")
                is_own &= (nearby > _STRAY_SHARE * nearby.max())[box.slices, None]
            yield Arrival(fix, box, beams[number] * is_own, noise[box.bins] / np.float32(len(cells)))


def _votes(power: NDArray[np.float32]) -> Floats:
    """The share of each cell that cannot be an echo of those before. Neighbouring slices overlap, so one is skipped."""
    echoes = np.zeros_like(power)
    echoes[:2] = power[:2]
    for time in range(2, len(power)):
        echoes[time] = np.maximum((1 - _DECAY) * echoes[time - 1], power[time - 2])
    return _STEADY_VOTE + (1 - _STEADY_VOTE) * np.clip(1 - echoes / (power + 1e-30), 0, 1).astype(float) ** 2


def _most_of(votes: Floats) -> NDArray[np.bool_]:
    """From just before the first of them to just after the last, less a few strays."""
    first, last = np.searchsorted(np.cumsum(votes), votes.sum() * np.array([0.01, 0.99]))
    return np.asarray(np.abs(np.arange(len(votes)) - (first + last) / 2) <= (last - first) / 2 + 2)

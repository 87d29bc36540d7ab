"""The evidence that noise alone exceeds at a given false-alarm rate.

A search returns the best of very many waveforms. As for the highest peak of any smooth noise, the chance that its
log-likelihood ratio exceeds x falls as a power of x times exp(-x). How many waveforms it tries in effect follows from
the search and not from theory. The tail's place and width are therefore regressions on the block's size, fitted by
simulation: `python -m tests.qualification.fit_thresholds` rewrites thresholds.json, and must be run after any change
to a search.
"""

import functools
import json
import math
from importlib import resources
from typing import Any, Literal

import numpy as np

from chirptrack.maths.estimation.arrays import Floats
from chirptrack.maths.estimation.block_model import BlockModel
from chirptrack.maths.estimation.options import MAX_ORDER
from chirptrack.maths.estimation.searches.beamformer import Beamformer

Effort = Literal["quick", "thorough", "coherent"]

# A chance p has the *rarity* -log(-log(1 - p)). The tail's place is the ratio of this rarity, a chance of 5 %, and its
# width is how much the ratio grows there for each unit of rarity.
RARITY_OF_PLACE = 3.0
_NEWTON_STEPS = 8


def features(model: BlockModel, aperture_rad: float) -> tuple[Floats, Floats]:
    """What the tail's place depends on, and what the logarithm of its width less 1 does."""
    order, length, looks = model.order, math.log(model.snapshots / 256), math.log((1.5 + aperture_rad) / 16)
    few, own = 16 / math.sqrt(model.samples), np.arange(1, MAX_ORDER + 1) == order
    tone, delay = float(order == 1), math.log1p(model.crossing_snapshots)
    shared = [looks, looks**2, looks * length, looks * tone, few, length**3 * (1 - tone), delay]
    shared += [each * order / 4 for each in (delay, looks, few)]
    place = np.r_[own, own * length, own * length**2, shared]
    return place, np.array([1, tone, 1 / order, length, length * tone, length**2, looks, few])


def rarity(ratio: Any, place: Any, width: Any) -> tuple[Any, Any]:
    """Of numbers or arrays, with its slope. That is constant up to the place, and then tends to a single look's."""
    power, above = place * (1 - 1 / width), np.maximum(ratio, place)
    return RARITY_OF_PLACE + (ratio - above) / width + above - place - power * np.log(above / place), 1 - power / above


def threshold(effort: Effort, model: BlockModel, beamformer: Beamformer, rate: float) -> float:
    """In noise powers."""
    weights = _weights()[effort]
    of_place, of_width = features(model, beamformer.aperture_rad)
    ratio = place = of_place @ weights["place"]
    width = 1 + math.exp(of_width @ weights["width"])
    # Only the noise peaks in the field of view are reported.
    anywhere = min(rate / max(beamformer.share_in_view, 0.05), max(rate, 0.2))
    for _ in range(_NEWTON_STEPS):
        reached, slope = rarity(ratio, place, width)
        ratio -= (reached + math.log(-math.log1p(-anywhere))) / slope
    return model.samples * math.expm1(ratio / model.samples)


@functools.cache
def _weights() -> dict[str, dict[str, list[float]]]:
    return json.loads(resources.files(__package__).joinpath("thresholds.json").read_text())

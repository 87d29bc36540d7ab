"""The evidence that noise alone exceeds at a given false-alarm rate.

A search returns the best of very many waveforms, so its log-likelihood ratio on noise has a Gumbel tail. How many it
tries in effect follows from the search and not from theory. The tail's place and width are therefore regressions on
the block's size, fitted by simulation: `python -m tests.qualification.fit_thresholds` rewrites thresholds.json, and
must be run after any change to a search.
"""

import functools
import json
import math
from importlib import resources
from typing import Literal

import numpy as np

from chirptrack.maths.estimation.arrays import Floats
from chirptrack.maths.estimation.block_model import BlockModel
from chirptrack.maths.estimation.options import MAX_ORDER
from chirptrack.maths.estimation.searches.beamformer import Beamformer

Effort = Literal["quick", "thorough", "coherent"]


def features(order: int, snapshots: int, sensors: int, aperture_rad: float) -> tuple[Floats, Floats]:
    """What the tail's place depends on, and what the logarithm of its width does."""
    length, looks = math.log(snapshots / 256), math.log((1.5 + aperture_rad) / 16)
    few, own = 16 / math.sqrt(sensors * snapshots), np.arange(1, MAX_ORDER + 1) == order
    tone = float(order == 1)
    shared = [looks, looks**2, looks * length, looks * tone, few, length**3 * (1 - tone)]
    place = np.r_[own, own * length, own * length**2, shared]
    return place, np.array([1, tone, 1 / order, length, length * tone, length**2, looks, few])


def threshold(effort: Effort, model: BlockModel, beamformer: Beamformer, rate: float) -> float:
    """In noise powers."""
    weights = _weights()[effort]
    place, width = features(model.order, model.snapshots, model.channels, beamformer.aperture_rad)
    # Only the noise peaks in the field of view are reported.
    anywhere = min(rate / max(beamformer.share_in_view, 0.05), max(rate, 0.2))
    # No tail falls faster than that of a single Gaussian look.
    ratio = place @ weights["place"] - max(math.exp(width @ weights["width"]), 1) * math.log(-math.log1p(-anywhere))
    return model.samples * math.expm1(ratio / model.samples)


@functools.cache
def _weights() -> dict[str, dict[str, list[float]]]:
    return json.loads(resources.files(__package__).joinpath("thresholds.json").read_text())

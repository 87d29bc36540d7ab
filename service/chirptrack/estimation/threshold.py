"""The evidence that noise alone exceeds at a given false-alarm rate."""

import math

from chirptrack.estimation.beamformer import Beamformer
from chirptrack.estimation.block_model import BlockModel


def threshold(effort: str, model: BlockModel, beamformer: Beamformer, rate: float) -> float:
    """In noise powers. The bound counts every waveform in every beam, and so is on the safe side."""
    looks = math.log(beamformer.count * model.snapshots)
    return looks + (3.2 if effort == "coherent" else 2.5) * model.order - 1.4 * math.log(rate)

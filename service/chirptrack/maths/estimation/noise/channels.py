"""Channels that are noisier than the others, which are weighted down to their level."""

from typing import Self

import numpy as np

from chirptrack.maths.estimation.arrays import ComplexSingles, Floats
from chirptrack.maths.estimation.block_model import BlockModel
from chirptrack.maths.estimation.components import Components
from chirptrack.maths.estimation.corridors import stands_out
from chirptrack.maths.estimation.kernels.fitting import NOISE_FLOOR
from chirptrack.maths.estimation.noise.term import Term

# Less than this over the median channel may be a jammer on a channel with more gain. Quiet channels are never weighted
# up, since a dead one has no noise either.
_NOISY = 2.0


class NoisyChannels(Term):
    is_directional = True

    def __init__(self, gains: Floats) -> None:
        self.gains = gains
        """(sensors,), at most 1."""

    @classmethod
    def learn(cls, model: BlockModel, residual: ComplexSingles, sources: Components) -> Self | None:
        powers = np.vecdot(residual, residual).real.tolist()
        usual = max(sorted(powers)[(len(powers) - 1) // 2], NOISE_FLOOR * model.snapshots)
        if not stands_out(max(powers) / usual / _NOISY, model.snapshots, 3.0):
            return None
        return cls(np.array([(usual / power) ** 0.5 if power > _NOISY * usual else 1.0 for power in powers]))

    def whiten(self, samples: ComplexSingles) -> ComplexSingles:
        return samples * self.gains[:, None].astype(np.float32)

"""Calling every kernel of a survey once."""

import functools

import numpy as np

from chirptrack.maths.estimation.options import Options
from chirptrack.maths.model.array import Array
from chirptrack.maths.model.block import BlockInfo
from chirptrack.maths.survey.sizes import Scope
from chirptrack.maths.survey.surveyor import Surveyor


@functools.cache
def load_kernels() -> None:
    """On a tone in noise. Sound needs no kernel that radio does not."""
    snapshots, rate_hz, carrier_hz = 2048, 1e4, 1e8
    noise = np.random.default_rng(0).standard_normal((3, 2 * snapshots)).view(complex)
    samples = (noise + np.exp(1j * np.arange(snapshots))).astype(np.complex64)
    surveyor = Surveyor(Array.uniform_linear(3, 1.0), Scope(Options(), 1, None), rate_hz, carrier_hz, snapshots)
    surveyor.survey(samples, BlockInfo(snapshots // 2, None, rate_hz, carrier_hz, snapshots, rate_hz), 1.0)


def load_estimator_kernels() -> None:
    from chirptrack.maths.estimation import warm_up

    warm_up.load_kernels("coherent")

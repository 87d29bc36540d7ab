"""Small blocks that reach every kernel. Each is loaded, or compiled, on its first call."""

import functools

import numpy as np

from chirptrack.maths.estimation import methods
from chirptrack.maths.estimation.arrays import Complexes, planar
from chirptrack.maths.estimation.block_model import BlockModel
from chirptrack.maths.estimation.budget import Budget
from chirptrack.maths.estimation.components import Component
from chirptrack.maths.estimation.fit import PlanarBlock
from chirptrack.maths.estimation.kernels import beams, ridges
from chirptrack.maths.estimation.noise.interferers import Locator
from chirptrack.maths.estimation.noise.model import WHITE
from chirptrack.maths.estimation.options import Method, Options
from chirptrack.maths.estimation.report import Tabulator
from chirptrack.maths.model.array import Array
from chirptrack.maths.model.signal import block_times_s, response


@functools.cache
def load_kernels(method: Method) -> None:
    """All that a method may need."""
    model, clean, jammed = _blocks()
    model.delays(np.zeros(3))
    ridges.cells_beside(np.zeros((2, 1)), 0.0, np.zeros(1, int), np.empty((2, 1)))
    estimator = methods.build(model, Options(method=method, max_sources=3), 0.0)
    for block in (clean.astype(np.complex64), jammed + 30):
        samples = np.empty((2, *block.shape))
        estimator.estimate(samples, beams.normalise(block, samples), allow_refine=True)
    assert isinstance(estimator, methods.Sequential)
    search, fit = estimator.quickest, PlanarBlock(model, planar(clean), Budget(1e3)).fit()
    if found := search.find(fit):  # these steps, which the blocks may have reached only within a larger kernel
        search.cancel(found)
        search.has_missed_ridge()


def load_later_kernels() -> None:
    """Those of interference and of the report, without the search and the fit that come before them."""
    model, _, jammed = _blocks()
    sources = tuple(Component.at(np.array([bearing, 0, 0]), np.eye(7)[1] * 100 * bearing) for bearing in (0.35, -0.5))
    noise = WHITE.renewed(model, planar(jammed), sources, one_more=True)
    fit = PlanarBlock(model, planar(jammed), Budget(1e3), noise).fit(sources, steps=1)
    tabulator = Tabulator(model, "low-cost", len(sources))
    tabulator.sources(fit, 1.0, 1.0)
    for emitter in Locator(model).emitters(noise):
        tabulator.place(emitter.place, emitter.covariance)


def _blocks() -> tuple[BlockModel, Complexes, Complexes]:
    """Two sources, of which one has ripple; and the same in noise, beside a jammer."""
    array, times_s = Array.uniform_linear(4, 0.5, 1.0), block_times_s(64, 0.1)
    ripple = 1 + 0.3 * np.cos(times_s / 50)
    clean = ripple * response(array, times_s, 1.0, 20, [0.1, 1e-4]) + response(array, times_s, 1.0, -30, [-0.1, 0]) / 2
    noise = np.random.default_rng(0).standard_normal((5, 128)).view(complex)
    jammed = clean + 0.1 * noise[1:] + 5 * noise[0] * response(array, times_s, 1.0, 60, [0])
    return BlockModel(array.manifold(), 0.1, 1.0, 2, 64), clean, jammed

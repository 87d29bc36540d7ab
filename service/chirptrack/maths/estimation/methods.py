"""The three methods: an algorithm, its searches, and the work that it may do on a block."""

from chirptrack.maths.detections import Detections
from chirptrack.maths.estimation.algorithms.low_cost import low_cost, refined
from chirptrack.maths.estimation.algorithms.passes import explain
from chirptrack.maths.estimation.algorithms.sequential import sequential
from chirptrack.maths.estimation.arrays import Floats
from chirptrack.maths.estimation.block_model import BlockModel
from chirptrack.maths.estimation.budget import Budget, evaluation_work
from chirptrack.maths.estimation.counting.detected import DetectedCount
from chirptrack.maths.estimation.counting.known import KnownCount
from chirptrack.maths.estimation.fit import Fit, PlanarBlock
from chirptrack.maths.estimation.noise.model import WHITE, Noise
from chirptrack.maths.estimation.noise.projection import Projection
from chirptrack.maths.estimation.noise.spike import Spike
from chirptrack.maths.estimation.options import Options
from chirptrack.maths.estimation.report import Outcome, Tabulator
from chirptrack.maths.estimation.searches.chirplets import ChirpletSearch
from chirptrack.maths.estimation.searches.compiled import CompiledRansacSearch
from chirptrack.maths.estimation.searches.ransac import ThoroughRansacSearch
from chirptrack.maths.estimation.searches.search import Search
from chirptrack.maths.estimation.sparse.method import SparseMethod, is_sparse

# A block may take this many times the work of Algorithm 1 on a full block of sources that are well apart. Untangling a
# crowded one takes that much. A later pass gets what is left, and no less than the second figure.
WORK_MULTIPLE, _LATER_MULTIPLE = 10, 1
# That block has at least this many, each of whose joint fits tries this many points.
_FULL_SOURCES, _POINTS_PER_FIT = 8, 3
# With refine = "always", noise gets a chance in each of two searches, which are not independent.
_TWO_SEARCHES = 1.5


class Sequential:
    """Algorithm 1 with one search, for blocks of one size. Its buffers serve one block at a time."""

    def __init__(self, model: BlockModel, options: Options, dc_hz: float, search: Search) -> None:
        self.model, self.options, self.search = model, options, search
        self.quickest = search
        self.count = (DetectedCount if options.sources == "auto" else KnownCount)(model, options.limit)
        self.noise = _known_noise(model, options, dc_hz)
        self._spike = Spike(model, search.beamformer, dc_hz) if options.reject_dc and not options.clutter_hz else None
        self._tabulator = Tabulator(model, options.method, self.count.limit)
        full = range(1, max(self.count.limit, _FULL_SOURCES) + 1)
        self._full_work = sum(search.work + _POINTS_PER_FIT * evaluation_work(sources) for sources in full)

    def estimate(self, samples: Floats, scale: float, allow_refine: bool) -> Detections:
        """samples are planar, and were divided by scale to have unit mean power."""
        budget, was_refined = Budget(WORK_MULTIPLE * self._full_work), False

        def one_pass(fit: Fit) -> Fit:
            nonlocal was_refined
            budget.cut_short = False
            fit, was_refined = self.run(fit, allow_refine)
            budget.left = max(budget.left, _LATER_MULTIPLE * self._full_work)
            return fit

        block = PlanarBlock(self.model, samples, budget, self.noise)
        fit, unfitted_energy = explain(block, one_pass, self.quickest, self._spike)
        fit, ambiguities = self.search.grating_lobes.settled(fit)
        outcome = Outcome(fit, unfitted_energy, self.count.noise_fits(fit, self.search.threshold), ambiguities)
        return self._tabulator.report(outcome, scale, was_refined)

    def run(self, fit: Fit, allow_refine: bool) -> tuple[Fit, bool]:
        """One pass, and whether it was refined."""
        return sequential(fit, self.search, self.count), False


class LowCost(Sequential):
    """Algorithm 2, and then Algorithm 1 as `Options.refine` says."""

    def __init__(self, model: BlockModel, options: Options, dc_hz: float, quick: Search, thorough: Search) -> None:
        super().__init__(model, options, dc_hz, thorough)
        self.quickest = quick

    def run(self, fit: Fit, allow_refine: bool) -> tuple[Fit, bool]:
        fit, may_hold_more = low_cost(fit, self.quickest, self.count)
        always = self.options.refine == "always"
        if not allow_refine or self.options.refine == "off" or not (always or may_hold_more):
            return fit, False
        better = refined(fit, self.quickest, self.search, self.count, always)
        return better or fit, better is not None


Method = Sequential | SparseMethod


def build(model: BlockModel, options: Options, dc_hz: float) -> Method:
    if is_sparse(model):
        return SparseMethod(model, options, _known_noise(model, options, dc_hz))
    rate = options.false_alarm_rate
    if options.method == "coherent":
        return Sequential(model, options, dc_hz, ChirpletSearch(model, rate))
    if options.method == "sequential":
        return Sequential(model, options, dc_hz, ThoroughRansacSearch(model, rate, options.seed))
    rate /= _TWO_SEARCHES if options.refine == "always" else 1
    quick = CompiledRansacSearch(model, rate, options.seed)
    return LowCost(model, options, dc_hz, quick, ThoroughRansacSearch(model, rate, options.seed, quick.spectrograms))


def _known_noise(model: BlockModel, options: Options, dc_hz: float) -> Noise:
    """What is known of the noise before any block is seen."""
    return Noise(Projection.of_clutter(model, dc_hz, options.clutter_hz)) if options.clutter_hz else WHITE

"""The public estimator."""

import functools
import math
import threading
from dataclasses import asdict
from numbers import Real
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from chirptrack.errors import InputError
from chirptrack.estimation import methods
from chirptrack.estimation.block_model import BlockModel
from chirptrack.estimation.coherent_search import CoherentSearch
from chirptrack.estimation.kernels import beams
from chirptrack.estimation.options import Method, Options, Refine, check_snapshots
from chirptrack.estimation.pursuit import Pursuit, Search, Stage
from chirptrack.estimation.ransac_search import RansacSearch
from chirptrack.estimation.report import report
from chirptrack.estimation.result import Estimate
from chirptrack.estimation.spike import Spike
from chirptrack.estimation.threshold import Effort, threshold
from chirptrack.model.array import Array
from chirptrack.model.signal import block_times_s, response


class Estimator:
    """Finds the direction and phase polynomial of each source in a block of array samples.

    The sources are far away and of constant amplitude, and the noise is Gaussian. docs/accuracy.md says what happens
    when they are not. The same block and settings always give the same result.

    Parameters
    ----------
    array
        The sensors.
    sample_rate_hz, carrier_hz
        The blocks' complex sample rate, and the absolute frequency that 0 Hz in them stands for.
    order
        Degree of the phase polynomial, 1 to 6: 1 is a tone, 2 a linear chirp.
    method
        ``"low-cost"`` (the paper's Algorithm 2), ``"sequential"`` (its Algorithm 1) or ``"coherent"`` (most sensitive).
    refine
        When Algorithm 1 follows ``"low-cost"``: ``"off"``, ``"always"``, or ``"auto"`` where the residual calls for it.
    sources
        How many there are, or ``"auto"`` to find out, up to ``max_sources``.
    false_alarm_rate
        With ``"auto"``, the chance that a block of noise alone reports a source.
    seed
        Of the random draws.
    reject_dc, dc_hz
        Whether a receiver's DC spike, at baseband frequency ``dc_hz``, is discounted. With a known count of sources,
        only a spike away from 0 Hz is.
    """

    def __init__(
        self,
        array: Array,
        sample_rate_hz: float,
        carrier_hz: float = 0.0,
        order: int = 2,
        method: Method = "low-cost",
        refine: Refine = "auto",
        sources: int | Literal["auto"] = "auto",
        max_sources: int = 8,
        false_alarm_rate: float = 1e-3,
        seed: int = 0,
        *,
        reject_dc: bool = True,
        dc_hz: float = 0.0,
    ) -> None:
        if not isinstance(array, Array):
            raise InputError(f"array is a {type(array).__name__}: give a chirptrack.Array")
        if not _is_finite(sample_rate_hz) or sample_rate_hz <= 0:
            raise InputError(f"sample_rate_hz = {sample_rate_hz!r}: give a positive number of snapshots a second")
        for name, value in (("carrier_hz", carrier_hz), ("dc_hz", dc_hz)):
            if not _is_finite(value):
                raise InputError(f"{name} = {value!r}: give a finite frequency")
        self._array, self._sample_rate_hz = array, float(sample_rate_hz)
        self._carrier_hz, self._dc_hz = float(carrier_hz), float(dc_hz)
        self._options = Options(order, method, refine, sources, max_sources, false_alarm_rate, seed, reject_dc)
        self._plan: Plan | None = None
        self._lock = threading.Lock()  # the plan's buffers serve one block at a time

    def prepare(self, snapshots: int) -> None:
        """Check the limits and do the one-off work for blocks of this length, so that the first is as fast as any."""
        with self._lock:
            self._plan_for(snapshots)
        _load_kernels(self._options.method)

    def estimate(self, block: ArrayLike, allow_refine: bool = True) -> Estimate:
        """Estimate the sources in complex baseband samples of shape (sensors, snapshots).

        ``allow_refine=False`` skips the Algorithm 1 pass for this block, as the service does under backlog.
        """
        samples = self._checked(block)
        data = np.empty((2, *samples.shape))
        scale = beams.normalise(samples, data)
        if not scale < 1e150:
            raise InputError(
                "the block holds NaN, infinite or absurdly large samples: check the datatype and the sender"
            )
        if scale == 0:
            check_snapshots(samples.shape[1])
            return Estimate((), 0.0, self._options.method, False, 1.0)
        with self._lock:
            plan = self._plan_for(samples.shape[1])
            pursuit = Pursuit(plan.model, self._options, plan.spike, data)
            refined = self._run(plan, pursuit, allow_refine)
            return report(pursuit, scale, self._carrier_hz, self._options.method, refined)

    def _run(self, plan: "Plan", pursuit: Pursuit, allow_refine: bool) -> bool:
        if plan.quick is None:
            methods.sequential(pursuit, plan.thorough)
            return False
        assert isinstance(plan.quick.search, RansacSearch)
        eventful = methods.low_cost(pursuit, plan.quick.search, plan.quick.threshold)
        always = self._options.refine == "always"
        if not allow_refine or self._options.refine == "off" or not (eventful or always):
            return False
        return methods.refine(pursuit, plan.quick, plan.thorough, always)

    def _checked(self, block: ArrayLike) -> np.ndarray:
        samples = np.asarray(block)
        if samples.ndim != 2 or len(samples) != self._array.sensors:
            turned = "; transpose it" if samples.shape[1:] == (self._array.sensors,) else ""
            raise InputError(
                f"the block's shape is {samples.shape}: give ({self._array.sensors} sensors, snapshots){turned}"
            )
        if samples.dtype.kind != "c":
            raise InputError(
                f"the block's samples are {samples.dtype}: give complex baseband samples (the service and `process` "
                "down-convert real ones, and so does scipy.signal.hilbert)"
            )
        # Any other layout would be compiled for on the spot.
        return np.require(samples, np.complex64 if samples.dtype == np.complex64 else np.complex128, ["C", "A", "W"])

    def _plan_for(self, snapshots: int) -> "Plan":
        if self._plan is None or self._plan.model.snapshots != snapshots:
            check_snapshots(snapshots)
            self._plan = self._make_plan(snapshots)
        return self._plan

    def _make_plan(self, snapshots: int) -> "Plan":
        model = BlockModel(self._array, self._sample_rate_hz, self._carrier_hz, self._options.order, snapshots)
        return Plan(model, self._options, self._dc_hz)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_plan": None, "_lock": None}  # FFT plans belong to their process

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _lock=threading.Lock())

    def __repr__(self) -> str:
        options = ", ".join(f"{name}={value!r}" for name, value in asdict(self._options).items())
        return f"Estimator({self._array}, {self._sample_rate_hz}, {self._carrier_hz}, {options}, dc_hz={self._dc_hz})"


class Plan:
    """The buffers, FFT plans and thresholds for blocks of one length."""

    def __init__(self, model: BlockModel, options: Options, dc_hz: float) -> None:
        self.model = model
        rejects = options.reject_dc and (options.sources == "auto" or dc_hz != 0)
        self.spike = Spike(model, dc_hz) if rejects else None
        # With "always", noise gets a chance in each of two searches.
        both = options.method == "low-cost" and options.refine == "always"
        rate = options.false_alarm_rate / (1.5 if both else 1)

        def stage(effort: Effort, search: Search) -> Stage:
            return Stage(search, threshold(effort, model, search.beamformer, rate))

        self.quick: Stage | None = None
        if options.method == "coherent":
            self.thorough = stage("coherent", CoherentSearch(model))
            return
        search = RansacSearch(model, options.seed)
        self.thorough = stage("thorough", search.thorough())
        if options.method == "low-cost":
            self.quick = stage("quick", search)


def _is_finite(value: object) -> bool:
    return isinstance(value, Real) and math.isfinite(value)


@functools.cache
def _load_kernels(method: Method) -> None:
    """Run a small block that reaches every kernel of a method: each is loaded or compiled on its first call."""
    array, times_s = Array.uniform_linear(4, 0.5, 1.0), block_times_s(64, 0.1)
    ripple = 1 + 0.3 * np.cos(times_s / 50)
    block = ripple * response(array, times_s, 1.0, 20, [0.1, 1e-4]) + response(array, times_s, 1.0, -30, [-0.1, 0]) / 2
    for dtype in (np.complex64, np.complex128):
        Estimator(array, 0.1, 1.0, method=method, max_sources=3).estimate(block.astype(dtype))

"""The public estimator."""

import math
import threading
from dataclasses import asdict
from numbers import Real
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from chirptrack.errors import InputError
from chirptrack.maths.detections import Detections, blank_sources
from chirptrack.maths.estimation import methods
from chirptrack.maths.estimation.block_model import BlockModel
from chirptrack.maths.estimation.kernels import beams
from chirptrack.maths.estimation.options import Method, Options, Refine, check_snapshots
from chirptrack.maths.estimation.result import Estimate, estimate_of
from chirptrack.maths.estimation.warm_up import load_kernels
from chirptrack.maths.model.array import Array


class Estimator:
    """Finds the direction and phase polynomial of each source in a block of array samples.

    The model is sources of constant amplitude in white Gaussian noise. Clicks, noisy channels and jammers are found and
    removed, and docs/chirps.md says what else may differ. The same block and settings always give the same result.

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
        Whether a receiver's DC spike, at baseband frequency ``dc_hz``, is discounted.
    clutter_hz
        Half the width of a band of clutter about ``dc_hz``, which is removed.
    elevation
        Whether to estimate it; by default, if the sensors differ in height.
    near_field
        Whether to estimate each source's distance from the curvature of its wavefront.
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
        clutter_hz: float = 0.0,
        elevation: bool | None = None,
        near_field: bool = False,
    ) -> None:
        if not isinstance(array, Array):
            raise InputError(f"array is a {type(array).__name__}: give a chirptrack.Array")
        array.require_bearings()
        if not _is_finite(sample_rate_hz) or sample_rate_hz <= 0:
            raise InputError(f"sample_rate_hz = {sample_rate_hz!r}: give a positive number of snapshots a second")
        for name, value in (("carrier_hz", carrier_hz), ("dc_hz", dc_hz)):
            if not _is_finite(value):
                raise InputError(f"{name} = {value!r}: give a finite frequency")
        self._array, self._sample_rate_hz = array, float(sample_rate_hz)
        self._carrier_hz, self._dc_hz = float(carrier_hz), float(dc_hz)
        search = order, method, refine, sources, max_sources, false_alarm_rate, seed
        self._options = Options(*search, reject_dc, clutter_hz, elevation, near_field)
        self._method: methods.Method | None = None
        self._lock = threading.Lock()  # the method's buffers serve one block at a time

    def prepare(self, snapshots: int) -> None:
        """Check the limits and do the one-off work for blocks of this length, so that the first is as fast as any."""
        with self._lock:
            self._method_for(snapshots)
        load_kernels(self._options.method)

    def estimate(self, block: ArrayLike, allow_refine: bool = True) -> Estimate:
        """Estimate the sources in complex baseband samples of shape (sensors, snapshots).

        ``allow_refine=False`` skips the Algorithm 1 pass for this block, as the service does under backlog.
        """
        return estimate_of(self._detect(block, allow_refine))

    def _detect(self, block: ArrayLike, allow_refine: bool) -> Detections:
        """For the service, which has no use for the sources as objects."""
        samples = self._checked(block)
        data = np.empty((2, *samples.shape))
        scale = beams.normalise(samples, data)
        if not scale < 1e150:
            raise InputError(
                "the block holds NaN, infinite or absurdly large samples: check the datatype and the sender"
            )
        if scale == 0:
            check_snapshots(samples.shape[1])
            return Detections(blank_sources(0), self._options.order, 0.0, self._options.method)
        with self._lock:
            return self._method_for(samples.shape[1]).estimate(data, scale, allow_refine)

    def _checked(self, block: ArrayLike) -> np.ndarray:
        try:
            samples = np.asarray(block)
        except ValueError:
            raise InputError("the block's rows differ in length: give an array of (sensors, snapshots)") from None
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
        dtype = np.complex64 if samples.dtype == np.complex64 else np.complex128
        return samples if samples.flags.carray and samples.dtype == dtype else np.array(samples, dtype, order="C")

    def _method_for(self, snapshots: int) -> methods.Method:
        if self._method is None or self._method.model.snapshots != snapshots:
            check_snapshots(snapshots)
            manifold = self._array.manifold(self._options.elevation, self._options.near_field)
            model = BlockModel(
                manifold, self._sample_rate_hz, self._carrier_hz, int(self._options.order), int(snapshots)
            )
            self._method = self._build(model)
        return self._method

    def _build(self, model: BlockModel) -> methods.Method:
        return methods.build(model, self._options, self._dc_hz)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_method": None, "_lock": None}  # the buffers are large, and quick to make

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _lock=threading.Lock())

    def __repr__(self) -> str:
        options = ", ".join(f"{name}={value!r}" for name, value in asdict(self._options).items())
        return f"Estimator({self._array}, {self._sample_rate_hz}, {self._carrier_hz}, {options}, dc_hz={self._dc_hz})"


def _is_finite(value: object) -> bool:
    return isinstance(value, Real) and math.isfinite(value)

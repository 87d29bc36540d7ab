"""The configured estimator, for blocks of whatever rate and carrier the stream brings."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from chirptrack.maths.estimation.result import Estimate
from chirptrack.maths.radar.result import DwellEstimate
from chirptrack.realtime.digest import Digest
from chirptrack.realtime.workers.dwells import Dwells, dwell_options

if TYPE_CHECKING:
    from chirptrack.config import Settings
    from chirptrack.maths.estimation.estimator import TabulatingEstimator
    from chirptrack.maths.radar.estimator import DwellEstimator
    from chirptrack.realtime.conditioning.block import Block

# Each holds its own plans and buffers. Two serve a retune, while blocks from before it are still queued.
_KEPT_ESTIMATORS = 2


class BlockEstimator:
    """Until its first use it is small and picklable, and needs neither pydantic nor Numba."""

    def __init__(self, settings: "Settings") -> None:
        self._is_radar = settings.waveform is not None
        self._array = settings.array.build()
        self._options = settings.estimator.model_dump()
        self._snapshots, dwell = settings.window.snapshots, settings.build_dwell()
        self._dwells = None if dwell is None else Dwells(dwell, dwell_options(settings))
        self._estimators: dict[tuple[float, float, float | None], TabulatingEstimator] = {}

    def prepare(self, sample_rate_hz: float | None = None, carrier_hz: float | None = None) -> None:
        """Load the kernels and make the plans. Without a tuning, it takes one that suits the array."""
        if sample_rate_hz is None or carrier_hz is None:
            spacing_m = float(np.linalg.norm(np.ptp(self._array.positions_m, axis=0))) / (self._array.sensors - 1)
            carrier_hz = self._array.speed_m_s / (2 * spacing_m)
            sample_rate_hz = carrier_hz / 100
        self._estimator(sample_rate_hz, carrier_hz, 0.0)
        if self._dwells is not None:
            self._digest_of(DwellEstimate(0.0, "", False, 1.0, sources=()))  # loads its module

    def run(self, block: "Block", allow_refine: bool = True) -> Estimate:
        info = block.info
        return self.estimate(block.samples, info.sample_rate_hz, info.carrier_hz, allow_refine, info.dc_hz)

    def estimate(
        self,
        samples: NDArray[np.complex64],
        sample_rate_hz: float,
        carrier_hz: float,
        allow_refine: bool = True,
        dc_hz: float | None = 0.0,
    ) -> Estimate:
        """`samples` is (sensors, snapshots); the rest is as in `BlockInfo`."""
        return self._estimator(sample_rate_hz, carrier_hz, dc_hz).estimate(samples, allow_refine=allow_refine)

    def digest(
        self,
        samples: NDArray[np.complex64],
        sample_rate_hz: float,
        carrier_hz: float,
        allow_refine: bool,
        dc_hz: float | None,
    ) -> Digest:
        """The digest of what `estimate` would return."""
        if self._dwells is not None:
            return self._digest_of(self.estimate(samples, sample_rate_hz, carrier_hz, allow_refine))
        findings = self._of_blocks(sample_rate_hz, carrier_hz, dc_hz).findings(samples, allow_refine)
        return self._digest_of(findings, self._is_radar)

    @functools.cached_property
    def _digest_of(self) -> Callable[..., Digest]:
        from chirptrack.realtime.digest.making import digest_of

        return digest_of

    def _estimator(
        self, sample_rate_hz: float, carrier_hz: float, dc_hz: float | None
    ) -> "TabulatingEstimator | DwellEstimator":
        if self._dwells is not None:
            return self._dwells.estimator(sample_rate_hz, carrier_hz)
        return self._of_blocks(sample_rate_hz, carrier_hz, dc_hz)

    def _of_blocks(self, sample_rate_hz: float, carrier_hz: float, dc_hz: float | None) -> "TabulatingEstimator":
        estimator = self._estimators.get((sample_rate_hz, carrier_hz, dc_hz))
        if estimator is None:
            from chirptrack.maths.estimation.estimator import TabulatingEstimator
            from chirptrack.realtime.digest import making

            if len(self._estimators) == _KEPT_ESTIMATORS:
                del self._estimators[next(iter(self._estimators))]
            # Where the hardware's DC was filtered out, so was its clutter, and a constant is a real target.
            options = dict(self._options)
            options.update({"reject_dc": False, "clutter_hz": 0.0} if dc_hz is None else {"dc_hz": dc_hz})
            estimator = TabulatingEstimator(
                self._array, sample_rate_hz=sample_rate_hz, carrier_hz=carrier_hz, **options
            )
            estimator.prepare(self._snapshots)
            making.compile_kernels()
            self._estimators[sample_rate_hz, carrier_hz, dc_hz] = estimator
        return estimator

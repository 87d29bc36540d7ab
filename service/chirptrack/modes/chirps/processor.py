"""The block estimator, for blocks of whatever rate and carrier the stream brings."""

from dataclasses import asdict
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from chirptrack.maths.detections import Detections
from chirptrack.maths.estimation.options import Options
from chirptrack.maths.model.array import Array, live_channels
from chirptrack.maths.model.block import BlockInfo
from chirptrack.modes.processor import Processor

if TYPE_CHECKING:
    from chirptrack.maths.estimation.estimator import Estimator

# Each holds its own plans and buffers. Two serve a retune, while blocks from before it are still queued.
_KEPT_ESTIMATORS = 2


class ChirpProcessor(Processor):
    def __init__(self, array: Array, options: Options, snapshots: int) -> None:
        self._array, self._options, self._snapshots = array, options, snapshots
        self._estimators: dict[tuple[object, ...], Estimator] = {}

    def prepare(self, tuning: tuple[float, float] | None) -> None:
        """Without a tuning, it takes one that suits the array."""
        spacing_m = float(np.linalg.norm(np.ptp(self._array.positions_m, axis=0))) / (self._array.sensors - 1)
        carrier_hz = self._array.speed_m_s / (2 * spacing_m)
        self._estimator(*tuning or (carrier_hz / 100, carrier_hz), 0.0)

    def process(self, samples: NDArray[np.complex64], info: BlockInfo, allow_refine: bool = True) -> Detections:
        """A dead channel would pass for a wavefront that is no plane, so it is left out, if two are left."""
        is_live, live = live_channels(np.vecdot(samples, samples).real), None
        if 1 < np.count_nonzero(is_live) < len(is_live):
            samples, live = samples[is_live], tuple(is_live.tolist())
        detections = self._estimator(info.sample_rate_hz, info.carrier_hz, info.dc_hz, live)._detect(
            samples, allow_refine
        )
        detections.drop_degenerate()
        return detections

    def _estimator(
        self, sample_rate_hz: float, carrier_hz: float, dc_hz: float | None, live: tuple[bool, ...] | None = None
    ) -> "Estimator":
        estimator = self._estimators.get(key := (sample_rate_hz, carrier_hz, dc_hz, live))
        if estimator is None:
            from chirptrack.maths.estimation.estimator import Estimator

            if len(self._estimators) == _KEPT_ESTIMATORS:
                del self._estimators[next(iter(self._estimators))]
            array = self._array
            if live:
                array = Array(array.positions_m[list(live)], array.speed_m_s, array.field_of_view_deg)
            # Where the hardware's DC was filtered out, so was its clutter, and a constant is a real target.
            options = asdict(self._options)
            options.update({"reject_dc": False, "clutter_hz": 0.0} if dc_hz is None else {"dc_hz": dc_hz})
            estimator = Estimator(array, sample_rate_hz, carrier_hz, **options)
            estimator.prepare(self._snapshots)
            self._estimators[key] = estimator
        return estimator

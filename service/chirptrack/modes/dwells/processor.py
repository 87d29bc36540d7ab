"""The dwell estimator, for whatever rate and carrier the stream brings."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from chirptrack.maths.detections import Detections
from chirptrack.maths.dwells.options import DwellOptions
from chirptrack.maths.model.block import BlockInfo
from chirptrack.maths.model.dwell import Dwell
from chirptrack.modes.processor import Processor

if TYPE_CHECKING:
    from chirptrack.maths.dwells.estimator import DwellEstimator


class DwellProcessor(Processor):
    def __init__(self, dwell: Dwell, options: DwellOptions) -> None:
        self._dwell, self._options = dwell, options
        self._latest: tuple[tuple[float, float], DwellEstimator] | None = None

    def prepare(self, tuning: tuple[float, float] | None) -> None:
        if tuning:
            self._estimator(*tuning)

    def process(self, samples: NDArray[np.complex64], info: BlockInfo, allow_refine: bool = True) -> Detections:
        return self._estimator(info.sample_rate_hz, info.carrier_hz).estimate(samples, allow_refine)

    def _estimator(self, sample_rate_hz: float, carrier_hz: float) -> "DwellEstimator":
        if self._latest is None or self._latest[0] != (sample_rate_hz, carrier_hz):
            from chirptrack.maths.dwells.estimator import DwellEstimator

            estimator = DwellEstimator(self._dwell, sample_rate_hz, carrier_hz, self._options)
            estimator.prepare()
            self._latest = (sample_rate_hz, carrier_hz), estimator
        return self._latest[1]

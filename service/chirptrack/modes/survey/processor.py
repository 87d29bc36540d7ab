"""The survey of a block, at whatever tuning the stream brings."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from chirptrack.maths.detections import Detections, blank_sources
from chirptrack.maths.model.array import Array, live_channels
from chirptrack.maths.model.block import BlockInfo
from chirptrack.maths.survey.sizes import METHOD, Scope
from chirptrack.modes.processor import Processor

if TYPE_CHECKING:
    from chirptrack.maths.survey.surveyor import Surveyor


class SurveyProcessor(Processor):
    def __init__(self, array: Array, scope: Scope) -> None:
        self._array, self._scope = array, scope
        self._latest: tuple[tuple[object, ...], Surveyor] | None = None  # only one, since its buffers are large

    def prepare(self, tuning: tuple[float, float] | None) -> None:
        from chirptrack.maths.survey.warm_up import load_estimator_kernels, load_kernels

        load_kernels()
        if self._scope.options.method == "coherent":
            load_estimator_kernels()

    def process(self, samples: NDArray[np.complex64], info: BlockInfo, allow_refine: bool = True) -> Detections:
        """A dead channel would pass for the noise floor, so it is left out, if two are left."""
        from chirptrack.maths.survey.surveyor import Surveyor

        powers = np.vecdot(samples, samples).real / np.float64(samples.shape[1])
        is_live, array = live_channels(powers), self._array
        if not powers.max() > 0 or np.count_nonzero(is_live) < 2:
            return Detections(blank_sources(0), self._scope.options.order, float(powers.mean()), METHOD)
        tuning = info.sample_rate_hz, info.carrier_hz, info.snapshots
        if not is_live.all():
            samples, array = (
                samples[is_live],
                Array(array.positions_m[is_live], array.speed_m_s, array.field_of_view_deg),
            )
        if self._latest is None or self._latest[0] != (*tuning, *is_live):
            self._latest = (*tuning, *is_live), Surveyor(array, self._scope, *tuning)
        detections = self._latest[1].survey(samples, info, float(powers.max()) ** 0.5, allow_refine)
        detections.drop_degenerate()
        return detections

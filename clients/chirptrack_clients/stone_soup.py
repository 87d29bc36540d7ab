"""The service's detections as a Stone Soup DetectionReader."""

import copy
import math
import time
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

import numpy as np

from chirptrack_clients.messages import Detections, Source
from chirptrack_clients.subscriber import Subscriber

try:
    from stonesoup.base import Property
    from stonesoup.buffered_generator import BufferedGenerator
    from stonesoup.models.measurement import MeasurementModel
    from stonesoup.models.measurement.linear import LinearGaussian
    from stonesoup.reader.base import DetectionReader
    from stonesoup.types.angle import Bearing
    from stonesoup.types.array import CovarianceMatrix, StateVector
    from stonesoup.types.detection import Detection
except ImportError as error:
    raise ImportError("Stone Soup is missing: run pip install '.[stonesoup]' in chirptrack's folder") from error

_UNIX_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_TICK = timedelta(microseconds=1)


class ChirptrackReader(DetectionReader):
    """Yields (time, detections) for each block, with an empty set where there was no source.

    A detection measures one Bearing, in Stone Soup's convention: radians, counter-clockwise from boresight. Its
    `metadata` holds all of the source's fields. Times are in UTC and always increase.
    """

    subscriber: Subscriber = Property(doc="Subscribed to detections, and closed by its owner.")
    measurement_model: MeasurementModel = Property(
        default=None,
        doc="Any model that measures one bearing; each detection gets a copy with its own noise. "
        "The default suits a state of (bearing, bearing rate).",
    )
    doa_noise_deg: float = Property(default=0.0, doc="Scatter beyond the error bars, added to them in quadrature.")
    timeout_s: float = Property(default=None, doc="End after this long without a block. By default, never.")

    @BufferedGenerator.generator_method
    def detections_gen(self) -> Iterator[tuple[datetime, set[Detection]]]:
        clock = _Clock()
        while block := self._next_block():
            timestamp = clock.time_of(block)
            yield timestamp, {self._detection(source, timestamp) for source in block.sources}

    def _next_block(self) -> Detections | None:
        deadline_s = time.monotonic() + (math.inf if self.timeout_s is None else self.timeout_s)
        while message := self.subscriber.receive(deadline_s - time.monotonic()):
            if isinstance(message, Detections):
                return message
        return None

    def _detection(self, source: Source, timestamp: datetime) -> Detection:
        noise = CovarianceMatrix([[math.radians(math.hypot(source.doa_std_deg, self.doa_noise_deg)) ** 2]])
        model = copy.copy(self.measurement_model) or LinearGaussian(ndim_state=2, mapping=(0,), noise_covar=np.eye(1))
        model.noise_covar = noise
        bearing = StateVector([Bearing(-math.radians(source.doa_deg))])
        return Detection(bearing, timestamp=timestamp, measurement_model=model, metadata=source.model_dump())


class _Clock:
    """The sender's times if it gives any, else the sample clock from the moment of the first block."""

    def __init__(self) -> None:
        self._stream: tuple[str, int] | None = None
        self._origin = self._latest = _UNIX_EPOCH - _TICK
        self._first_s = 0.0

    def time_of(self, block: Detections) -> datetime:
        if self._stream != (block.run_id, block.epoch):
            self._stream, self._first_s = (block.run_id, block.epoch), block.time_s
            stamped = None if block.time_ns is None else _UNIX_EPOCH + timedelta(microseconds=block.time_ns // 1000)
            # A restarted sender's clock may have gone back, which no Kalman filter can follow.
            block_later = self._latest + timedelta(seconds=block.snapshots / block.sample_rate_hz)
            self._origin = stamped or datetime.now(UTC)
            if self._origin <= self._latest:
                self._origin = block_later
        self._latest = max(self._latest + _TICK, self._origin + timedelta(seconds=block.time_s - self._first_s))
        return self._latest

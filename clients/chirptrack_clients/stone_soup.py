"""The service's detections as a Stone Soup DetectionReader."""

import copy
import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from chirptrack_clients.messages import Detections, Source
from chirptrack_clients.subscriber import Subscriber

try:
    from stonesoup.base import Property
    from stonesoup.buffered_generator import BufferedGenerator
    from stonesoup.models.measurement import MeasurementModel
    from stonesoup.models.measurement.linear import LinearGaussian
    from stonesoup.reader.base import DetectionReader
    from stonesoup.types.angle import Bearing, Elevation
    from stonesoup.types.array import CovarianceMatrix, StateVector
    from stonesoup.types.detection import Detection
except ImportError as error:
    raise ImportError("Stone Soup is missing: run pip install -e '.[stonesoup]' in chirptrack's folder") from error

_UNIX_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_TICK = timedelta(microseconds=1)
_log = logging.getLogger(__name__)


class _Quantity(NamedTuple):
    """Where a source holds it, and how it becomes Stone Soup's."""

    name: str
    std_name: str
    kind: Callable[[float], Any] = float
    factor: float = 1.0
    is_angle: bool = False


_QUANTITIES = {
    "elevation": _Quantity("elevation_deg", "elevation_std_deg", Elevation, math.pi / 180, is_angle=True),
    "bearing": _Quantity("doa_deg", "doa_std_deg", Bearing, -math.pi / 180, is_angle=True),
    "distance": _Quantity("distance_m", "distance_std_m"),
    "range": _Quantity("range_m", "range_std_m"),
    "range_rate": _Quantity("radial_velocity_m_s", "radial_velocity_std_m_s"),
}


class ChirptrackReader(DetectionReader):
    """Yields (time, detections) for each block, with an empty set where there was no source.

    By default a detection measures one Bearing, in Stone Soup's convention: radians, counter-clockwise from boresight.
    Its `metadata` holds all of the source's fields. Times are in UTC and always increase.
    """

    subscriber: Subscriber = Property(doc="Subscribed to detections, and closed by its owner.")
    measurement_model: MeasurementModel = Property(
        default=None,
        doc="Any model of what `measures` lists; each detection gets a copy with its own noise. "
        "The default suits a state in which each of those is followed by its rate.",
    )
    doa_noise_deg: float = Property(
        default=0.0, doc="Scatter beyond the angles' error bars, added to them in quadrature."
    )
    timeout_s: float = Property(default=None, doc="End after this long without a block. By default, never.")
    measures: Sequence[str] = Property(
        default=("bearing",),
        doc="In order, from elevation, bearing, distance, range and range_rate. "
        "A source that lacks one is left out, and counted in `incomplete`.",
    )
    echoes: bool = Property(default=True, doc="Whether sources with an `echo_of` are detections too.")
    naive_times: bool = Property(default=False, doc="Give times without a zone, as Stone Soup's own readers do.")
    ambiguous: bool = Property(default=False, doc="Whether sources with `doa_ambiguous` are detections too.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if not self.measures or not set(self.measures) <= set(_QUANTITIES):
            raise ValueError(f"measures = {self.measures!r}: give a list of names from {', '.join(_QUANTITIES)}")
        if self.measurement_model and self.measurement_model.ndim_meas != len(self.measures):
            raise ValueError(
                f"measurement_model measures {self.measurement_model.ndim_meas} quantities, but measures = "
                f"{self.measures!r}: list the model's quantities there, in its order"
            )
        self.incomplete = 0

    @BufferedGenerator.generator_method
    def detections_gen(self) -> Iterator[tuple[datetime, set[Detection]]]:
        clock = _Clock()
        while block := self._next_block():
            timestamp = clock.time_of(block).replace(tzinfo=None if self.naive_times else UTC)
            sources = (source for source in block.sources if self.echoes or source.echo_of is None)
            sources = (source for source in sources if self.ambiguous or not source.doa_ambiguous)
            yield timestamp, {each for source in sources if (each := self._detection(source, timestamp)) is not None}

    def _next_block(self) -> Detections | None:
        deadline_s = time.monotonic() + (math.inf if self.timeout_s is None else self.timeout_s)
        while message := self.subscriber.receive(deadline_s - time.monotonic()):
            if isinstance(message, Detections):
                return message
        return None

    def _detection(self, source: Source, timestamp: datetime) -> Detection | None:
        metadata = source.model_dump()
        fields, values, variances = metadata | (metadata["radar"] or {}), [], []
        for quantity in (_QUANTITIES[name] for name in self.measures):
            if fields.get(quantity.name) is None:
                if not self.incomplete:
                    _log.warning("leaving out sources that have no %s: see the reader's `measures`", quantity.name)
                self.incomplete += 1
                return None
            values.append(quantity.kind(quantity.factor * fields[quantity.name]))
            std = math.hypot(fields[quantity.std_name], self.doa_noise_deg * quantity.is_angle)
            variances.append((quantity.factor * std) ** 2)
        size = 2 * len(values)
        model = copy.copy(self.measurement_model) or LinearGaussian(size, tuple(range(0, size, 2)), np.eye(len(values)))
        model.noise_covar = CovarianceMatrix(np.diag(variances))
        return Detection(StateVector(values), timestamp=timestamp, measurement_model=model, metadata=metadata)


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

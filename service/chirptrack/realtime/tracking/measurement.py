"""Between sources, in the messages' units, and the filters, whose unit of time is a block."""

import math
from collections.abc import Sequence

import numpy as np

from chirptrack.config import Settings
from chirptrack.maths.estimation.result import Source
from chirptrack.maths.model.array import Array
from chirptrack.realtime.conditioning.block import BlockInfo
from chirptrack.realtime.tracking import delay, phase
from chirptrack.realtime.tracking.filters import PHASE, Estimates, Measurements, Model, phase_of
from chirptrack.realtime.tracking.kalman import Gaussian
from chirptrack.realtime.tracking.radar import Transmitter

# No error bar on the phase counts as finer than 0.1 mrad, which keeps the filters well conditioned.
_MIN_PHASE_VARIANCE = 1e-8


class MeasurementModel:
    """For the blocks of one epoch. Call `move_to` for each."""

    def __init__(self, info: BlockInfo, settings: Settings, array: Array, transmitter: Transmitter | None) -> None:
        self.block_s = info.snapshots / info.sample_rate_hz
        self._order = order = settings.estimator.order
        self._transmitter, self._undelayed = transmitter, np.zeros(order)
        self._units = self.block_s ** np.arange(1.0, 1 + order)
        self._covariance_units = np.outer(self._units, self._units)
        self._row_units = np.r_[np.ones(PHASE), self._units, self._covariance_units.ravel()]
        self._row_floor = np.r_[np.zeros(PHASE + order), _MIN_PHASE_VARIANCE * np.eye(order).ravel()]
        if transmitter and (waveform := transmitter.waveform).is_sweep:
            step_blocks = max(1.0, waveform.use_every * waveform.interval_s / self.block_s)
            hypotheses = phase.DELAY_HYPOTHESES
            self._delay_prior, process_noise = transmitter.delay_model(self.block_s)
        else:
            step_blocks = max(1.0, (settings.window.hop or 0) / info.snapshots)
            # Each coefficient's drift moves the frequency about equally far in a step.
            hypotheses, process_noise = phase.EMITTER_HYPOTHESES, step_blocks ** -np.arange(1.0, 2 * order, 2)
        dynamics = phase.Dynamics(hypotheses, process_noise, 2 * math.pi * info.snapshots, delay.Ramp())
        low_deg, high_deg = array.field_of_view_deg
        self.filter_model = Model(
            dynamics, order, step_blocks, float(high_deg - low_deg), float(settings.tracking.doa_noise_deg**2)
        )
        self.step_s = step_blocks * self.block_s

    @property
    def ramp(self) -> delay.Ramp:
        return self.filter_model.dynamics.ramp

    def move_to(self, info: BlockInfo) -> None:
        if self._transmitter:
            ramp, self._undelayed = self._transmitter.during(info)
            self.filter_model = self.filter_model._replace(dynamics=self.filter_model.dynamics._replace(ramp=ramp))

    def measurements(self, sources: Sequence[Source]) -> Measurements:
        values: list[float] = []
        for source in sources:
            values += _place(source)
            values += source.phase_coefficients
            for row in source.covariance[1:]:
                values += row[1:]
        rows = np.array(values, float).reshape(len(sources), len(self._row_units)) * self._row_units + self._row_floor
        if self._transmitter:
            rows[:, PHASE : PHASE + self._order] -= self._undelayed
            if self._transmitter.waveform.dechirped:
                rows[:, PHASE] += self.ramp.slope * self._transmitter.centre_delays_s(sources) / self.block_s
        return rows

    def first_state(self, measurements: Measurements, source: int) -> Gaussian:
        """What one source says of a phase filter's state."""
        measured = phase_of(measurements[source], self._order)
        return delay.corrected_delay(self._delay_prior, measured, self.ramp) if self.ramp.slope else measured

    def coefficients(self, estimates: Estimates) -> tuple[list[list[float]], list[list[list[float]]]]:
        """Each track's phase coefficients, and their covariances, as in a `Source`."""
        means = (estimates.phase + self._undelayed) / self._units
        return means.tolist(), (estimates.phase_covariance / self._covariance_units).tolist()


def _place(source: Source) -> tuple[float, ...]:
    """The filters' coordinates, and then their variances."""
    elevation = elevation_std = log_distance = log_distance_std = math.nan
    if source.elevation_deg is not None and source.elevation_std_deg is not None:
        elevation, elevation_std = source.elevation_deg, source.elevation_std_deg
    if source.distance_m and source.distance_std_m is not None:
        log_distance = math.degrees(math.log(source.distance_m))
        log_distance_std = math.degrees(source.distance_std_m / source.distance_m)
    return source.doa_deg, elevation, log_distance, source.doa_std_deg**2, elevation_std**2, log_distance_std**2

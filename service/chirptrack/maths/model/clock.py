"""From a stream's index to time. They are in proportion, except in a gated stream, which leaves out the idle time."""

import math

from chirptrack.maths.model.dwell import Dwell


class StreamClock:
    is_gated = False

    def time_s(self, index: int, sample_rate_hz: float) -> float:
        """When a snapshot was taken, after snapshot 0."""
        return index / sample_rate_hz

    def span_ns(self, index: int, snapshots: int, sample_rate_hz: float) -> int:
        """From one snapshot to that so many later."""
        return span_ns(snapshots, sample_rate_hz)

    def mean_rate_hz(self, sample_rate_hz: float) -> float:
        """Snapshots a second, as they arrive."""
        return sample_rate_hz

    def snapshots_in(self, seconds: float, sample_rate_hz: float) -> int:
        """The nearest count, which in a gated stream is of whole blocks."""
        return round(seconds * sample_rate_hz)

    def to_whole_blocks(self, seconds: float, index: int, sample_rate_hz: float) -> float:
        """So long from this snapshot on, at the mean rate, holds that many seconds and cuts no burst short."""
        return seconds

    def until_idle(self, index: int, sample_rate_hz: float | None) -> int | None:
        """Snapshots from this one to the next pause; None if there are no pauses."""
        return None


class GatedClock(StreamClock):
    is_gated = True

    def __init__(self, dwell: Dwell) -> None:
        self._dwell, self._first = dwell, round(dwell.waveform.start_sample)

    def time_s(self, index: int, sample_rate_hz: float) -> float:
        return self._dwell.time_s(index, sample_rate_hz)

    def span_ns(self, index: int, snapshots: int, sample_rate_hz: float) -> int:
        # Every dwell is alike, so a large index need not cost the floats their precision.
        index %= self._dwell.stride(sample_rate_hz)
        return round(1e9 * (self.time_s(index + snapshots, sample_rate_hz) - self.time_s(index, sample_rate_hz)))

    def mean_rate_hz(self, sample_rate_hz: float) -> float:
        return self._dwell.snapshots(sample_rate_hz) / self._dwell.period_s

    def snapshots_in(self, seconds: float, sample_rate_hz: float) -> int:
        return round(seconds / self._dwell.period_s) * self._dwell.snapshots(sample_rate_hz)

    def to_whole_blocks(self, seconds: float, index: int, sample_rate_hz: float) -> float:
        if not math.isfinite(seconds):
            return seconds
        stride, period_s = self._dwell.stride(sample_rate_hz), self._dwell.period_s
        return ((self._first - index) % stride / stride + math.ceil(seconds / period_s - 1e-9)) * period_s

    def until_idle(self, index: int, sample_rate_hz: float | None) -> int | None:
        if sample_rate_hz is None or self._dwell.period_s <= self._dwell.duration_s * (1 + 1e-9):
            return None
        return (self._first - index - 1) % self._dwell.stride(sample_rate_hz) + 1


def clock_of(dwell: Dwell | None) -> StreamClock:
    return GatedClock(dwell) if dwell and dwell.waveform.gated else StreamClock()


def span_ns(snapshots: int, sample_rate_hz: float) -> int:
    """The nearest whole nanosecond, in integers: a float loses it after a few months of samples."""
    numerator, denominator = float(sample_rate_hz).as_integer_ratio()
    return (2_000_000_000 * snapshots * denominator + numerator) // (2 * numerator)

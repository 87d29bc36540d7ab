"""From a stream's index to time. They are in proportion, except in a gated stream, which leaves out the idle time."""

import math
from dataclasses import dataclass
from typing import Self

from chirptrack.config import Settings
from chirptrack.maths.model.dwell import Dwell
from chirptrack.realtime.ingest.frame import span_ns


@dataclass(frozen=True, slots=True)
class StreamClock:
    gated: Dwell | None = None

    @classmethod
    def configured(cls, settings: Settings) -> Self:
        return cls.of(settings.build_dwell())

    @classmethod
    def of(cls, dwell: Dwell | None) -> Self:
        return cls(dwell if dwell and dwell.waveform.gated else None)

    def span_ns(self, index: int, snapshots: int, sample_rate_hz: float) -> int:
        """From one snapshot to that so many later."""
        if self.gated is None:
            return span_ns(snapshots, sample_rate_hz)
        # Every dwell is alike, so a large index need not cost the floats their precision.
        index %= self.gated.stride(sample_rate_hz)
        start_s, end_s = (self.gated.time_s(each, sample_rate_hz) for each in (index, index + snapshots))
        return round(1e9 * (end_s - start_s))

    def mean_rate_hz(self, sample_rate_hz: float) -> float:
        """Snapshots a second, as they arrive."""
        return self.gated.snapshots(sample_rate_hz) / self.gated.period_s if self.gated else sample_rate_hz

    def snapshots_in(self, seconds: float, sample_rate_hz: float) -> int:
        """The nearest count, which in a gated stream is of whole dwells."""
        if self.gated is None:
            return round(seconds * sample_rate_hz)
        return round(seconds / self.gated.period_s) * self.gated.snapshots(sample_rate_hz)

    def to_whole_dwells(self, seconds: float, index: int, sample_rate_hz: float) -> float:
        """So long from this snapshot on, at the mean rate, holds that many seconds of whole dwells."""
        if self.gated is None or not math.isfinite(seconds):
            return seconds
        stride = self.gated.stride(sample_rate_hz)
        lead = (round(self.gated.waveform.start_sample) - index) % stride / stride
        return (lead + math.ceil(seconds / self.gated.period_s - 1e-9)) * self.gated.period_s

    def until_idle(self, index: int, sample_rate_hz: float | None) -> int | None:
        """Snapshots from this one to the pause after its dwell; None if dwells follow at once."""
        if self.gated is None or sample_rate_hz is None or self.gated.period_s <= self.gated.duration_s * (1 + 1e-9):
            return None
        return (round(self.gated.waveform.start_sample) - index - 1) % self.gated.stride(sample_rate_hz) + 1

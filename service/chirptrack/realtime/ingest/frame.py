"""What every decoder and every recording yields."""

from dataclasses import dataclass
from typing import Literal, Self, get_args

from numpy.typing import NDArray

from chirptrack.errors import InputError
from chirptrack.maths.model.clock import span_ns

Reason = Literal["framing", "header", "length", "channels", "tuning"]
REJECT_REASONS: tuple[Reason, ...] = get_args(Reason)


class FrameError(InputError):
    """One message is unusable. It is counted under `reason`, and the stream goes on."""

    def __init__(self, reason: Reason, message: str) -> None:
        super().__init__(message)
        self.reason = reason


@dataclass(slots=True)
class Frame:
    """Consecutive snapshots with one tuning."""

    samples: NDArray
    """(channels, snapshots), still in the sender's type and layout; `datatypes.to_float` scales them."""
    sample_index: int
    sample_rate_hz: float | None
    carrier_hz: float | None
    time_ns: int | None = None
    """Of the first snapshot."""
    arrival_s: float = 0.0
    """On the monotonic clock."""
    after_loss: bool = False
    """Snapshots may be missing just before this frame, although its index does not show it."""
    lap: int = 0
    """Changes where a recording starts again."""

    @property
    def snapshots(self) -> int:
        return self.samples.shape[1]

    @property
    def end_index(self) -> int:
        return self.sample_index + self.samples.shape[1]

    def part(self, start: int, stop: int | None = None) -> Self:
        """Snapshots `start` to `stop` of this frame, without a copy."""
        time_ns = self.time_ns
        if start and time_ns is not None:
            time_ns = time_ns + span_ns(start, self.sample_rate_hz) if self.sample_rate_hz else None
        tuning = (self.sample_rate_hz, self.carrier_hz)
        after_loss = self.after_loss and not start
        return type(self)(
            self.samples[:, start:stop],
            self.sample_index + start,
            *tuning,
            time_ns,
            self.arrival_s,
            after_loss,
            self.lap,
        )

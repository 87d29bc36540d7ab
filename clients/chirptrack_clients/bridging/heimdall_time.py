"""Where Heimdall's frames lie in time, and what is missing between them."""

from dataclasses import replace

from chirptrack_clients.bridging.command import Run
from chirptrack_clients.bridging.heimdall import MAX_PAYLOAD_BYTES, HeimdallFrame

CATCH_UP_S = 0.5
"""How long late frames wait for the stream to make up its delay, before that is taken for a loss."""

# Heimdall 1 stamps a frame with the host's clock on reading a USB buffer, and one of those lasts 0.11 s by default.
_STAMP_JITTER_S = 0.25
# Heimdall 2 sends a frame every 7 ms; a busy host or a wireless link can delay one by this much.
_ARRIVAL_JITTER_NS = 100_000_000
# A longer step of the host's clock is more likely a correction of that clock than an outage.
_MAX_GAP_S = 3600.0


class DropFinder:
    """Adds to the counter of Heimdall 2's frames those that it dropped, which only their arrival times reveal.

    After a stall the frames come in a rush until they are on time again. After a drop they stay late.
    """

    def __init__(self) -> None:
        self.held: list[HeimdallFrame] = []
        self._shape: tuple[int, ...] = ()
        self._origin_ns = 0.0
        self._dropped = 0

    def push(self, capture: HeimdallFrame) -> list[HeimdallFrame]:
        """The captures whose places are now known, in order."""
        earlier = []
        if capture.samples.shape != self._shape:
            earlier = self.flush()
            self._shape, self._origin_ns = capture.samples.shape, _origin_ns(capture)
        self.held.append(capture)
        is_on_time = self._delay_ns(capture) <= _ARRIVAL_JITTER_NS
        waited_s = (capture.end_ns - self.held[0].end_ns) / 1e9
        if is_on_time or waited_s >= CATCH_UP_S or len(self.held) * capture.samples.nbytes > MAX_PAYLOAD_BYTES:
            return earlier + self.flush()
        return earlier

    def flush(self) -> list[HeimdallFrame]:
        """Wait no longer."""
        held, self.held = self.held, []
        if held:
            late_ns = min(map(self._delay_ns, held))
            if late_ns > _ARRIVAL_JITTER_NS:
                self._dropped += max(1, round(late_ns / _duration_ns(held[0])))
            if not 0 <= late_ns <= _ARRIVAL_JITTER_NS:
                self._origin_ns += late_ns
        return [
            replace(each, counter=each.counter + self._dropped, end_ns=each.end_ns - self._delay_ns(each))
            for each in held
        ]

    def _delay_ns(self, capture: HeimdallFrame) -> int:
        return round(_origin_ns(capture) - self._origin_ns)


def _duration_ns(capture: HeimdallFrame) -> float:
    return 1e9 * capture.samples.shape[1] / capture.sample_rate_hz


def _origin_ns(capture: HeimdallFrame) -> float:
    """When the count began, had none been dropped or delayed."""
    return capture.end_ns - capture.counter * _duration_ns(capture)


class Timeline:
    """Gives captures a sample index that jumps at every break, by about the time that passed."""

    def __init__(self) -> None:
        self._last: HeimdallFrame | None = None
        self._next_index = 0
        self._anchor = (0, 0)
        """(index, time_ns) at the last break. Host stamps jitter, so the samples keep time in between."""
        self._broken = False

    def interrupt(self) -> None:
        """The next capture does not follow the last, whatever its counter says."""
        self._broken = True

    def place(self, capture: HeimdallFrame, trust_stamps: bool) -> tuple[Run, int]:
        """The capture as a run, and the snapshots missing before it. Trusted stamps can reveal a break themselves."""
        snapshots, rate_hz = capture.samples.shape[1], capture.sample_rate_hz
        start_ns = max(0, capture.end_ns - round(1e9 * snapshots / rate_hz))
        missing = 0 if self._last is None else self._missing(self._last, capture, start_ns, trust_stamps)
        index = self._next_index + missing
        if missing or self._last is None:
            self._anchor = (index, start_ns)
        self._last, self._next_index, self._broken = capture, index + snapshots, False
        time_ns = self._anchor[1] + round(1e9 * (index - self._anchor[0]) / rate_hz)
        return Run(capture.samples, index, time_ns, rate_hz, capture.carrier_hz), missing

    def _missing(self, last: HeimdallFrame, capture: HeimdallFrame, start_ns: int, trust_stamps: bool) -> int:
        snapshots, rate_hz = capture.samples.shape[1], capture.sample_rate_hz
        skipped = (capture.counter - last.counter - 1) % 2**32
        stamped_s = (start_ns - last.end_ns) / 1e9
        slack_s = max(_STAMP_JITTER_S, 0.75 * snapshots / rate_hz)
        unbroken = not self._broken and (last.sample_rate_hz, last.carrier_hz) == (rate_hz, capture.carrier_hz)
        # Counting frames is exact, but not if those skipped were of another length, or were lost before being counted.
        if unbroken and (not trust_stamps or abs(stamped_s - skipped * snapshots / rate_hz) <= slack_s):
            return skipped * snapshots
        return max(1, round(stamped_s * rate_hz)) if stamped_s < _MAX_GAP_S else 1

"""GNU Radio's ZeroMQ PUB and PUSH sinks with `pass_tags` on."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from chirptrack.config.frontend import MAX_FREQUENCY_HZ, MIN_RATE_HZ, InputSettings
from chirptrack.realtime.ingest import datatypes, pmt
from chirptrack.realtime.ingest.datatypes import Buffer
from chirptrack.realtime.ingest.frame import Frame, FrameError, span_ns
from chirptrack.realtime.ingest.sniffing import framing_error, sniff
from chirptrack.realtime.ingest.tuning import TuningChoice, agree

# An rx_time further ahead than this many snapshots is a clock being set, not an overflow.
_MAX_OVERFLOW_SNAPSHOTS = 1 << 32
_MAX_STRAYS = 4
_RADIO_TAGS = ("rx_time", "rx_rate", "rx_freq")


class _Tagged(NamedTuple):
    """The latest values of one tag, one for each channel that sends it. A tag does not name its channel."""

    values_hz: tuple[float, ...] = ()

    def after(self, values: Sequence[Any], lowest_hz: float) -> "_Tagged":
        """With the tags of one snapshot. Fewer than before are the next channels to be retuned."""
        new = tuple(
            float(each) for each in values if type(each) in (int, float) and lowest_hz <= each <= MAX_FREQUENCY_HZ
        )
        return _Tagged(self.values_hz[len(new) :] + new)

    @property
    def latest_hz(self) -> float | None:
        return self.values_hz[-1] if self.values_hz else None

    @property
    def differs(self) -> bool:
        return bool(self.values_hz) and not agree(min(self.values_hz), max(self.values_hz))


_UNTAGGED = _Tagged()


@dataclass(slots=True)
class _Message:
    offset: int
    tags: list[pmt.Tag]
    payload: memoryview
    arrival_s: float


@dataclass(slots=True)
class _Flow:
    """What one run of a flowgraph has told us. Positions count from its start, without the snapshots it lost."""

    sample_rate_hz: float | None
    carrier_hz: float | None
    """These two are in use; the next two are what the tags say."""
    rates: _Tagged = _UNTAGGED
    carriers: _Tagged = _UNTAGGED
    conflict: str = ""
    """How the channels' tags disagree."""
    next_byte: int | None = None
    remainder: bytes = b""
    """The start of the snapshot that the last message ended in."""
    waiting_tags: tuple[tuple[int, str, Any], ...] = ()
    """The tags of that snapshot."""
    overflowed: int = 0
    clock: tuple[int, int] | None = None
    """(position, time_ns)"""
    after_loss: bool = False

    def time_ns(self, position: int) -> int | None:
        if self.clock is None or self.sample_rate_hz is None:
            return None
        return self.clock[1] + span_ns(position - self.clock[0], self.sample_rate_hz)


class GnuRadioDecoder:
    def __init__(self, settings: InputSettings, channels: int) -> None:
        self._datatype = settings.datatype
        self._channels = channels
        self._tuning = TuningChoice(settings, "GNU Radio's tag")
        self._trusts_tags = settings.tuning_from == "stream" or settings.carrier_hz is None
        self._snapshot_bytes = channels * datatypes.DTYPES[settings.datatype].itemsize
        self._items = _ItemSize(settings, channels)
        self._flow = _Flow(settings.sample_rate_hz, settings.carrier_hz)
        self._interrupted, self._strays_left = self._flow, 0
        self._first: _Message | None = None
        self._started = False

    @property
    def warnings(self) -> tuple[str, ...]:
        return (self._flow.conflict,) if self._flow.conflict else self._tuning.warnings

    def decode(self, parts: Sequence[Buffer], arrival_s: float) -> list[Frame]:
        if len(parts) not in (1, 2) or (parts[-1][:3] != pmt.MAGIC and sniff(parts) == "raw"):
            raise framing_error(parts, "gnuradio", "GNU Radio sends one part, or two with a key first")
        header = pmt.parse_header(parts[-1])
        message = _Message(header.offset, header.tags, memoryview(parts[-1])[header.size_bytes :], arrival_s)
        self._items.observe(message)
        started, self._started = self._started, True
        if not started and not self._items.is_known and (message.offset or any(tag.offset for tag in message.tags)):
            # Offsets mean nothing until a second message shows what they count.
            self._first = message
            return []
        messages, self._first = [message] if self._first is None else [self._first, message], None
        frames = [frame for each in messages for frame in self._frames(each)]
        if not frames and self._is_withholding:
            raise FrameError("tuning", self._flow.conflict)
        return frames

    @property
    def _is_withholding(self) -> bool:
        return self._trusts_tags and bool(self._flow.conflict)

    def _frames(self, message: _Message) -> list[Frame]:
        item_bytes, snapshot_bytes = self._items.size_bytes, self._snapshot_bytes
        first_byte = message.offset * item_bytes
        joined_late = self._flow.next_byte is None
        self._find_flow(first_byte)
        flow = self._flow
        flow.next_byte = first_byte + len(message.payload)
        data = memoryview(flow.remainder + message.payload) if flow.remainder else message.payload
        first_byte -= len(flow.remainder)
        data = data[-first_byte % snapshot_bytes :]
        start, snapshots = -(-first_byte // snapshot_bytes), len(data) // snapshot_bytes
        flow.remainder = bytes(data[snapshots * snapshot_bytes :])
        samples = datatypes.view(data[: snapshots * snapshot_bytes], self._datatype, self._channels)

        last_item = message.offset + len(message.payload) // item_bytes
        tags = [*flow.waiting_tags] + [
            (max(start, tag.offset * item_bytes // snapshot_bytes), tag.key, tag.value)
            for tag in message.tags
            if tag.key in _RADIO_TAGS and message.offset <= tag.offset < last_item
        ]
        end = start + snapshots
        flow.waiting_tags = tuple(tag for tag in tags if tag[0] >= end)[-len(_RADIO_TAGS) * self._channels :]
        changes: dict[int, dict[str, list[Any]]] = {start: {}}
        for position, key, value in tags:
            if position < end:
                changes.setdefault(position, {}).setdefault(key, []).append(value)
        edges = [*sorted(changes), end]
        frames = []
        for position, stop in zip(edges, edges[1:] if snapshots else (), strict=False):
            if changes[position]:
                self._apply(changes[position], position, is_first=position == 0 or (joined_late and position == start))
            if self._is_withholding:
                continue
            tuning = (flow.sample_rate_hz, flow.carrier_hz, flow.time_ns(position))
            piece = samples[:, position - start : stop - start]
            frames.append(Frame(piece, position + flow.overflowed, *tuning, message.arrival_s, flow.after_loss))
            flow.after_loss = False
        return frames

    def _find_flow(self, first_byte: int) -> None:
        """After a jump, messages were lost, or the flowgraph began again, or they are strays and the flow resumes."""
        flow = self._flow
        self._strays_left -= 1
        if self._strays_left >= 0 and self._interrupted.next_byte == first_byte:
            self._flow, self._strays_left = self._interrupted, 0
            return
        if first_byte == flow.next_byte:
            return
        # A new flowgraph passes the old one's last offset in its turn, and must not be taken for it then.
        self._interrupted, self._strays_left = copy.copy(flow), _MAX_STRAYS if first_byte else 1
        if flow.next_byte is not None and first_byte < flow.next_byte:
            # Its opening tags may have gone before we were connected, so the last tuning stands until others come.
            rates, carriers = (_Tagged(each.values_hz[-1:]) for each in (flow.rates, flow.carriers))
            self._flow = _Flow(flow.sample_rate_hz, flow.carrier_hz, rates, carriers)
        else:
            flow.remainder, flow.waiting_tags = b"", ()

    def _apply(self, tags: dict[str, list[Any]], position: int, is_first: bool) -> None:
        flow = self._flow
        expected_ns, time_ns = flow.time_ns(position), _time_ns(tags.get("rx_time", [None])[-1])
        if time_ns is not None and expected_ns is not None and flow.sample_rate_hz is not None:
            # A radio's overflow leaves the offsets contiguous, and shows only as a late rx_time.
            lost = round((time_ns - expected_ns) * 1e-9 * flow.sample_rate_hz)
            if 0 <= lost <= _MAX_OVERFLOW_SNAPSHOTS:
                flow.overflowed += lost
            else:
                flow.after_loss = True
        elif time_ns is not None and not is_first:
            # A radio sends rx_time only when something happened, and we have no earlier time to measure it by.
            flow.after_loss = True
        time_ns = expected_ns if time_ns is None else time_ns
        flow.clock = None if time_ns is None else (position, time_ns)
        flow.rates = flow.rates.after(tags.get("rx_rate", [])[-self._channels :], MIN_RATE_HZ)
        flow.carriers = flow.carriers.after(tags.get("rx_freq", [])[-self._channels :], 0)
        flow.conflict = _conflict("rx_freq", flow.carriers) or _conflict("rx_rate", flow.rates)
        flow.sample_rate_hz, flow.carrier_hz = self._tuning.choose(flow.rates.latest_hz, flow.carriers.latest_hz)


def _conflict(key: str, tagged: _Tagged) -> str:
    if not tagged.differs:
        return ""
    return (
        f"the channels' {key} tags run from {min(tagged.values_hz):.12g} to {max(tagged.values_hz):.12g}: tune them "
        'alike, or if the sensors\' channels are, give their tuning in [input] with tuning_from = "config"'
    )


def _time_ns(value: Any) -> int | None:
    match value:
        case (int(seconds), float(fraction)) if 0 <= seconds < 1 << 33 and abs(fraction) < 1e6:
            return seconds * 1_000_000_000 + round(fraction * 1e9)
    return None


class _ItemSize:
    """The bytes in one of the items that offsets count, which the sink never sends.

    Two consecutive messages show it. A lost message can make it look smaller, never larger.
    """

    def __init__(self, settings: InputSettings, channels: int) -> None:
        dtype = datatypes.DTYPES[settings.datatype]
        self._datatype, self._channels = settings.datatype, channels
        self._sample_bytes, self._part_bytes = dtype.itemsize, datatypes.part_dtype(dtype).itemsize
        self._is_stated = self.is_known = settings.item_bytes is not None
        self.size_bytes = settings.item_bytes or channels * dtype.itemsize
        self._last: tuple[int, int] | None = None
        self._last_size_bytes = 0.0

    def observe(self, message: _Message) -> None:
        length = len(message.payload)
        if length % (self.size_bytes if self._is_stated else self._part_bytes):
            raise self._partial(length)
        last, self._last = self._last, (message.offset, length)
        if last is not None and message.offset > last[0] and not self._is_stated:
            self._learn(last[1] / (message.offset - last[0]))
        elif last is not None and not message.offset and not self._is_stated:
            self.is_known = False  # a new flowgraph may differ
        if self.is_known and length % self.size_bytes:
            raise self._partial(length)

    def _learn(self, size_bytes: float) -> None:
        repeated, self._last_size_bytes = size_bytes == self._last_size_bytes, size_bytes
        if self.is_known and size_bytes <= self.size_bytes:
            return
        if size_bytes in (self._channels * self._sample_bytes, self._sample_bytes, self._part_bytes):
            self.size_bytes, self.is_known = int(size_bytes), True
        elif repeated and size_bytes and size_bytes.is_integer():
            self.is_known = False
            raise FrameError(
                "channels",
                f"GNU Radio's items hold {size_bytes:g} bytes, which is {size_bytes / self._sample_bytes:g} "
                f"{self._datatype} channels, not {self._channels}: check the sink's vector length, input.channels and "
                f"input.datatype, or set input.item_bytes = {size_bytes:.0f} if that is meant",
            )

    def _partial(self, length: int) -> FrameError:
        return FrameError(
            "length",
            f"{length} bytes of samples are not whole items: check input.channels ({self._channels}) "
            f'and input.datatype ("{self._datatype}") against the sink',
        )

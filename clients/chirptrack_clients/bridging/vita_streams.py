"""From the VITA 49 datagrams of an array's streams to runs of whole snapshots."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from numpy.typing import NDArray

from chirptrack_clients.bridging import vita_packets as vita
from chirptrack_clients.bridging.alignment import SampleClock, Weave
from chirptrack_clients.bridging.command import Run, Tally, Unusable

_PS_PER_S = 10**12
# GPS time starts on 6 January 1980, and has run 18 leap seconds ahead of UTC since 2017.
_GPS_TO_UNIX_S = 315_964_800 - 18
# Samples of all channels that may wait for their fellows: 64 MiB.
_RING_SAMPLES = 1 << 23
# A longer step of the timestamps is more likely a correction of the clock than an outage.
_MAX_GAP_S = 3600
# After this much silence, and the skew, a missing packet is given up.
_IDLE_S = 0.2
# Of the 16 values of a packet count, these many are taken to lie behind the latest.
_COUNTS_BEHIND = 4


@dataclass(frozen=True)
class VitaOptions:
    """Those that may be None win over the context packets where they are given."""

    sample_rate_hz: float | None = None
    carrier_hz: float | None = None
    bits: int | None = None
    skew_s: float = 0.05
    jitter_snapshots: float = 1.5
    byte_order: str | None = None


@dataclass
class _Stream:
    """What a stream's packets have said so far."""

    sample_rate_hz: float | None = None
    rf_frequency_hz: float | None = None
    rf_offset_hz: float = 0.0
    if_frequency_hz: float = 0.0
    payload_format: vita.PayloadFormat | None = None
    valid: bool = True
    inverted: bool = False
    last_packet: tuple[int, int] | None = None
    """(stamp in ps, count)"""
    is_counted: bool = False
    """Its stamps have been seen to stand still, so its packet count keeps the time."""

    @property
    def rf_hz(self) -> float:
        return (self.rf_frequency_hz or 0.0) + self.rf_offset_hz

    def carrier_hz(self, sample_rate_hz: float, is_complex: bool) -> float | None:
        """What 0 Hz in the samples stands for, once any inversion is undone."""
        if self.rf_frequency_hz is None:
            return None
        rf_hz, if_hz = self.rf_hz, self.if_frequency_hz
        if is_complex and abs(if_hz) > sample_rate_hz / 2:
            return rf_hz  # an analogue IF ahead of the down-converter, or gr-difi's nominal 100 MHz
        # Where the IF appears: a real one above half the rate is undersampled, and may come out below 0 Hz.
        if_hz = math.remainder(if_hz, sample_rate_hz)
        return rf_hz + if_hz if self.inverted else rf_hz - if_hz


class _Layout(NamedTuple):
    sample_rate_hz: float
    carrier_hz: float | None
    formats: tuple[vita.PayloadFormat, ...]


class _Piece(NamedTuple):
    stream: int
    stamp_ps: int
    samples: NDArray
    has_date: bool


class VitaAssembler:
    """Counts every packet under one name, and hands whole snapshots to `send`."""

    def __init__(
        self, stream_ids: Sequence[int], options: VitaOptions, tally: Tally, send: Callable[[Run], None]
    ) -> None:
        self._ids = list(stream_ids)
        self._places = {stream_id: place for place, stream_id in enumerate(stream_ids)}
        self._streams = [_Stream() for _ in stream_ids]
        self._options, self._tally, self._send = options, tally, send
        self._window: _Window | None = None
        self._strays: list[_Piece] = []
        self._layout = self._find_layout()

    def receive(self, datagram: bytes) -> None:
        try:
            packets = vita.split(datagram)
        except Unusable as error:
            self._tally.warn(error.reason, error)
            return
        for packet in packets:
            try:
                self._handle(vita.parse(packet))
            except Unusable as error:
                self._tally.warn(error.reason, error)

    def release(self, silent_s: float = 0.0) -> None:
        """Send what is whole. When the link is idle, no whole snapshot waits behind a missing packet."""
        if self._window is not None:
            self._window.release(idle=silent_s > _IDLE_S + self._options.skew_s)

    def finish(self) -> None:
        if self._window is not None:
            self._window.close()
        self._drop_strays()

    def _handle(self, packet: vita.Data | vita.Context | None) -> None:
        if packet is None:
            self._tally.counts["other_packets"] += 1
        elif packet.stream_id not in self._places:
            message = f"ignoring stream {packet.stream_id:#x}: if it is a sensor's, add it to --streams"
            raise Unusable("unlisted_packets", message)
        elif isinstance(packet, vita.Context):
            self._tally.counts["context_packets"] += 1
            self._learn(self._streams[self._places[packet.stream_id]], packet)
        elif isinstance(self._layout, _Layout):
            self._place(self._piece(packet, self._layout), self._layout)
        else:
            raise Unusable(*self._layout)

    def _learn(self, stream: _Stream, context: vita.Context) -> None:
        for name in ("sample_rate_hz", "rf_frequency_hz", "rf_offset_hz", "if_frequency_hz", "payload_format"):
            if (value := getattr(context, name)) is not None:
                setattr(stream, name, value)
        for name, bit in (("valid", vita.VALID_DATA), ("inverted", vita.SPECTRAL_INVERSION)):
            if (flag := vita.indicator(context.state or 0, bit)) is not None:
                setattr(stream, name, flag)
        self._layout = self._find_layout()
        self._check_tuning(stream)

    def _check_tuning(self, stream: _Stream) -> None:
        """Say where the tuning in use is not what a context gives."""
        if not isinstance(layout := self._layout, _Layout):
            return
        is_complex = layout.formats[0].is_complex
        stated_hz = stream.carrier_hz(layout.sample_rate_hz, is_complex)
        for option, given_hz, context_hz in (
            ("--sample-rate-hz", self._options.sample_rate_hz, stream.sample_rate_hz),
            ("--carrier-hz", self._options.carrier_hz, stated_hz),
        ):
            if given_hz is not None and context_hz is not None and not math.isclose(given_hz, context_hz, rel_tol=1e-7):
                self._tally.warn_once(f"using {option} {given_hz:.12g}, where the context gives {context_hz:.12g}")
        if self._options.carrier_hz is None and is_complex and abs(stream.if_frequency_hz) > layout.sample_rate_hz / 2:
            self._tally.warn_once(
                f"the IF reference of {stream.if_frequency_hz:.12g} Hz is outside the samples' band, so the RF "
                "frequency is taken for their centre; gr-difi makes both up, so give it --carrier-hz"
            )
        if self._options.carrier_hz is None and not is_complex and (stated_hz or 0) > stream.rf_hz:
            self._tally.warn_once(
                f"the real samples mirror their band: set downconvert.center_hz = {stream.rf_hz:.12g}"
            )

    def _find_layout(self) -> _Layout | tuple[str, str]:
        """What all streams share, or the reason and message for withholding their data."""
        options, shared, formats = self._options, set(), []
        for stream_id, stream in zip(self._ids, self._streams, strict=True):
            rate_hz = options.sample_rate_hz or stream.sample_rate_hz
            form = stream.payload_format
            if options.bits:
                form = vita.PayloadFormat(options.bits, options.bits, little_endian=bool(form and form.little_endian))
            if rate_hz is None or form is None:
                remedy = "wait for its context packet, or give --sample-rate-hz and --bits"
                return "undescribed_packets", f"the rate or format of stream {stream_id:#x} is unknown: {remedy}"
            if options.byte_order is not None:
                form = replace(form, little_endian=options.byte_order == "little")
            carrier_hz = (
                stream.carrier_hz(rate_hz, form.is_complex) if options.carrier_hz is None else options.carrier_hz
            )
            shared.add((rate_hz, carrier_hz, form.is_complex))
            formats.append(form)
        if len(shared) > 1:
            return "mismatched_packets", "the streams differ in rate, frequency or sample type: tune them alike"
        if sum(form.channels for form in formats) > vita.MAX_CHANNELS:
            return "unsupported_packets", f"the streams hold over {vita.MAX_CHANNELS} channels: list fewer"
        return _Layout(*shared.pop()[:2], tuple(formats))

    def _piece(self, data: vita.Data, layout: _Layout) -> _Piece:
        place = self._places[data.stream_id]
        stream, trailer = self._streams[place], data.trailer
        if data.fraction_kind == vita.ABSENT:
            raise Unusable("unsupported_packets", "the packets have no fractional timestamp: turn it on at the radio")
        if not stream.valid or vita.indicator(trailer, vita.VALID_DATA) is False:
            raise Unusable("invalid_packets", f"stream {data.stream_id:#x} marks its data as invalid")
        if vita.indicator(trailer, vita.SAMPLE_LOSS):
            raise Unusable("invalid_packets", f"stream {data.stream_id:#x} reports lost samples: lower its rate")
        if vita.indicator(trailer, vita.OVER_RANGE):
            self._tally.warn("over_range_flags", f"stream {data.stream_id:#x} is clipping: lower its gain")
        samples = vita.decode(data, layout.formats[place])
        inverted = vita.indicator(trailer, vita.SPECTRAL_INVERSION)
        if stream.inverted if inverted is None else inverted:
            samples = samples.conj()
        stamp_ps = data.fraction
        if data.fraction_kind != vita.PICOSECONDS:
            numerator, denominator = layout.sample_rate_hz.as_integer_ratio()
            stamp_ps = data.fraction * _PS_PER_S * denominator // numerator
        has_date = data.seconds_kind != vita.ABSENT and data.fraction_kind != vita.FREE_COUNT
        if has_date:
            stamp_ps += _PS_PER_S * (data.seconds + (_GPS_TO_UNIX_S if data.seconds_kind == vita.GPS else 0))
        stamp_ps = self._running_stamp_ps(stream, data, stamp_ps, samples.shape[1] / layout.sample_rate_hz)
        return _Piece(place, stamp_ps, samples, has_date)

    def _running_stamp_ps(self, stream: _Stream, data: vita.Data, stamp_ps: int, duration_s: float) -> int:
        """The packet's own stamp, unless its sender repeats one stamp on different packets."""
        if stream.last_packet is not None:
            last_ps, last_count = stream.last_packet
            step = (data.count - last_count + _COUNTS_BEHIND) % 16 - _COUNTS_BEHIND
            if stream.is_counted or (step and stamp_ps == last_ps):
                message = f"the timestamps of stream {data.stream_id:#x} stand still"
                if len(self._streams) > 1:  # four bits of count cannot line streams up
                    stream.last_packet = (stamp_ps, data.count)
                    remedy = "have the sender advance them; in gr-difi, set Reference Time Frac to 0"
                    raise Unusable("frozen_packets", f"{message}: {remedy}")
                self._tally.warn("counted_stamps", f"{message}, so its packets are counted, which may hide a loss")
                stream.is_counted, stamp_ps = True, last_ps + round(step * duration_s * _PS_PER_S)
        stream.last_packet = (stamp_ps, data.count)
        return stamp_ps

    def _place(self, piece: _Piece, layout: _Layout) -> None:
        if self._window is None or self._window.layout != layout:
            self._drop_strays()
            self._restart(piece, layout)
        assert self._window is not None
        if self._window.put(piece):
            self._drop_strays()
            return
        # One wild timestamp costs only its packet; several in a row that agree are an outage or a new clock.
        if self._strays and not self._window.are_near(piece, self._strays[-1]):
            self._drop_strays()
        self._strays.append(piece)
        if len(self._strays) > len(self._ids) + 1:
            strays, self._strays = self._strays, []
            self._restart(strays[0], layout)
            self._strays = [stray for stray in strays if not self._window.put(stray)]

    def _restart(self, piece: _Piece, layout: _Layout) -> None:
        index = None
        if (old := self._window) is not None:
            old.close()
            elapsed_s = (piece.stamp_ps - old.end_stamp_ps) / _PS_PER_S
            elapsed = round(elapsed_s * layout.sample_rate_hz) if elapsed_s < _MAX_GAP_S else 0
            index = (old.end_index, old.end_index + max(1, elapsed))
        self._window = _Window(layout, self._options, piece, index, self._tally, self._send)

    def _drop_strays(self) -> None:
        if self._strays:
            stream_id = self._ids[self._strays[-1].stream]
            message = f"stream {stream_id:#x} is far from the others in time: share one clock, or raise --skew-s"
            self._tally.warn("stray_packets", message, len(self._strays))
            self._strays = []


class _Window:
    """The packets of one layout on one unbroken clock."""

    def __init__(
        self,
        layout: _Layout,
        options: VitaOptions,
        first: _Piece,
        index: tuple[int, int] | None,
        tally: Tally,
        send: Callable[[Run], None],
    ) -> None:
        """`index` is (the first unused sample index, the one that suits `first`), if there was a window before."""
        self.layout = layout
        self._tally, self._send, self._has_date = tally, send, first.has_date
        *self._first_channels, channels = itertools.accumulate((form.channels for form in layout.formats), initial=0)
        self._max_reach = _RING_SAMPLES // channels // 4
        self._skew = round(options.skew_s * layout.sample_rate_hz)
        self._longest = 0
        self._index = index
        self._offset: int | None = None
        self._sent_until: int | None = None
        self._newest = 0
        self._clock = SampleClock(layout.sample_rate_hz, options.jitter_snapshots, first.stamp_ps, 0)
        self._weave = Weave(channels, 4 * self._max_reach, first.samples.dtype, -2 * self._reach(first))

    @property
    def end_stamp_ps(self) -> int:
        return self._clock.stamp_ps(self._weave.end if self._sent_until is None else self._sent_until)

    @property
    def end_index(self) -> int:
        if self._sent_until is None or self._offset is None:
            return self._index[0] if self._index else 0
        return self._sent_until + self._offset

    def are_near(self, one: _Piece, other: _Piece) -> bool:
        return abs(one.stamp_ps - other.stamp_ps) * self.layout.sample_rate_hz <= self._reach(one) * _PS_PER_S

    def put(self, piece: _Piece) -> bool:
        """False if the piece is too far from the newest one to belong here."""
        snapshots, reach = piece.samples.shape[1], self._reach(piece)
        if snapshots > self._max_reach:
            raise Unusable("unsupported_packets", f"a packet has {snapshots} snapshots: send at most {self._max_reach}")
        position = self._clock.position(piece.stream, piece.stamp_ps)
        if not -2 * reach <= position - self._newest <= reach:
            return False
        self._newest, self._longest = max(self._newest, position), max(self._longest, snapshots)
        if position + snapshots > self._weave.start + self._weave.capacity:
            self.release(idle=False)
        if self._weave.put(self._first_channels[piece.stream], position, piece.samples):
            self._clock.accept(piece.stream, piece.stamp_ps, position, snapshots)
            self._tally.counts["used_packets"] += 1
        else:
            self._tally.warn("late_packets", "a packet came twice, or too late: if this lasts, raise --skew-s")
        return True

    def release(self, idle: bool) -> None:
        # Twice the reach, so that a wrong stamp within reach cannot make the true packets late.
        overdue = self._newest - 2 * self._reach(None)
        self._send_until(max(overdue, self._weave.whole_end()) if idle else overdue)

    def close(self) -> None:
        self._send_until(self._weave.end)

    def _send_until(self, overdue: int) -> None:
        for position, samples in self._weave.take(overdue):
            if self._offset is None:
                self._offset = max(self._index[1], self._index[0] + 1 - position) if self._index else -position
            elif self._sent_until is not None and position > self._sent_until:
                self._tally.warn("missing_snapshots", "packets were lost", position - self._sent_until)
            self._sent_until = position + samples.shape[1]
            time_ns = max(0, self._clock.stamp_ps(position) // 1000) if self._has_date else None
            self._send(Run(samples, position + self._offset, time_ns, *self.layout[:2]))
        if count := self._weave.incomplete_snapshots:
            self._weave.incomplete_snapshots = 0
            self._tally.warn("incomplete_snapshots", f"channels {self._weave.lacking_channels} lack packets", count)

    def _reach(self, piece: _Piece | None) -> int:
        """How many snapshots one stream may run ahead of another."""
        longest = max(self._longest, 0 if piece is None else piece.samples.shape[1])
        return min(self._skew + 2 * longest, self._max_reach)

"""From a DCA1000's data packets to runs of whole ramps.

A packet has a 4-byte sequence number, a 6-byte count of the payload bytes before it, and its payload. The count alone
places it, so no loss can shift what follows.
"""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from chirptrack_clients.bridging.command import Run, Tally
from chirptrack_clients.bridging.dca1000_ramps import RampFormat

REORDER_PACKETS = 64
"""How many packets may overtake one."""
REORDER_S = 0.2
"""The silence after which a missing packet is given up."""

_HEADER_BYTES, _MAX_PAYLOAD_BYTES = 10, 1462
_REACH_BYTES = REORDER_PACKETS * _MAX_PAYLOAD_BYTES
# This many packets in a row that lie together, and not where the stream is, show where it has gone.
_AGREEING_STRAYS = 4
# Longer than the time between two ramps, and shorter than that between two dwells.
_PAUSE_S = 0.02


class _Packet(NamedTuple):
    start: int
    """Bytes of the stream before it."""
    payload: bytes


class Dca1000Assembler:
    """Counts every packet under one name, and hands whole ramps to `send`.

    `dwell_ramps`, where known, serves to check that the stream pauses only between dwells.
    """

    def __init__(self, ramp: RampFormat, dwell_ramps: int | None, tally: Tally, send: Callable[[Run], None]) -> None:
        self._ramp, self._tally, self._send = ramp, tally, send
        self._ramp_bytes = ramp.size_bytes
        self._dwell_bytes = dwell_ramps and dwell_ramps * ramp.size_bytes
        self._strays: list[_Packet] = []
        self._begin()

    def _begin(self) -> None:
        self._next = 0
        """Bytes before this have been taken or given up."""
        self._taken = bytearray()
        """The unbroken bytes before `_next` that have not been sent."""
        self._early: dict[int, bytes] = {}
        self._recent: deque[_Packet] = deque(maxlen=REORDER_PACKETS)
        self._holes: deque[range] = deque(maxlen=REORDER_PACKETS)
        self._sent_until: int | None = None
        self._checked_at = 0

    def receive(self, datagram: bytes) -> None:
        packet = _Packet(int.from_bytes(datagram[4:_HEADER_BYTES], "little"), datagram[_HEADER_BYTES:])
        if not 0 < len(packet.payload) <= _MAX_PAYLOAD_BYTES or (packet.start | len(packet.payload)) % 2:
            message = f"a datagram of {len(datagram)} bytes is no data packet: listen on the data port, in raw mode"
            self._tally.warn("malformed_packets", message)
        elif not self._place(packet):
            self._note_stray(packet)
        elif self._strays:
            self._drop_strays()

    def release(self, silent_s: float = 0.0) -> None:
        if silent_s >= REORDER_S:
            self._take_early(0)
            # Nothing is still on its way, so whatever comes with an old count is the card's next run.
            self._recent.clear()
            self._holes.clear()
        if silent_s >= _PAUSE_S:
            self._check_pause()
        self._send_ramps()

    def finish(self) -> None:
        self._end_run()
        self._drop_strays()

    def _place(self, packet: _Packet) -> bool:
        """False if the packet is no part of this run of the card, or is too far ahead to believe."""
        if packet.start == self._next:
            self._take(packet)
        elif packet.start in self._early or (packet.start < self._next and self._has_passed(packet)):
            self._tally.warn("late_packets", f"a packet came twice, or after more than {REORDER_PACKETS} later ones")
        elif self._next < packet.start <= max(self._early, default=self._next) + _REACH_BYTES:
            self._early[packet.start] = packet.payload
        else:
            return False
        if self._early:
            self._take_early(REORDER_PACKETS)
        return True

    def _has_passed(self, packet: _Packet) -> bool:
        return packet in self._recent or any(packet.start in hole for hole in self._holes)

    def _take(self, packet: _Packet) -> None:
        self._taken += packet.payload
        self._next += len(packet.payload)
        self._recent.append(packet)
        self._tally.counts["used_packets"] += 1

    def _take_early(self, keep: int) -> None:
        """Every early packet whose turn has come, giving up on holes until at most `keep` still wait."""
        while self._early and ((start := min(self._early)) <= self._next or len(self._early) > keep):
            packet = _Packet(start, self._early.pop(start))
            if start < self._next:
                self._tally.warn("malformed_packets", "a packet overlaps another: send only one card to this port")
                continue
            if start > self._next:
                self._skip_to(start)
            self._take(packet)

    def _skip_to(self, start: int) -> None:
        self._send_ramps()
        if self._next:  # what came before we listened is no loss
            remedy = "raise net.core.rmem_max, or the card's packet delay"
            self._tally.warn("lost_bytes", f"packets were lost: {remedy}", start - self._next)
            self._holes.append(range(self._next, start))
        self._discard(len(self._taken))
        self._next = start

    def _note_stray(self, packet: _Packet) -> None:
        """One wild count costs only its packet; several that agree are a long loss, or a restart of the card."""
        if self._strays and (abs(packet.start - self._strays[-1].start) > _REACH_BYTES or packet in self._strays):
            self._drop_strays()
        self._strays.append(packet)
        if len(self._strays) < _AGREEING_STRAYS:
            return
        strays, self._strays = sorted(self._strays), []
        self._take_early(0)
        if strays[0].start < self._next:
            self._tally.warn("restarts", "the card's count went back: it has started again")
            self._end_run()
            self._begin()
        # They wait like any early packets, since those just before them may still come.
        self._early = dict(strays)
        self._take_early(REORDER_PACKETS)

    def _drop_strays(self) -> None:
        if self._strays:
            message = "a packet's count is far from the stream's: send only one card to this port"
            self._tally.warn("stray_packets", message, len(self._strays))
            self._strays = []

    def _end_run(self) -> None:
        self._take_early(0)
        self._send_ramps()
        self._discard(len(self._taken))

    def _send_ramps(self) -> None:
        self._discard(min(len(self._taken), (len(self._taken) - self._next) % self._ramp_bytes))
        size = len(self._taken) - len(self._taken) % self._ramp_bytes
        if not size:
            return
        index = (self._next - len(self._taken)) // self._ramp_bytes * self._ramp.samples
        samples = self._ramp.decode(self._taken[:size])
        del self._taken[:size]
        if self._sent_until is not None and index > self._sent_until:
            self._tally.counts["missing_snapshots"] += index - self._sent_until
        self._sent_until = index + samples.shape[1]
        self._send(Run(samples, index, None, None, None))

    def _discard(self, size_bytes: int) -> None:
        """The first bytes taken, whose ramp cannot be whole."""
        if size_bytes:
            self._tally.counts["incomplete_bytes"] += size_bytes
            del self._taken[:size_bytes]

    def _check_pause(self) -> None:
        """The card marks no ramp or dwell, so its pauses are the only evidence that we cut them rightly."""
        if not self._dwell_bytes or self._early or self._strays or self._checked_at == self._next:
            return
        self._checked_at = self._next
        # The card keeps a dwell's last bytes until it can fill a packet.
        if (short_bytes := -self._next % self._dwell_bytes) >= _MAX_PAYLOAD_BYTES:
            self._tally.warn(
                "misplaced_pauses",
                f"the stream pauses {short_bytes} bytes before a dwell of {self._dwell_bytes} ends: if this lasts, "
                "make the configuration from the radar's own .cfg, and start the card before the radar",
            )

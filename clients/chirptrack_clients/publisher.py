"""Send samples from your own driver to the service, as native frames."""

import json
import math
import time
from typing import Literal, Self

import numpy as np
import zmq
from numpy.typing import ArrayLike, NDArray

from chirptrack_clients.security import Curve

_TOPIC = b"frames"
_COMPONENTS = {"f4": "f32", "f8": "f64", "i4": "i32", "i2": "i16", "i1": "i8", "u4": "u32", "u2": "u16", "u1": "u8"}
# How often a wait looks up, so that it notices a receiver that has left.
_WAIT_STEP_MS = 100
# As plain numbers: with pyzmq's enumerations, `poll` and `send_multipart`, a frame takes twice as long to send.
_EVENTS, _READABLE, _WRITABLE, _MORE = int(zmq.EVENTS), int(zmq.POLLIN), int(zmq.POLLOUT), int(zmq.SNDMORE)


class FramePublisher:
    """Numbers the snapshots and sends them. Use it from one thread, as a context manager.

    Parameters
    ----------
    endpoint
        The service's ``[input] endpoint``.
    sample_rate_hz, carrier_hz
        Sent with every frame; None leaves them to the service's configuration. Assign to the attributes on a retune.
    socket, bind
        The other half of the service's ``[input]``: "pub" for its "sub", "push" for its "pull"; one side binds.
    lossless
        Whether `send` waits for a receiver with room. That suits a file; a radio would overflow, so by default
        `send` never waits, and the service counts what was dropped as missing snapshots.
    queue_frames
        Frames that may wait here for each receiver.
    curve
        Keys for an encrypted input.

    Raises ValueError for a bad argument or key file, and OSError for an endpoint that cannot be used.
    """

    def __init__(
        self,
        endpoint: str = "tcp://127.0.0.1:5555",
        *,
        sample_rate_hz: float | None = None,
        carrier_hz: float | None = None,
        socket: Literal["pub", "push"] = "pub",
        bind: bool = True,
        lossless: bool = False,
        queue_frames: int = 256,
        curve: Curve | None = None,
    ) -> None:
        if socket not in ("pub", "push"):
            raise ValueError(f"socket = {socket!r}: use 'pub' or 'push'")
        if queue_frames < 1:
            raise ValueError(f"queue_frames = {queue_frames}: use 1 or more")
        self.sample_rate_hz = sample_rate_hz
        self.carrier_hz = carrier_hz
        self.sample_index = 0
        """Index of the next snapshot."""
        self.lap = 0
        """Raise it where a recording starts again, and the service ends its tracks."""
        self.unsent_frames = 0
        """Frames that found no receiver, or a full PUSH queue. A full PUB queue shows only at the service."""
        self._tuning()
        self._lossless = lossless
        self._subscriptions: set[bytes] | None = set() if socket == "pub" else None
        self._context = zmq.Context()
        # XPUB is PUB that also reports subscriptions, so that a start need not guess how long joining takes.
        self._socket = self._context.socket(zmq.XPUB if socket == "pub" else zmq.PUSH)
        try:
            self._open(endpoint, bind, queue_frames, curve)
        except BaseException:
            self.close(0)
            raise
        self.endpoint = self._socket.getsockopt_string(zmq.LAST_ENDPOINT) if bind else endpoint
        """Where the socket is, with the real port if it was bound to port ``*``."""

    def _open(self, endpoint: str, bind: bool, queue_frames: int, curve: Curve | None) -> None:
        self._socket.sndhwm = queue_frames
        self._socket.sndtimeo = _WAIT_STEP_MS if self._lossless else 0
        self._socket.tcp_keepalive = 1
        self._socket.immediate = 1  # no queue towards a receiver that is not there
        self._socket.ipv6 = "[" in endpoint
        if self._subscriptions is not None:
            self._socket.setsockopt(zmq.XPUB_NODROP, int(self._lossless))
        if curve is not None:
            curve.apply(self._socket)
        try:
            (self._socket.bind if bind else self._socket.connect)(endpoint)
        except zmq.ZMQError as error:
            remedy = (
                "stop the other sender, or connect instead if the service binds"
                if error.errno == zmq.EADDRINUSE
                else "give one such as tcp://127.0.0.1:5555"
            )
            verb = "bind" if bind else "connect to"
            raise OSError(f"cannot {verb} {endpoint!r}: {zmq.strerror(error.errno or 0)}; {remedy}") from None

    def wait_for_subscriber(self, timeout_s: float | None = None) -> bool:
        """Wait until a frame would reach a receiver. False if the time ran out."""
        deadline_s = math.inf if timeout_s is None else time.monotonic() + timeout_s
        while not self._has_receiver():
            left_ms = 1000 * (deadline_s - time.monotonic())
            if left_ms <= 0:
                return False
            event = zmq.POLLOUT if self._subscriptions is None else zmq.POLLIN
            self._socket.poll(math.ceil(min(left_ms, _WAIT_STEP_MS)), event)
        return True

    def send(self, samples: ArrayLike, *, time_ns: int | None = None, sample_index: int | None = None) -> bool:
        """Send one frame, and return whether it was queued. The samples are copied, so the buffer may be reused.

        ``samples`` is (channels, snapshots), real or complex, or (channels, snapshots, 2) for integer I and Q.
        ``time_ns`` is the Unix time of its first snapshot. ``sample_index`` defaults to where the last frame ended.
        """
        array = np.asarray(samples)
        datatype = _datatype(array)
        first = self.sample_index if sample_index is None else int(sample_index)
        if first < 0:
            raise ValueError(f"sample_index = {first}: count snapshots from 0 upwards")
        # The transpose of a driver's (snapshots, channels) buffer goes out as it lies in memory.
        interleaved = array.swapaxes(0, 1).flags.c_contiguous
        header = {
            "version": 1,
            "sample_index": first,
            "channels": len(array),
            "datatype": datatype,
            "layout": "interleaved" if interleaved else "planar",
            **self._tuning(),
        }
        if time_ns is not None:
            header["time_ns"] = int(time_ns)
        if self.lap:
            header["lap"] = self.lap
        self.sample_index = first + array.shape[1]
        if array.size == 0:
            return True
        payload = np.ascontiguousarray(array.swapaxes(0, 1) if interleaved else array)
        queued = self._queue(json.dumps(header).encode(), payload.reshape(-1).view(np.uint8).data)
        self.unsent_frames += not queued
        return queued

    def skip(self, snapshots: int) -> None:
        """Declare a loss, such as an overflow, so that no block spans it. If its length is unknown, skip 1."""
        if snapshots < 0:
            raise ValueError(f"snapshots = {snapshots}: skip 0 or more")
        self.sample_index += int(snapshots)

    def close(self, timeout_s: float = 2.0) -> None:
        """Give queued frames this long to leave, then release the socket."""
        self._socket.close(linger=round(1000 * timeout_s))
        self._context.term()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def _tuning(self) -> dict[str, float]:
        if self.sample_rate_hz is not None and not 0 < self.sample_rate_hz < math.inf:
            raise ValueError(f"sample_rate_hz = {self.sample_rate_hz}: give a positive rate")
        if self.carrier_hz is not None and not math.isfinite(self.carrier_hz):
            raise ValueError(f"carrier_hz = {self.carrier_hz}: give the frequency that 0 Hz in the samples stands for")
        tuning = {"sample_rate_hz": self.sample_rate_hz, "carrier_hz": self.carrier_hz}
        return {key: float(value) for key, value in tuning.items() if value is not None}

    def _queue(self, header: bytes, payload: memoryview) -> bool:
        while self.wait_for_subscriber(None if self._lossless else 0):
            try:
                self._socket.send(_TOPIC, _MORE)
                self._socket.send(header, _MORE)
                self._socket.send(payload)
                return True
            except zmq.Again:
                if not self._lossless:
                    break
        return False

    def _has_receiver(self) -> bool:
        if self._subscriptions is None:
            return self._is(_WRITABLE)
        while self._is(_READABLE):
            note = self._socket.recv()
            if note[:1] == b"\x01" and _TOPIC.startswith(note[1:]):
                self._subscriptions.add(note[1:])
            elif note[:1] == b"\x00":
                self._subscriptions.discard(note[1:])
        return bool(self._subscriptions)

    def _is(self, event: int) -> bool:
        return bool(int(self._socket.get(_EVENTS)) & event)


def _datatype(array: NDArray) -> str:
    """SigMF's name for the array's samples."""
    is_complex = array.dtype.kind == "c"
    is_pairs = array.ndim == 3 and array.shape[2] == 2 and not is_complex
    if (array.ndim != 2 and not is_pairs) or len(array) == 0:
        raise ValueError(f"samples of shape {array.shape}: give (channels, snapshots), or (channels, snapshots, 2)")
    component = array.real.dtype.str
    if component[1:] not in _COMPONENTS:
        raise ValueError(f"samples of type {array.dtype}: use complex64, float32, or integers of 8, 16 or 32 bits")
    order = {"<": "_le", ">": "_be", "|": ""}[component[0]]
    return f"{'c' if is_complex or is_pairs else 'r'}{_COMPONENTS[component[1:]]}{order}"

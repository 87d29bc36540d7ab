"""The frames of the KrakenSDR's Heimdall servers, and which of them are fit for direction finding."""

import math
import struct
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from chirptrack_clients.bridging.command import Unusable

MAX_CHANNELS = 32
MAX_PAYLOAD_BYTES = 128 << 20

Read = Callable[[int], bytes | bytearray]
"""Returns exactly that many bytes of the connection."""

_V1_MAGIC, _V2_MAGIC = b"\x5a\xb9\xf7\x2b", b"MCHQ"
# What follows the sync word in the 1024-byte header, with the fields that we do not use as padding.
_V1_HEADER = struct.Struct("<I20xI8xQ8xQI4xQ4xI12xII128sII4xI768xI")
_V1_VERSION = 7
_V1_DATA, _V1_CALIBRATION = 0, 3
_V2_HEADER = struct.Struct(">7I")
_V2_CONVERGED, _V2_STALE = 4, 0x200
_V2_INCOHERENT = 0x400 | 0x800 | 0x1000  # a wideband scan, independent tuners, or dongles that are no Kraken
# Heimdall 2 goes on reporting convergence after a retune; its own client distrusts this much data.
_V2_SETTLING_S = 4.0
# Its noise flag is read as a frame is sent, when the samples queued behind it still hold noise. Its client waits too.
_V2_NOISE_TAIL_S = 0.75


@dataclass(frozen=True, slots=True)
class HeimdallFrame:
    """One usable frame."""

    samples: NDArray[np.complex64]
    """(channels, snapshots)"""
    sample_rate_hz: float
    carrier_hz: float
    end_ns: int
    """Unix time of the frame's end, by a host's clock."""
    counter: int
    """Grows by one for each frame, usable or not, modulo 2**32."""
    overdriven: bool
    gains_db: tuple[float, ...]
    """Of each channel; negative if automatic."""


class LostFraming(Exception):
    """The next frame cannot be found, so the connection must start again."""


def read_version_1(read: Read) -> HeimdallFrame:
    """The next frame of Heimdall 1. Raises Unusable, having read all of it, for a frame to withhold."""
    _check_magic(bytes(read(4)), _V1_MAGIC)
    fields = _V1_HEADER.unpack(read(_V1_HEADER.size))
    kind, channels, carrier_hz, rate_hz, snapshots, end_ms, counter, bits, overdrive = fields[:9]
    gains, samples_aligned, phases_aligned, noise_source, version = fields[9:]
    if version != _V1_VERSION:
        raise LostFraming(f"header version {version}: install a Heimdall that sends version {_V1_VERSION}")
    payload = read(_payload_bytes(channels, snapshots, bits))
    if kind == _V1_CALIBRATION or noise_source:
        raise Unusable("calibration_frames", "Heimdall is calibrating; withholding its frames")
    if kind != _V1_DATA or snapshots == 0:
        raise Unusable("dummy_frames", "Heimdall sends frames without antenna data; withholding them")
    if samples_aligned != 1 or phases_aligned != 1:
        raise Unusable("unsynchronised_frames", "Heimdall has not aligned its channels; withholding its frames")
    if bits != 32 or rate_hz == 0 or end_ms >= 2**63 // 10**6:
        raise Unusable("malformed_frames", f"a frame has {bits}-bit samples at {rate_hz} Hz and the time {end_ms} ms")
    samples = np.frombuffer(payload, "<c8").reshape(channels, snapshots)
    gains_db = tuple(tenths / 10 for tenths in struct.unpack_from(f"<{channels}I", gains))
    return HeimdallFrame(samples, rate_hz, carrier_hz, end_ms * 10**6, counter, overdrive != 0, gains_db)


class Version2Reader:
    """The frames of one connection to Heimdall 2, which sends no time, counter or sample rate."""

    def __init__(self, sample_rate_hz: float, clock_ns: Callable[[], int]) -> None:
        self._rate_hz = sample_rate_hz
        self._clock_ns = clock_ns
        self._counter = 0
        self._tuning: tuple[float, int] | None = None
        self._settling_s = self._noise_tail_s = 0.0

    def __call__(self, read: Read) -> HeimdallFrame:
        _check_magic(bytes(read(4)), _V2_MAGIC)
        channels, snapshots, state, noise_source, retunes, _, retuning = _V2_HEADER.unpack(read(_V2_HEADER.size))
        size = _payload_bytes(channels, snapshots, 8)
        tuners = struct.unpack(f"<{2 * channels}f", read(8 * channels))
        carriers_hz, gains_db = tuners[::2], tuners[1::2]
        codes = np.frombuffer(read(size), np.uint8)
        self._counter += 1
        if snapshots == 0:
            raise Unusable("dummy_frames", "Heimdall sends empty frames")
        if not all(map(math.isfinite, carriers_hz)):
            raise Unusable("malformed_frames", "a frame's frequency is not a number")
        if self._tuning not in (None, (carriers_hz[0], retunes)):
            self._settling_s = _V2_SETTLING_S
        self._tuning = (carriers_hz[0], retunes)
        settling, noisy = self._settling_s > 0, noise_source or self._noise_tail_s > 0
        self._settling_s -= snapshots / self._rate_hz
        self._noise_tail_s = _V2_NOISE_TAIL_S if noise_source else self._noise_tail_s - snapshots / self._rate_hz
        if noisy:
            raise Unusable("calibration_frames", "Heimdall is calibrating; withholding its frames")
        if len(set(carriers_hz)) > 1 or state & _V2_INCOHERENT:
            raise Unusable("unsynchronised_frames", "the channels are tuned apart: put Heimdall in its coherent mode")
        if state & 0xFF != _V2_CONVERGED or state & _V2_STALE or retuning or settling:
            raise Unusable("unsynchronised_frames", "Heimdall has not aligned its channels; withholding its frames")
        samples = ((codes.astype(np.float32) - 128) / 127).view(np.complex64).reshape(channels, snapshots)
        overdriven = bool(codes.max() == 255)
        return HeimdallFrame(
            samples, self._rate_hz, carriers_hz[0], self._clock_ns(), self._counter, overdriven, gains_db
        )


def _check_magic(magic: bytes, expected: bytes) -> None:
    if magic != expected:
        other = {_V1_MAGIC: "1", _V2_MAGIC: "2"}.get(magic)
        remedy = f"use --heimdall {other}" if other else "check that --server names Heimdall's data port"
        raise LostFraming(f"a frame starts with {magic.hex(' ')}, not {expected.hex(' ')}: {remedy}")


def _payload_bytes(channels: int, snapshots: int, bits: int) -> int:
    size = channels * snapshots * bits // 4
    if channels > MAX_CHANNELS or size > MAX_PAYLOAD_BYTES or (snapshots and (not channels or bits not in (8, 16, 32))):
        raise LostFraming(
            f"a frame claims {channels} channels of {snapshots} {bits}-bit samples; the limits are {MAX_CHANNELS} "
            f"channels and {MAX_PAYLOAD_BYTES >> 20} MiB: lower Heimdall's cpi_size"
        )
    return size

"""Signals, messages and in-process commands for the tests of everything before the estimator."""

import contextlib
import io
import itertools
import json
import struct
import sys
import threading
from typing import NamedTuple
from unittest import mock

import numpy as np
import zmq

from chirptrack.commands import main
from chirptrack.config import Settings
from chirptrack.realtime.conditioning import Chain
from chirptrack.realtime.ingest import Frame, datatypes
from tests.support.service import TIMEOUT_S, merged, write_config

RATE_HZ, CARRIER_HZ, SPACING_M, SPEED_M_S = 1000.0, 5000.0, 0.125, 1500.0
BASE = {
    "array": {"sensors": 4, "spacing_m": SPACING_M, "speed_m_s": SPEED_M_S},
    "input": {"sample_rate_hz": RATE_HZ, "carrier_hz": CARRIER_HZ},
}


def settings_with(**sections):
    return Settings(**merged(BASE, sections))


def config_with(folder, name="config.toml", **sections):
    return write_config(folder / name, merged(BASE, sections))


def noise(snapshots, channels=4, seed=0):
    """Complex, of unit power."""
    parts = np.random.default_rng(seed).standard_normal((channels, snapshots, 2)) / np.sqrt(2)
    return (parts @ [1, 1j]).astype(np.complex64)


def chirp(snapshots, doa_deg=20, offset_hz=-100, hz_per_s=80, channels=4, late_samples=0):
    """A plane wave on the line of `BASE`, starting `offset_hz` from the carrier, worked out from the delays alone."""
    delays_s = np.arange(channels)[:, None] * SPACING_M * np.sin(np.radians(doa_deg)) / SPEED_M_S
    times_s = (np.arange(snapshots) - np.reshape(late_samples, (-1, 1))) / RATE_HZ - delays_s
    turns = offset_hz * times_s + hz_per_s / 2 * times_s**2 - CARRIER_HZ * delays_s
    return np.exp(2j * np.pi * turns).astype(np.complex64)


class FrontEnd:
    """Random phases, gains within 3 dB and delays within 3 samples; it hears at 10 dB."""

    def __init__(self, seed, channels=8):
        self._rng = np.random.default_rng(seed)
        self.gain_db, self.delay_samples = self._rng.uniform(-3, 3, (2, channels))
        self.phase_deg = self._rng.uniform(-180, 180, channels)

    def hear(self, snapshots, **wave):
        return self.amplify(chirp(snapshots, channels=len(self.gain_db), late_samples=self.delay_samples, **wave))

    def hear_noise_source(self, snapshots):
        spectrum = np.fft.fft(noise(snapshots, 1, self._rng.integers(1000)))
        delays = np.exp(-2j * np.pi * np.outer(self.delay_samples, np.fft.fftfreq(snapshots)))
        return self.amplify(np.fft.ifft(spectrum * delays))

    def amplify(self, wave):
        gain = 10 ** (self.gain_db / 20) * np.exp(1j * np.radians(self.phase_deg))
        heard = wave + 0.1**0.5 * noise(wave.shape[1], len(wave), self._rng.integers(1000))
        return (gain[:, None] * heard + noise(1, len(wave))).astype(np.complex64)


def frames_of(samples, lengths, first=0, rate_hz=RATE_HZ, carrier_hz=CARRIER_HZ, time_ns=None):
    """Cut to the given length, or to each of several in turn."""
    whole, frames, start = Frame(samples, first, rate_hz, carrier_hz, time_ns), [], 0
    for length in itertools.cycle(np.atleast_1d(lengths).tolist()):
        if start >= samples.shape[1]:
            return frames
        frames.append(whole.part(start, start + length))
        start += length


def run_chain(settings, frames):
    """The blocks and the chain, whose books must balance after every frame."""
    chain, blocks = Chain(settings), []
    for frame in frames:
        blocks += chain.push(frame)
        assert chain.counts.received == sum(chain.counts.snapshots.values()) + chain.buffered_snapshots
    blocks += chain.flush()
    assert chain.counts.received == sum(chain.counts.snapshots.values())
    return blocks, chain


def interleaved(samples):
    return np.ascontiguousarray(samples.T).tobytes()


def native(samples, sample_index=0, **fields):
    header = {"version": 1, "sample_index": sample_index, "channels": len(samples)}
    header |= {"datatype": datatypes.NAMES[samples.dtype], **fields}
    payload = samples.tobytes() if fields.get("layout") == "planar" else interleaved(samples)
    return [b"frames", json.dumps(header).encode(), payload]


def natives(samples, length, first=0, **fields):
    return [native(frame.samples, frame.sample_index, **fields) for frame in frames_of(samples, length, first)]


def pmt(value):
    """Text, floats, whole numbers and tuples as GNU Radio serialises them; bytes go as they are."""
    if isinstance(value, bytes):
        return value
    if isinstance(value, str):
        return struct.pack(">BH", 2, len(value.encode())) + value.encode()
    if isinstance(value, tuple):
        return struct.pack(">BI", 12, len(value)) + b"".join(map(pmt, value))
    return struct.pack(">Bd", 4, value) if isinstance(value, float) else struct.pack(">BQ", 11, value)


def tagged(payload, offset=0, tags=()):
    """A GNU Radio message; each tag is (offset, key, value)."""
    body = b"".join(struct.pack("<Q", at) + pmt(key) + pmt(value) + b"\x01" for at, key, value in tags)
    return [struct.pack("<HBQQ", 0x5FF0, 1, offset, len(tags)) + body + payload]


@contextlib.contextmanager
def sending(messages):
    """A PUB socket that sends these to its first subscriber, without loss. Gives its endpoint."""
    socket = zmq.Context.instance().socket(zmq.XPUB)
    socket.sndhwm = 0
    socket.bind("tcp://127.0.0.1:*")
    endpoint, done = socket.last_endpoint.decode(), threading.Event()

    def send():
        while not socket.poll(20):
            if done.is_set():
                return
        for parts in itertools.takewhile(lambda _: not done.is_set(), messages):
            socket.send_multipart(parts)

    thread = threading.Thread(target=send)
    thread.start()
    try:
        yield endpoint
    finally:
        done.set()
        thread.join(TIMEOUT_S)
        socket.close(0)


class Result(NamedTuple):
    status: int
    stdout: str
    stderr: str

    def messages(self, kind="detections"):
        assert self.status == 0, self.stderr
        return [message for message in map(json.loads, self.stdout.splitlines()) if message["type"] == kind]

    @property
    def error(self):
        assert self.status == 2, self
        (line,) = [line for line in self.stderr.splitlines() if line.startswith("error: ")]
        return line


def command(*arguments):
    """`chirptrack ...` in this process, which saves a second or two of imports each time."""
    stdout, stderr = io.StringIO(), io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["chirptrack", *map(str, arguments)]),
        contextlib.redirect_stdout(stdout),
        contextlib.redirect_stderr(stderr),
    ):
        try:
            main()
        except SystemExit as stop:
            return Result(stop.code, stdout.getvalue(), stderr.getvalue())


def bearings(detections):
    """Of each block's only source."""
    assert detections
    assert [len(message["sources"]) for message in detections] == [1] * len(detections)
    return np.array([message["sources"][0]["doa_deg"] for message in detections])

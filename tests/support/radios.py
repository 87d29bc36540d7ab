"""Stand-ins for radios, built field by field from the documented layouts, and a bridge as a process."""

import contextlib
import json
import os
import queue
import signal
import socket
import struct
import subprocess
import sys
import threading

import numpy as np

from chirptrack_clients import FramePublisher
from chirptrack_clients.bridging.command import Outlet
from tests.support.service import TIMEOUT_S, free_port

START_S = 1_700_000_000


def heimdall_frame(samples, counter, *, rate_hz=2_400_000, carrier_hz=433_920_000, end_ms=None, gain_db=28, **changes):
    """A version 7 frame. Its time follows from the counter unless given."""
    channels, snapshots = samples.shape
    if end_ms is None:
        end_ms = 1000 * START_S + round(1000 * (counter + 1) * snapshots / rate_hz)
    fields = {
        "sync_word": (0, "I", 0x2BF7B95A),
        "frame_type": (4, "I", 0),
        "hardware_id": (8, "16s", b"kraken5"),
        "channels": (28, "I", channels),
        "carrier": (40, "Q", carrier_hz),
        "adc_rate": (48, "Q", 2_400_000),
        "rate": (56, "Q", rate_hz),
        "cpi_length": (64, "I", snapshots),
        "time_stamp": (72, "Q", end_ms),
        "daq_block_index": (80, "I", 4 * counter % 2**32),
        "cpi_index": (84, "I", counter % 2**32),
        "data_type": (96, "I", 3),
        "bit_depth": (100, "I", 32),
        "overdrive": (104, "I", 0),
        "delay_sync": (236, "I", 1),
        "iq_sync": (240, "I", 1),
        "sync_state": (244, "I", 6),
        "noise_source": (248, "I", 0),
        "version": (1020, "I", 7),
    }
    header = bytearray(1024)
    for name, (offset, code, value) in fields.items():
        struct.pack_into(f"<{code}", header, offset, changes.pop(name, value))
    assert not changes
    struct.pack_into(f"<{channels}I", header, 108, *[round(10 * gain_db)] * channels)
    return bytes(header) + samples.astype("<c8").tobytes()


def heimdall2_frame(samples, *, state=4, noise_source=0, retuning=0, carriers_hz=None, gain_db=-1):
    channels, snapshots = samples.shape
    header = b"MCHQ" + struct.pack(">7I", channels, snapshots, state, noise_source, 0, 0, retuning)
    tuning = b"".join(struct.pack("<2f", each, gain_db) for each in carriers_hz or [433_920_000] * channels)
    codes = np.clip(np.round(127 * samples.astype(np.complex64).view(np.float32) + 128), 0, 255)
    return header + tuning + codes.astype(np.uint8).tobytes()


class Last(bytes):
    """Bytes after which the server ends the connection."""


class HeimdallServer:
    """Serves the frames put in `frames` to one client at a time, and takes commands on the next port.

    Version 1 sends one frame for each right request, as its header and then its payload. Like the real one, it dies
    if it sends to a client that has closed. Version 2 sends unasked.
    """

    def __init__(self, version=1):
        self.frames, self.commands = queue.Queue(), []
        self.requests, self.connections, self.died = [], 0, False
        self._version, self._closing = version, threading.Event()
        self._listeners = _adjacent_listeners()
        self.address = f"127.0.0.1:{self._listeners[0].getsockname()[1]}"
        handlers = zip(self._listeners, (self._send_frames, self._take_commands), strict=True)
        self._threads = [threading.Thread(target=self._serve, args=pair, daemon=True) for pair in handlers]
        for thread in self._threads:
            thread.start()

    def _serve(self, listener, handle):
        listener.settimeout(0.05)
        while not self._closing.is_set():
            with contextlib.suppress(OSError), listener.accept()[0] as link:
                handle(link)

    def _send_frames(self, link):
        self.connections += 1
        expected = b"streaming"
        while not self._closing.is_set():
            if self._version == 1:
                self.requests.append(link.recv(1024))
                if self.requests[-1] != expected:
                    return
            expected, frame = b"IQDownload", self.frames.get()
            try:
                link.sendall(frame[:1024])
                link.sendall(frame[1024:])
            except ConnectionError:
                self.died = not self._closing.is_set()
                return
            if isinstance(frame, Last):
                return

    def _take_commands(self, link):
        if self._version == 2:
            link.sendall(b'{"settings": {"gain": 0}}\n')
            with link.makefile("rb") as lines:
                self.commands.append(json.loads(lines.readline()))
            link.sendall(b'{"status": "success"}\n')
            return
        while message := link.recv(128):
            self.commands.append(message)
            if message.startswith(b"EXIT"):
                return
            link.sendall(b"FNSD".ljust(128, b"\0"))

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self._closing.set()
        self.frames.put(Last())
        for thread, listener in zip(self._threads, self._listeners, strict=True):
            thread.join(TIMEOUT_S)
            listener.close()


def _adjacent_listeners():
    while True:
        first = socket.create_server(("127.0.0.1", free_port()))
        try:
            return first, socket.create_server(("127.0.0.1", first.getsockname()[1] + 1))
        except OSError:
            first.close()


def packed(values, bits):
    """Signed integers from the top bit down with no gaps, and the bits that pad them to whole words."""
    text = "".join(format(int(value) % 2**bits, f"0{bits}b") for value in np.ravel(values))
    pad_bits = -len(text) % 32
    return int(text + "0" * pad_bits, 2).to_bytes((len(text) + pad_bits) // 8), pad_bits


def vita_packet(first_byte, stream_id, stamp_ps, body, *, pad_bits=0, time_codes=0b1110, packet_class=0, count=0):
    """With DIFI's 28-byte prefix; POSIX seconds and picoseconds unless `time_codes` says otherwise."""
    seconds, fraction = divmod(stamp_ps, 10**12)
    prefix = (
        first_byte,
        time_codes << 4 | count % 16,
        7 + len(body) // 4,
        stream_id,
        pad_bits << 27 | 0x6A621E,
        packet_class,
    )
    return struct.pack(">BBHIIIIQ", *prefix, seconds, fraction) + body


def difi_data(stream_id, stamp_ps, codes, bits=16, trailer=None, **options):
    """`codes` is (snapshots, 2): integer I and Q."""
    payload, pad_bits = (np.asarray(codes, ">i2").tobytes(), 0) if bits == 16 else packed(codes, bits)
    if trailer is None:
        return vita_packet(0x18, stream_id, stamp_ps, payload, pad_bits=pad_bits, **options)
    return vita_packet(0x1C, stream_id, stamp_ps, payload + trailer.to_bytes(4), pad_bits=pad_bits, **options)


def difi_context(stream_id, rate_hz, carrier_hz, bits=16, state=0, payload_format=None, if_hz=0):
    body = bytearray(80)
    for offset, code, value in [
        (28, "I", 0xFBB98000),
        (32, "I", 100),
        (36, "q", round(0.8 * rate_hz * 2**20)),
        (44, "q", round(if_hz * 2**20)),
        (52, "q", round(carrier_hz * 2**20)),
        (76, "q", round(rate_hz * 2**20)),
        (96, "I", state),
        (100, "Q", payload_format or (0xA0000000 | (bits - 1) << 6 | bits - 1) << 32),
    ]:
        struct.pack_into(f">{code}", body, offset - 28, value)
    return vita_packet(0x49, stream_id, START_S * 10**12, bytes(body), packet_class=1)


def gr_difi_packets(stream_id, codes, bits, rate_hz, reference_ps, snapshots=100):
    """As gr-difi's sink writes them: a nominal tuning, fields of twice their width, and samples in the host's order.

    Its stamps lose the time since the reference whenever the sum of the two fractions passes a second.
    """
    payload_format = (0xA0000000 | (2 * bits - 1) << 6 | bits - 1) << 32
    yield difi_context(stream_id, rate_hz, 7.5e9, state=0xA00A0000, payload_format=payload_format, if_hz=1e8)
    for count, first in enumerate(range(0, len(codes), snapshots)):
        seconds, fraction_ps = divmod(round(first * 10**12 / rate_hz), 10**12)
        fraction_ps = fraction_ps if reference_ps % 10**12 + fraction_ps < 10**12 else 10**12
        payload = np.asarray(codes[first : first + snapshots], f"<i{bits // 8}").tobytes()
        yield vita_packet(0x18, stream_id, reference_ps + seconds * 10**12 + fraction_ps, payload, count=count)


def dca1000_stream(ramps, layout):
    """The bytes of (ramps, receivers, samples, parts) integers, one word at a time from TI's description."""
    words = []
    for ramp in np.asarray(ramps).tolist():
        if layout in ("dca1000-4-lane", "interleaved"):
            for instant in zip(*ramp, strict=True):
                if layout == "interleaved":
                    words += [part for sample in instant for part in sample]
                else:
                    words += [word for parts in zip(*instant, strict=True) for word in (*parts, 0, 0, 0)[:4]]
        elif layout == "planar" or len(ramp[0][0]) == 1:
            words += [part for receiver in ramp for sample in receiver for part in sample]
        else:
            for receiver in ramp:
                for (i0, q0), (i1, q1) in zip(receiver[::2], receiver[1::2], strict=True):
                    words += [q0, q1, i0, i1] if layout == "dca1000-swapped" else [i0, i1, q0, q1]
    return struct.pack(f"<{len(words)}h", *words)


def dca1000_packets(stream, payload_bytes=1456, first_byte=0):
    return [
        struct.pack("<I", number) + (first_byte + start).to_bytes(6, "little") + stream[start : start + payload_bytes]
        for number, start in enumerate(range(0, len(stream), payload_bytes), 1)
    ]


@contextlib.contextmanager
def bridge_sockets():
    """A radio's UDP socket, the one that a bridge reads, and the bridge's outlet, all on loopback."""
    with (
        socket.socket(type=socket.SOCK_DGRAM) as radio,
        socket.socket(type=socket.SOCK_DGRAM) as link,
        FramePublisher("tcp://127.0.0.1:*") as publisher,
    ):
        link.bind(("127.0.0.1", 0))
        link.settimeout(10)
        yield radio, link, Outlet(publisher)


class Bridge:
    """`python -m chirptrack_clients.NAME` as a process."""

    def __init__(self, name, *arguments):
        command = [sys.executable, "-m", f"chirptrack_clients.{name}", *map(str, arguments)]
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)

    def wait_for_log(self, text):
        for line in self.process.stderr:
            if text in line:
                return line
        raise AssertionError(f"the bridge ended without logging {text!r}")

    @contextlib.contextmanager
    def paused(self):
        """What is sent within this reaches it in one go, so that no stall of the test looks like a silence."""
        self.process.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, self.process.pid, os.WSTOPPED)
        yield
        self.process.send_signal(signal.SIGCONT)

    def stop(self, meanwhile=lambda: None):
        """Its counts."""
        self.process.terminate()
        meanwhile()
        output, log = self.process.communicate(timeout=TIMEOUT_S)
        assert self.process.returncode == 0, log
        return json.loads(output)

    def __enter__(self):
        # A log line that never comes then ends the test instead of hanging it.
        self._watchdog = threading.Timer(5 * TIMEOUT_S, self.process.kill)
        self._watchdog.start()
        return self

    def __exit__(self, *error):
        self._watchdog.cancel()
        self.process.kill()
        self.process.communicate()

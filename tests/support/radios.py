"""Stand-ins for radios, built field by field from the documented layouts, and a bridge as a process."""

import contextlib
import json
import queue
import socket
import struct
import subprocess
import sys
import threading

import numpy as np

START_S = 1_700_000_000


def heimdall_frame(samples, counter, *, rate_hz=2_400_000, carrier_hz=433_920_000, end_ms=None, **changes):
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
    return bytes(header) + samples.astype("<c8").tobytes()


def heimdall2_frame(samples, *, state=4, noise_source=0, retuning=0, carriers_hz=None):
    channels, snapshots = samples.shape
    header = b"MCHQ" + struct.pack(">7I", channels, snapshots, state, noise_source, 0, 0, retuning)
    tuning = b"".join(struct.pack("<2f", each, -1) for each in carriers_hz or [433_920_000] * channels)
    codes = np.clip(np.round(127 * samples.astype(np.complex64).view(np.float32) + 128), 0, 255)
    return header + tuning + codes.astype(np.uint8).tobytes()


class Last(bytes):
    """Bytes after which the server ends the connection."""


class HeimdallServer:
    """Serves the frames put in `frames`, one for each right request, or unasked."""

    def __init__(self, asked=True):
        self.frames = queue.Queue()
        self.wrong_requests = []
        self._asked = asked
        self._closing = False
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._listener.settimeout(0.05)
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def _serve(self):
        while not self._closing:
            with contextlib.suppress(OSError), self._listener.accept()[0] as link:
                expected = b"streaming"
                while not self._closing:
                    if self._asked and (request := link.recv(1024)) != expected:
                        self.wrong_requests += [request] if request else []
                        break
                    expected = b"IQDownload"
                    link.sendall(frame := self.frames.get())
                    if isinstance(frame, Last):
                        break

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self._closing = True
        self.frames.put(Last())
        self._thread.join(30)
        self._listener.close()


def packed(values, bits):
    """Signed integers from the top bit down with no gaps, and the bits that pad them to whole words."""
    text = "".join(format(int(value) % 2**bits, f"0{bits}b") for value in np.ravel(values))
    pad_bits = -len(text) % 32
    return int(text + "0" * pad_bits, 2).to_bytes((len(text) + pad_bits) // 8), pad_bits


def vita_packet(first_byte, stream_id, stamp_ps, body, *, pad_bits=0, time_codes=0b1110, packet_class=0):
    """With DIFI's 28-byte prefix; POSIX seconds and picoseconds unless `time_codes` says otherwise."""
    seconds, fraction = divmod(stamp_ps, 10**12)
    prefix = (first_byte, time_codes << 4, 7 + len(body) // 4, stream_id, pad_bits << 27 | 0x6A621E, packet_class)
    return struct.pack(">BBHIIIIQ", *prefix, seconds, fraction) + body


def difi_data(stream_id, stamp_ps, codes, bits=16, trailer=None, **options):
    """`codes` is (snapshots, 2): integer I and Q."""
    payload, pad_bits = (np.asarray(codes, ">i2").tobytes(), 0) if bits == 16 else packed(codes, bits)
    if trailer is None:
        return vita_packet(0x18, stream_id, stamp_ps, payload, pad_bits=pad_bits, **options)
    return vita_packet(0x1C, stream_id, stamp_ps, payload + trailer.to_bytes(4), pad_bits=pad_bits, **options)


def difi_context(stream_id, rate_hz, carrier_hz, bits=16, state=0, payload_format=None):
    body = bytearray(80)
    for offset, code, value in [
        (28, "I", 0xFBB98000),
        (32, "I", 100),
        (36, "q", round(0.8 * rate_hz * 2**20)),
        (52, "q", round(carrier_hz * 2**20)),
        (76, "q", round(rate_hz * 2**20)),
        (96, "I", state),
        (100, "Q", payload_format or (0xA0000000 | (bits - 1) << 6 | bits - 1) << 32),
    ]:
        struct.pack_into(f">{code}", body, offset - 28, value)
    return vita_packet(0x49, stream_id, START_S * 10**12, bytes(body), packet_class=1)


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

    def stop(self):
        """Its counts."""
        self.process.terminate()
        output, log = self.process.communicate(timeout=30)
        assert self.process.returncode == 0, log
        return json.loads(output)

    def __enter__(self):
        # A log line that never comes then ends the test instead of hanging it.
        self._watchdog = threading.Timer(120, self.process.kill)
        self._watchdog.start()
        return self

    def __exit__(self, *error):
        self._watchdog.cancel()
        self.process.kill()
        self.process.communicate()

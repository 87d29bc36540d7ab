"""A sender, the real service and a subscriber, joined by TCP on private loopback ports."""

import http.client
import json
import math
import re
import select
import time
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import zmq

from chirptrack.config import Settings
from chirptrack.config.core import HttpSettings, LogSettings, OutputSettings, SecuritySettings
from chirptrack.errors import InputError
from chirptrack.offline.benchmark.workload import Workload
from chirptrack.realtime.ingest import datatypes
from chirptrack.realtime.workers.children import Child
from chirptrack.sockets import free_ports, has_message
from chirptrack_clients.publisher import FramePublisher

_START_TIMEOUT_S = 600.0
_QUEUE_FRAMES = 64
_SAMPLE_INDEX = re.compile(rb'"sample_index":(\d+)')


@dataclass(frozen=True)
class Trial:
    """One stretch of streaming."""

    sample_rate_hz: float
    """What the sender achieved."""
    blocks_per_s: float
    lost_blocks: int
    latencies_s: list[float]
    """For each block, from sending its last sample to receiving its detections."""

    def latency_s(self, quantile: float) -> float:
        return float(np.quantile(self.latencies_s, quantile)) if self.latencies_s else math.inf


class Rig:
    """Runs the service while it is entered. The sender and the subscriber share this thread."""

    def __init__(self, workload: Workload) -> None:
        self.start_s = math.nan
        """From the service's launch until it subscribed, which it does once its workers are warm."""
        self._workload = workload
        # FramePublisher takes integer I and Q as a last axis.
        part = datatypes.part_dtype(workload.frames[0].dtype)
        self._frames = [each[..., None].view(part) if each.dtype.kind == "V" else each for each in workload.frames]
        self._sent_frames = 0
        self._latest_index = 0
        self._results: list[tuple[int, float]] = []
        self._http_port = free_ports([0])[0]

    def __enter__(self) -> Self:
        band = self._workload.band
        with ExitStack() as stack:
            self._sender = FramePublisher(
                "tcp://127.0.0.1:*",
                sample_rate_hz=band.input_rate_hz,
                carrier_hz=band.input_carrier_hz,
                lossless=True,  # so a service that cannot keep up shows as a sender that falls behind
                queue_frames=_QUEUE_FRAMES,
            )
            stack.callback(self._sender.close, 0)
            settings = self._private_settings()
            self._subscriber = stack.enter_context(stack.enter_context(zmq.Context()).socket(zmq.SUB))
            self._subscriber.rcvhwm = self._subscriber.linger = 0
            self._subscriber.subscribe(b"detections")
            self._subscriber.connect(settings.output.endpoint)
            launch_s = time.monotonic()
            self._service = Child("chirptrack.offline.benchmark.subject")
            stack.callback(self._service.kill)
            self._service.link.send(settings)
            while not self._sender.wait_for_subscriber(0.02):
                self._check_service()
                if time.monotonic() > launch_s + _START_TIMEOUT_S:
                    raise InputError(f"the service did not start: {json.loads(self._get('/healthz'))['reason']}")
            self.start_s = time.monotonic() - launch_s
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *error: object) -> None:
        self._stack.close()

    def saturate(self, seconds: float, blocks_in_flight: int) -> Trial:
        """Send as fast as results come back, so that the workers never idle and nothing is shed."""
        workload = self._workload
        window = workload.lookahead + workload.frame_snapshots + blocks_in_flight * workload.stride
        return self._stream(seconds, math.inf, window)

    def pace(self, seconds: float, sample_rate_hz: float) -> Trial:
        """Send at a steady rate, as a radio does."""
        return self._stream(seconds, sample_rate_hz, math.inf)

    def metric(self, name: str) -> dict[str, float]:
        """A metric's values, by label value."""
        series = re.findall(rf'^chirptrack_{name}(?:{{\w+="(\w+)"}})? (\S+)$', self._get("/metrics"), re.MULTILINE)
        return {label: float(value) for label, value in series}

    def _private_settings(self) -> Settings:
        settings = self._workload.settings
        source: dict[str, Any] = {"format": "native", "socket": "sub", "bind": False, "topic": ""}
        return settings.model_copy(
            update={
                "input": settings.input.model_copy(update={"endpoint": self._sender.endpoint, **source}),
                "output": OutputSettings(endpoint=f"tcp://127.0.0.1:{free_ports([0])[0]}"),
                "http": HttpSettings(port=self._http_port),
                "log": LogSettings(level="error"),
                "security": SecuritySettings(),
            }
        )

    def _stream(self, seconds: float, rate_hz: float, window: float) -> Trial:
        workload, size = self._workload, self._workload.frame_snapshots
        patience_s = workload.settings.workers.max_wait_s + 1
        first_frame, sent_s = self._sent_frames, []
        first_index = first_frame * size
        self._results.clear()
        lost_before = self._losses()
        start_s = now_s = time.monotonic()
        while now_s < start_s + seconds:
            sent = self._sent_frames * size
            wait_s = start_s + (sent - first_index) / rate_hz - now_s
            if sent - max(first_index - workload.lookahead, self._latest_index) >= window:
                wait_s = 0.1
            if wait_s <= 0:
                sent_s.append(now_s)
                self._sender.send(self._frames[self._sent_frames % len(self._frames)])
                self._sent_frames += 1
            self._listen(wait_s)
            now_s = time.monotonic()
        sending_s, in_time = now_s - start_s, len(self._results)
        last_index = self._sent_frames * size - workload.lookahead
        while self._latest_index + workload.stride <= last_index and self._listen(patience_s):
            pass
        self._check_service()
        ends = [((index + workload.lookahead - 1) // size - first_frame, at_s) for index, at_s in self._results]
        latencies_s = [at_s - sent_s[frame] for frame, at_s in ends if 0 <= frame < len(sent_s)]
        lost = self._losses() - lost_before
        return Trial(len(sent_s) * size / sending_s, in_time / sending_s, lost, latencies_s)

    def _losses(self) -> int:
        """Blocks without a result, and breaks in the input, each of which costs at least one."""
        blocks = self.metric("blocks_total")
        return round(sum(blocks.values()) - blocks["estimated"] + sum(self.metric("input_breaks_total").values()))

    def _listen(self, wait_s: float) -> bool:
        """Take the results that have come, waiting this long for the first."""
        deadline_s, heard = time.monotonic() + wait_s, False
        while True:
            while has_message(self._subscriber):
                self._subscriber.recv()
                found = _SAMPLE_INDEX.search(self._subscriber.recv())
                assert found
                self._latest_index, heard = int(found[1]), True
                self._results.append((self._latest_index, time.monotonic()))
            if heard or (left_s := deadline_s - time.monotonic()) <= 0:
                return heard
            select.select([self._subscriber.fileno()], [], [], left_s)  # ZeroMQ's own poll counts whole milliseconds

    def _check_service(self) -> None:
        try:
            for error in self._service.link.receive():
                raise error
        except EOFError:
            raise InputError(f"the service died ({self._service.kill()}); see its messages above") from None

    def _get(self, path: str) -> str:
        connection = http.client.HTTPConnection("127.0.0.1", self._http_port, timeout=30)
        try:
            connection.request("GET", path)
            return connection.getresponse().read().decode()
        finally:
            connection.close()

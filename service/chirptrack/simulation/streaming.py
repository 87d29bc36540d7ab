"""Sending a scene as a front end would."""

import threading
import time

from chirptrack.realtime.ingest.datatypes import from_float, part_dtype
from chirptrack.simulation.simulator import Simulator
from chirptrack_clients.publisher import FramePublisher

# A frame lasts about this long on the wall clock, within this size.
_FRAME_S = 0.02
_MAX_FRAME_SAMPLES = 1 << 17
# Later than this, the machine is not keeping up, and racing to catch up would only flood the receiver.
_MAX_LAG_S = 1.0


class PacedSender:
    """Sends a simulator's samples at `speed` times real time, or unpaced at speed 0."""

    def __init__(self, simulator: Simulator, publisher: FramePublisher, speed: float) -> None:
        scene = simulator.scene
        publisher.sample_rate_hz, publisher.carrier_hz = scene.sample_rate_hz, scene.carrier_hz
        self._simulator, self._publisher, self._pace_hz = (
            simulator,
            publisher,
            speed * simulator.clock.mean_rate_hz(scene.sample_rate_hz),
        )
        largest = _MAX_FRAME_SAMPLES // scene.channels
        self._frame_snapshots = max(1, round(min(self._pace_hz * _FRAME_S, largest))) if speed else largest // 8
        self.slipped_s = 0.0
        """How far the stream has fallen behind its pace."""

    def run(self, snapshots: float, stop: threading.Event | None = None) -> None:
        """Send until this many snapshots, which may be infinity, have gone, or `stop` is set."""
        simulator, scene, stop = self._simulator, self._simulator.scene, stop or threading.Event()
        started_s, started_ns = time.monotonic(), time.time_ns()
        while simulator.sample_index < snapshots:
            time_ns = started_ns + simulator.clock.span_ns(0, simulator.sample_index, scene.sample_rate_hz)
            count = int(min(self._frame_snapshots, snapshots - simulator.sample_index))
            samples = from_float(simulator.read(count), scene.datatype)
            if samples.dtype.names:
                samples = samples[..., None].view(part_dtype(samples.dtype))
            early_s = 0.0
            if self._pace_hz:  # a frame leaves once its last snapshot has happened
                early_s = started_s + self.slipped_s + simulator.sample_index / self._pace_hz - time.monotonic()
                self.slipped_s += max(0.0, -early_s - _MAX_LAG_S)
            if stop.wait(min(max(0.0, early_s), threading.TIMEOUT_MAX)):
                return
            self._publisher.send(samples, time_ns=time_ns)

"""The Prometheus metrics. Label values come from fixed sets or number the channels; none comes from the stream."""

import mmap
from collections.abc import Iterator, Mapping
from itertools import accumulate
from pathlib import Path

import numpy as np
from prometheus_client import CollectorRegistry, Metric, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from chirptrack import __version__
from chirptrack.realtime.publishing.figures import HEALTH_STATES, Figures

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
STAGES = ("ingest", "queue", "estimate", "reorder", "publish", "total")
_BUCKETS_S = (
    *(5e-5, 1e-4, 2e-4, 5e-4, 1e-3, 1.5e-3, 2e-3, 3e-3, 5e-3, 7.5e-3),
    *(0.01, 0.015, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0),
)
_COUNTED_TOGETHER = 128  # blocks


class Latencies:
    """A histogram for each of `STAGES`. prometheus_client's own would cost ten times as much a block."""

    def __init__(self) -> None:
        self._counts = np.zeros((len(STAGES), len(_BUCKETS_S) + 1), int)
        self._sums_s = np.zeros(len(STAGES))
        self._waiting: list[tuple[float, ...]] = []

    def observe(self, *seconds: float) -> None:
        self._waiting.append(seconds)
        if len(self._waiting) == _COUNTED_TOGETHER:
            self._count()

    def total_s(self) -> float:
        """The sum of the last stage."""
        self._count()
        return self._sums_s.item(-1)

    def _count(self) -> None:
        if self._waiting:
            seconds, self._waiting = np.array(self._waiting), []
            np.add.at(self._counts, (np.arange(len(STAGES)), np.searchsorted(_BUCKETS_S, seconds)), 1)
            self._sums_s += seconds.sum(0)

    def family(self) -> Metric:
        self._count()
        family = HistogramMetricFamily(
            "chirptrack_latency_seconds",
            "Time that a block spends in each stage; total runs from its last sample's arrival to its publication.",
            labels=["stage"],
        )
        bounds = [*map(floatToGoString, _BUCKETS_S), "+Inf"]
        for stage, counts, sum_s in zip(STAGES, self._counts.tolist(), self._sums_s.tolist(), strict=True):
            family.add_metric([stage], list(zip(bounds, accumulate(counts), strict=True)), sum_s)
        return family


class _Scrape(Collector):
    def __init__(self, figures: Figures, latencies: Metric) -> None:
        self._figures, self._latencies = figures, latencies

    def collect(self) -> Iterator[Metric]:
        for group in (_input, _channels, _interference, _blocks, _service):
            yield from group(self._figures)
        yield self._latencies


def render(figures: Figures, latencies: Metric) -> bytes:
    """The body of /metrics."""
    registry = CollectorRegistry()
    registry.register(_Scrape(figures, latencies))
    ProcessCollector(registry=registry)
    return generate_latest(registry)


def _family(name: str, description: str, value: float | Mapping[str, float], label: str = "") -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    if not isinstance(value, Mapping):
        return kind(f"chirptrack_{name}", description, value)
    family = kind(f"chirptrack_{name}", description, labels=[label])
    for key, number in value.items():
        family.add_metric([key], number)
    return family


def _input(figures: Figures) -> Iterator[Metric]:
    counts = figures.input
    yield _family("input_frames_total", "Messages accepted.", counts.frames)
    yield _family("input_bytes_total", "Bytes in the messages accepted.", counts.bytes)
    yield _family("input_rejected_frames_total", "Messages that could not be used.", counts.rejected, "reason")
    yield _family("input_received_snapshots_total", "Snapshots in the messages accepted.", counts.received)
    yield _family("input_snapshots_total", "What became of the snapshots received.", counts.snapshots, "outcome")
    yield _family("input_buffered_snapshots", "Snapshots received that have no outcome yet.", counts.buffered)
    yield _family("input_missing_snapshots_total", "Snapshots that the sample index passed over.", counts.missing)
    yield _family("input_breaks_total", "Places in the stream that no block may span.", counts.breaks, "reason")
    yield _family("input_silence_seconds", "Time since the last message accepted, or the start.", figures.silence_s)


def _channels(figures: Figures) -> Iterator[Metric]:
    for name, key, description in (
        ("channel_power_dbfs", "power_dbfs", "Mean power of each sensor's channel."),
        ("channel_dc_dbfs", "dc_dbfs", "Power of each channel's mean."),
        ("channel_clipped_ratio", "clipped_fraction", "Share of each channel's samples at full scale."),
        ("channel_coherence", "coherence", "How much each channel shares with the others, from 0 to 1."),
    ):
        yield _family(name, description, {str(each["channel"]): each[key] for each in figures.channels}, "channel")
    suspect = {reason: sentence is not None for reason, sentence in figures.calibration_suspect.items()}
    yield _family("calibration_suspect", "1 while there is this reason to doubt the calibration.", suspect, "reason")
    yield _family("fit_quality", "Median fit of the latest blocks that held sources, from 0 to 1.", figures.fit_quality)
    if figures.calibration_age_s is not None:
        yield _family("calibration_age_seconds", "Time since the calibration was made.", figures.calibration_age_s)


def _interference(figures: Figures) -> Iterator[Metric]:
    mean = figures.interference
    yield _family("jammed", "1 while interference is strong enough to hide targets.", mean.complaint is not None)
    yield _family("interference_db", "How far interference raises the power over the noise.", mean.level_db)
    yield _family("blanked_ratio", "Share of the snapshots that are left out as clicks.", mean.blanked_fraction)
    yield _family("interferers", "Emitters with no polynomial phase.", mean.interferers)


def _blocks(figures: Figures) -> Iterator[Metric]:
    yield _family("input_blocks_total", "Blocks cut from the stream.", figures.blocks_cut)
    yield _family("blocks_total", "What became of the blocks cut.", figures.blocks, "outcome")
    yield _family("blocks_pending", "Blocks cut that have no outcome yet.", figures.blocks_pending)
    yield _family("refinements_total", "Blocks that had the Algorithm 1 pass.", figures.refined_blocks)
    yield _family(
        "refinement_skipped_blocks_total", "Blocks for which backlog ruled that pass out.", figures.hurried_blocks
    )
    yield _family("cut_short_blocks_total", "Blocks whose search reached its limit of work.", figures.cut_short_blocks)
    yield _family("detections_total", "Sources reported.", figures.detections)
    yield _family("tracks", "Live tracks.", figures.tracks, "state")
    yield _family("tracks_started_total", "Tracks begun.", figures.tracks_started)
    yield _family("tracks_refused_total", "Tracks not begun because the tracker was full.", figures.tracks_refused)
    yield _family("output_messages_total", "Messages published.", figures.messages, "topic")


def _service(figures: Figures) -> Iterator[Metric]:
    health: dict[str, float] = {state: state == figures.health.state for state in HEALTH_STATES}
    denied = {"input": figures.input.denied, "output": figures.output_denied}
    memory = {kind: size for kind, pids in figures.pids.items() if (size := max(map(_resident_bytes, pids), default=0))}
    load = figures.rates.real_time_factor or 0
    yield _family("build_info", "Always 1.", {__version__: 1}, "version")
    yield _family("ready", "1 while /readyz succeeds.", figures.health.ready)
    yield _family("health", "1 for the present state.", health, "state")
    yield _family("real_time_factor", "Worker time needed over worker time available, in the last second.", load)
    yield _family("workers", "Workers that are alive and warm.", figures.workers)
    yield _family("workers_configured", "Workers asked for.", figures.workers_configured)
    yield _family("worker_busy_seconds_total", "Time spent estimating, over all workers.", figures.worker_busy_s)
    yield _family("worker_restarts_total", "Workers replaced.", figures.worker_restarts, "reason")
    yield _family("ingest_restarts_total", "Times that the ingest process was replaced.", figures.ingest_restarts)
    yield _family("denied_connections_total", "Clients refused because their key is not listed.", denied, "link")
    yield _family("resident_memory_bytes", "Memory of the largest process of each kind.", memory, "process")


def _resident_bytes(pid: int) -> int:
    """0 for a process that has gone, and on a system without /proc."""
    try:
        return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * mmap.PAGESIZE
    except OSError:
        return 0

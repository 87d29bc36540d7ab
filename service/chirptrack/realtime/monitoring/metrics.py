"""The Prometheus metrics. Label values come from fixed sets or number the channels; none comes from the stream."""

import mmap
from bisect import bisect_left
from collections.abc import Iterator, Mapping
from itertools import accumulate
from pathlib import Path

from prometheus_client import CollectorRegistry, Metric, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from chirptrack import __version__
from chirptrack.realtime.monitoring.figures import HEALTH_STATES, Figures

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
STAGES = ("ingest", "queue", "estimate", "reorder", "publish", "total")
_BUCKETS_S = (
    *(5e-5, 1e-4, 2e-4, 5e-4, 1e-3, 1.5e-3, 2e-3, 3e-3, 5e-3, 7.5e-3),
    *(0.01, 0.015, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0),
)


class Latencies:
    """A histogram for each of `STAGES`. prometheus_client's own would cost ten times as much a block."""

    def __init__(self) -> None:
        self._counts, self._sums_s = [[0] * (len(_BUCKETS_S) + 1) for _ in STAGES], [0.0] * len(STAGES)

    def observe(self, *seconds: float) -> None:
        for stage, each in enumerate(seconds):
            self._counts[stage][bisect_left(_BUCKETS_S, each)] += 1
            self._sums_s[stage] += each

    def total_s(self) -> float:
        """The sum of the last stage."""
        return self._sums_s[-1]

    def family(self) -> Metric:
        family = HistogramMetricFamily(
            "chirptrack_latency_seconds",
            "Time that a block spends in each stage; total runs from its last sample's arrival to its publication.",
            labels=["stage"],
        )
        bounds = [*map(floatToGoString, _BUCKETS_S), "+Inf"]
        for stage, counts, sum_s in zip(STAGES, self._counts, self._sums_s, strict=True):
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


def family_of(name: str, description: str, value: float | Mapping[str, float], label: str = "") -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    if not isinstance(value, Mapping):
        return kind(f"chirptrack_{name}", description, value)
    metric = kind(f"chirptrack_{name}", description, labels=[label])
    for key, number in value.items():
        metric.add_metric([key], number)
    return metric


def _input(figures: Figures) -> Iterator[Metric]:
    counts = figures.input
    yield family_of("input_frames_total", "Messages accepted.", counts.frames)
    yield family_of("input_bytes_total", "Bytes in the messages accepted.", counts.bytes)
    yield family_of("input_rejected_frames_total", "Messages that could not be used.", counts.rejected, "reason")
    yield family_of("input_received_snapshots_total", "Snapshots in the messages accepted.", counts.received)
    yield family_of("input_snapshots_total", "What became of the snapshots received.", counts.snapshots, "outcome")
    yield family_of("input_buffered_snapshots", "Snapshots received that have no outcome yet.", counts.buffered)
    yield family_of("input_missing_snapshots_total", "Snapshots that the sample index passed over.", counts.missing)
    yield family_of("input_breaks_total", "Places in the stream that no block may span.", counts.breaks, "reason")
    yield family_of("input_silence_seconds", "Time since the last message accepted, or the start.", figures.silence_s)


def _channels(figures: Figures) -> Iterator[Metric]:
    for name, key, description in (
        ("channel_power_dbfs", "power_dbfs", "Mean power of each sensor's channel."),
        ("channel_dc_dbfs", "dc_dbfs", "Power of each channel's mean."),
        ("channel_clipped_ratio", "clipped_fraction", "Share of each channel's samples at full scale."),
        ("channel_coherence", "coherence", "How much each channel shares with the others, from 0 to 1."),
    ):
        yield family_of(name, description, {str(each["channel"]): each[key] for each in figures.channels}, "channel")
    suspect = {reason: sentence is not None for reason, sentence in figures.calibration_suspect.items()}
    yield family_of("calibration_suspect", "1 while there is this reason to doubt the calibration.", suspect, "reason")
    yield family_of(
        "fit_quality", "Median fit of the latest blocks that held sources, from 0 to 1.", figures.fit_quality
    )
    if figures.calibration_age_s is not None:
        yield family_of("calibration_age_seconds", "Time since the calibration was made.", figures.calibration_age_s)


def _interference(figures: Figures) -> Iterator[Metric]:
    mean = figures.interference
    yield family_of("jammed", "1 while interference is strong enough to hide targets.", mean.complaint is not None)
    yield family_of("interference_db", "How far interference raises the power over the noise.", mean.level_db)
    yield family_of("blanked_ratio", "Share of the snapshots that are left out as clicks.", mean.blanked_fraction)
    yield family_of("interferers", "Emitters with no polynomial phase.", mean.interferers)
    if mean.cancellation_db is not None:
        yield family_of(
            "cancellation_db", "How far cancelling the direct signal lowers the power.", mean.cancellation_db
        )


def _blocks(figures: Figures) -> Iterator[Metric]:
    yield family_of("input_blocks_total", "Blocks cut from the stream.", figures.blocks_cut)
    yield family_of("blocks_total", "What became of the blocks cut.", figures.blocks, "outcome")
    yield family_of("blocks_pending", "Blocks cut that have no outcome yet.", figures.blocks_pending)
    yield family_of("refinements_total", "Blocks that had the Algorithm 1 pass.", figures.refined_blocks)
    yield family_of(
        "refinement_skipped_blocks_total", "Blocks for which backlog ruled that pass out.", figures.hurried_blocks
    )
    yield family_of(
        "cut_short_blocks_total", "Blocks whose search reached its limit of work.", figures.cut_short_blocks
    )
    yield family_of("detections_total", "Sources reported.", figures.detections)
    yield family_of("tracks", "Live tracks.", figures.tracks, "state")
    yield family_of("zone_tracks", "Established tracks in each zone, furniture aside.", figures.zone_tracks, "zone")
    yield family_of("tracks_started_total", "Tracks begun.", figures.tracks_started)
    yield family_of("tracks_refused_total", "Tracks not begun because the tracker was full.", figures.tracks_refused)
    yield family_of("output_messages_total", "Messages published.", figures.messages, "topic")
    yield family_of(
        "output_dropped_total", "Messages that an output did not pass on.", figures.output_dropped, "output"
    )


def _service(figures: Figures) -> Iterator[Metric]:
    health: dict[str, float] = {state: state == figures.health.state for state in HEALTH_STATES}
    denied = {"input": figures.input.denied, "output": figures.output_denied}
    memory = {kind: size for kind, pids in figures.pids.items() if (size := max(map(_resident_bytes, pids), default=0))}
    load = figures.rates.real_time_factor or 0
    yield family_of("build_info", "Always 1.", {__version__: 1}, "version")
    yield family_of("ready", "1 while /readyz succeeds.", figures.health.ready)
    yield family_of("health", "1 for the present state.", health, "state")
    yield family_of("real_time_factor", "Worker time needed over worker time available, in the last second.", load)
    yield family_of("workers", "Workers that are alive and warm.", figures.workers)
    yield family_of("workers_configured", "Workers asked for.", figures.workers_configured)
    yield family_of("worker_busy_seconds_total", "Time spent estimating, over all workers.", figures.worker_busy_s)
    yield family_of("worker_restarts_total", "Workers replaced.", figures.worker_restarts, "reason")
    yield family_of("ingest_restarts_total", "Times that the ingest process was replaced.", figures.ingest_restarts)
    yield family_of("reloads_total", "Times that the configuration was read again.", figures.reloads, "outcome")
    yield family_of("denied_connections_total", "Clients refused because their key is not listed.", denied, "link")
    yield family_of("resident_memory_bytes", "Memory of the largest process of each kind.", memory, "process")


def _resident_bytes(pid: int) -> int:
    """0 for a process that has gone, and on a system without /proc."""
    try:
        return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * mmap.PAGESIZE
    except OSError:
        return 0

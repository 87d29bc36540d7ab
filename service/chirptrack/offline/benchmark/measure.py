"""The measurements that `chirptrack bench` reports."""

import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from itertools import cycle, islice

from chirptrack.errors import InputError
from chirptrack.modes import mode_of
from chirptrack.offline.benchmark.rig import Rig, Trial
from chirptrack.offline.benchmark.workload import Workload

_SAMPLE_BLOCKS, _SAMPLE_BYTES = 64, 64 << 20
# Work kept in flight for each worker: several batches, yet too little to count as backlog.
_IN_FLIGHT_S = 0.03
# A rate is sustained if nothing is lost, the sender keeps its pace, and no backlog beyond this has built up at the end.
_MAX_BACKLOG_S = 0.1
_RATE_STEP, _RATE_ATTEMPTS = 0.9, 12


@dataclass(frozen=True)
class EstimatorTime:
    mean_s: float
    median_s: float
    sources: float
    """Found, on average."""


@dataclass(frozen=True)
class Measurements:
    estimator_s: float
    """Mean time for a block, on one core with no service running."""
    sources_found: float
    start_s: float
    blocks_per_s: float
    half_load_latency_median_s: float
    half_load_latency_p99_s: float
    loss_free_sample_rate_hz: float | None
    configured_sample_rate_hz: float
    memory_bytes: dict[str, float]


def time_estimator(workload: Workload, seconds: float) -> EstimatorTime:
    processor = mode_of(workload.settings).processor()
    fitting = _SAMPLE_BYTES // next(workload.blocks()).samples.nbytes
    blocks = list(islice(workload.blocks(), min(_SAMPLE_BLOCKS, fitting)))
    processor.process(blocks[0].samples, blocks[0].info)
    times_s: list[float] = []
    sources, end_s = 0, time.perf_counter() + seconds
    for block in cycle(blocks):
        start_s = time.perf_counter()
        sources += len(processor.process(block.samples, block.info).sources)
        times_s.append(time.perf_counter() - start_s)
        if start_s + times_s[-1] > end_s:
            break
    return EstimatorTime(statistics.fmean(times_s), statistics.median(times_s), sources / len(times_s))


def find_capacity(rig: Rig, workload: Workload, block_s: float, seconds: float) -> Trial:
    workers = workload.settings.workers
    queue_blocks = (workers.queue_mib << 20) // next(workload.blocks()).samples.nbytes
    per_worker_s = min(_IN_FLIGHT_S, workers.max_wait_s / 8) if workers.scheduler is None else workers.max_wait_s / 8
    in_flight = max(2 * workers.count, min(round(workers.count * per_worker_s / block_s), queue_blocks // 4))
    rig.saturate(min(0.5, seconds), in_flight)  # first blocks make plans and touch memory
    trial = rig.saturate(seconds, in_flight)
    if not trial.blocks_per_s:
        raise InputError(f"no block came out in {seconds:g} s: raise --seconds")
    return trial


def is_sustained(trial: Trial, rate_hz: float, block_s: float) -> bool:
    last_s = trial.latencies_s[-max(1, len(trial.latencies_s) // 20) :]
    kept_up = bool(last_s) and min(last_s) < _MAX_BACKLOG_S + 3 * block_s
    return not trial.lost_blocks and kept_up and trial.sample_rate_hz > 0.98 * rate_hz


def measure(workload: Workload, seconds: float, announce: Callable[[str], object] = lambda step: None) -> Measurements:
    """Each step takes `seconds`, or longer if that would hold too few blocks."""
    announce("timing the estimator alone")
    alone = time_estimator(workload, seconds / 2)
    seconds = max(seconds, 10 * alone.mean_s)
    announce("starting the service")
    with Rig(workload) as rig:
        announce("finding the highest block rate")
        capacity = find_capacity(rig, workload, alone.mean_s, seconds)
        top_rate_hz = capacity.blocks_per_s * workload.stride
        announce("timing blocks at half that rate")
        half_load = rig.pace(seconds, top_rate_hz / 2)
        loss_free_hz = None
        for attempt in range(_RATE_ATTEMPTS):
            rate_hz = 0.97 * top_rate_hz * _RATE_STEP**attempt
            announce(f"streaming {rate_hz:,.0f} snapshots a second")
            if is_sustained(rig.pace(seconds, rate_hz), rate_hz, alone.mean_s):
                loss_free_hz = rate_hz
                break
        return Measurements(
            estimator_s=alone.mean_s,
            sources_found=alone.sources,
            start_s=rig.start_s,
            blocks_per_s=capacity.blocks_per_s,
            half_load_latency_median_s=half_load.latency_s(0.5),
            half_load_latency_p99_s=half_load.latency_s(0.99),
            loss_free_sample_rate_hz=loss_free_hz,
            configured_sample_rate_hz=workload.mean_rate_hz,
            memory_bytes=rig.metric("resident_memory_bytes"),
        )

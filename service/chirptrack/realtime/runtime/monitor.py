"""Watches the pipeline: gathers its figures, judges its health, and logs what changes."""

import logging
import os
import time
from collections import deque
from typing import Literal, NamedTuple

from chirptrack.modes.base import Mode
from chirptrack.outputs.exports import Exports
from chirptrack.outputs.reporter import Reporter
from chirptrack.outputs.zeromq import Publisher
from chirptrack.realtime.conditioning.chain import SUSPECT_REASONS
from chirptrack.realtime.conditioning.checks import Fault, order_fault
from chirptrack.realtime.monitoring.figures import Figures, Health, InputCounts, Rates
from chirptrack.realtime.monitoring.health import (
    calibration_time_s,
    describe_loss,
    describe_silence,
    losses,
)
from chirptrack.realtime.runtime.kernels import COMPILING
from chirptrack.realtime.runtime.pipeline import Pipeline
from chirptrack.realtime.workers.local import LocalPool
from chirptrack.text import gist_of

_log = logging.getLogger(__name__)

_SUSPECT = "the calibration is suspect"
# The order of the frames is judged over at least this many, since the sequencer holds one back to see what it was.
_JUDGED_FRAMES = 4


class _Totals(NamedTuple):
    time_s: float
    cut: int
    estimated: int
    latency_s: float
    busy_s: float
    losses: dict[str, int]


class Monitor:
    def __init__(self, mode: Mode, pipeline: Pipeline, reporter: Reporter, output: Publisher, exports: Exports) -> None:
        self.phase: Literal["compiling", "running", "reloading", "stopping"] = "running"
        self.reloads = dict.fromkeys(("applied", "refused"), 0)
        self._reporter, self._output, self._exports = reporter, output, exports
        self.follow(mode, pipeline)
        self._start_s = time.monotonic()
        self._rates = Rates()
        # The older of two ticks is the baseline, so a loss shows in at least one status message.
        self._ticks = deque([self._totals()], maxlen=2)
        self._judged = InputCounts()
        self._order_fault: Fault | None = None
        self._logged: set[str] = set()
        self._logged_gist = ("", "")

    def follow(self, mode: Mode, pipeline: Pipeline) -> None:
        self._mode, self._settings, self._pipeline = mode, mode.settings, pipeline
        self._calibrated_s = calibration_time_s(mode.settings)

    def tick(self) -> Figures:
        """Close one status interval."""
        before, now = self._ticks[-1], self._totals()
        self._rates = self._rates_between(before, now)
        self._pipeline.watch.review(now.time_s, self._has_data(now.time_s))
        self._judge_order(self._pipeline.intake.counts)
        self._ticks.append(now)
        figures = self.figures()
        self._log_changes(figures)
        return figures

    def figures(self) -> Figures:
        pipeline, pool, watch = self._pipeline, self._pipeline.pool, self._pipeline.watch
        intake, dispatcher, counts = pipeline.intake, pipeline.dispatcher, pipeline.intake.counts
        now_s, blocks = time.monotonic(), self._blocks(counts)
        suspect = dict.fromkeys(SUSPECT_REASONS) | intake.calibration_suspect | {"poor_fit": watch.fit.complaint}
        workers = pool.pids if isinstance(pool, LocalPool) else []
        return Figures(
            uptime_s=now_s - self._start_s,
            health=self._health(now_s, losses(counts, blocks), next(filter(None, suspect.values()), None)),
            warnings=[
                *(watch.warnings + watch.fit.advice),
                *intake.report.warnings,
                *(fault.sentence for fault in self._faults(now_s)),
                *self._reporter.warnings,
                *self._exports.warnings,
            ],
            tuning=watch.tuning,
            input=counts,
            silence_s=now_s - (intake.frame_s or self._start_s),
            channels=intake.channels,
            calibration_suspect=suspect,
            calibration_age_s=None if self._calibrated_s is None else max(0.0, time.time() - self._calibrated_s),
            fit_quality=watch.fit.quality,
            interference=watch.interference.figures,
            blocks_cut=dispatcher.added + counts.unplaced_blocks + counts.non_finite_blocks,
            blocks=blocks,
            blocks_pending=dispatcher.pending,
            refined_blocks=watch.refined_blocks,
            hurried_blocks=dispatcher.hurried,
            cut_short_blocks=watch.cut_short_blocks,
            detections=watch.detections,
            rates=self._rates,
            workers=pool.workers if pool else 0,
            workers_configured=self._settings.workers.count,
            worker_busy_s=dispatcher.busy_s,
            worker_restarts={reason: pool.restarts[reason] if pool else 0 for reason in ("died", "hung")},
            ingest_restarts=intake.restarts,
            tracks=self._reporter.track_counts(),
            zone_tracks=self._reporter.zone_counts(),
            tracks_started=self._reporter.tracker.started,
            tracks_refused=self._reporter.tracker.refused,
            messages=dict(self._reporter.message_counts.items()),
            output_dropped=self._exports.dropped,
            reloads=self.reloads.copy(),
            output_denied=self._output.denied,
            pids={"main": [os.getpid()], "ingest": intake.pids, "worker": workers},
        )

    def _judge_order(self, now: InputCounts) -> None:
        before = self._judged
        if now.frames - before.frames >= _JUDGED_FRAMES:
            outcomes = {name: count - before.snapshots.get(name, 0) for name, count in now.snapshots.items()}
            breaks = sum(now.breaks.values()) - sum(before.breaks.values())
            self._judged, self._order_fault = (
                now,
                order_fault(now.received - before.received, outcomes, breaks, self._mode),
            )

    def _faults(self, now_s: float) -> list[Fault]:
        faults = [self._order_fault, *self._pipeline.intake.report.faults]
        return list(filter(None, faults)) if self._has_data(now_s) else []

    def _blocks(self, counts: InputCounts) -> dict[str, int]:
        outcomes = self._pipeline.dispatcher.outcomes
        return outcomes | {"shed": outcomes["shed"] + counts.unplaced_blocks, "non_finite": counts.non_finite_blocks}

    def _totals(self) -> _Totals:
        dispatcher, counts = self._pipeline.dispatcher, self._pipeline.intake.counts
        return _Totals(
            time_s=time.monotonic(),
            cut=dispatcher.added + counts.unplaced_blocks,
            estimated=dispatcher.outcomes["estimated"],
            latency_s=self._pipeline.latencies.total_s(),
            busy_s=dispatcher.busy_s,
            losses=losses(counts, self._blocks(counts)),
        )

    def _rates_between(self, before: _Totals, now: _Totals) -> Rates:
        span_s, estimated = now.time_s - before.time_s, now.estimated - before.estimated
        if not estimated:
            return Rates()
        workers = self._pipeline.pool.workers if self._pipeline.pool else 0
        needed_s = (now.cut - before.cut) * (now.busy_s - before.busy_s) / estimated
        load = needed_s / (span_s * workers) if workers else None
        return Rates(estimated / span_s, (now.latency_s - before.latency_s) / estimated, load)

    def _has_data(self, now_s: float) -> bool:
        frame_s = self._pipeline.intake.frame_s
        return frame_s is not None and now_s - frame_s <= self._settings.health.silence_s

    def _health(self, now_s: float, lost: dict[str, int], suspicion: str | None) -> Health:
        settings, pool, intake = self._settings, self._pipeline.pool, self._pipeline.intake
        if self.phase == "stopping":
            return Health("stopping", False, "stopping")
        if self.phase == "compiling":
            return Health("starting", False, COMPILING)
        if self.phase == "reloading":
            return Health("starting", False, "changing to the new settings")
        if not pool or not pool.started or not (intake.listening or intake.restarts):
            cluster = settings.workers.scheduler
            return Health("starting", False, f"waiting for workers at {cluster}" if cluster else "warming the workers")
        if not intake.listening:
            return Health("degraded", False, "ingest has died and is starting again")
        if not pool.workers:
            return Health("degraded", False, "no worker is alive; waiting for a new one")
        before = self._ticks[0].losses
        if not self._has_data(now_s):
            silence_s = None if intake.frame_s is None else now_s - intake.frame_s
            rejecting = lost["rejected"] > before["rejected"]
            return Health("no_data", False, describe_silence(settings, intake.report, silence_s, rejecting))
        failure = self._pipeline.dispatcher.last_error
        # A fault of the input is the likely cause of what else is wrong, so it is named first.
        trouble = next((fault.sentence for fault in self._faults(now_s) if fault.kind == "sure"), None)
        trouble = trouble or describe_loss(before, lost, intake.report.rejection, failure, self._mode.less_work)
        if not trouble and isinstance(pool, LocalPool) and pool.workers < settings.workers.count:
            trouble = f"{pool.workers} of {settings.workers.count} workers are warm; the rest are being replaced"
        trouble = trouble or self._pipeline.watch.interference.figures.complaint
        if not trouble and suspicion:
            trouble = f"{_SUSPECT}: {suspicion}"
        return Health("degraded", True, trouble) if trouble else Health("ok", True, "data is arriving")

    def _log_changes(self, figures: Figures) -> None:
        health = figures.health
        doubts = [f"{_SUSPECT}: {why}" for why in figures.calibration_suspect.values() if why]
        standing = {*figures.warnings, *doubts}
        for sentence in sorted(standing - self._logged):
            _log.warning("%s", sentence, extra={"kind": sentence[:32]})
        self._logged = standing
        gist = (health.state, gist_of(health.reason))
        if gist != self._logged_gist and health.state not in ("starting", "stopping") and health.reason not in standing:
            level = logging.INFO if health.state == "ok" or self._logged_gist[0] == "starting" else logging.WARNING
            _log.log(level, "%s", health.reason, extra={"kind": health.state})
        self._logged_gist = gist

"""Watches the pipeline: gathers its figures, judges its health, and logs what changes."""

import logging
import os
import re
import time
from collections import deque
from typing import Literal, NamedTuple

from chirptrack.config import Settings
from chirptrack.realtime.conditioning import SUSPECT_REASONS
from chirptrack.realtime.publishing.figures import Figures, Health, InputCounts, Rates
from chirptrack.realtime.publishing.reporter import Reporter
from chirptrack.realtime.publishing.socket import Output
from chirptrack.realtime.runtime.health import (
    array_warnings,
    calibration_time_s,
    describe_loss,
    describe_silence,
    losses,
)
from chirptrack.realtime.runtime.kernels import COMPILING
from chirptrack.realtime.runtime.pipeline import Pipeline
from chirptrack.realtime.workers.local import LocalPool

_log = logging.getLogger(__name__)

_SUSPECT = "the calibration is suspect"


class _Totals(NamedTuple):
    time_s: float
    cut: int
    estimated: int
    latency_s: float
    busy_s: float
    losses: dict[str, int]


class Monitor:
    def __init__(self, settings: Settings, pipeline: Pipeline, reporter: Reporter, output: Output) -> None:
        self.phase: Literal["compiling", "running", "stopping"] = "running"
        self._settings, self._pipeline, self._reporter, self._output = settings, pipeline, reporter, output
        self._start_s = time.monotonic()
        self._calibrated_s = calibration_time_s(settings)
        self._rates = Rates()
        # The older of two ticks is the baseline, so a loss shows in at least one status message.
        self._ticks = deque([self._totals()], maxlen=2)
        self._tuning = pipeline.tuning
        self._warnings = array_warnings(self._settings, self._tuning)
        self._logged: set[str] = set()
        self._logged_gist = ("", "")

    def tick(self) -> Figures:
        """Close one status interval."""
        before, now = self._ticks[-1], self._totals()
        self._rates = self._rates_between(before, now)
        self._pipeline.fit.review(now.time_s)
        self._pipeline.interference.review(has_data=self._has_data(now.time_s))
        if self._tuning != self._pipeline.tuning:
            self._tuning = self._pipeline.tuning
            self._warnings = array_warnings(self._settings, self._tuning)
        self._ticks.append(now)
        figures = self.figures()
        self._log_changes(figures)
        return figures

    def figures(self) -> Figures:
        pipeline, pool = self._pipeline, self._pipeline.pool
        intake, dispatcher, counts = pipeline.intake, pipeline.dispatcher, pipeline.intake.counts
        now_s, blocks = time.monotonic(), self._blocks(counts)
        suspect = dict.fromkeys(SUSPECT_REASONS) | intake.calibration_suspect | {"poor_fit": pipeline.fit.complaint}
        workers = pool.pids if isinstance(pool, LocalPool) else []
        return Figures(
            uptime_s=now_s - self._start_s,
            health=self._health(now_s, losses(counts, blocks), next(filter(None, suspect.values()), None)),
            warnings=[*self._warnings, *intake.report.warnings, *self._reporter.warnings],
            tuning=pipeline.tuning,
            input=counts,
            silence_s=now_s - (intake.frame_s or self._start_s),
            channels=intake.channels,
            calibration_suspect=suspect,
            calibration_age_s=None if self._calibrated_s is None else max(0.0, time.time() - self._calibrated_s),
            fit_quality=pipeline.fit.quality,
            interference=pipeline.interference.figures,
            blocks_cut=dispatcher.added + counts.unplaced_blocks + counts.non_finite_blocks,
            blocks=blocks,
            blocks_pending=dispatcher.pending,
            refined_blocks=pipeline.refined,
            hurried_blocks=dispatcher.hurried,
            cut_short_blocks=pipeline.interference.cut_short_blocks,
            detections=pipeline.detections,
            rates=self._rates,
            workers=pool.workers if pool else 0,
            workers_configured=self._settings.workers.count,
            worker_busy_s=dispatcher.busy_s,
            worker_restarts={reason: pool.restarts[reason] if pool else 0 for reason in ("died", "hung")},
            ingest_restarts=intake.restarts,
            tracks=self._reporter.track_counts(),
            tracks_started=self._reporter.tracks_started,
            tracks_refused=self._reporter.tracks_refused,
            messages=self._reporter.message_counts(),
            output_denied=self._output.denied,
            pids={"main": [os.getpid()], "ingest": intake.pids, "worker": workers},
        )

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
        failure, has_dwells = self._pipeline.dispatcher.last_error, self._pipeline.has_dwells
        trouble = describe_loss(before, lost, intake.report.rejection, failure, has_dwells)
        if not trouble and isinstance(pool, LocalPool) and pool.workers < settings.workers.count:
            trouble = f"{pool.workers} of {settings.workers.count} workers are warm; the rest are being replaced"
        trouble = trouble or self._pipeline.interference.figures.complaint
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
        # The same trouble with new numbers in it is no news.
        gist = (health.state, re.sub(r"-?\d+", "", health.reason))
        if gist != self._logged_gist and health.state not in ("starting", "stopping") and health.reason not in standing:
            level = logging.INFO if health.state == "ok" or self._logged_gist[0] == "starting" else logging.WARNING
            _log.log(level, "%s", health.reason, extra={"kind": health.state})
        self._logged_gist = gist

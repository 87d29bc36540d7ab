"""The life of the service: start, the main loop, the HTTP routes and an orderly stop."""

import gc
import json
import logging
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing

from chirptrack import __version__
from chirptrack.config import Settings
from chirptrack.errors import InputError
from chirptrack.jit.cache import cache_root
from chirptrack.modes import mode_of
from chirptrack.modes.base import Mode, WarmUp
from chirptrack.outputs import kraken
from chirptrack.outputs.exports import Exports, check_libraries
from chirptrack.outputs.live.view import LiveView, Reply
from chirptrack.outputs.place.gpsd import Gpsd
from chirptrack.outputs.reporter import Reporter
from chirptrack.outputs.sink import Sink
from chirptrack.outputs.zeromq import Publisher
from chirptrack.realtime.conditioning import Chain, block_snapshots, block_tuning
from chirptrack.realtime.ingest import make_decoder
from chirptrack.realtime.monitoring import metrics
from chirptrack.realtime.monitoring.health import exposure_warnings
from chirptrack.realtime.monitoring.http import HttpServer
from chirptrack.realtime.runtime.kernels import COMPILING, Compiler, missing_warm_ups
from chirptrack.realtime.runtime.logs import start_logging
from chirptrack.realtime.runtime.monitor import Monitor
from chirptrack.realtime.runtime.pipeline import Pipeline
from chirptrack.realtime.runtime.reloading import Hangup, Reload, refuse, values_of
from chirptrack.sockets import check_keys, check_port_is_free

_log = logging.getLogger(__name__)

_STATUS_S = 1.0
_LOOK_S = 0.1  # the longest sleep, which bounds the time to notice a signal or a hung worker
_DRAIN_S = 1.5  # of the 3 s in which the service promises to exit
_STUCK_S = 5.0
# Python's default would let a thread that serves HTTP hold up a block for 5 ms at a time.
_THREAD_SWITCH_S = 0.0005


def check_settings(settings: Settings) -> list[str]:
    """Raise InputError for what only shows when the sections are put together, and return the warnings."""
    make_decoder(settings)
    Chain(settings)
    block_snapshots(settings)
    check_keys(settings.security)
    check_libraries(settings.output)
    mode = mode_of(settings)
    return mode.settings_warnings() + mode.array_warnings(block_tuning(settings)) + exposure_warnings(settings)


class Service:
    """At SIGHUP it takes the settings that `read_again` gives."""

    def __init__(self, settings: Settings, read_again: Callable[[], Settings] | None = None) -> None:
        self._mode, self._values = mode_of(settings), values_of(settings)
        self._read_again = read_again or (lambda: settings)
        self._stop_asked = False
        self._status_due_s = 0.0
        # The loop holds this except while it sleeps, so a scrape sees totals that balance.
        self._lock = threading.Lock()
        self._exports = Exports()
        self._sinks: list[Sink] = []
        self._gpsd: Gpsd | None = None

    def run(self) -> None:
        """Until SIGTERM, Ctrl-C or the closing of its terminal. Call it from the main thread."""
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._ask_to_stop)
        self._hangup = Hangup()
        sys.setswitchinterval(_THREAD_SWITCH_S)
        settings = self._mode.settings
        with ExitStack() as stack:
            self._output = stack.enter_context(Publisher(settings.output.endpoint, settings.security))
            stack.callback(self._close_outputs)
            self._open_outputs(self._mode)
            self._reporter = Reporter(self._mode, self._sinks, self._gpsd)
            self._pipeline = self._new_pipeline(self._mode)
            self._monitor = Monitor(self._mode, self._pipeline, self._reporter, self._output, self._exports)
            http = stack.enter_context(HttpServer(settings.http, self._route))
            if settings.input.bind:
                check_port_is_free("input.endpoint", settings.input.endpoint)
            _log.info(
                "chirptrack %s: frames from %s, results on %s, live page and metrics at %s",
                *(__version__, settings.input.endpoint, settings.output.endpoint, http.url),
            )
            for warning in exposure_warnings(settings):
                _log.warning("%s", warning)
            stack.callback(lambda: self._pipeline.close())
            self._start()
            while not self._must_stop():
                if self._hangup.is_pending:
                    self._reload()
                self._loop(until=self._is_signalled)
            self._stop()

    def _ask_to_stop(self, *_: object) -> None:
        self._stop_asked = True

    def _must_stop(self) -> bool:
        if self._hangup.has_closed_terminal:
            self._stop_asked = True
        return self._stop_asked

    def _is_signalled(self) -> bool:
        return self._must_stop() or self._hangup.is_pending

    def _new_pipeline(self, mode: Mode) -> Pipeline:
        return Pipeline(mode, self._reporter, self._output)

    def _open_outputs(self, mode: Mode) -> None:
        """Those that are open already, at the same address, stay so. If it raises InputError, nothing has changed."""
        self._exports.change(mode.settings.output)
        self._live, address = LiveView(mode), mode.settings.platform.gpsd
        self._sinks[:] = [self._output, self._live, *self._exports.sinks.values()]
        if self._gpsd and self._gpsd.address != address:
            self._gpsd.close()
            self._gpsd = None
        if address and not self._gpsd:
            self._gpsd = Gpsd(address)
            self._gpsd.start()

    def _close_outputs(self) -> None:
        self._exports.close()
        if self._gpsd:
            self._gpsd.close()

    def _start(self) -> None:
        if missing := missing_warm_ups(self._mode):
            self._compile(missing)
        if not self._stop_asked:
            self._pipeline.start()
            self._reporter.tracker.prepare()
            gc.freeze()

    def _compile(self, warm_ups: list[WarmUp]) -> None:
        _log.warning("%s; later starts load them from %s", COMPILING, cache_root())
        self._monitor.phase = "compiling"
        with closing(Compiler(warm_ups)) as compiler:
            self._loop(until=lambda: self._must_stop() or compiler.is_done())
        self._monitor.phase = "running"

    def _loop(self, until: Callable[[], bool]) -> None:
        pipeline = self._pipeline
        while not until():
            readable = pipeline.wait(max(0.0, min(_LOOK_S, self._status_due_s - time.monotonic())))
            with self._lock:
                was_listening = pipeline.intake.listening
                pipeline.advance(readable)
                # Whoever waits for the start to end hears of it at once.
                if time.monotonic() >= self._status_due_s or pipeline.intake.listening > was_listening:
                    self._publish_status()

    def _publish_status(self) -> None:
        self._status_due_s = time.monotonic() + _STATUS_S
        self._reporter.age(self._pipeline.silence_s)
        self._reporter.status(self._monitor.tick().status_fields(time.time_ns()))

    def _reload(self) -> None:
        """Another signal abandons it."""
        self._hangup.is_pending = False
        with closing(Reload(self._checked_settings, self._values, self._new_pipeline)) as reload:
            self._loop(until=lambda: self._is_signalled() or reload.advance())
            if self._is_signalled():
                return
            try:
                if reload.is_ready:
                    with self._lock:
                        self._open_outputs(reload.mode)
            except InputError as error:
                refuse(error)
                reload.is_ready = False
            if reload.is_ready:
                self._change_to(reload)
            self._monitor.reloads["applied" if reload.is_ready else "refused"] += 1

    def _checked_settings(self) -> Settings:
        check_settings(settings := self._read_again())
        return settings

    def _change_to(self, reload: Reload) -> None:
        if successor := reload.take():
            self._monitor.phase = "reloading"
            self._drain()
        with self._lock:
            if successor:
                self._pipeline.close()
            self._reporter.change(reload.mode, self._gpsd, keep_tracks=successor is None)
            if successor:
                successor.succeed(self._pipeline)
                self._pipeline = successor
            self._mode, self._values = reload.mode, reload.values
            self._monitor.follow(self._mode, self._pipeline)
            self._monitor.phase = "running"
        start_logging(self._mode.settings.log)
        _log.info("reloaded the configuration; changed: %s", ", ".join(reload.changed) or "nothing")
        for warning in exposure_warnings(self._mode.settings):
            _log.warning("%s", warning)

    def _drain(self) -> None:
        pipeline, deadline_s = self._pipeline, time.monotonic() + _DRAIN_S
        with self._lock:
            pipeline.intake.stop()
        self._loop(
            until=lambda: time.monotonic() > deadline_s or not (pipeline.intake.pids or pipeline.dispatcher.pending)
        )

    def _stop(self) -> None:
        self._monitor.phase = "stopping"
        self._drain()
        with self._lock:
            self._pipeline.close()
            self._publish_status()
            blocks = self._monitor.figures().blocks
        _log.info("stopped; blocks: %s", ", ".join(f"{count} {outcome}" for outcome, count in blocks.items()))

    def _route(self, target: str) -> Reply | None:
        path = target.partition("?")[0]
        if path not in ("/metrics", "/healthz", "/readyz", *kraken.PATHS):
            return self._live.respond(target)
        if not self._lock.acquire(timeout=_STUCK_S):
            return _verdict(False, "degraded", False, f"the main loop has been stuck for {_STUCK_S:g} s")
        if path in kraken.PATHS:
            try:
                tracks, whereabouts = self._reporter.latest_tracks(), self._reporter.whereabouts
                time_ns = tracks.get("time_ns") or time.time_ns() - round(1e9 * self._pipeline.silence_s)
            finally:
                self._lock.release()
            return kraken.respond(target, tracks, time_ns, whereabouts, self._mode.settings.array)
        try:
            figures = self._monitor.figures()
            latencies = self._pipeline.latencies.family() if path == "/metrics" else None
        finally:
            self._lock.release()
        if latencies:
            return Reply(200, {"Content-Type": metrics.CONTENT_TYPE}, metrics.render(figures, latencies))
        health = figures.health
        return _verdict(path == "/healthz" or health.ready, health.state, health.ready, health.reason)


def _verdict(passed: bool, state: str, ready: bool, reason: str) -> Reply:
    body = json.dumps({"health": state, "ready": ready, "reason": reason}) + "\n"
    return Reply(
        200 if passed else 503, {"Content-Type": "application/json", "Cache-Control": "no-store"}, body.encode()
    )

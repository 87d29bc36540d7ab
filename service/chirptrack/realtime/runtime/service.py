"""The life of the service: start, the main loop, the HTTP routes and an orderly stop."""

import gc
import json
import logging
import signal
import sys
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import ExitStack, closing

from chirptrack import __version__
from chirptrack.config import Settings
from chirptrack.jit.cache import cache_root
from chirptrack.realtime.conditioning import Chain, block_snapshots, block_tuning
from chirptrack.realtime.ingest import make_decoder
from chirptrack.realtime.publishing import metrics
from chirptrack.realtime.publishing.http import HttpServer, Reply
from chirptrack.realtime.publishing.live import LiveView
from chirptrack.realtime.publishing.reporter import Reporter
from chirptrack.realtime.publishing.socket import Output
from chirptrack.realtime.runtime.health import array_warnings, exposure_warnings
from chirptrack.realtime.runtime.kernels import COMPILING, Compiler, kernels_cached, kind_of
from chirptrack.realtime.runtime.monitor import Monitor
from chirptrack.realtime.runtime.pipeline import Pipeline
from chirptrack.realtime.sockets import check_keys, check_port_is_free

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
    Reporter(settings, run_id="")
    check_keys(settings.security)
    return array_warnings(settings, block_tuning(settings)) + exposure_warnings(settings)


class Service:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._stop_asked = False
        self._status_due_s = 0.0
        # The loop holds this except while it sleeps, so a scrape sees totals that balance.
        self._lock = threading.Lock()
        self._reporter = Reporter(settings, uuid.uuid4().hex)
        self._live = LiveView(settings)

    def run(self) -> None:
        """Until SIGTERM or Ctrl-C. Call it from the main thread."""
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._ask_to_stop)
        sys.setswitchinterval(_THREAD_SWITCH_S)
        settings = self._settings
        with ExitStack() as stack:
            self._output = stack.enter_context(Output(settings))
            self._pipeline = Pipeline(settings, self._reporter, self._output, self._live)
            self._monitor = Monitor(settings, self._pipeline, self._reporter, self._output)
            http = stack.enter_context(HttpServer(settings.http, self._route))
            if settings.input.bind:
                check_port_is_free("input.endpoint", settings.input.endpoint)
            _log.info(
                "chirptrack %s: frames from %s, results on %s, live page and metrics at %s",
                *(__version__, settings.input.endpoint, settings.output.endpoint, http.url),
            )
            for warning in exposure_warnings(settings):
                _log.warning("%s", warning)
            stack.callback(self._pipeline.close)
            self._start()
            self._loop(until=lambda: self._stop_asked)
            self._stop()

    def _ask_to_stop(self, *_: object) -> None:
        self._stop_asked = True

    def _start(self) -> None:
        cache_root()  # chosen before any child starts, so that all share it even if it is a temporary folder
        if not kernels_cached(kind_of(self._settings)):
            self._compile()
        if not self._stop_asked:
            self._pipeline.start()
            self._reporter.prepare()
            gc.freeze()

    def _compile(self) -> None:
        _log.warning("%s; later starts load them from %s", COMPILING, cache_root())
        self._monitor.phase = "compiling"
        with closing(Compiler(kind_of(self._settings))) as compiler:
            self._loop(until=lambda: self._stop_asked or compiler.is_done())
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
        messages = self._reporter.age(self._pipeline.silence_s)
        messages = [*messages, self._reporter.status(**self._monitor.tick().status_fields(time.time_ns()))]
        for message in messages:
            self._output.send(message)
        self._live.note(messages)
        self._output.are_tracks_wanted()  # without blocks, nothing else would empty its queue

    def _stop(self) -> None:
        pipeline, deadline_s = self._pipeline, time.monotonic() + _DRAIN_S
        with self._lock:
            self._monitor.phase = "stopping"
            pipeline.intake.stop()
        self._loop(
            until=lambda: time.monotonic() > deadline_s or not (pipeline.intake.pids or pipeline.dispatcher.pending)
        )
        with self._lock:
            pipeline.close()
            self._publish_status()
            blocks = self._monitor.figures().blocks
        _log.info("stopped; blocks: %s", ", ".join(f"{count} {outcome}" for outcome, count in blocks.items()))

    def _route(self, target: str) -> Reply | None:
        path = target.partition("?")[0]
        if path not in ("/metrics", "/healthz", "/readyz"):
            return self._live.respond(target)
        if not self._lock.acquire(timeout=_STUCK_S):
            return _verdict(False, "degraded", False, f"the main loop has been stuck for {_STUCK_S:g} s")
        try:
            figures = self._monitor.figures()
            latencies = self._pipeline.latencies.family() if path == "/metrics" else None
        finally:
            self._lock.release()
        if latencies:
            return 200, {"Content-Type": metrics.CONTENT_TYPE}, metrics.render(figures, latencies)
        health = figures.health
        return _verdict(path == "/healthz" or health.ready, health.state, health.ready, health.reason)


def _verdict(passed: bool, state: str, ready: bool, reason: str) -> Reply:
    body = json.dumps({"health": state, "ready": ready, "reason": reason}) + "\n"
    return 200 if passed else 503, {"Content-Type": "application/json", "Cache-Control": "no-store"}, body.encode()

"""`chirptrack replay`."""

import itertools
import math
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from chirptrack.commands.frontend import BoardName, OptionalConfig, RecordingPaths, progress_bar, say, warn
from chirptrack.errors import InputError
from chirptrack.text import counted

if TYPE_CHECKING:
    from chirptrack.maths.model.clock import StreamClock
    from chirptrack.modes.framing import Burst
    from chirptrack.offline.recordings import Recording
    from chirptrack.realtime.ingest import Frame

_FRAME_S = 0.02
_LONGEST_PAUSE_S = 1.0
_DRAIN_S = 30.0


def replay(
    recording: RecordingPaths,
    config: OptionalConfig = None,
    endpoint: Annotated[
        str | None, typer.Option("--endpoint", "-e", help="Where to send, in place of input.endpoint.")
    ] = None,
    speed: Annotated[
        float, typer.Option(help="Times the recording's own rate; 0 is as fast as the receiver reads.")
    ] = 1,
    loop: Annotated[bool, typer.Option("--loop", help="Start again at the end, until Ctrl-C.")] = False,
    secret_key: Annotated[Path | None, typer.Option(help="Our key file, for an encrypted input.")] = None,
    server_key: Annotated[Path | None, typer.Option(help="The service's public key file.")] = None,
    board: BoardName = None,
) -> None:
    """Stream a recording as native frames, to the service that the configuration describes."""
    from chirptrack.modes import mode_of
    from chirptrack.offline.recordings import open_recording
    from chirptrack.realtime.ingest import datatypes
    from chirptrack_clients.publisher import FramePublisher
    from chirptrack_clients.security import curve_from

    source, settings = open_recording(recording, config, needs_array=False, board=board)
    if not speed >= 0:
        raise InputError(f"--speed {speed:g}: give a factor such as 1 or 10, or 0 for no pacing")
    target, known = settings.input, len(source.warnings)
    warn([*source.warnings, *source.conflicts])
    if source.sample_rate_hz is None:
        raise InputError(f"{source.path} does not say its sample rate: set input.sample_rate_hz in --config")
    if target.format != "native":
        warn([f"these are native frames, not {target.format}: start the service with CHIRPTRACK_INPUT__FORMAT=native"])
    try:
        publisher = FramePublisher(
            endpoint or target.endpoint.replace("//*:", "//127.0.0.1:"),
            sample_rate_hz=source.sample_rate_hz,
            socket="pub" if target.socket == "sub" else "push",
            bind=not target.bind,
            lossless=True,
            queue_frames=16,
            curve=curve_from(secret_key, server_key),
        )
    except (OSError, ValueError) as error:
        raise InputError(str(error)) from None
    sent, drain_s, rate_hz, speed = 0, 0.0, source.sample_rate_hz, speed or math.inf
    try:
        if not publisher.wait_for_subscriber(1):
            say(f"waiting for a receiver at {publisher.endpoint}")
            publisher.wait_for_subscriber()
        with progress_bar(None if loop else source.snapshots) as advance:
            for frame in _paced(
                _frames(source, mode_of(settings).framing.burst(rate_hz), rate_hz, speed, loop),
                source.clock,
                rate_hz,
                speed,
            ):
                samples = frame.samples
                if samples.dtype.kind == "V":
                    samples = samples[..., None].view(datatypes.part_dtype(samples.dtype))
                publisher.carrier_hz, publisher.lap = frame.carrier_hz, frame.lap
                publisher.send(samples, time_ns=frame.time_ns, sample_index=frame.sample_index)
                sent += frame.snapshots
                advance(frame.snapshots)
        drain_s = _DRAIN_S
    finally:
        publisher.close(drain_s)
    warn(source.warnings[known:])
    say(f"sent {counted(sent, 'snapshot')}")


def _frames(source: "Recording", burst: "Burst | None", rate_hz: float, speed: float, loop: bool) -> Iterator["Frame"]:
    """A native frame can mark a break only by its index, so each break of unknown length, or new lap, moves it on."""
    most_snapshots = math.ceil(_FRAME_S * rate_hz * speed) if speed < math.inf else None
    stride, first = (burst.stride, burst.first) if burst else (1, 0)
    shift, end_index = 0, None
    for lap in itertools.count():
        for number, frame in enumerate(source.frames(most_snapshots)):
            if end_index is not None and (frame.after_loss or not number):
                # No block may span the break. Bursts never span one another, so they need no gap, only their places.
                earliest = end_index + (first - end_index) % stride if burst else end_index + 1
                shift += stride * max(0, -((frame.sample_index + shift - earliest) // stride))
            end_index = frame.end_index + shift
            yield replace(frame, sample_index=frame.sample_index + shift, lap=lap)
        if not loop or end_index is None:
            return


def _paced(frames: Iterator["Frame"], clock: "StreamClock", rate_hz: float, speed: float) -> Iterator["Frame"]:
    """Each frame when its last snapshot is due."""
    due_s, end_index = time.monotonic(), None
    for frame in frames:
        gap = 0 if end_index is None else max(0, frame.sample_index - end_index)
        end_index, before = frame.end_index, frame.sample_index - 1
        gap_s = 1e-9 * clock.span_ns(before - gap, gap, rate_hz) / speed
        # After a long wait for the receiver, go on from here: catching up would flood it.
        due_s = max(due_s, time.monotonic() - _LONGEST_PAUSE_S)
        due_s += min(gap_s, _LONGEST_PAUSE_S) + 1e-9 * clock.span_ns(before, frame.snapshots, rate_hz) / speed
        time.sleep(max(0, due_s - time.monotonic()))
        yield frame

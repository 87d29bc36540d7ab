"""`chirptrack record`."""

import math
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from chirptrack.commands.frontend import BoardName, Config, Timeout, positive, progress_bar, say, warn
from chirptrack.errors import InputError
from chirptrack.text import counted

if TYPE_CHECKING:
    from chirptrack.config import Settings
    from chirptrack.realtime.conditioning.counts import Counts
    from chirptrack.realtime.ingest import Frame
    from chirptrack.realtime.ingest.decoder import Decoder
    from chirptrack.realtime.ingest.live import LiveInput

_MAX_PARTS = 100


def record(
    output: Annotated[Path, typer.Argument(help="The recording's name; .sigmf-meta and .sigmf-data are added.")],
    config: Config,
    seconds: Annotated[float | None, typer.Option(help="Stop after this much signal, not at Ctrl-C.")] = None,
    timeout: Timeout = 30,
    force: Annotated[bool, typer.Option("--force", help="Replace a recording of the same name.")] = False,
    board: BoardName = None,
) -> None:
    """Save the input stream as SigMF, unaltered, with the array's geometry, the times and the gaps."""
    from chirptrack.config.boards import load_configuration
    from chirptrack.modes import mode_of
    from chirptrack.offline.recordings.sigmf_writer import SigmfWriter, recording_paths
    from chirptrack.realtime.conditioning.counts import Counts
    from chirptrack.realtime.ingest import make_decoder
    from chirptrack.realtime.ingest.live import LiveInput

    settings = load_configuration(config, board, warn)
    decoder, clock = make_decoder(settings), mode_of(settings).framing.clock
    left_s, counts = positive("--seconds", seconds), Counts()
    name = recording_paths(output)[0].with_suffix("")
    writers: list[SigmfWriter] = []

    def start_part() -> None:
        path = f"{name}-{len(writers) + 1}" if writers else name
        if len(writers) == _MAX_PARTS:
            raise InputError(f"the stream changed its rate or type {_MAX_PARTS} times: check that it has one sender")
        if not name.parent.is_dir():
            raise InputError(f"cannot write {path}: there is no folder {name.parent}")
        if taken := next((each for each in recording_paths(f"{path}.sigmf-meta") if each.exists() and not force), None):
            raise InputError(f"{taken} exists: choose another name, or add --force")
        writers.append(
            SigmfWriter(f"{path}.sigmf-meta", settings.array.build(), mode_of(settings).framing.sensor_channels, clock)
        )

    start_part()
    with LiveInput(settings, positive("--timeout", timeout)) as live, progress_bar(None) as advance:
        say(f"recording {settings.input.endpoint}; Ctrl-C stops")
        try:
            for frame in _in_order(live, decoder, settings, counts):
                wanted = math.inf
                if seconds is not None:
                    if (rate_hz := frame.sample_rate_hz) is None:
                        raise InputError("--seconds needs the sample rate, which is unknown: set input.sample_rate_hz")
                    if not writers[0].snapshots:
                        left_s = clock.to_whole_blocks(left_s, frame.sample_index, rate_hz)
                    wanted = max(1, round(min(left_s * clock.mean_rate_hz(rate_hz), frame.snapshots + 1)))
                    frame = frame.part(0, wanted)
                    left_s -= frame.snapshots / clock.mean_rate_hz(rate_hz)
                if not writers[-1].accepts(frame):
                    writers[-1].close()
                    start_part()
                writers[-1].write(frame)
                advance(frame.snapshots)
                if frame.snapshots >= wanted:
                    break
        finally:
            writers[-1].close()
        if not writers[0].snapshots:
            raise live.nothing_came()
    warn([*live.rejections.sentences(), *decoder.warnings])
    if live.timed_out:
        warn([f"the stream was silent for {timeout:g} s, which ended the recording"])
    if dropped := sum(counts.snapshots.values()):
        warn([f"{counted(dropped, 'snapshot')} came twice or out of turn, and were left out"])
    if counts.missing:
        warn([f"the stream lost {counted(counts.missing, 'snapshot')}; the gaps are marked"])
    for writer in writers:
        say(f"wrote {counted(writer.snapshots, 'snapshot')} to {writer.meta_path}")


def _in_order(live: "LiveInput", decoder: "Decoder", settings: "Settings", counts: "Counts") -> Iterator["Frame"]:
    """The frames that the service would use, so that `process` agrees with it."""
    from chirptrack.realtime.conditioning.sequencer import Sequencer
    from chirptrack.realtime.ingest import FrameError
    from chirptrack.realtime.ingest.channels import ChannelPlan

    plan, sequencer = ChannelPlan(settings), Sequencer(settings.input.reorder_frames, counts)
    for frame in live.frames(decoder):
        if frame is None or not frame.snapshots:
            yield from (each for each, _ in sequencer.expire(time.monotonic()))
            continue
        try:
            plan.check(len(frame.samples))
        except FrameError as error:
            live.rejections.add(error)
            continue
        live.keep_waiting()
        yield from (each for each, _ in sequencer.push(frame))
    yield from (each for each, _ in sequencer.expire(math.inf))

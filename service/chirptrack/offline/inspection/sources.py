"""Inspecting a file or a stream. Where the framing is not as configured, it says so and goes on with the real one."""

import itertools
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from chirptrack.config import Settings
from chirptrack.config.frontend import InputSettings
from chirptrack.errors import Note
from chirptrack.modes import mode_of
from chirptrack.offline.inspection import guessing
from chirptrack.offline.inspection.census import Census
from chirptrack.offline.inspection.doubts import bare_layout, recording_doubts
from chirptrack.offline.inspection.report import Inspection
from chirptrack.offline.recordings import Recording
from chirptrack.offline.recordings.bare import BARE, open_bare
from chirptrack.realtime.ingest import pmt
from chirptrack.realtime.ingest.channels import ChannelPlan
from chirptrack.realtime.ingest.decoder import decoder_for
from chirptrack.realtime.ingest.layouts import Packing
from chirptrack.realtime.ingest.live import LiveInput, Message
from chirptrack.realtime.ingest.sniffing import LOOKS, sniff

# Enough of a stream to tell its framing: this many bytes in at least three messages, or what comes in the time.
_OPENING_MESSAGES = 3, 256
_MIN_SNAPSHOTS = 256


def inspect_recording(recording: Recording, settings: Settings, has_array: bool, seconds: float) -> Inspection:
    report = Inspection(str(recording.path), recording.kind)
    report.problems, datatype, channels = recording_doubts(recording, settings)
    if recording.kind == BARE and (datatype, channels) != (recording.datatype, recording.channels):
        likelier = open_bare(recording.path, Packing(datatype, channels))
        recording = replace(
            recording, datatype=likelier.datatype, datasets=likelier.datasets, warnings=likelier.warnings
        )
    census = Census(None, settings if has_array else None)
    for frame in recording.frames(calibration=not recording.holds(calibration=False)):
        census.add(frame)
        if frame.sample_rate_hz and census.counts.received >= seconds * recording.clock.mean_rate_hz(
            frame.sample_rate_hz
        ):
            break
    if census.frames:
        report.add_census(census, settings, has_array)
    report.problems += [warning for warning in recording.warnings if not isinstance(warning, Note)]
    report.notes += [*(warning for warning in recording.warnings if isinstance(warning, Note)), *recording.conflicts]
    return report


def inspect_stream(settings: Settings, has_array: bool, seconds: float, timeout_s: float) -> Inspection:
    with LiveInput(settings, timeout_s) as live:
        messages = live.messages()
        opening = _opening(live, messages, seconds)
        if not opening:
            raise live.nothing_came()
        report = Inspection(settings.input.endpoint, settings.input.format)
        channels = ChannelPlan(settings).assumed if has_array else settings.input.channels
        source, channels = _real_framing(opening, settings.input, channels, report)
        if not has_array:  # with nothing configured, nothing is mismatched
            report.notes, report.problems = report.problems, []
        census = Census(source.reorder_frames, settings if has_array else None)
        decoder = decoder_for(source, channels, mode_of(settings).framing)
        for frame in live.frames(decoder, itertools.chain(opening, messages)):
            if frame is not None:
                live.keep_waiting()
                census.add(frame)
            is_idle_since = frame is None and time.monotonic() - opening[0][1] >= seconds
            if (census.listened_s >= seconds or is_idle_since) and census.counts.received >= _MIN_SNAPSHOTS:
                break
        report.problems += [*live.rejections.sentences(), *decoder.warnings]
        if live.oversized:
            report.problems.append(f"{live.oversized} messages were too large: raise input.max_message_bytes")
    if census.frames:
        report.add_census(census, settings, has_array)
    elif not report.problems:
        report.problems.append("the messages hold no samples: check the sender")
    return report


def _opening(live: LiveInput, messages: Iterator[Message | None], seconds: float) -> list[Message]:
    opening: list[Message] = []
    size_bytes = 0
    for message in messages:
        if message is not None:
            live.keep_waiting()
            opening.append(message)
            size_bytes += len(message[0][-1])
        fewest, most = _OPENING_MESSAGES
        is_enough = size_bytes >= guessing.SAMPLE_BYTES or (opening and time.monotonic() - opening[0][1] >= seconds)
        if len(opening) >= most or (is_enough and len(opening) >= fewest):
            break
    return opening


def _real_framing(
    opening: list[Message], source: InputSettings, channels: int | None, report: Inspection
) -> tuple[InputSettings, int]:
    formats = Counter(kind for parts, _ in opening if (kind := sniff(parts)))
    found = formats.most_common(1)[0][0] if formats else source.format
    report.format = found
    if found != source.format:
        other_way = ", or turn on the sink's Pass Tags" if (source.format, found) == ("gnuradio", "raw") else ""
        report.problems.append(
            f'these are {LOOKS[found]}, but input.format = "{source.format}": set it to "{found}"{other_way}'
        )
    source = source.model_copy(update={"format": found})
    payloads = [parts[-1] for parts, _ in opening if sniff(parts) == found]
    if found == "native" or not payloads or source.layout != "interleaved":
        return source, channels or 1
    item_bytes = None
    if found == "gnuradio":
        headers = [pmt.parse_header(payload) for payload in payloads]
        payloads = [payload[header.size_bytes :] for payload, header in zip(payloads, headers, strict=True)]
        steps = [after.offset - before.offset for before, after in itertools.pairwise(headers)]
        sizes = [len(payload) // step for payload, step in zip(payloads, steps, strict=False) if step > 0]
        item_bytes = None if source.item_bytes else max(sizes, default=None)
    data = b"".join(payload[: guessing.SAMPLE_BYTES] for payload in payloads)[: guessing.SAMPLE_BYTES]
    datatype, channels = bare_layout(data, source.datatype, channels, item_bytes, report.problems)
    return source.model_copy(update={"datatype": datatype}), channels

"""Whether samples look like what they are said to be. A wrong datatype or order still gives confident bearings."""

import numpy as np

from chirptrack.config import Settings
from chirptrack.config.frontend import MAX_CHANNELS
from chirptrack.offline.inspection import guessing
from chirptrack.offline.recordings import Recording
from chirptrack.offline.recordings.bare import BARE
from chirptrack.offline.recordings.evidence import is_clearer_as
from chirptrack.realtime.ingest import datatypes


def recording_doubts(recording: Recording, settings: Settings) -> tuple[list[str], str, int]:
    """The problems, and the likeliest datatype and number of channels."""
    problems: list[str] = []
    datatype, channels, source = recording.datatype, recording.channels, settings.input
    # These are the formats whose type someone typed in.
    if recording.kind not in (BARE, "SigMF", "DCA1000") or not (data := _stored_bytes(recording)):
        return problems, datatype, channels
    if guessing.is_constant(data):
        return problems, datatype, channels
    if recording.kind != "SigMF" and source.adc_bits is None and (bits := guessing.unsigned_bits(data, datatype)):
        problems.append(
            f"the samples look like a {bits}-bit converter's, without their sign: set input.adc_bits = {bits}"
        )
    elif recording.kind == BARE and source.layout == "interleaved" and len(recording.datasets) == 1:
        datatype, channels = bare_layout(data, datatype, channels, None, problems)
        # A radar's echoes beat with one another, which makes patterns of any length.
        is_recounted = datatype == recording.datatype and channels != recording.channels
        if is_recounted and recording.repacked and not is_clearer_as(recording, settings, channels):
            problems, channels = [], recording.channels
        if datatype == recording.datatype and guessing.is_paired(data, datatype):
            problems, channels = ['the values look like I, I, Q, Q: set input.layout = "dca1000"'], recording.channels
        if not problems and channels > 1 and guessing.is_one_channel(data, datatype, channels):
            problems.append(
                f"the samples run on like one channel's, not like {channels} interleaved: give one file for each "
                "channel, or set input.layout"
            )
    elif recording.kind != "DCA1000" and (other := guessing.likelier_datatype(data, datatype)):
        key = "core:datatype in its metadata to" if recording.kind == "SigMF" else "input.datatype ="
        problems.append(f'the samples do not look like {datatype}: set {key} "{other}"')
    return problems, datatype, channels


def _stored_bytes(recording: Recording) -> bytes:
    """The start of the first file's samples, interleaved."""
    dataset = recording.datasets[0]
    span = max(dataset.spans, key=lambda span: span.snapshots)
    count = guessing.SAMPLE_BYTES // (dataset.channels * datatypes.DTYPES[recording.datatype].itemsize)
    with dataset.open() as read:
        samples = read(span, 0, min(span.snapshots, count))
    return np.ascontiguousarray(samples.T).tobytes()


def bare_layout(
    data: bytes, datatype: str, channels: int | None, item_bytes: int | None, problems: list[str]
) -> tuple[str, int]:
    """The likeliest datatype and number of channels."""
    if other := guessing.likelier_datatype(data, datatype):
        problems.append(f'the samples do not look like {datatype}: set input.datatype = "{other}"')
        datatype = other
    in_item, spare = divmod(item_bytes or 0, datatypes.DTYPES[datatype].itemsize)
    if 1 < in_item <= MAX_CHANNELS and not spare:
        found, evidence = in_item, f"each of GNU Radio's items holds {in_item} {datatype} samples"
    else:
        found = guessing.likelier_channels(data, datatype, channels) or channels or 1
        evidence = f"the samples repeat a pattern every {found}" if found > 1 else "the channels cannot be told apart"
    if found != channels:
        expected = f", not {channels} channels" if channels else ""
        problems.append(
            f"{evidence}{expected}: " + (f"set input.channels = {found}" if found > 1 else "set input.channels")
        )
    return datatype, found

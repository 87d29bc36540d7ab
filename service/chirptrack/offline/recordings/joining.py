"""Several recordings as one: side by side as its channels, or end to end."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace

from numpy.typing import NDArray

from chirptrack.config.frontend import MAX_CHANNELS
from chirptrack.errors import InputError
from chirptrack.offline.recordings.recording import Dataset, Read, Recording, Span


def side_by_side(parts: list[Recording], name: str) -> Recording:
    """Cut to the shortest. Channels that do not line up would give bearings that look right and are not."""
    first, datasets = parts[0], [dataset for part in parts for dataset in part.datasets]
    warnings = list(dict.fromkeys(warning for part in parts for warning in part.warnings))
    if (channels := sum(part.channels for part in parts)) > MAX_CHANNELS:
        raise InputError(f"{name} have {channels} channels: list at most {MAX_CHANNELS}")
    if len({(part.datatype, part.sample_rate_hz) for part in parts}) > 1:
        raise InputError(f"{name} differ in datatype or sample rate: list those of one array")
    columns = list(zip(*(dataset.spans for dataset in datasets), strict=False))
    for number, spans in enumerate(columns):
        if len({(span.sample_index, span.carrier_hz) for span in spans}) > 1:
            raise InputError(
                f"{name} differ in the position or frequency of capture {number}: "
                "list channels that were sampled together"
            )
    times_ns = [span.time_ns for span in columns[0] if span.time_ns is not None] if columns else []
    if times_ns and first.sample_rate_hz and (max(times_ns) - min(times_ns)) * first.sample_rate_hz > 0.5e9:
        warnings.append("the channels' recordings give different start times; they are taken as aligned")
    if len({part.snapshots for part in parts}) > 1:
        warnings.append("the channels' recordings differ in length, as if truncated; the shortest decides")
    lengths = [min(span.snapshots for span in spans) for spans in columns]
    datasets = [
        replace(dataset, spans=tuple(replace(s, snapshots=n) for s, n in zip(dataset.spans, lengths, strict=False)))
        for dataset in datasets
    ]
    positions_m = [each for part in parts for each in part.positions_m or [None] * part.channels]
    return replace(first, datasets=datasets, positions_m=positions_m, warnings=warnings, repacked=None)


def end_to_end(parts: list[Recording], name: str, dwell_snapshots: int) -> Recording:
    """Of a gated stream. Each part begins with a dwell, unless all are shorter than one."""
    if len({(part.datatype, *(dataset.channels for dataset in part.datasets)) for part in parts}) > 1:
        raise InputError(f"{name} differ in datatype or channels: list those of one recording")
    ends = [part.spans[-1].sample_index + part.spans[-1].snapshots if part.spans else 0 for part in parts]
    step, firsts = dwell_snapshots if max(ends) >= dwell_snapshots else 1, [0]
    for end in ends[:-1]:
        firsts.append(firsts[-1] + -(-end // step) * step)
    datasets = [_chained(each, firsts) for each in zip(*(part.datasets for part in parts), strict=True)]
    warnings = list(dict.fromkeys(warning for part in parts for warning in part.warnings))
    return replace(parts[0], datasets=datasets, warnings=warnings, repacked=None)


def _chained(datasets: Sequence[Dataset], firsts: list[int]) -> Dataset:
    """Only one of the files is open at a time, as there may be thousands."""
    origins = {
        replace(span, sample_index=first + span.sample_index): (dataset, span)
        for dataset, first in zip(datasets, firsts, strict=True)
        for span in dataset.spans
        if span.snapshots
    }

    @contextmanager
    def reading() -> Iterator[Read]:
        opened: dict[int, Read] = {}

        def read(span: Span, start: int, count: int) -> NDArray:
            dataset, own = origins[replace(span, carrier_hz=None)]
            if id(dataset) not in opened:
                stack.close()
                opened.clear()
                opened[id(dataset)] = stack.enter_context(dataset.open())
            return opened[id(dataset)](own, start, count)

        with ExitStack() as stack:
            yield read

    return Dataset(reading, datasets[0].channels, tuple(origins))

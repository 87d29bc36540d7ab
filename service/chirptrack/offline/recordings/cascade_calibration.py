"""The calibration that TI's MATLAB makes for a cascade. Each channel has its own range, so it is applied on reading."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from chirptrack.config import Settings
from chirptrack.config.boards.antennas import CASCADE
from chirptrack.config.boards.ti.cascade_factors import cascade_factors
from chirptrack.errors import InputError, Note
from chirptrack.offline.recordings.array_files import ARRAY_LISTERS
from chirptrack.offline.recordings.arrays import StoredArray
from chirptrack.offline.recordings.recording import Dataset, Read, Recording, Span
from chirptrack.offline.recordings.signatures import identify
from chirptrack.realtime.ingest import datatypes

_RANGES, _PEAKS = "calibResult/RangeMat", "calibResult/PeakValMat"
_RATE, _SLOPE = "params/Sampling_Rate_sps", "params/Slope_MHzperus"
_SHAPE = len(CASCADE.transmitters), len(CASCADE.receivers)
_MAX_TRIED = 8


def calibrate_cascade(recording: Recording, settings: Settings) -> Settings:
    """By the .mat in `conditioning.calibration_file`, which the settings then lose, or else by one beside the files."""
    conditioning = settings.conditioning
    path = conditioning.calibration_file
    if path is None and conditioning.phase_deg is None and (path := _found_in(recording.path.parent)) is None:
        recording.warnings.append(
            "a cascade's chips differ in phase, so without a calibration its angles are poor: put TI's calibration "
            ".mat beside the capture, or name it in conditioning.calibration_file"
        )
    if path is None or path.suffix.lower() != ".mat":
        return settings
    factors, datasets = _factors(path, settings)[: recording.channels], recording.datasets
    recording.datasets = list(map(_multiplied, datasets, np.split(factors, len(datasets))))
    recording.datatype = "cf32_le"
    recording.warnings.append(Note(f"the calibration in {path.name} is applied"))
    return settings.model_copy(update={"conditioning": conditioning.model_copy(update={"calibration_file": None})})


def _arrays(path: Path) -> dict[str, StoredArray]:
    kind = identify(path)
    return (
        {name.strip("/"): array for name, array in ARRAY_LISTERS[kind](path).items()} if kind in ARRAY_LISTERS else {}
    )


def _found_in(folder: Path) -> Path | None:
    found = []
    for path in sorted(folder.glob("*.mat"), key=lambda path: "calib" not in path.name.lower())[:_MAX_TRIED]:
        with suppress(InputError):
            found += [path] * (_PEAKS in _arrays(path))
    if len(found) > 1:
        raise InputError(f"{folder} holds {len(found)} calibrations: name one in conditioning.calibration_file")
    return found[0] if found else None


def _values(array: StoredArray) -> NDArray:
    with array.open() as take:
        values = take((slice(None),) * len(array.shape))
    return values["real"] + 1j * values["imag"] if values.dtype.names == ("real", "imag") else values


def _factors(path: Path, settings: Settings) -> NDArray[np.complex64]:
    arrays = _arrays(path)
    if not all(name in arrays and arrays[name].shape == _SHAPE for name in (_RANGES, _PEAKS)):
        raise InputError(f"{path} has no calibResult with a RangeMat and a PeakValMat of 12 by 16: name another file")
    rate_hz, slope_mhz_per_us = (
        float(_values(arrays[name]).real.item()) if name in arrays and set(arrays[name].shape) == {1} else None
        for name in (_RATE, _SLOPE)
    )
    return cascade_factors(settings, _values(arrays[_RANGES]), _values(arrays[_PEAKS]), rate_hz, slope_mhz_per_us)


def _multiplied(dataset: Dataset, factors: NDArray[np.complex64]) -> Dataset:
    @contextmanager
    def reading() -> Iterator[Read]:
        def read(span: Span, start: int, count: int) -> NDArray:
            samples = datatypes.to_float(read_plain(span, start, count))
            return samples * factors[:, (span.sample_index + start + np.arange(samples.shape[1])) % factors.shape[1]]

        with dataset.open() as read_plain:
            yield read

    return replace(dataset, open=reading)

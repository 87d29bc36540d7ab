"""An array of samples as a recording: which axis is which, and what type its values have."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from chirptrack.config import Settings
from chirptrack.config.frontend import MAX_CHANNELS, Axis
from chirptrack.errors import InputError
from chirptrack.offline.recordings.recording import Dataset, Read, Recording, Span
from chirptrack.realtime.ingest import datatypes
from chirptrack.realtime.ingest.channels import ChannelPlan
from chirptrack.realtime.ingest.layouts import full_scale

Role = Axis | Literal["part", "single"]
"""Beside the named axes: I and Q, and an axis of length 1."""

_TIME_AXES: tuple[Axis, ...] = ("dwell", "sweep", "transmitter", "sample")


@dataclass(frozen=True, slots=True)
class StoredArray:
    """An array in a file, not yet read."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    open: Callable[[], AbstractContextManager[Callable[[tuple[slice, ...]], NDArray]]]
    """Gives a function from a slice of each axis to those values."""
    reach: Callable[[int], int] | None = None
    """For a truncated file: how far along an axis all the values are there."""


def array_recording(path: Path, kind: str, array: StoredArray, settings: Settings, channels: int | None) -> Recording:
    """`channels` is how many are expected. Raises InputError for an array that does not fit."""
    roles = _roles(array, settings, channels)
    lengths = dict(zip(roles, array.shape, strict=True))
    dtype = _sample_dtype(array, "part" in roles)
    if not 0 < lengths.get("channel", 1) <= MAX_CHANNELS:
        raise InputError(f"{array.name} has shape {array.shape}: save it with 1 to {MAX_CHANNELS} channels")
    _check_sweeps(array, lengths, settings)
    in_time = [roles.index(axis) for axis in _TIME_AXES if axis in roles]
    order = [*(n for n, role in enumerate(roles) if role in ("single", "channel")), *in_time]
    order += [n for n in range(len(roles)) if n not in order]
    outer = next((axis for axis in in_time if array.shape[axis] > 1), in_time[0])
    step = math.prod(array.shape[axis] for axis in in_time if axis != outer)
    snapshots = promised = step * array.shape[outer]
    warnings = []
    if array.reach is not None:
        snapshots = step * array.reach(outer)
        warnings.append(f"the file is truncated: it has {snapshots} whole snapshots of the {promised} that it promises")
    spans, stride = [Span(0, snapshots)], step
    dwell, rate_hz = settings.build_dwell(), settings.input.sample_rate_hz
    if dwell and rate_hz and roles[outer] == "dwell" and step == dwell.snapshots(rate_hz) < dwell.stride(rate_hz):
        # The index of a stream that is not gated runs on between dwells, where the array holds nothing.
        stride = dwell.stride(rate_hz)
        spans = [Span(0, step, number * stride) for number in range(snapshots // step)]

    @contextmanager
    def reading() -> Iterator[Read]:
        with array.open() as take:

            def read(span: Span, start: int, count: int) -> NDArray:
                start += span.sample_index // stride * step
                wanted = slice(start // step, -(-(start + count) // step))
                values = take(tuple(wanted if axis == outer else slice(None) for axis in range(len(roles))))
                samples = _as_samples(values.transpose(order), dtype).reshape(lengths.get("channel", 1), -1)
                return full_scale(samples[:, start % step :][:, :count], settings.input.adc_bits)

            yield read

    dataset = Dataset(reading, lengths.get("channel", 1), tuple(spans))
    return Recording(path, kind, datatypes.NAMES[dtype], [dataset], warnings=warnings)


def _roles(array: StoredArray, settings: Settings, channels: int | None) -> list[Role]:
    shape, axes = array.shape, settings.input.axes
    has_parts = array.dtype.kind in "iuf" and shape[-1:] == (2,)
    if axes is not None:
        if len(set(axes)) < len(axes) or "sample" not in axes:
            raise InputError(f'input.axes = {_listed(axes)}: name each axis once, and one of them "sample"')
        if len(shape) == len(axes) + has_parts:
            return [*axes, "part"] if has_parts else [*axes]
        if len(shape) == len(axes):
            return [*axes]
        raise InputError(
            f"{array.name} has shape {shape}, but input.axes names {len(axes)} axes: {_axes_advice(shape, settings)}"
        )
    roles: list[Role] = ["single"] * len(shape)
    if has_parts and len(shape) >= 3:
        roles[-1] = "part"
    long = [axis for axis, length in enumerate(shape) if length != 1 and roles[axis] == "single"]
    long = long or [0]
    if not shape or len(long) > 2:
        raise InputError(f"{array.name} has shape {shape}: {_axes_advice(shape, settings)}")
    # The channels are the axis as long as expected, or the shorter.
    long.sort(key=lambda axis: (shape[axis] != channels, shape[axis]))
    roles[long[0]] = "channel"
    roles[long[-1]] = "sample"
    return roles


def _axes_advice(shape: tuple[int, ...], settings: Settings) -> str:
    if settings.waveform is None:
        return "save (channels, snapshots), or name its axes in input.axes"
    expected: dict[Axis, int | None] = {
        "dwell": None,
        "channel": ChannelPlan(settings).assumed,
    }
    expected |= _configured_lengths(settings)
    # The orders that radars use come first.
    usual: list[Axis] = ["dwell", "sweep", "transmitter", "channel", "sample"]
    orders = itertools.permutations([axis for axis in usual if axis in expected], len(shape))
    for axes in sorted(orders, key=lambda axes: "dwell" in axes):  # which fits any length
        fits = all(expected[axis] in (None, length) for axis, length in zip(axes, shape, strict=True))
        if fits and {"channel", "sample"} <= set(axes):
            return f"name its axes in input.axes, perhaps {_listed(axes)}"
    return f"name its axes in input.axes, from {_listed(usual)}"


def _listed(axes: Sequence[str]) -> str:
    return "[" + ", ".join(f'"{axis}"' for axis in axes) + "]"


def _configured_lengths(settings: Settings) -> dict[Axis, int]:
    lengths: dict[Axis, int] = {}
    waveform, rate_hz = settings.waveform and settings.waveform.build(), settings.input.sample_rate_hz
    if waveform and waveform.is_sweep and rate_hz:
        lengths["sample"] = waveform.sweep_samples(rate_hz) if waveform.gated else round(waveform.interval_s * rate_hz)
    if settings.dwell:
        lengths |= {"sweep": settings.dwell.sweeps, "transmitter": len(settings.dwell.transmitters_m)}
    return lengths


def _check_sweeps(array: StoredArray, lengths: dict[Any, int], settings: Settings) -> None:
    """The array is read as one stream, which would be cut in the wrong places if the settings disagreed with it."""
    expected = _configured_lengths(settings)

    def check(axis: Axis, count: int, remedy: str) -> None:
        if lengths.get(axis, count) != count:
            raise InputError(
                f'{array.name} has shape {array.shape}, with {lengths[axis]} along "{axis}" where the configuration '
                f"makes {count}: check input.axes, {remedy}"
            )

    if "sample" in expected and "sweep" in lengths:
        is_gated = settings.waveform and settings.waveform.gated
        keys = "waveform.sweep_s" if is_gated else "waveform.gated, waveform.interval_s"
        check("sample", expected["sample"], f"{keys} and input.sample_rate_hz")
    if "transmitter" in expected:
        check("transmitter", expected["transmitter"], "and dwell.transmitters_m")
        ramps = expected["sweep"] * (1 if "transmitter" in lengths else expected["transmitter"])
        if "dwell" in lengths:
            check("sweep", ramps, "dwell.sweeps and dwell.transmitters_m")


def _sample_dtype(array: StoredArray, has_parts: bool) -> np.dtype:
    """The nearest of SigMF's types. Integers of 64 bits have no full scale to speak of, so they become floats."""
    dtype = array.dtype
    if dtype.names and len(dtype.names) == 2 and dtype[0] == dtype[1] and dtype[0].kind in "iuf":
        dtype, has_parts = dtype[0], True
    if dtype.kind not in "iufc":
        raise InputError(
            f"{array.name} holds values of type {str(dtype)[:40]}: save them as complex64, float32 or int16"
        )
    name = datatypes.NAMES.get(dtype) or ("cf64_le" if dtype.kind == "c" else "rf64_le")
    return datatypes.DTYPES["c" + name[1:] if has_parts else name]


def _as_samples(values: NDArray, dtype: np.dtype) -> NDArray:
    """A copy, in which I and Q are one value even if they were a last axis or a record's fields."""
    if names := values.dtype.names:
        is_reversed = names[0].lower().startswith(("q", "im"))
        values = np.stack([values[name] for name in (names[::-1] if is_reversed else names)], axis=-1)
    return np.array(values, dtype if values.dtype.kind == "c" else datatypes.part_dtype(dtype), order="C").view(dtype)

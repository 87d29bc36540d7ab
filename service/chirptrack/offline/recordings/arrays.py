"""An array of samples as a recording: which axis is which, and what type its values have."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from chirptrack.config import Settings
from chirptrack.config.frontend import MAX_CHANNELS, Axis
from chirptrack.errors import InputError
from chirptrack.modes import mode_of
from chirptrack.offline.recordings.recording import Dataset, Read, Recording, Span
from chirptrack.realtime.ingest import datatypes
from chirptrack.realtime.ingest.channels import ChannelPlan
from chirptrack.realtime.ingest.layouts import full_scale

Role = Axis | Literal["part", "single"]
"""Beside the named axes: I and Q, and an axis of length 1."""
Take = Callable[[tuple[slice, ...]], NDArray]
"""From a slice of each axis to those values."""

MAX_ARRAYS = 4096
# Samples hold noise, so they shrink a few times at most. A small array does no harm, however well it was compressed.
MAX_EXPANSION, HARMLESS_BYTES = 100, 128 << 20

_TIME_AXES: tuple[Axis, ...] = ("dwell", "sweep", "transmitter", "sample")


@dataclass(frozen=True, slots=True)
class StoredArray:
    """An array in a file, not yet read."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    open: Callable[[], AbstractContextManager[Take]]
    reach: Callable[[int], int] | None = None
    """For a truncated file: how far along an axis all the values are there."""
    unpacked_bytes: int = 0
    """For one that may be compressed."""


def check_expansion(path: Path, unpacked_bytes: int) -> None:
    """Refuse a small file that would fill the memory or the disk, or take days to read."""
    if unpacked_bytes > max(HARMLESS_BYTES, MAX_EXPANSION * path.stat().st_size):
        raise InputError(
            f"{path} would unpack to {unpacked_bytes >> 20:,} MiB, over {MAX_EXPANSION} times its size, so it is "
            "damaged or nearly empty: if it is right, save it without compression"
        )


def array_recording(path: Path, kind: str, array: StoredArray, settings: Settings, channels: int | None) -> Recording:
    """`channels` is how many are expected. Raises InputError for an array that does not fit."""
    check_expansion(path, array.unpacked_bytes)
    array, roles = _with_transmitters(array, _roles(array, settings, channels), settings, channels)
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
    rate_hz = settings.input.sample_rate_hz
    burst = mode_of(settings).framing.burst(rate_hz) if rate_hz and roles[outer] == "dwell" else None
    if burst and step == burst.snapshots < burst.stride:
        # The index of a stream that is not gated runs on between dwells, where the array holds nothing.
        stride = burst.stride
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


def _with_transmitters(
    array: StoredArray, roles: list[Role], settings: Settings, channels: int | None
) -> tuple[StoredArray, list[Role]]:
    """Parts an axis of virtual channels, in which the receiver varies fastest, into transmitters and receivers."""
    turns, lengths = _configured_lengths(settings).get("transmitter", 1), dict(zip(roles, array.shape, strict=True))
    is_virtual = channels and turns > 1 and lengths.get("channel") == turns * channels
    if not is_virtual or "transmitter" in roles or "sweep" not in roles:
        return array, roles
    axis, parted = roles.index("channel"), (turns, lengths["channel"] // turns)

    @contextmanager
    def reading() -> Iterator[Take]:
        def take_parted(key: tuple[slice, ...]) -> NDArray:
            values = take((*key[:axis], slice(None), *key[axis + 2 :]))
            values = values.reshape(*values.shape[:axis], *parted, *values.shape[axis + 1 :])
            return values[(slice(None),) * axis + key[axis : axis + 2]]

        with array.open() as take:
            yield take_parted

    def reach(number: int) -> int:
        assert array.reach
        return 0 if number == axis else array.reach(number - (number > axis))

    shape = (*array.shape[:axis], *parted, *array.shape[axis + 1 :])
    parted_array = replace(array, shape=shape, open=reading, reach=array.reach and reach)
    return parted_array, [*roles[:axis], "transmitter", *roles[axis:]]


def _axes_advice(shape: tuple[int, ...], settings: Settings) -> str:
    if not mode_of(settings).is_radar:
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
    return mode_of(settings).framing.axes(settings.input.sample_rate_hz)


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
        is_gated = mode_of(settings).framing.clock.is_gated
        keys = "waveform.sweep_s" if is_gated else "waveform.gated, waveform.interval_s"
        check("sample", expected["sample"], f"{keys} and input.sample_rate_hz")
    if "transmitter" in expected:
        check("transmitter", expected["transmitter"], "and dwell.transmitters_m")
        ramps = expected["sweep"] * (1 if "transmitter" in lengths else expected["transmitter"])
        # Frames of one sweep each may be gathered into dwells.
        if "dwell" in lengths and lengths.get("sweep") != ramps // expected["sweep"]:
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

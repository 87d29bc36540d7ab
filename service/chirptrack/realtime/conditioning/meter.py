"""Each channel's level, offset, clipping and likeness to the others, before any correction."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chirptrack.realtime.ingest import datatypes

FLOOR_DBFS = -300.0
"""Stands for silence, since the messages hold no infinity."""
# Over all channels, so that a reading takes a few milliseconds for any array.
_KEPT_SAMPLES = 1 << 15
# A view keeps its whole frame alive, so the end of a larger frame is copied.
_HELD_BYTES = 4 << 20
# Fewer distinct values than this are a test pattern or a coarse converter, whose peaks repeat without clipping.
_MIN_LEVELS = 32
# A level at either end is a pile if it is this many times as full as any of the next few.
_PILE_RATIO = 4


class ChannelFigures(NamedTuple):
    channel: int
    power_dbfs: float
    """Without DC. 0 dBFS is a mean square of 1."""
    dc_dbfs: float
    clipped_fraction: float
    """Of the I, Q or real values."""
    coherence: float
    """Magnitude of the correlation with the most alike other channel, 0 to 1."""


class ChannelMeter:
    """Keeps the latest snapshots at almost no cost, and measures them only when asked."""

    def __init__(self, channels: Sequence[int]) -> None:
        self.channels = list(channels)
        self._pieces: deque[NDArray] = deque()
        self._kept = min(4096, _KEPT_SAMPLES // len(channels))
        self._snapshots = 0

    def add(self, samples: NDArray) -> None:
        if samples.shape[1] > self._kept:
            latest = samples[:, -self._kept :]
            samples = latest.copy("K") if samples.nbytes > _HELD_BYTES else latest
        self._pieces.append(samples)
        self._snapshots += samples.shape[1]
        while self._snapshots - self._pieces[0].shape[1] >= self._kept:
            self._snapshots -= self._pieces.popleft().shape[1]

    def read(self) -> list[ChannelFigures]:
        return measure_channels(self.latest(), self.channels) if self._pieces else []

    def latest(self) -> NDArray:
        """(channels, snapshots), in the sender's type."""
        if not self._pieces:
            return np.empty((len(self.channels), 0), np.float32)
        dtype = self._pieces[-1].dtype
        return np.concatenate([piece[self.channels] for piece in self._pieces if piece.dtype == dtype], axis=1)


def measure_channels(samples: NDArray, channels: Sequence[int]) -> list[ChannelFigures]:
    """`samples` is (channels, snapshots) in any input type. Values that are not finite count as zero."""
    values = finite_floats(samples)
    clipped = [_clipped_fraction(row, datatypes.part_dtype(samples.dtype)) for row in values.view(np.float32)]
    dc = values.mean(1, dtype=np.complex128 if np.iscomplexobj(values) else np.float64)
    varying = values - dc[:, None]
    parts = varying.view(np.float64)
    power = np.einsum("ij,ij->i", parts, parts) / samples.shape[1]
    # Real channels a quarter of a cycle apart are uncorrelated, but their positive frequencies are not.
    analytic = varying if np.iscomplexobj(varying) else np.fft.rfft(varying)
    products = np.abs(analytic @ analytic.conj().T)
    norms = np.sqrt(np.maximum(products.diagonal(), 1e-100))
    coherence = products / np.outer(norms, norms)
    np.fill_diagonal(coherence, 0)
    columns = (_dbfs(power), _dbfs(np.abs(dc) ** 2), clipped, np.minimum(coherence.max(1), 1))
    return [ChannelFigures(channel, *map(float, row)) for channel, *row in zip(channels, *columns, strict=True)]


def finite_floats(samples: NDArray) -> NDArray:
    """`datatypes.to_float`, with zero for each value that is not finite."""
    values = datatypes.to_float(samples)
    if not np.isfinite(values.view(np.float32)).all():
        values[~np.isfinite(values)] = 0
    return values


def _dbfs(power: NDArray[np.float64]) -> NDArray[np.float64]:
    return 10 * np.log10(np.maximum(power, 10 ** (FLOOR_DBFS / 10)))


def _clipped_fraction(values: NDArray[np.float32], part: np.dtype) -> float:
    """At an integer type's limits, or piled up at some other limit, as in floats or a 12-bit converter's 16 bits."""
    if part.kind != "f":
        at_limits = np.count_nonzero((values <= -1) | (values >= np.float32(1 - datatypes.scaling(part)[1])))
        if at_limits:
            return at_limits / len(values)
    if max(np.count_nonzero(values == limit) for limit in (values.min(), values.max())) <= _PILE_RATIO:
        return 0.0  # without the time that sorting takes
    counts = np.unique(values, return_counts=True)[1]
    if len(counts) < _MIN_LEVELS:
        return 0.0
    # A sine dwells at its peaks too, but the levels next to them are then nearly as full.
    ends = ((counts[0], counts[1:5]), (counts[-1], counts[-5:-1]))
    return sum(int(end) for end, inner in ends if end > _PILE_RATIO * inner.max()) / len(values)

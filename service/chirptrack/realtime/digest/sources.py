"""Which of a table's sources are published, and their JSON."""

import functools
import math

import numpy as np

from chirptrack.jit import kernel
from chirptrack.maths.estimation.table import Table, columns
from chirptrack.realtime.digest import SOURCE_KEYS
from chirptrack.realtime.digest.json_rows import RowWriter


def published(sources: Table, order: int, is_radar: bool) -> tuple[Table, bytes]:
    """It changes the table, and returns a part of it."""
    if not len(sources):
        return sources, b"[]"
    sources = sources[: _keep_finite(sources, is_radar)]
    return sources, _writer(order).write(sources)


@functools.cache
def _writer(order: int) -> RowWriter:
    where = columns(order)
    return RowWriter({key: where[key] for key in SOURCE_KEYS} | {"radar": None}, whole=where["echo_of"])


@kernel
def _keep_finite(sources: Table, is_radar: bool) -> int:
    """Close up the finite ones, with `echo_of` counting only those, and return how many they are."""
    new_rows, count = np.empty(len(sources)), 0
    for row, source in enumerate(sources):
        total, new_rows[row] = source.doa_deg, math.nan
        for i in range(len(source.phase_coefficients)):
            total += source.phase_coefficients[i]
        for i in range(len(source.covariance)):
            for j in range(len(source.covariance)):
                total += source.covariance[i, j]
        if abs(total) < math.inf:
            sources[count], new_rows[row], count = source, count, count + 1
    for source in sources[:count]:
        source.echo_of = (
            new_rows[int(source.echo_of)] if 0 <= source.echo_of < len(sources) and not is_radar else math.nan
        )
    return count

"""Which sources are published, and their JSON."""

import functools
import math
from collections.abc import Sequence

import numpy as np
from msgspec.structs import astuple

from chirptrack.jit import kernel
from chirptrack.maths.estimation.result import Estimate, Source
from chirptrack.maths.estimation.table import SOURCE, Findings, Table, columns
from chirptrack.maths.radar.result import DwellEstimate
from chirptrack.realtime.digest import Digest
from chirptrack.realtime.digest.json_rows import RowWriter
from chirptrack.realtime.encoding import to_json

# Those of `chirptrack_clients.messages.Source`, which a worker does not load, but for `radar`.
_SOURCE_KEYS = (
    *("doa_deg", "doa_std_deg", "elevation_deg", "elevation_std_deg", "distance_m", "distance_std_m"),
    *("phase_coefficients", "phase_std", "frequency_hz", "chirp_rate_hz_per_s", "amplitude", "phase_rad"),
    *("snr_db", "fit_quality", "covariance", "echo_of"),
)


def digest_of(found: Findings | Estimate, is_radar: bool = False) -> Digest:
    """To a radar every target is a delayed copy, so none is marked as one. It may change the findings' table."""
    if isinstance(found, DwellEstimate):
        return _of_dwell(found)
    found = found if isinstance(found, Findings) else Findings.of(found)
    table, order, *rest = astuple(found)
    if not len(table):
        return Digest(0, b"[]", b"", *rest)
    table = table[: _keep_finite(table, is_radar)]
    sources_json = _writer(order).write(table) or _encoded(Findings(table, order, *rest).estimate().sources)
    return Digest(len(table), sources_json, table.tobytes(), *rest)


def compile_kernels() -> None:
    """Load them, or compile them if they are not cached."""
    digest_of(Findings(np.zeros(1, SOURCE), 1, 0.0, "", False, 1.0))


def _of_dwell(estimate: DwellEstimate) -> Digest:
    echoes = tuple(filter(_is_finite, estimate.sources))
    rest = {name: getattr(estimate, name) for name in (*Findings.__struct_fields__[2:], "wavefront_fit")}
    return Digest(len(echoes), _encoded(echoes), b"", echoes=echoes, **rest)


def _encoded(sources: Sequence[Source]) -> bytes:
    """For any numbers at all."""
    return to_json([{key: getattr(source, key) for key in _SOURCE_KEYS} | {"radar": None} for source in sources])


def _is_finite(source: Source) -> bool:
    return math.isfinite(source.doa_deg + sum(source.phase_coefficients) + sum(map(sum, source.covariance)))


@functools.cache
def _writer(order: int) -> RowWriter:
    where = columns(order)
    return RowWriter({key: where[key] for key in _SOURCE_KEYS} | {"radar": None}, whole=where["echo_of"])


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

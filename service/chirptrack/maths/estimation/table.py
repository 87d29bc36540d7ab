"""A block's sources as a table. Kernels make it, and in the service it never becomes Python's objects."""

import functools
import math
import struct
from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Any, Self

import msgspec
import numpy as np
from numpy.typing import NDArray

from chirptrack.maths.estimation.options import MAX_ORDER
from chirptrack.maths.estimation.result import Estimate, Interferer, Source, filled

_NUMBERS = (
    *("doa_deg", "doa_std_deg", "doa_misfit_std_deg", "frequency_hz", "chirp_rate_hz_per_s"),
    *("amplitude", "phase_rad", "snr_db", "fit_quality", "duty"),
)
_OPTIONAL = "elevation_deg", "elevation_std_deg", "distance_m", "distance_std_m", "echo_of"

SOURCE = np.dtype(
    [
        *((name, float) for name in _NUMBERS + _OPTIONAL),
        ("phase_coefficients", float, MAX_ORDER),
        ("phase_std", float, MAX_ORDER),
        ("covariance", float, (1 + MAX_ORDER, 1 + MAX_ORDER)),
    ]
)
"""The fields of a `Source`, with NaN for None and with zeros beyond its order."""
Table = NDArray[Any]
"""A structured array."""


class Findings(msgspec.Struct):
    """An `Estimate` whose sources are rows of SOURCE."""

    sources: Table
    order: int
    noise_power: float
    method: str
    refined: bool
    fit_quality: float
    interferers: tuple[Interferer, ...] = ()
    interference_db: float = 0.0
    blanked_fraction: float = 0.0
    cut_short: bool = False

    @classmethod
    def of(cls, estimate: Estimate) -> Self:
        order = len(estimate.sources[0].phase_coefficients) if estimate.sources else 1
        return cls(tabulate(estimate.sources), order, *(getattr(estimate, name) for name in cls.__struct_fields__[2:]))

    def estimate(self) -> Estimate:
        fields = msgspec.structs.asdict(self)
        fields["sources"] = _reader(fields.pop("order"))(self.sources)
        return filled(Estimate, fields)


def tabulate(sources: Sequence[Source]) -> Table:
    table = np.zeros(len(sources), SOURCE)
    for row, source in zip(table, sources, strict=True):
        for name in _NUMBERS + _OPTIONAL:
            row[name] = math.nan if (value := getattr(source, name)) is None else value
        order = len(source.phase_coefficients)
        row["phase_coefficients"][:order], row["phase_std"][:order] = source.phase_coefficients, source.phase_std
        row["covariance"][: 1 + order, : 1 + order] = source.covariance
    return table


def columns(order: int) -> dict[str, Any]:
    """Where each field lies in a row of doubles: an index, or for an array, lists of those that the order fills."""
    row = np.arange(SOURCE.itemsize // 8.0).view(SOURCE)[0]
    filled_part = {"phase_coefficients": np.s_[:order], "phase_std": np.s_[:order]}
    filled_part["covariance"] = np.s_[: 1 + order, : 1 + order]  # type: ignore[assignment]
    return {name: row[name][filled_part.get(name, ())].astype(int).tolist() for name in SOURCE.names or ()}


@functools.cache
def _reader(order: int) -> Callable[[Table], tuple[Source, ...]]:
    """What turns a table of this order into sources, with no call to NumPy for each field."""
    where, blank = columns(order), dict.fromkeys(SOURCE.names or ())
    lists = where["phase_coefficients"], where["phase_std"], *where["covariance"]
    used = sorted({*range(len(_NUMBERS + _OPTIONAL))}.union(*lists))
    rows_of = struct.Struct("".join("d" if k in used else "8x" for k in range(SOURCE.itemsize // 8))).iter_unpack
    arrays = itemgetter(*(slice(used.index(each[0]), used.index(each[-1]) + 1) for each in lists))
    optional = itemgetter(*(where[name] for name in ("elevation_deg", "distance_m", "echo_of")))

    def source(row: tuple[float, ...]) -> Source:
        fields: dict[str, Any] = blank.copy()
        fields.update(zip(_NUMBERS, row))  # noqa: B905, since the keyword costs more than the rest
        parts = arrays(row)
        fields["phase_coefficients"], fields["phase_std"], fields["covariance"] = parts[0], parts[1], parts[2:]
        if not all(map(math.isnan, optional(row))):
            fields.update({name: value for name in _OPTIONAL if not math.isnan(value := row[where[name]])})
            fields["echo_of"] = None if fields["echo_of"] is None else int(fields["echo_of"])
        return filled(Source, fields)

    return lambda table: tuple(map(source, rows_of(table.tobytes())))

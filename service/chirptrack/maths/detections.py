"""What a block holds, in the one form that every mode gives and that tracking and the outputs read."""

import functools
import math
import struct
from collections.abc import Callable
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from chirptrack.maths.estimation.options import MAX_ORDER

Table = NDArray[Any]
"""A structured array."""

MOTION = (
    ("range_m", "range_std_m"),
    ("radial_velocity_m_s", "radial_velocity_std_m_s"),
    ("radial_acceleration_m_s2", "radial_acceleration_std_m_s2"),
    ("radial_jerk_m_s3", "radial_jerk_std_m_s3"),
)
"""An echo's range and its derivatives, each with its error bar."""

FLAGS = (
    "velocity_ambiguous",
    "doa_ambiguous",
    "is_noise",  # it only makes up a given count, and did not pass the detector
)
"""The fields that are true or false. The table holds 1 for true, and 0 or NaN for false."""

_NUMBERS = (
    *FLAGS,
    *("doa_std_deg", "doa_misfit_std_deg", "elevation_deg", "elevation_std_deg"),
    *("distance_m", "distance_std_m", "frequency_hz", "chirp_rate_hz_per_s"),
    *("amplitude", "phase_rad", "snr_db", "fit_quality", "duty", "echo_of"),
    *(name for pair in MOTION for name in pair),
    *("x_m", "y_m", "z_m", "ground_velocity_m_s"),
    *("delay_s", "delay_std_s", "doppler_hz", "doppler_std_hz"),
    *("start_s", "duration_s", "bandwidth_hz"),
    "true_bearing_deg",  # filled in after tracking, where the heading is known
    "margin_db",  # its energy over the detection threshold
    "wavefront_fit",  # the share of its energy above the noise that plane waves explain
    *("lobe_std_deg", "lobe_gap_deg"),  # if ambiguous: the error bar within its lobe, and how far the next one lies
    "doa_deg",  # last, since it and the arrays are what every source must have
)
SOURCE = np.dtype(
    [
        *((name, float) for name in _NUMBERS),
        ("phase_coefficients", float, MAX_ORDER),
        ("phase_std", float, MAX_ORDER),
        ("covariance", float, (1 + MAX_ORDER, 1 + MAX_ORDER)),
    ]
)
"""The one list of a source's fields. Those that `chirptrack.Source` or a message also names are copied there.

A number that was not estimated is NaN, and the arrays have zeros beyond the order.
"""

_BLANK = np.array([(*[math.nan] * len(_NUMBERS), 0, 0, 0)], SOURCE).tobytes()
_ROW = struct.Struct(f"{SOURCE.itemsize // 8}d")


def blank_sources(count: int) -> Table:
    return np.frombuffer(bytearray(_BLANK * count), SOURCE)


def are_whole(sources: Table) -> NDArray[np.bool_]:
    """Which have a bearing, a phase and their error bars, as all must."""
    return np.asarray(np.isfinite(_needed(sources)).all(1))


def _needed(sources: Table) -> NDArray[np.float64]:
    return np.frombuffer(sources).reshape(-1, _ROW.size // 8)[:, len(_NUMBERS) - 1 :]


def taken(sources: Table, rows: NDArray[np.intp]) -> Table:
    """These rows, with `echo_of` counting only them."""
    kept, new_rows = sources[rows], {old: new for new, old in enumerate(rows.tolist())}
    kept["echo_of"] = [new_rows.get(old, math.nan) for old in kept["echo_of"].tolist()]
    return kept


@dataclass(frozen=True)
class Interferer:
    """An emitter with no polynomial phase, such as a noise jammer, a data signal or speech."""

    doa_deg: float
    doa_std_deg: float
    snr_db: float
    """Per sensor and sample."""
    elevation_deg: float | None = None
    elevation_std_deg: float | None = None


@dataclass(frozen=True)
class DirectSignal:
    """The transmitter, as the sensors hear it by way of no target. The fields are those of the detections message."""

    delay_s: float
    snr_db: float
    cancellation_db: float | None = None
    leftover_db: float | None = None


class ElementValues(Struct, array_like=True):
    """What the object tracker needs of a dwell beside its echoes: the virtual array's values, less its own gains."""

    echoes: bytes
    """Of complex64, (sources, elements), with a noise power of one. Empty if receivers were mixed, or one is dead."""
    still: bytes
    """Of complex64, (gates, elements): the range profile at no Doppler shift, on the scale of `amplitude`."""
    nearest_m: float
    gate_m: float
    noise_power: float
    """Of the profile."""


class Detections(Struct, array_like=True):
    """The fields between `order` and `elements` are those of `chirptrack.Estimate`, and of the detections message."""

    sources: np.ndarray
    """Rows of SOURCE, strongest first."""
    order: int
    noise_power: float
    method: str
    refined: bool = False
    fit_quality: float = 1.0
    interferers: tuple[Interferer, ...] = ()
    interference_db: float = 0.0
    blanked_fraction: float = 0.0
    cut_short: bool = False
    elements: ElementValues | None = None
    direct_signal: DirectSignal | None = None

    def figures(self) -> dict[str, Any]:
        """Those fields, by name."""
        return {name: getattr(self, name) for name in self.__struct_fields__[2:-2]}

    def rows(self, names: tuple[str, ...]) -> list[dict[str, Any]]:
        """These fields of each source, as Python's own types. A number that was not estimated is None."""
        return list(map(_row_reader(names, self.order), _ROW.iter_unpack(self.sources.tobytes())))

    def drop_degenerate(self) -> None:
        """A fit so degenerate that it has no error bars measures nothing."""
        if not math.isfinite(_needed(self.sources).sum()):
            self.sources = taken(self.sources, np.flatnonzero(are_whole(self.sources)))


@functools.cache
def _row_reader(names: tuple[str, ...], order: int) -> Callable[[tuple[float, ...]], dict[str, Any]]:
    """From a row as plain doubles, since a call to NumPy for each field would cost a tenth of a small block."""
    numbers = [(name, _NUMBERS.index(name)) for name in names if name in _NUMBERS and name not in FLAGS]
    flags = [(name, _NUMBERS.index(name)) for name in names if name in FLAGS]
    first, side = len(_NUMBERS), 1 + MAX_ORDER
    starts = [first, first + MAX_ORDER, *range(first + 2 * MAX_ORDER, _ROW.size // 8, side)[: 1 + order]]
    arrays = itemgetter(*(slice(start, start + order + (number > 1)) for number, start in enumerate(starts)))

    def read(row: tuple[float, ...]) -> dict[str, Any]:
        fields: dict[str, Any] = {name: value if (value := row[at]) == value else None for name, at in numbers}
        for name, at in flags:
            fields[name] = row[at] == 1
        if "covariance" in names:
            parts = arrays(row)
            fields["phase_coefficients"], fields["phase_std"], fields["covariance"] = parts[0], parts[1], parts[2:]
        if fields.get("echo_of") is not None:
            fields["echo_of"] = int(fields["echo_of"])
        return fields

    return read

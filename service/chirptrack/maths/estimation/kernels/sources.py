"""From a fit to the table of sources that users see."""

import math
from typing import Any

import numpy as np

from chirptrack.jit import inline_kernel, kernel
from chirptrack.maths.detections import Table
from chirptrack.maths.estimation.arrays import Floats, Ints
from chirptrack.maths.estimation.corridors import error_levels
from chirptrack.maths.estimation.echoes import mark_echoes
from chirptrack.maths.estimation.kernels.geometry import Packed
from chirptrack.maths.estimation.kernels.origin import refer_to_origin
from chirptrack.maths.model.manifold import BEARING, CURVATURE, ELEVATION, within_view_deg

# An angle that is not known at all is uniform over the circle, or from straight down to straight up.
_MAX_STDS = 360 / math.sqrt(12), 180 / math.sqrt(12), math.inf
# A source this many error bars outside the field of view, but no more degrees than this, is reported on its edge.
_EDGE_STDS, _EDGE_DEG = 2.0, 5.0
# A wavefront must be curved by this many error bars to have a distance: one far source in 4,000 is.
_CURVED_STDS = 3.5

_within_view_deg = kernel(within_view_deg)


@kernel
def place_of(values: Floats, covariance: Floats, free: Any) -> tuple[float, float, float, float, float, float]:
    """The bearing, elevation and distance, each with its error bar, from values that begin with the free coordinates.

    What is not known is NaN. The covariance is shrunk to error bars that an angle can have.
    """
    doa_std = elevation = elevation_std = distance = distance_std = math.nan
    for k, coordinate in enumerate(free):
        std = math.sqrt(max(covariance[k, k], 0.0))
        if std > _MAX_STDS[coordinate]:
            shrink, std = _MAX_STDS[coordinate] / std, _MAX_STDS[coordinate]
            for j in range(len(covariance)):
                covariance[k, j] *= shrink
                covariance[j, k] *= shrink
        if coordinate == BEARING:
            doa_std = std
        elif coordinate == ELEVATION:
            elevation, elevation_std = values[k], std
        elif coordinate == CURVATURE and values[k] > _CURVED_STDS * std:
            distance, distance_std = 1 / values[k], std / values[k] ** 2
    return values[0], doa_std, elevation, elevation_std, distance, distance_std


@kernel
def refer_sources(
    parameters: Floats,
    normal: Floats,
    tables: Floats,
    level: float,
    packed: Packed,
    units: Floats,
    values: Floats,
    covariances: Floats,
    phases_rad: Floats,
    disturbances: Floats,
) -> None:
    """`refer_to_origin`, under the disturbances that the sources' corridors show above this noise level."""
    error_levels(tables, packed, level, disturbances)
    refer_to_origin(parameters, normal, disturbances, packed, units, values, covariances, phases_rad)


@kernel
def fill_sources(
    values: Floats,
    covariances: Floats,
    phases_rad: Floats,
    disturbances: Floats,
    amplitudes: Floats,
    misfit_energies: Floats,
    envelopes: Floats,
    packed: Packed,
    view: tuple[float, float, float],
    units: tuple[float, float, float, float],
    limit: int,
    table: Table,
    indices: Ints,
) -> int:
    """Write those in the field of view to a blank table, strongest first, and count them up to the limit.

    view is as `within_view_deg` takes it. units is the carrier in Hz, and the block's length in s, scale and noise.
    indices receives the source of the fit that each row stands for.
    """
    geometry, (carrier_hz, block_s, scale, level), count = packed[0], units, 0
    for i, (real, imag, energy) in enumerate(amplitudes):
        place = place_of(values[i], covariances[i], geometry.free[: geometry.places])
        doa_deg = _within_view_deg(place[0], min(_EDGE_STDS * place[1], _EDGE_DEG), view)
        if math.isnan(doa_deg) or not energy > 0:
            continue
        amplitude, row, count = math.hypot(real, imag), count, count + 1
        while row and table[row - 1].amplitude <= amplitude * scale:
            table[row], indices[row], row = table[row - 1], indices[row - 1], row - 1
        source, indices[row] = table[row], i
        source.doa_deg, source.doa_std_deg, source.elevation_deg, source.elevation_std_deg = doa_deg, *place[1:4]
        source.distance_m, source.distance_std_m = place[4], place[5]
        source.doa_misfit_std_deg = place[1] * math.sqrt(max(1 - level / disturbances[i, 0], 0.0))
        _write_waveform(source, values[i], covariances[i], geometry.places, carrier_hz)
        phase_rad = math.atan2(imag, real) + phases_rad[i]
        source.phase_rad = phase_rad - 2 * math.pi * np.rint(phase_rad / (2 * math.pi))
        source.amplitude, source.snr_db = amplitude * scale, 10 * math.log10(amplitude * amplitude / level)
        source.duty = _duty(envelopes[i]) if len(envelopes) else 1.0
        source.fit_quality = source.duty * energy / (energy + misfit_energies[i])
    if min(count, limit) > 1:
        mark_echoes(table[: min(count, limit)], geometry.order, block_s, geometry.snapshots)
    return min(count, limit)


@inline_kernel
def _duty(envelope: Floats) -> float:
    whole = 0.0
    for value in envelope:
        whole += value
    return (whole / len(envelope)) ** 2


@kernel
def _write_waveform(source: Any, values: Floats, covariance: Floats, places: int, carrier_hz: float) -> None:
    """Its covariance keeps only the bearing of the place."""
    order = len(values) - places
    for k in range(order):
        source.phase_coefficients[k] = values[places + k]
        source.phase_std[k] = math.sqrt(abs(covariance[places + k, places + k]))
    for k in range(1 + order):
        for j in range(1 + order):
            source.covariance[k, j] = covariance[k and places + k - 1, j and places + j - 1]
    source.frequency_hz = carrier_hz + values[places] / (2 * math.pi)
    source.chirp_rate_hz_per_s = values[places + 1] / math.pi if order > 1 else 0.0

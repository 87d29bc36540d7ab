"""The Cramér-Rao bound: the smallest errors that any unbiased estimator can have."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from chirptrack.errors import InputError
from chirptrack.maths.model.array import Array
from chirptrack.maths.model.manifold import place
from chirptrack.maths.model.signal import block_times_s, phase_gradient, response


@dataclass(frozen=True)
class Bound:
    """Standard deviations, for the sources in the order given."""

    doa_std_deg: NDArray[np.float64]
    """(sources,)."""
    phase_std: NDArray[np.float64]
    """(sources, order), in rad/s**k."""
    elevation_std_deg: NDArray[np.float64] | None = None
    distance_std_m: NDArray[np.float64] | None = None
    """(sources,) each, if they were asked for."""


def cramer_rao_bound(
    array: Array,
    *,
    sample_rate_hz: float,
    carrier_hz: float,
    snapshots: int,
    doa_deg: ArrayLike,
    phase_coefficients: ArrayLike,
    snr_db: ArrayLike,
    phase_rad: ArrayLike = 0.0,
    elevation_deg: ArrayLike | None = None,
    distance_m: ArrayLike | None = None,
) -> Bound:
    """The bound for sources of unknown constant amplitude in white Gaussian noise.

    ``doa_deg`` is (sources,) and ``phase_coefficients`` is (sources, order), at baseband; one source needs no first
    axis. ``snr_db``, per sensor and sample, and ``phase_rad`` are one number or one for each source.
    So are ``elevation_deg`` and ``distance_m``, which if given are unknowns too. Without them the sources are far away
    and level with the origin, and the estimator knows it.
    What the scene leaves undetermined gets a huge or infinite bound.

    A. B. Gershman, M. Pesavento and M. G. Amin derived it in 2001; this form follows from the model in signal.py.
    """
    if not 0 < sample_rate_hz < math.inf or snapshots < 2:
        raise InputError(f"sample_rate_hz = {sample_rate_hz}, snapshots = {snapshots}: give a positive rate and length")
    try:
        angles_deg = np.atleast_1d(np.asarray(doa_deg, float))
        coefficients = np.atleast_2d(np.asarray(phase_coefficients, float))
        levels = 10 ** (np.asarray(snr_db, float) / 20) * np.exp(1j * np.asarray(phase_rad, float))
        levels = np.broadcast_to(levels, angles_deg.shape)
        elevations_deg, distances_m = (
            np.broadcast_to(np.asarray(usual if given is None else given, float), angles_deg.shape)
            for given, usual in ((elevation_deg, 0.0), (distance_m, math.inf))
        )
        sources = list(zip(angles_deg, elevations_deg, distances_m, coefficients, levels, strict=True))
    except (TypeError, ValueError):
        raise InputError("give one doa_deg, one row of phase_coefficients and one snr_db for each source") from None
    if not all(np.isfinite(values).all() for values in (angles_deg, elevations_deg, coefficients, levels, carrier_hz)):
        raise InputError("the scene holds NaN or infinity: give finite angles, coefficients, levels and carrier")
    if not (distances_m > 0).all():
        raise InputError(f"distance_m = {distances_m.tolist()}: give positive distances")

    manifold = array.manifold(elevation_deg is not None, distance_m is not None)
    places = len(manifold.free)
    width = places + coefficients.shape[1] + 2
    information = np.zeros((len(sources) * width,) * 2)
    times_s = block_times_s(snapshots, sample_rate_hz)
    for part_s in np.array_split(times_s, 1 + snapshots * array.sensors // 8192):  # bounds the memory
        rows = []
        for angle_deg, height_deg, range_m, polynomial, level in sources:
            signal = level * response(array, part_s, carrier_hz, angle_deg, polynomial, height_deg, range_m)
            where = place(angle_deg, height_deg, range_m)
            rows += [
                *(1j * signal * phase_gradient(manifold, part_s, carrier_hz, where, polynomial)),
                1j * signal,
                signal,
            ]
        jacobian = np.reshape(rows, (len(rows), -1)).view(float)
        information += 2 * jacobian @ jacobian.T
    # The coefficients span dozens of decades, so invert with a unit diagonal.
    norms = np.sqrt(np.diag(information))
    scales = np.where(norms > 0, norms, 1)
    strengths, directions = np.linalg.eigh(information / np.outer(scales, scales))
    variances = (directions**2 / np.maximum(strengths, 1e-16)).sum(1)
    stds = np.where(norms > 0, np.sqrt(variances) / scales, np.inf).reshape(len(sources), width)
    return Bound(
        np.degrees(stds[:, 0]),
        stds[:, places:-2],
        np.degrees(stds[:, 1]) if manifold.elevation else None,
        stds[:, places - 1] * distances_m**2 if manifold.near_field else None,
    )

"""The most likely place at which some rays meet."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

from chirptrack.fusion.evidence import Ray
from chirptrack.outputs.place.ground import Covariance

MAX_RANGE_M = 300e3
_MISS_RATE = 1e-4  # of rays that do meet, how many are taken not to
GATE = float(chdtri(1, _MISS_RATE))
"""For one ray's misfit."""
# With an error bar beyond this share of the range, the errors are no longer an ellipse.
_SHARP = 0.15
_STEPS, _SETTLED = 8, 1e-4


class Meeting(NamedTuple):
    place_m: complex
    covariance: Covariance
    misfit: float
    """Chi squared."""
    range_m: float
    """The mean, from the rays' origins."""
    gain: NDArray[np.float64]
    """(2, rays): how far each ray's angle moves the place, in metres a radian."""

    @property
    def is_consistent(self) -> bool:
        spare = self.gain.shape[1] - 2
        return not spare or self.misfit <= chdtri(spare, _MISS_RATE)

    @property
    def is_sharp(self) -> bool:
        return bool(np.trace(self.covariance) <= (_SHARP * self.range_m) ** 2)


def triangulate(rays: Sequence[Ray], shared_variance_rad2: float = 0.0) -> Meeting | None:
    """By Gauss and Newton, from the place nearest to all their lines. None if they meet nowhere ahead."""
    origins_m = np.array([ray.origin_m for ray in rays])
    directions = np.exp(1j * np.array([ray.angle_rad for ray in rays]))
    variances_rad2, origin_variances_m2 = np.array([(ray.variance_rad2, ray.origin_variance_m2) for ray in rays]).T
    normals = east_north(1j * directions)
    offsets_m = ((origins_m - origins_m[0]) * directions.conj()).imag
    try:
        place_m = origins_m[0] + complex(*np.linalg.solve(normals.T @ normals, normals.T @ offsets_m))
        if ((place_m - origins_m) * directions.conj()).real.mean() <= 0:
            return None
        for _ in range(_STEPS):
            sights_m = place_m - origins_m
            if not 0 < (ranges_m := np.abs(sights_m)).min() < MAX_RANGE_M:
                return None
            errors_rad, slopes = np.angle(directions * sights_m.conj()), east_north(1j / sights_m.conj())
            weights = np.linalg.inv(np.diag(variances_rad2 + origin_variances_m2 / ranges_m**2) + shared_variance_rad2)
            covariance: Covariance = np.linalg.inv(slopes.T @ weights @ slopes).astype(float)
            gain = covariance @ slopes.T @ weights
            if abs(step_m := complex(*gain @ errors_rad)) < _SETTLED * ranges_m.min():
                is_ahead = len(rays) > 2 or np.abs(errors_rad).max() < 1
                misfit = float(errors_rad @ weights @ errors_rad)
                return Meeting(place_m + step_m, covariance, misfit, ranges_m.mean(), gain) if is_ahead else None
            place_m += step_m
    except np.linalg.LinAlgError:
        pass
    return None


def east_north(vectors: NDArray[np.complex128]) -> NDArray[np.float64]:
    """(vectors, 2)."""
    return vectors.view(float).reshape(-1, 2)

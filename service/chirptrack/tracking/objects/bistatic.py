"""Points whose transmitter is not at the array."""

import numpy as np

from chirptrack.maths.detections import Table
from chirptrack.maths.model.manifold import Floats
from chirptrack.tracking.objects.points import points_of

# Near the line from the transmitter to the array, the path hardly changes with the place. No bar grows beyond this.
_MOST_DILUTION = 100.0


def bistatic_points(
    echoes: Table, rotation: Floats, doa_noise_deg: float, transmitter_m: Floats, speed_m_s: float
) -> Table:
    """As `points_of`, for a transmitter whose place is in the platform's axes, from the array.

    The delay puts an echo on an ellipse, so an error of its bearing slides it along that, and not round the array.
    """
    exact = echoes.copy()
    exact["range_std_m"] = 0
    points = points_of(exact, rotation, doa_noise_deg)
    offsets_m, rises_m = points["place_m"] - complex(*transmitter_m[:2]), points["height_m"] - transmitter_m[2]
    lit_m = np.hypot(np.abs(offsets_m), rises_m) + 1e-9
    sight, lit = points["sight"].copy(), offsets_m / lit_m
    # How much the path grows for each metre outwards.
    growth = 1 + (lit * sight.conj()).real + rises_m / lit_m * points["height_m"] / points["range_m"]
    outwards = sight / np.maximum(growth, 1 / _MOST_DILUTION)
    # A step d across the sight becomes d - outwards * (lit . d), which is a * d + b * conj(d).
    a, b = 1 - outwards * lit.conj() / 2, -outwards * lit / 2
    variance, pseudo = points["variance"].copy(), points["pseudo"].copy()
    outwards *= speed_m_s * echoes["delay_std_s"]
    points["variance"] = (abs(a) ** 2 + abs(b) ** 2) * variance + 2 * (a * b.conj() * pseudo).real + abs(outwards) ** 2
    points["pseudo"] = a * a * pseudo + b * b * pseudo.conj() + 2 * a * b * variance + outwards**2
    points["sight"] = (sight + lit) / 2
    return points

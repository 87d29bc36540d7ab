"""Objects and echoes in the terms of the output messages."""

import math
from typing import Any

import numpy as np

from chirptrack.maths.model.dwell import Dwell
from chirptrack.maths.radar.result import Echo
from chirptrack.realtime.tracking.life import STATES, Life, existence, state
from chirptrack.realtime.tracking.objects.motion import BEARING, RANGE, VELOCITY, Motion
from chirptrack.realtime.tracking.radar import Quantities, named_quantities


def echo_quantities(echo: Echo) -> Quantities:
    return named_quantities(echo.motion, echo.motion_std)


def dwell_fields(dwell: Dwell) -> dict[str, Any]:
    has_doppler = dwell.sweeps > 1
    return {
        "duration_s": dwell.duration_s,
        "range_resolution_m": dwell.range_cell_m,
        "velocity_resolution_m_s": dwell.velocity_cell_m_s if has_doppler else None,
        "unambiguous_velocity_m_s": dwell.unambiguous_velocity_m_s if has_doppler else None,
    }


def track_fields(dwell: Dwell, life: Life, motion: Motion, echo: Echo, members: list[int]) -> dict[str, Any]:
    """Range, bearing and velocity are the filter's. Acceleration, jerk and elevation are the strongest echo's."""
    polar, stds = motion.polar[0].tolist(), np.sqrt(motion.polar_variances[0]).tolist()
    values = polar[RANGE], polar[VELOCITY], *echo.motion[2:]
    errors = stds[RANGE], stds[VELOCITY], *echo.motion_std[2:]
    to_phase = [-4 * math.pi / dwell.wavelength_m / math.factorial(k) for k in range(1, len(values))]
    coefficients = np.multiply(to_phase, values[1:]).tolist()
    rate_rad_s, bearing_covariance = motion.bearing_gaussian()
    middle_deg = sum(dwell.view_deg) / 2
    # The filter works in the slant plane, and x and y are on the ground.
    elevation_rad, elevation_std_rad = (
        math.radians(echo.elevation_deg or 0.0),
        math.radians(echo.elevation_std_deg or 0.0),
    )
    mean, level = motion.means[0], math.cos(elevation_rad)
    tilt = mean * math.sin(elevation_rad) * elevation_std_rad
    x_m, y_m, vx_m_s, vy_m_s = (level * mean).tolist()
    return {
        "id": life.id,
        "state": STATES[state(life)],
        "existence": existence(life),
        "doa_deg": middle_deg + (math.degrees(polar[BEARING]) - middle_deg + 180) % 360 - 180,
        "doa_std_deg": math.degrees(stds[BEARING]),
        "doa_rate_deg_per_s": math.degrees(rate_rad_s),
        "elevation_deg": echo.elevation_deg,
        "elevation_std_deg": echo.elevation_std_deg,
        "distance_m": None,
        "distance_std_m": None,
        "frequency_hz": dwell.waveform.middle_hz + coefficients[0] / math.tau,
        "chirp_rate_hz_per_s": coefficients[1] / math.pi if len(coefficients) > 1 else 0.0,
        "phase_coefficients": coefficients,
        "doa_covariance": (bearing_covariance * math.degrees(1) ** 2).tolist(),
        "phase_covariance": np.diag(np.multiply(to_phase, errors[1:]) ** 2).tolist(),
        "snr_db": echo.snr_db,
        "age_s": life.age_blocks * dwell.period_s,
        "source": members[0] if members else None,
        "radar": named_quantities(values, errors),
        "sources": members,
        "x_m": x_m,
        "y_m": y_m,
        "vx_m_s": vx_m_s,
        "vy_m_s": vy_m_s,
        "xy_covariance": (level**2 * motion.covariances[0] + np.outer(tilt, tilt))[:2, :2].tolist(),
    }

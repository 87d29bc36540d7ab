"""Objects in the terms of the tracks message."""

import math

import numpy as np

from chirptrack.jit import kernel
from chirptrack.maths.detections import MOTION, Table
from chirptrack.maths.model.dwell import Dwell
from chirptrack.tracking import life
from chirptrack.tracking.base import BLANK_TRACK, TrackFields, path_fields, radar_fields
from chirptrack.tracking.objects import absence, extent, folds, motion
from chirptrack.tracking.objects.plane import dot
from chirptrack.tracking.objects.site import Site

_FIGURES = 22


def describe(tracks: Table, points: Table, models: Table, dwell: Dwell, site: Site) -> list[TrackFields]:
    """Those that have an id, oldest first. `points` are those of the dwell's sources.

    Range, bearing and velocity are the filter's. Acceleration and jerk are the strongest echo's.
    """
    members: list[list[int]] = [[] for _ in range(len(tracks) + 1)]
    order = np.argsort(~points["is_body"], kind="stable")
    for index, owner in zip(order.tolist(), points["owner"][order].tolist(), strict=True):
        members[owner].append(index)
    latest = tracks["latest"][["snr_db", "elevation_std_deg", *MOTION[2], *MOTION[3]]].tolist()
    plain = tracks[["place_m", "velocity_m_s", "age_s", "has_moved", "has_sure_fold"]].tolist()
    zones, covariances = site.zones_of(tracks["place_m"]), tracks["covariance"][:, :2, :2].tolist()
    to_phase = [-4 * math.pi / dwell.wavelength_m / math.factorial(k) for k in (1, 2, 3)]
    described = []
    for row, figures in enumerate(_figures(tracks, models).tolist()):
        id, state, existence, height_m, length_m, width_m, doa_deg, rate_deg_per_s, elevation_deg, *rest = figures
        range_m, radial_m_s, ground_m_s, range_std_m, radial_std_m_s, *doa_covariance = rest[:-4]
        half_path_m, half_path_std_m, path_m_s, path_std_m_s = rest[-4:]
        place_m, velocity_m_s, age_s, has_moved, has_sure_fold = plain[row]
        snr_db, elevation_std_deg, *higher = latest[row]
        values = [path_m_s, *(value for value in higher[::2] if not math.isnan(value))]
        stds = [path_std_m_s, *higher[1::2]][: len(values)]
        coefficients = [scale * value for scale, value in zip(to_phase, values, strict=False)]
        has_elevation, terms = not math.isnan(elevation_std_deg), range(len(values))
        radar = radar_fields([range_m, radial_m_s, *values[1:]], [range_std_m, radial_std_m_s, *stds[1:]])
        radar |= path_fields(
            (half_path_m, path_m_s), (half_path_std_m, path_std_m_s), dwell.speed_m_s, dwell.wavelength_m
        )
        fields = {
            "id": int(id),
            "state": life.STATES[int(state)],
            "existence": existence,
            "doa_deg": doa_deg,
            "doa_std_deg": math.sqrt(doa_covariance[0]),
            "doa_rate_deg_per_s": rate_deg_per_s,
            "elevation_deg": elevation_deg if has_elevation else None,
            "elevation_std_deg": elevation_std_deg if has_elevation else None,
            "frequency_hz": dwell.waveform.middle_hz + coefficients[0] / math.tau,
            "chirp_rate_hz_per_s": coefficients[1] / math.pi if len(coefficients) > 1 else 0.0,
            "phase_coefficients": coefficients,
            "doa_covariance": [doa_covariance[:2], doa_covariance[2:4]],
            "phase_covariance": [[(to_phase[k] * stds[k]) ** 2 * (k == other) for other in terms] for k in terms],
            "snr_db": snr_db,
            "age_s": age_s,
            "source": members[row][0] if members[row] else None,
            "radar": radar | {"velocity_ambiguous": has_moved and not has_sure_fold, "ground_velocity_m_s": ground_m_s},
            "sources": members[row],
            "x_m": place_m.real + site.origin_m.real,
            "y_m": place_m.imag + site.origin_m.imag,
            "z_m": height_m + site.height_m if has_elevation else None,
            "vx_m_s": velocity_m_s.real,
            "vy_m_s": velocity_m_s.imag,
            "xy_covariance": covariances[row],
            "length_m": length_m,
            "width_m": width_m,
            "zones": zones[row],
            "has_moved": has_moved,
        }
        described += [BLANK_TRACK | fields] * (id > 0)
    return sorted(described, key=lambda track: track["id"])


def with_doubt(track: TrackFields, doubt_deg: float, site: Site) -> TrackFields:
    """With error bars that allow for its bearing being this far off."""
    aside_m = 1j * (complex(track["x_m"], track["y_m"]) - site.origin_m) * math.radians(doubt_deg)
    axis = np.array([aside_m.real, aside_m.imag])
    return track | {
        "doa_std_deg": math.hypot(track["doa_std_deg"], doubt_deg),
        "doa_covariance": (track["doa_covariance"] + np.diag([doubt_deg**2, 0])).tolist(),
        "xy_covariance": (track["xy_covariance"] + np.outer(axis, axis)).tolist(),
    }


@kernel
def _figures(tracks: Table, models: Table) -> Table:
    """(tracks, figures), as `describe` unpacks them."""
    model, figures = models[0], np.empty((len(tracks), _FIGURES))
    for row, track in enumerate(tracks):
        bearing_rad, elevation_rad, slope = motion.direction_of(track, model)
        slope, sight, covariance = slope * math.degrees(1), motion.sight_of(track), track.covariance
        axis = motion.doppler_axis(track, model)
        link = slope.real * dot(slope, complex(covariance[0, 2], covariance[0, 3]))
        link += slope.imag * dot(slope, complex(covariance[1, 2], covariance[1, 3]))
        values = (
            float(track.life.id), float(life.state(track.life)), absence.existence(track, model), track.height_m,
            2 * extent.half_size_m(track, track.axis), 2 * extent.half_size_m(track, 1j * track.axis),
            math.degrees(bearing_rad), dot(slope, track.velocity_m_s - model.own_m_s), math.degrees(elevation_rad),
            motion.range_of(track), dot(track.velocity_m_s - model.own_m_s, sight), dot(track.velocity_m_s, sight),
            motion.spread(track, motion.PLACE, sight) ** 0.5, motion.spread(track, motion.VELOCITY, sight) ** 0.5,
            motion.spread(track, motion.PLACE, slope), link, link, motion.spread(track, motion.VELOCITY, slope),
            motion.half_path_m(track, model), motion.spread(track, motion.PLACE, axis) ** 0.5,
            folds.radial_m_s(track, model), motion.spread(track, motion.VELOCITY, axis) ** 0.5,
        )  # fmt: skip
        for column, value in enumerate(values):
            figures[row, column] = value
    return figures

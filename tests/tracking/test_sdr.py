"""Tracks from a transmitter that is not at the array, and from a sonar."""

import cmath
import math

import numpy as np
import pytest

from chirptrack.maths.detections import blank_sources
from chirptrack.maths.model.bistatic import range_along
from chirptrack.tracking.objects.bistatic import bistatic_points
from tests.support import sdr


def course(range_m, doa_deg, speed_m_s, heading_deg, snr_db):
    return {
        "range_m": range_m,
        "doa_deg": doa_deg,
        "speed_m_s": speed_m_s,
        "heading_deg": heading_deg,
        "snr_db": snr_db,
    }


def check_tracks(reports, courses, within_m, within_m_s, turn=1):
    message = reports[-1].tracks
    assert len({track.id for report in reports for track in report.tracks.tracks}) == len(courses)
    for each in courses:
        velocity_m_s = turn * cmath.rect(each["speed_m_s"], -math.radians(each["heading_deg"]))
        place_m = turn * cmath.rect(each["range_m"], -math.radians(each["doa_deg"])) + velocity_m_s * message.time_s
        [track] = [track for track in message.tracks if abs(complex(track.x_m, track.y_m) - place_m) < within_m]
        assert complex(track.vx_m_s, track.vy_m_s) == pytest.approx(velocity_m_s, abs=within_m_s)


def test_aircraft_have_their_true_places_and_velocities_in_the_sites_axes():
    """With the transmitter so far to the side, the Doppler shift is up to 80 m/s from the radial velocity's."""
    courses = [course(14e3, 30, 150, 110, -8), course(22e3, -5, 220, 150, -8)]
    dwell = {"duration_s": 0.08, "period_s": 0.5, "range_m": [1500, 40e3]}
    scene = sdr.passive(sample_rate_hz=100e3, waveform={"transmitter_m": [8000, 18e3]}, dwell=dwell, targets=courses)
    reports = sdr.run(scene, 24, 100, platform={"yaw_deg": 90}).reports
    check_tracks(reports, courses, 250, 25, turn=1j)
    for track in reports[-1].tracks.tracks:
        echo = reports[-1].detections.sources[track.source].radar
        assert track.radar.delay_s == pytest.approx(echo.delay_s, abs=0.5e-6)
        assert track.radar.doppler_hz == pytest.approx(echo.doppler_hz, abs=2)


def test_a_points_errors_are_those_of_its_delay_and_bearing():
    transmitter_m, random, echoes = np.array([8000.0, 18e3, 300]), np.random.default_rng(0), blank_sources(1)

    def places_m(doa_deg, extra_m):
        sights = np.column_stack([np.cos(np.radians(doa_deg)), -np.sin(np.radians(doa_deg)), 0 * doa_deg])
        return sights[:, :2] * range_along(sights, extra_m, transmitter_m)[:, None]

    echoes[["doa_deg", "doa_std_deg", "delay_std_s"]] = -20, 0.3, 60 / sdr.LIGHT_M_S
    echoes["range_m"] = np.linalg.norm(places_m(np.array([-20.0]), 9000))
    [point] = bistatic_points(echoes, np.eye(3), 0.0, transmitter_m, sdr.LIGHT_M_S)
    errors_m = places_m(random.normal(-20, 0.3, 20_000), random.normal(9000, 60, 20_000)) @ [1, 1j] - point["place_m"]
    assert point["variance"] == pytest.approx(np.mean(abs(errors_m) ** 2), rel=0.03)
    assert point["pseudo"] == pytest.approx(np.mean(errors_m**2), abs=0.03 * point["variance"])


def test_a_sonar_keeps_one_track_for_what_is_many_folds_fast():
    courses = [course(50, -30, 3, 140, 0), course(25, 25, 1, 15, -5)]
    check_tracks(sdr.run(sdr.sonar(targets=courses), 12, 0.1, estimator={"order": 2}).reports, courses, 0.6, 0.4)

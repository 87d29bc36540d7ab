"""From simulated samples to tracks, with nothing set but the radar's own facts."""

import math

import numpy as np
import pytest

import chirptrack
from chirptrack.errors import InputError
from tests.support import objects
from tests.support.objects import CAR, PERSON, run, scene

FEW_STILL = {"scatterers": 50, "snr_db": [-20, -8]}


def person(*route, **keys):
    return PERSON | {"route_m": route} | keys


def test_a_wall_gives_echoes_and_no_track():
    result = run(scene("room", targets=[person([2, 1.6], [7, 1.6]), person([6, -1], [2, -1])]), 3.5)
    assert np.mean([any(each.y_m > 2.6 for each in report.detections.sources) for report in result.reports]) > 0.5
    score = result.score(0.6)
    assert score.right > 0.95 and not score.id_changes


def test_a_wall_that_faces_the_radar_gives_no_track():
    """Both legs of its twins have the walker's bearing, so they fit a plane wave."""
    facing = [{"from_m": [5.5, -3], "to_m": [5.5, 3], "loss_db": 5}]
    result = run(scene("room", targets=[person([2, 0.5], [5, -0.5], snr_db=-8)], walls=facing), 2.5)
    assert np.mean([any(each.x_m > 5 for each in report.detections.sources) for report in result.reports]) > 0.5
    assert result.score(0.6).right == 1


def test_whoever_stands_keeps_their_track_and_a_chair_has_not_moved():
    targets = [person([4, 0.5], [3, 0.5, 9]), {"range_m": 3.2, "doa_deg": 12, "snr_db": -10}]
    result = run(scene("room", targets=targets, walls=None, clutter=None), 5, dwell={"min_speed_m_s": 0})
    [standing] = result.moving(-1)
    assert {each.id for number in range(5, 50) for each in result.moving(number)} == {standing.id}
    assert (standing.x_m, standing.y_m) == pytest.approx((3, 0.5), abs=0.3)
    [chair] = [each for each in result.reports[-1].tracks.tracks if not each.has_moved and each.state != "tentative"]
    assert (chair.radar.range_m, chair.doa_deg) == pytest.approx((3.2, 12), abs=1)


def test_someone_who_only_breathes_is_found_among_the_furniture():
    [track] = run(scene("room", targets=[person([3, -1])], walls=None), 4).moving(-1)
    assert (track.x_m, track.y_m) == pytest.approx((3, -1), abs=0.35)


def test_a_moving_radar_finds_its_velocity_beyond_the_fold_and_tracks_only_what_moves():
    result = run(scene("drive", clutter=FEW_STILL), 1.6)
    platform = result.reports[-1].detections.platform
    assert abs(platform.vx_m_s - 16) < 3 * platform.vx_std_m_s < 0.2 and abs(platform.vy_m_s) < 3 * platform.vy_std_m_s
    assert result.score(3, first=8).right == 1 and not result.warnings
    assert sorted(each.vx_m_s for each in result.moving(-1)) == pytest.approx([7, 16, 20], abs=0.4)
    ground_m_s = [each.radar.ground_velocity_m_s for each in result.reports[-1].detections.sources if each.y_m > 7]
    assert len(ground_m_s) > 3 and np.median(np.abs(ground_m_s)) < 0.1


def test_a_track_holds_while_the_platform_turns():
    turning = {"speed_m_s": 5, "turn_deg_per_s": 15}
    car = CAR | {"range_m": 20, "doa_deg": -10, "speed_m_s": 8}
    result = run(scene("drive", clutter=FEW_STILL, platform=turning, targets=[car], walls=None), 2)
    assert result.score(3, first=5) == objects.Score(1, pytest.approx(0, abs=1), 0)
    [track] = result.moving(-1)
    assert math.degrees(math.atan2(track.vy_m_s, track.vx_m_s)) == pytest.approx(-15 * 1.9, abs=8)


def test_it_says_so_when_the_whole_scene_moves_or_the_ground_is_missing():
    unaware = run(scene("drive", clutter=FEW_STILL, targets=[], walls=None), 1.2, platform={"moving": False})
    assert ["platform.moving = true" in warning for warning in unaware.warnings] == [True]
    bare = run(scene("drive", clutter=None, targets=[], walls=None), 2.3)
    assert ["too few still echoes" in warning for warning in bare.warnings] == [True]
    assert bare.reports[-1].detections.platform.vx_m_s is None


def test_places_zones_and_the_boundary_are_in_the_sites_axes():
    """The radar stands at (10, 20) and looks along y, so what is 4 m ahead and 1 m to its left is at (9, 24)."""
    targets = [person([3, 1], [7, 1]), person([6, -2], [3, -2])]
    site = {
        "platform": {"position_m": [10, 20, 1], "yaw_deg": 90},
        "tracking": {
            "boundary_m": [[5, 20], [11, 20], [11, 30], [5, 30]],
            "zones_m": {"near": [[8, 20], [10, 20], [10, 23.6], [8, 23.6]], "far": [[8, 23.6], [10, 23.6], [9, 30]]},
        },
    }
    result = run(scene("room", targets=targets, walls=None), 1.1, **site)
    [early], [late] = result.moving(3), result.moving(10)
    assert (late.x_m, late.y_m, late.vx_m_s, late.vy_m_s) == pytest.approx((9, 24, 0, 1), abs=0.3)
    assert (early.zones, late.zones, late.z_m) == (("near",), ("far",), None)
    assert late.doa_deg == pytest.approx(-14, abs=3)
    assert any(each.x_m > 11.5 for each in result.reports[-1].detections.sources)


def test_a_radar_on_the_ceiling():
    """It looks down from 3 m with its top towards x, at something that it sees 2 m below and 1 m to its left."""
    half_m = 0.00244
    panel = {"positions_m": [[0, y * half_m, z * half_m] for y in range(2) for z in range(2)]}
    dwell = {"sweeps": 64, "period_s": 0.1, "transmitters_m": [[0, 0, 0], [0, 2 * half_m, 0], [0, 0, 2 * half_m]]}
    bearing_deg, elevation_deg = -math.degrees(math.atan2(1, 2)), math.degrees(math.atan2(1.5, 5**0.5))
    place = {"range_m": 7.25**0.5, "doa_deg": bearing_deg, "elevation_deg": elevation_deg}
    target = place | {"snr_db": -15, "speed_m_s": 0.8, "heading_deg": -90}
    hung = scene("room", array=panel, dwell=dwell, targets=[target], walls=None, clutter=None)
    result = run(hung, 1.1, platform={"position_m": [0, 0, 3], "pitch_deg": 90})
    [track], [echo] = result.moving(-1), result.reports[-1].detections.sources
    assert (track.x_m, track.y_m, track.z_m, track.vy_m_s) == pytest.approx((1.5, 1.8, 1, 0.8), abs=0.15)
    assert (echo.x_m, echo.y_m, echo.z_m) == pytest.approx((1.5, 1.8, 1), abs=0.1)


def test_a_board_with_inverted_receivers_gives_one_track_and_a_warning():
    room = scene("room", targets=[person([2, 0], [6, 0.5])], walls=None)
    result = objects.Run()
    stream = chirptrack.Stream(objects.config_for(room), warn=result.warnings.append)
    for samples, _ in objects.dwells(room, 3):
        result.reports += stream.feed(samples * np.array([1, -1, -1, 1], np.float32)[:, None])
    assert [len(result.moving(number)) for number in range(20, 30)] == [1] * 10
    assert any("go by range" in warning for warning in result.warnings)


def test_the_noise_of_a_large_array_is_no_reason_to_distrust_its_bearings():
    dwell = {"sweeps": 16, "period_s": 0.1, "transmitters_m": [[0, 16 * 0.00244 * k] for k in range(6)]}
    target = {"range_m": 4, "doa_deg": 20.2, "speed_m_s": 1, "heading_deg": 20.2, "snr_db": -30}
    large = {"array": {"sensors": 16, "spacing_m": 0.00244}, "dwell": dwell}
    result = run(scene("room", **large, targets=[target], walls=None, clutter=None), 1)
    [track] = result.moving(-1)
    assert not result.warnings and track.doa_deg == pytest.approx(20.2, abs=1)


def test_settings_of_the_site_that_cannot_work_are_named():
    config = objects.config_for(scene("room"))
    warnings = []
    chirptrack.Stream(config | {"platform": {"pitch_deg": 90}}, warn=warnings.append)
    assert ["too steep" in warning for warning in warnings] == [True]
    with pytest.raises(InputError, match="enclose nothing"):
        chirptrack.Stream(config | {"tracking": {"zones_m": {"door": [[0, 0], [1, 1], [2, 2]]}}})

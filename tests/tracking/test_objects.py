import math
from types import SimpleNamespace

import numpy as np
import pytest

from chirptrack.maths.model.block import BlockInfo
from chirptrack_clients import Detections, Tracks
from tests.support.dwells import CHIP
from tests.support.tracking import Recorder, detections_of

RIG = CHIP.having(dwell={"period_s": 0.1}, waveform={"max_speed_m_s": 40})
STDS = 0.02, 0.02, 0.5  # of range, velocity and bearing


def echo_at(place_m, velocity_m_s, rng, snr_db=0.0, share=1.0):
    """Its velocity is `share` of the object's, and is folded."""
    range_m = math.hypot(*place_m)
    radial = share * np.dot(place_m, velocity_m_s) / range_m
    radial = (radial + RIG.fastest_m_s) % (2 * RIG.fastest_m_s) - RIG.fastest_m_s
    *motion, doa_deg = rng.normal([range_m, radial, -math.degrees(math.atan2(*place_m[::-1]))], STDS).tolist()
    echo = SimpleNamespace(doa_deg=doa_deg, amplitude=10 ** (snr_db / 20), snr_db=snr_db, margin_db=25 + snr_db)
    echo.range_m, echo.radial_velocity_m_s, echo.phase_coefficients = *motion, (0.0,)
    echo.range_std_m, echo.radial_velocity_std_m_s, echo.doa_std_deg = STDS
    return echo


def car(place_m, velocity_m_s, rng):
    heading = np.divide(velocity_m_s, np.linalg.norm(velocity_m_s))
    spots = [
        place_m + rng.uniform(-2, 2) * heading + rng.uniform(-0.8, 0.8) * heading[::-1] * [1, -1] for _ in range(10)
    ]
    body = [echo_at(spot, velocity_m_s, rng, rng.uniform(-12, 0)) for spot in spots[2:]]
    return body + [echo_at(spot, velocity_m_s, rng, -18, rng.uniform(0, 2)) for spot in spots[:2]]


def lorry(place_m, velocity_m_s, rng):
    """Along x, in three parts with 2 m between them."""
    along_m = -6, -5, -4, -3, -1, 0, 1, 3, 4, 5, 6
    return [echo_at(np.add(place_m, (x_m, rng.uniform(-1, 1))), velocity_m_s, rng) for x_m in along_m]


def point(place_m, velocity_m_s, rng):
    return [echo_at(place_m, velocity_m_s, rng, -8)]


def follow(objects, dwells=30, seed=0, rig=RIG, skipped=()):
    """`objects` are (kind, place, velocity). Each dwell's messages."""
    rng = np.random.default_rng(seed)

    def echoes(time_s):
        return [
            each for kind, start, pace in objects for each in kind(np.add(start, np.multiply(pace, time_s)), pace, rng)
        ]

    return report({number: echoes(number / 10) for number in range(dwells) if number not in skipped}, rig)


def report(echoes_by_dwell, rig=RIG):
    reporter, messages = Recorder(rig.settings()), []
    for number, echoes in echoes_by_dwell.items():
        estimate = detections_of(*sorted(echoes, key=lambda echo: -echo.amplitude))
        info = BlockInfo(4096 * number, None, 2e6, 77e9, 4096, 2e6, idle_s=number * (0.1 - 4096 / 2e6))
        messages.append(reporter.report(info, estimate))
    return messages


def confirmed_ids(messages):
    return {track["id"] for _, tracks in messages for track in tracks["tracks"] if track["state"] != "tentative"}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "objects",
    [
        [(car, (8, -2), (8, 0))],
        [(car, (10, -10), (5, 6))],
        [(car, (8, -2), (7, 0)), (car, (32, 2), (-8, 0))],
        [(car, (10, -2), (6, 0)), (car, (10, 3.5), (6, 0))],
        [(car, (6, 0), (7, 0)), (point, (14, 1.5), (1.4, 0))],
        [(lorry, (15, 3), (2.8, 0))],
    ],
    ids=["receding", "crossing", "meeting", "abreast", "passing a walker", "a slow lorry"],
)
def test_each_object_is_one_track(objects, seed):
    messages = follow(objects, seed=seed)
    assert len(confirmed_ids(messages)) == len(objects)
    tracks = [track for track in messages[-1][1]["tracks"] if track["state"] == "confirmed"]
    for _, start, pace in objects:
        end = np.add(start, np.multiply(pace, 2.9))
        track = min(tracks, key=lambda each: math.dist((each["x_m"], each["y_m"]), end))
        assert (track["x_m"], track["y_m"]) == pytest.approx(end, abs=1.5)
        assert track["radar"]["radial_velocity_m_s"] == pytest.approx(end @ pace / np.linalg.norm(end), abs=0.5)


def test_whoever_steps_aside_unseen_and_walks_off_takes_their_id_along():
    rng, speeds_m_s = np.random.default_rng(0), [*np.linspace(1, 0.1, 20), *[0] * 13, *[1] * 12]
    places_m = 5 + np.cumsum(speeds_m_s) / 10
    echoes = [point((places_m[k], 0.95 * (k > 32)), (speed, 0), rng) for k, speed in enumerate(speeds_m_s)]
    messages = report(dict(enumerate([*echoes[:30], [], [], [], *echoes[33:]])))
    [track] = [each for each in messages[-1][1]["tracks"] if each["has_moved"]]
    assert confirmed_ids(messages) == {track["id"]} and track["x_m"] == pytest.approx(places_m[-1], abs=0.3)


def test_a_car_keeps_its_track_through_a_red_light():
    """With the clutter removed, it gives no echo while it stands."""
    rng, speeds_m_s = np.random.default_rng(0), np.r_[np.linspace(5, 0.3, 30), np.zeros(200), np.linspace(0.3, 3, 15)]
    places_m = 8 + np.cumsum(speeds_m_s) / 10
    messages = report({k: car((places_m[k], 2), (v, 0), rng) if v else [] for k, v in enumerate(speeds_m_s)})
    [waiting] = messages[220][1]["tracks"]
    assert confirmed_ids(messages) == {waiting["id"]} and waiting["x_m"] == pytest.approx(places_m[220], abs=1)
    assert waiting["existence"] > 0.5


def test_a_points_covariance_covers_its_errors_and_the_messages_are_the_models():
    distances = []
    for seed in range(3):
        messages = follow([(point, (12, 6), (2, -3))], seed=seed)
        for number, (_, tracks) in enumerate(messages):
            [track] = tracks["tracks"]
            error = np.subtract((track["x_m"], track["y_m"]), (12 + 0.2 * number, 6 - 0.3 * number))
            distances.append(error @ np.linalg.solve(track["xy_covariance"], error))
    detections = messages[-1][0]
    assert 0.6 < np.mean(distances) < 3  # under 2, as it allows for manoeuvres and this point makes none
    assert (track["vx_m_s"], track["vy_m_s"]) == pytest.approx((2, -3), abs=1)
    assert detections["dwell"]["unambiguous_velocity_m_s"] == pytest.approx(RIG.fastest_m_s)
    assert Detections.model_validate(detections).model_dump(mode="json") == detections
    assert Tracks.model_validate(tracks).model_dump(mode="json") == tracks


@pytest.mark.parametrize(("kind", "speed_m_s"), [(point, 14), (point, -33), (car, 25), (car, -16)])
def test_the_range_unfolds_the_velocity(kind, speed_m_s):
    messages = follow([(kind, (50, 1), (speed_m_s, 0))], dwells=8)
    assert len(confirmed_ids(messages)) == 1
    assert messages[-1][1]["tracks"][0]["radar"]["radial_velocity_m_s"] == pytest.approx(speed_m_s, abs=0.3)


def test_lost_dwells_are_no_misses_and_a_long_silence_ends_the_track():
    assert len(confirmed_ids(follow([(car, (8, -2), (8, 0))], skipped=range(5, 20)))) == 1
    assert len(confirmed_ids(follow([(point, (8, -2), (1, 0))], dwells=70, skipped=range(5, 65)))) == 2


def test_a_faint_copy_behind_a_strong_object_needs_more_dwells():
    def ghost(place_m, velocity_m_s, rng):
        return [echo_at(place_m, velocity_m_s, rng, -28)]

    messages = follow([(car, (8, -2), (8, 0)), (ghost, (16, 9), (7, 0))], dwells=5)
    assert [len(confirmed_ids([each])) for each in messages] == [0, 1, 1, 2, 2]


def test_objects_beyond_max_tracks_start_none():
    objects = [(point, (10 + 8 * k, 0), (3, 0)) for k in range(4)]
    assert len(confirmed_ids(follow(objects, 4, rig=RIG.having(tracking={"max_tracks": 2})))) == 2


def test_a_wall_stays_where_it_is_while_someone_walks_past():
    def wall(place_m, velocity_m_s, rng):
        return [
            SimpleNamespace(**vars(echo) | {"radial_velocity_m_s": 0.0}) for echo in point(place_m, velocity_m_s, rng)
        ]

    messages = follow([(wall, (10, 0), (0, 0)), (point, (8, 0.5), (1.4, 0))])
    assert confirmed_ids(messages) == {1, 2}
    for _, tracks in messages:
        [still] = [track for track in tracks["tracks"] if not track["has_moved"]]
        assert len(still["sources"]) == 1 and math.hypot(still["vx_m_s"], still["vy_m_s"]) < 0.3


def test_echoes_that_come_and_go_at_random_give_no_track_beyond_the_speed_limit():
    def flicker(place_m, velocity_m_s, rng):
        return point(rng.uniform((1, -3), (6, 3)), rng.uniform(-1, 1, 2), rng) * (rng.random() < 0.5)

    slow = RIG.having(waveform={"max_speed_m_s": 1.5}, tracking={"object_size_m": 0.5})
    messages = follow([(flicker, (0, 0), (0, 0))] * 2, dwells=80, rig=slow)
    speeds_m_s = [abs(track["radar"]["radial_velocity_m_s"]) for _, tracks in messages for track in tracks["tracks"]]
    assert len(speeds_m_s) > 80 and max(speeds_m_s) <= 1.5

"""From gpsd's lines and a survey's detections, through the service's reporter, to a fix."""

import cmath
import json
import math

import numpy as np

from chirptrack.fusion.fuser import Fuser
from chirptrack.maths.earth import wrapped_deg
from chirptrack.modes import mode_of
from chirptrack.outputs.place.gpsd import Gpsd
from chirptrack.outputs.reporter import Reporter
from chirptrack_clients import Fixes, Tracks
from tests.support.stations import coordinates, is_covered, miss_m
from tests.support.tracking import Recorder, block_at, detections_of, made_up_source, sonar_settings

STEP_S, EMITTER_M = 0.25, 900 + 1100j


def drive(seed):
    """North, right at a corner, and on to the east. The array is askew by 1 degree, and one bearing in 20 is wild."""
    settings = sonar_settings(array={"sensors": 5, "radius_m": 1.5}, platform={"gpsd": "127.0.0.1:1"}, survey={})
    gpsd, recorder, fuser, random = Gpsd(""), Recorder(settings), Fuser(["car"]), np.random.default_rng(seed)
    recorder.reporter, place_m, fixes = Reporter(mode_of(settings), [recorder], gpsd), 0j, []
    for block in range(400):
        time_s = STEP_S * (block + 0.5)
        course_deg, lagging_deg = np.interp([time_s, time_s - 0.2], [45, 50], [0, 90]).tolist()
        place_m += cmath.rect(12 * STEP_S, math.radians(90 - course_deg))
        if block % 4 == 0:
            lat, lon = coordinates(place_m + complex(*random.normal(0, 2, 2)))
            notice = {"class": "TPV", "mode": 3, "lat": lat, "lon": lon, "speed": 12}
            gpsd.take(json.dumps(notice | {"track": lagging_deg + random.normal(0, 0.5)}).encode(), time_s)
        doa_deg = 91 - math.degrees(cmath.phase(EMITTER_M - place_m)) - course_deg
        doa_deg += random.normal(0, 15) * (random.random() < 0.05)
        detections = detections_of(made_up_source(wrapped_deg(doa_deg), (50, 0), random, doa_std_deg=1.0))
        detections.sources[["start_s", "duration_s", "bandwidth_hz", "doa_misfit_std_deg"]] = time_s - 0.1, 0.2, 9, 0
        info = block_at(block, sample_rate_hz=512.0, input_rate_hz=512.0, arrival_s=time_s + STEP_S / 2)
        fuser.feeds[0].take(Tracks(**recorder.report(info, detections)[1]), time_s)
        fixes.append(Fixes(**fuser.fuse(time_s, None)).fixes)
    return fixes


def test_a_car_that_turns_a_corner_fixes_a_transmitter():
    fixes = drive(seed=0)
    [last] = fixes[-1]
    assert abs(miss_m(last, EMITTER_M)) < 100 and {fix.id for each in fixes for fix in each} == {1}
    assert np.mean([is_covered(fix, EMITTER_M) for each in fixes for fix in each]) > 0.9

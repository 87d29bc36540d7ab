"""Fixes from made-up tracks, beside Stone Soup: python -m tests.qualification.fixes [--scenes N] [--seed N]

Each station's heading is off by a random 1 degree, and its tracks by 0.3 degrees. Stone Soup's unscented Kalman filter
gets the same bearings with their whole variance, is told which emitter each belongs to, and starts near the truth.
"""

import argparse
import cmath
import copy
import math
import sys
from datetime import datetime, timedelta

import numpy as np

from tests.support.stations import (
    CHANNEL_HZ,
    TRIANGLE,
    Emitter,
    Post,
    at,
    coordinates,
    fused,
    is_covered,
    miss_m,
    sight,
)

HEADING_STD_DEG, TRACK_STD_DEG = 1.0, 0.3
# A fix is false if it is this many error bars from every emitter.
FALSE_DEVIATIONS = 6


def places(random, count):
    """In and around the triangle, and no nearer than 300 m to a station."""
    while True:
        found = 1155j + 3000 * np.sqrt(random.random(count)) * np.exp(2j * np.pi * random.random(count))
        if np.abs(found[:, None] - list(TRIANGLE.values())).min() > 300:
            return found.tolist()


def scene(name, random):
    def posts(routes, **keys):
        errors = {"std_deg": TRACK_STD_DEG, **keys}
        return [
            Post(*each, random.uniform(0, 360), random.normal(0, HEADING_STD_DEG), **errors, seed=random.integers(1e9))
            for each in routes
        ]

    stations = list(TRIANGLE.items())
    if name == "one car, one emitter":
        way = cmath.rect(15, random.uniform(0, math.tau))
        side_m = random.choice([-1j, 1j]) * way / 15 * random.uniform(500, 2000)
        car = posts([("car", lambda time_s: way * (time_s - 60))], platform={"position_std_m": 3})
        return car, [Emitter(side_m)], 120, 2.0
    if name == "three stations, three channels":
        emitters = [Emitter(place, CHANNEL_HZ + 25e3 * row) for row, place in enumerate(places(random, 3))]
    else:
        emitters = list(map(Emitter, places(random, 2 if name.startswith("two") else 3)))
    if name.endswith("each deaf to one in five"):
        for emitter in emitters:
            emitter.heard_by = ("", *(station for station in TRIANGLE if random.random() > 0.2))
    return posts(stations[:2] if name.startswith("two") else stations), emitters, 3, 0.25


def stone_soup(posts, emitters, seconds, step_s):
    """The miss and whether the ellipse covers it, for each emitter."""
    from stonesoup.models.measurement.nonlinear import Cartesian2DToBearing
    from stonesoup.types.angle import Bearing
    from stonesoup.types.detection import Detection
    from stonesoup.types.hypothesis import SingleHypothesis
    from stonesoup.types.prediction import GaussianStatePrediction
    from stonesoup.updater.kalman import UnscentedKalmanUpdater

    updater, start = UnscentedKalmanUpdater(None), datetime(2000, 1, 1)
    variance = np.array([[math.radians(math.hypot(HEADING_STD_DEG, TRACK_STD_DEG)) ** 2]])
    states = [([each.place_m.real + 100, each.place_m.imag - 100], 200.0**2 * np.eye(2)) for each in emitters]
    for time_s in np.arange(0, seconds, step_s).tolist():
        when = start + timedelta(seconds=time_s)
        for post in posts:
            here = at(post.place_m, time_s)
            model = Cartesian2DToBearing(2, (0, 1), variance, translation_offset=np.array([[here.real], [here.imag]]))
            for row, track in enumerate(post.message(emitters, time_s, step_s=step_s)["tracks"]):
                truth_m = emitters[row].place_m
                error_deg = post.heading_deg + track["doa_deg"] - sight(coordinates(here), coordinates(truth_m))[0]
                angle = Bearing(cmath.phase(truth_m - here) - math.radians(error_deg))
                detection = Detection([angle], timestamp=when, measurement_model=model)
                state = updater.update(SingleHypothesis(GaussianStatePrediction(*states[row], when), detection))
                states[row] = state.state_vector, state.covar
    for emitter, (mean, covariance) in zip(emitters, states, strict=True):
        miss = np.ravel(mean).astype(float) - [emitter.place_m.real, emitter.place_m.imag]
        yield math.hypot(*miss), miss @ np.linalg.solve(covariance, miss) < 5.991


def deviations(fix, emitter):
    miss = np.array([miss_m(fix, emitter.place_m)]).view(float)
    return math.sqrt(miss @ np.linalg.solve(fix.covariance_m2, miss))


def measure(name, scenes, seed):
    random, ours, theirs, false, wanted = np.random.default_rng(seed), [], [], 0, 0
    for _ in range(scenes):
        posts, emitters, seconds, step_s = scene(name, random)
        is_compared = "one channel" not in name
        baseline = list(stone_soup(copy.deepcopy(posts), emitters, seconds, step_s)) if is_compared else None
        messages = fused(posts, emitters, seconds, step_s)
        wanted += sum(len(each.heard_by) != 1 and len(each.heard_by) != 2 for each in emitters)
        firsts = {fix.id: fix for message in reversed(messages) for fix in message.fixes}
        false += sum(min(deviations(fix, each) for each in emitters) > FALSE_DEVIATIONS for fix in firsts.values())
        for fix in messages[-1].fixes:
            alike = [row for row, each in enumerate(emitters) if abs(each.frequency_hz - fix.frequency_hz) < 5e3]
            row = min(alike, key=lambda row: deviations(fix, emitters[row]))
            ours.append((abs(miss_m(fix, emitters[row].place_m)), is_covered(fix, emitters[row].place_m)))
            theirs += [baseline[row]] if baseline else []
    line = f"{name}: {len(ours)} fixes of {wanted} emitters, {false} false"
    for who, results in (("ours", ours), ("Stone Soup", theirs)):
        if results:
            misses_m, covered = np.array(results).T
            line += f"; {who}: median {np.median(misses_m):.0f} m, {100 * covered.mean():.0f} % covered"
    print(line, flush=True)
    is_as_near = not theirs or np.median(np.array(ours)[:, 0]) <= 1.1 * np.median(np.array(theirs)[:, 0])
    return is_as_near and false <= 0.01 * wanted and np.mean(np.array(ours)[:, 1]) >= 0.9


SCENES = (
    "three stations, three channels",
    "one car, one emitter",
    "three stations, three emitters on one channel",
    "two stations, two emitters on one channel",
    "three stations, three emitters on one channel, each deaf to one in five",
)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    sys.exit(not all([measure(name, options.scenes, options.seed) for name in SCENES]))  # noqa: C419

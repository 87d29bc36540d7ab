"""Made-up stations' messages, for `fuse` alone. Places are east + j north, in metres from 48 N, 11 E."""

import cmath
import json
import math
from dataclasses import dataclass, field

import numpy as np
from geographiclib.geodesic import Geodesic

from chirptrack.fusion.fuser import Fuser
from chirptrack_clients.messages import Fixes, Tracks

TRIANGLE = {"west": -2000 + 0j, "east": 2000 + 0j, "north": 3464j}
CHANNEL_HZ = 433.5e6
_TRACK = {
    "state": "confirmed",
    "existence": 1.0,
    "doa_rate_deg_per_s": 0.0,
    "chirp_rate_hz_per_s": 0.0,
    "phase_coefficients": [0.0],
    "doa_covariance": [[0, 0], [0, 0]],
    "phase_covariance": [[0]],
    "snr_db": 10.0,
    "age_s": 1.0,
    "source": 0,
    "radar": None,
}


def coordinates(place_m, centre=(48.0, 11.0)):
    line = Geodesic.WGS84.Direct(*centre, 90 - math.degrees(cmath.phase(place_m)), abs(place_m))
    return line["lat2"], line["lon2"]


def sight(start, end):
    """The true bearing and the range between two pairs of coordinates."""
    line = Geodesic.WGS84.Inverse(*start, *end)
    return line["azi1"] % 360, line["s12"]


def miss_m(fix, place_m, centre=(48.0, 11.0)):
    """From a fix to the truth."""
    bearing_deg, range_m = sight((fix.latitude_deg, fix.longitude_deg), coordinates(place_m, centre))
    return cmath.rect(range_m, math.radians(90 - bearing_deg))


def is_covered(fix, place_m, centre=(48.0, 11.0)):
    """By the ellipse that holds 95 %."""
    miss = np.array([miss_m(fix, place_m, centre)]).view(float)
    return miss @ np.linalg.solve(fix.covariance_m2, miss) < 5.991


def at(place, time_s):
    return place(time_s) if callable(place) else place


@dataclass
class Emitter:
    place_m: object
    """A place, or a function of the time."""
    frequency_hz: float = CHANNEL_HZ
    is_on: object = lambda time_s: True
    heard_by: tuple = ()
    """By default, every station."""


@dataclass
class Post:
    """A station. Its tracks' errors last for about a second, and all share `bias_deg`."""

    name: str
    place_m: object
    heading_deg: float = 0.0
    bias_deg: float = 0.0
    std_deg: float = 0.2
    platform: dict = field(default_factory=dict)
    run_id: str = "first"
    centre: tuple = (48.0, 11.0)
    seed: int = 0

    def __post_init__(self):
        self._random, self._errors, self._ids, self._started = np.random.default_rng(self.seed), {}, {}, 0
        self._sequence = 0

    def message(self, emitters, time_s, time_ns=None, step_s=0.25):
        here, tracks = coordinates(at(self.place_m, time_s), self.centre), []
        for number, emitter in enumerate(emitters):
            if not emitter.is_on(time_s) or self.name not in (emitter.heard_by or [self.name]):
                self._ids.pop(number, None)
                continue
            if number not in self._ids:
                self._ids[number] = self._started = self._started + 1
            kept, error = math.exp(-step_s), self._errors.get(number, self._random.normal())
            self._errors[number] = kept * error + math.sqrt(1 - kept**2) * self._random.normal()
            bearing_deg = sight(here, coordinates(at(emitter.place_m, time_s), self.centre))[0]
            bearing_deg += self.bias_deg + self.std_deg * self._errors[number]
            tracks.append(
                track(self._ids[number], (bearing_deg - self.heading_deg + 180) % 360 - 180, self.std_deg)
                | {"frequency_hz": emitter.frequency_hz + 200 * self._random.normal(), "bandwidth_hz": 10e3}
            )
        return self.holding(tracks, time_s, time_ns)

    def holding(self, tracks, time_s, time_ns=None):
        here = coordinates(at(self.place_m, time_s), self.centre)
        place = {"name": self.name, "latitude_deg": here[0], "longitude_deg": here[1], "heading_deg": self.heading_deg}
        self._sequence += 1
        return {
            "type": "tracks",
            "version": 1,
            "run_id": self.run_id,
            "sequence": self._sequence - 1,
            "sample_index": 0,
            "time_s": time_s,
            "time_ns": time_ns,
            "tracks": tracks,
            "platform": place | self.platform,
        }


def track(id, doa_deg, std_deg=0.2, **keys):
    return _TRACK | {"id": id, "doa_deg": doa_deg, "doa_std_deg": std_deg, "frequency_hz": CHANNEL_HZ} | keys


def triangle(names=tuple(TRIANGLE), **keys):
    return [Post(name, TRIANGLE[name], 100.0 * seed, **{"seed": seed, **keys}) for seed, name in enumerate(names)]


def fused(posts, emitters, seconds, step_s=0.25, is_up=lambda post, time_s: True):
    """Each fixes message."""
    fuser, messages = Fuser([post.name for post in posts]), []
    for time_s in np.arange(0, seconds, step_s).tolist():
        for feed, post in zip(fuser.feeds, posts, strict=True):
            if is_up(post, time_s):
                feed.take(Tracks(**post.message(emitters, time_s, step_s=step_s)), time_s)
        messages.append(Fixes(**fuser.fuse(time_s, None)))
    return messages


def write_files(folder, posts, emitters, seconds=3.0, start_ns=None):
    for post in posts:
        times_s = np.arange(0, seconds, 0.125).tolist()
        messages = (post.message(emitters, each, start_ns and start_ns + round(1e9 * each)) for each in times_s)
        (folder / f"{post.name}.jsonl").write_text("".join(json.dumps(message) + "\n" for message in messages))
    return [folder / f"{post.name}.jsonl" for post in posts]

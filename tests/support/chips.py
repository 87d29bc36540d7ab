"""One echo as any TI chip hears it, and what the commands make of a chip's files."""

import tomllib

import numpy as np

from chirptrack.config import Settings
from tests.support.captures import CFG, LIGHT_M_S, RATE_HZ, SAMPLES
from tests.support.frontend import command

ECHO = 3.0, 1.5, 25, 0
"""Range, velocity, bearing and elevation."""
LINE = [(m, 0) for m in range(4)]


def heard(echoes=(ECHO,), transmitters=((0, 0), (4, 0)), receivers=LINE, *, phases_deg=None, starts_us=None, **radar):
    """(frame, ramp, receiver, sample) of positive beats, for `CFG` unless `radar` says otherwise.

    Antennas are (y, z) in pitches. `phases_deg` has a row for each ramp of the pattern, and `starts_us` an entry for
    each ramp of the frame. An echo is in its place in the middle of the first frame.
    """
    radar = {"ghz": 77.42, "slope": 59.9635e12, "pitch_m": 1.9e-3, "frames": 1, "frame_s": 0.05, "loops": 16} | radar
    codes = np.eye(len(transmitters)) if phases_deg is None else np.nan_to_num(np.exp(-1j * np.radians(phases_deg)))
    starts_s = 1e-6 * (100 * np.arange(radar["loops"] * len(codes)) if starts_us is None else np.ravel(starts_us))
    codes, within_s = np.resize(codes, (len(starts_s), len(transmitters))), np.arange(SAMPLES) / RATE_HZ
    times_s = np.add.outer(radar["frame_s"] * np.arange(radar["frames"]), starts_s - starts_s.mean())
    times_s = times_s[..., None, None, None] + within_s
    pairs_m = radar["pitch_m"] * np.add(np.array(transmitters)[:, None], receivers)
    values = 4 * np.random.default_rng(0).standard_normal((*times_s.shape[:2], len(receivers), SAMPLES, 2)) @ [1, 1j]
    for range_m, velocity_m_s, bearing_deg, elevation_deg, *amplitude in echoes:
        bearing, elevation = np.radians([bearing_deg, elevation_deg])
        nearer_m = pairs_m @ [-np.cos(elevation) * np.sin(bearing), np.sin(elevation)]
        delays_s = (2 * (range_m + velocity_m_s * times_s) - nearer_m[..., None]) / LIGHT_M_S
        waves = np.exp(2j * np.pi * (1e9 * radar["ghz"] + radar["slope"] * (within_s - delays_s / 2)) * delays_s)
        values += [*amplitude, 200][0] * np.einsum("frtcs,rt->frcs", waves, codes)
    return values.round()


def edited(changes, text=CFG):
    for old, new in changes.items():
        assert old in text, old
        text = text.replace(old, new)
    return text


def written(folder, name, content):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


def settings_of(path, *arguments):
    result = command("configure", path, *arguments)
    assert result.status == 0, result.stderr
    return Settings(**tomllib.loads(result.stdout))


def assert_echo(result, expected=ECHO, dwells=1, moved_m=0.0):
    """That each dwell holds one echo, and that the first is this one."""
    assert result.status == 0, result.stderr
    messages = result.messages()
    assert [len(message["sources"]) for message in messages] == [1] * dwells
    (source,) = messages[0]["sources"]
    found = [
        (source | source["radar"])[key] or 0 for key in ("range_m", "radial_velocity_m_s", "doa_deg", "elevation_deg")
    ]
    assert (abs(np.subtract(found, expected) - [moved_m, 0, 0, 0]) < [0.01, 0.02, 0.7, 1]).all(), found

"""Tracks of people and vehicles, beside a plain cluster-and-Kalman tracker, for docs/dwells.md.

The plain tracker runs on an FFT chain's peaks and on our echoes, each time with the cluster size that suits it best.
"""

import argparse
from types import SimpleNamespace

from tests.support.targets import report  # isort: skip

import numpy as np
from scipy.cluster.hierarchy import fclusterdata
from scipy.optimize import linear_sum_assignment

import chirptrack
from tests.support import objects
from tests.support.fft_chain import fft_chain

STREET = [
    objects.CAR | {"route_m": [[9, -2], [99, -2]], "speed_m_s": 6},
    objects.CAR | {"route_m": [[10, 1.5], [99, 1.5]], "speed_m_s": 7.2},
    objects.CAR | {"route_m": [[42, 5.5], [0, 5.5]], "speed_m_s": 6.5, "length_m": 7, "scatterers": 16},
    {"route_m": [[26, -5], [0, -5]], "speed_m_s": 3.5, "snr_db": -18, "length_m": 1.7, "scatterers": 3, "limbs": 1},
]
RAIL = [{"from_m": [0, -8], "to_m": [99, -8]}]
# The built-in scene and its changes, the seconds, GOSPA's cutoff in metres, and the cluster sizes that are tried.
SCENES = {
    "room, no wall": ("room", {"walls": None}, 12, 0.7, (0.4, 0.6, 0.9)),
    "room": ("room", {}, 12, 0.7, (0.4, 0.6, 0.9)),
    "street": ("drive", {"platform": None, "targets": STREET, "walls": RAIL}, 4, 3.0, (1.5, 2.2, 3.0)),
    "drive": ("drive", {}, 4, 3.0, (1.5, 2.2, 3.0)),
}
FIRST = 10  # dwells that are not scored
CONFIRM_HITS, COAST_DWELLS = 3, 5


def plain_tracks(clouds, size_m, step_s):
    """Single-linkage clusters, nearest neighbours, and a Kalman filter at constant velocity for each axis."""
    move, tracks, started = np.array([[1, step_s], [0, 1]]), [], 0
    noise = (3 * size_m) ** 2 * np.array([[step_s**3 / 3, step_s**2 / 2], [step_s**2 / 2, step_s]])
    for cloud in clouds:
        labels = np.arange(len(cloud))
        if len(cloud) > 1:
            labels = fclusterdata(np.column_stack([cloud.real, cloud.imag]), size_m, "distance")
        centres = np.array([cloud[labels == label].mean() for label in set(labels)], complex)
        for track in tracks:
            track.state, track.covariance = move @ track.state, move @ track.covariance @ move.T + noise
            track.misses += 1
        apart_m = np.minimum(np.abs(np.array([track.state[0] for track in tracks])[:, None] - centres), 1.5 * size_m)
        pairs = [pair for pair in zip(*linear_sum_assignment(apart_m), strict=True) if apart_m[pair] < 1.5 * size_m]
        for row, column in pairs:
            track = tracks[row]
            gain = track.covariance[0] / (track.covariance[0, 0] + (size_m / 4) ** 2)
            track.state = track.state + gain * (centres[column] - track.state[0])
            track.covariance = track.covariance - np.outer(gain, track.covariance[0])
            track.hits, track.misses = track.hits + 1, 0
        for centre in np.delete(centres, [column for _, column in pairs]):
            started, covariance = started + 1, np.diag([size_m / 4, 4 * size_m]) ** 2
            tracks.append(
                SimpleNamespace(id=started, state=np.array([centre, 0]), covariance=covariance, hits=1, misses=0)
            )
        tracks = [track for track in tracks if track.misses <= COAST_DWELLS * (track.hits >= CONFIRM_HITS)]
        yield {track.id: track.state[0] for track in tracks if track.hits >= CONFIRM_HITS}


def fft_cloud(scene, samples):
    """On a moving platform it is told the speed, and drops what is still."""
    dwell, speed_m_s = scene.build_dwell(), scene.platform.speed_m_s if scene.platform else 0
    rig = SimpleNamespace(transmitters=dwell.transmitters_m, sweeps=dwell.sweeps, ramps=dwell.ramps, kind="gated")
    rig.samples, rig.cell_m, rig.cell_m_s = samples.shape[1] // dwell.ramps, dwell.range_cell_m, dwell.velocity_cell_m_s
    peaks = fft_chain(rig, samples.reshape(dwell.receivers, dwell.ramps, -1).transpose(1, 0, 2))
    range_m, velocity_m_s, doa_deg = np.array([(*peak.motion, peak.doa_deg) for peak in peaks]).reshape(-1, 3).T
    fold_m_s = 2 * dwell.unambiguous_velocity_m_s
    ground_m_s = (velocity_m_s + speed_m_s * np.cos(np.radians(doa_deg)) + fold_m_s / 2) % fold_m_s - fold_m_s / 2
    return (range_m * np.exp(-1j * np.radians(doa_deg)))[np.abs(ground_m_s) > 2 * rig.cell_m_s * bool(speed_m_s)]


def our_cloud(detections):
    least_m_s = 2 * detections.dwell.velocity_resolution_m_s
    movers = [each for each in detections.sources if abs(each.radar.ground_velocity_m_s or 0) > least_m_s]
    return np.array([complex(each.x_m, each.y_m) for each in movers])


def scores(name, seed):
    """Ours, and the plain tracker's on each cloud at each size."""
    built_in, changes, seconds, cutoff_m, sizes_m = SCENES[name]
    scene, ours, fft_clouds = objects.scene(built_in, seed=seed, **changes), objects.Run(), []
    stream = chirptrack.Stream(objects.config_for(scene))
    for samples, places in objects.dwells(scene, seconds):
        ours.reports += stream.feed(samples)
        ours.truths.append(places)
        fft_clouds.append(fft_cloud(scene, samples))
    found = [ours.score(cutoff_m, FIRST)]
    for clouds in (fft_clouds, [our_cloud(each.detections) for each in ours.reports]):
        for size_m in sizes_m:
            tracks = list(plain_tracks(clouds, size_m, scene.dwell.period_s))
            found.append(objects.Score.of(tracks[FIRST:], ours.truths[FIRST:], cutoff_m))
    return [(each.right, each.gospa_m, each.id_changes) for each in found]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    seeds, checks = parser.parse_args().seeds, []
    for name in SCENES:
        means = np.mean([scores(name, seed) for seed in range(seeds)], 0)
        ours, *plain = means[0], *(min(each, key=lambda row: row[1]) for each in np.split(means[1:], 2))
        for label, (right, gospa_m, changes) in zip(("ours", "FFT chain", "our echoes"), (ours, *plain), strict=True):
            print(
                f"{name}, {label}: right in {right:.0%}, GOSPA {gospa_m:.2f} m, {changes:.1f} changes of id", flush=True
            )
        checks.append(
            (f"{name}: right in 90 % of dwells, with at most one change of id", ours[0] >= 0.9 and ours[2] <= 1)
        )
        checks.append((f"{name}: a lower GOSPA than the plain tracker's", ours[1] < min(row[1] for row in plain)))
    report(*checks)


if __name__ == "__main__":
    main()
